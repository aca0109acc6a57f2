"""One curve per group of runs, told apart whether there is one or a hundred."""

import math
from collections.abc import Sequence
from typing import Any, Final

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from chhs_core.analysis.ensemble import Curve, band
from chhs_core.analysis.morphology import spread
from chhs_core.figures import canvas
from chhs_core.spec.studies.comparisons import Group
from chhs_core.spec.studies.study import Study

_DASHES: Final = ("-", "--", ":", "-.")
_MARKERS = "os^D"


def graded(count: int) -> list[Any]:
    """Ordered colours, without the end of viridis that is too pale on white."""
    return list(mpl.colormaps["viridis"](np.linspace(0, 0.88, count)))


class Curves:
    """Draws groups in consistent styles, and remembers every point for the data file.

    Colour shows the swept key with the most values, and dashes show the other keys if they
    have few enough combinations.
    """

    def __init__(self, study: Study, groups: Sequence[Group], dashes: bool = True) -> None:
        self._study = study
        self._drawn: list[pd.DataFrame] = []
        seen = {
            key: [v for v in values if any(g.parameters.get(key, ()) == v for g in groups)]
            for key, values in study.axes.items()
        }
        self._varied = [key for key in seen if len(seen[key]) > 1]
        self._key = max(self._varied, key=lambda key: len(seen[key]), default="")
        self._values = seen.get(self._key, [])
        cycle = mpl.rcParams["axes.prop_cycle"].by_key().get("color", ["black"])
        self._graded = len(self._values) > len(cycle)
        self._colours = graded(len(self._values)) if self._graded else cycle
        self._others = list(dict.fromkeys(map(self.rest, groups)))
        self._dashed = dashes and 1 < len(self._others) <= len(_DASHES)
        self._crowded = len(groups) > 20

    def rest(self, group: Group) -> str:
        """The label of what colour does not show."""
        keys = [key for key in self._varied if key != self._key and key in group.parameters]
        return canvas.label(self._study, {key: group.parameters[key] for key in keys})

    def _look(self, group: Group) -> tuple[Any, int]:
        """The group's colour, and the number of its dash and marker."""
        rest = self.rest(group)
        variant = self._others.index(rest) if self._dashed and rest in self._others else 0
        if self._key in group.parameters:
            return self._colours[self._values.index(group.parameters[self._key])], variant
        return "black" if self._key else self._colours[0], variant

    def handle(self, group: Group) -> Line2D:
        """A sample of the group's line, for a legend."""
        colour, variant = self._look(group)
        return Line2D([], [], color=colour, linestyle=_DASHES[variant])

    def draw(
        self, ax: Axes, group: Group, quantity: str, members: Sequence[Curve], **style: Any
    ) -> None:
        """Draw the mean of the members, with its confidence band if there are several."""
        colour, variant = self._look(group)
        if style.pop("markers", False):
            style["marker"] = _MARKERS[variant]
        width = mpl.rcParams["lines.linewidth"] * (0.6 if self._crowded else 1)
        style = {"color": colour, "linestyle": _DASHES[variant], "linewidth": width} | style
        points = band(members)
        ax.plot(points["x"], points["y"], **style)
        if len(members) > 1:
            low, high = points["y_low"], points["y_high"]
            # A band that reaches zero would stretch a logarithmic axis without end.
            fit = low > 0 if ax.get_yscale() == "log" else None
            ax.fill_between(points["x"], low, high, fit, color=style["color"], alpha=0.2, lw=0)
        swept = {key: [value] * len(points) for key, value in group.parameters.items()}
        self._drawn.append(pd.DataFrame({**swept, "quantity": quantity, **points}))

    def finish(self, figure: Figure) -> canvas.Drawing:
        """Add the key to colours and dashes, and hand over the figure with its data."""
        axes = list(figure.axes)
        handles = []
        if self._graded:
            count = len(self._values)
            scale = ScalarMappable(Normalize(-0.5, count - 0.5), ListedColormap(self._colours))
            bar = figure.colorbar(scale, ax=axes, label=canvas.key_label(self._key), aspect=35)
            ticks = spread(count, 10)
            names = [canvas.value_label(self._study, self._key, self._values[i]) for i in ticks]
            bar.set_ticks(ticks, labels=names)
        else:
            handles += [
                Line2D([], [], color=colour, label=canvas.label(self._study, {self._key: value}))
                for value, colour in zip(self._values, self._colours, strict=False)
            ]
        if self._dashed:
            handles += [
                Line2D([], [], color="0.3", linestyle=_DASHES[n], label=name or "others")
                for n, name in enumerate(self._others)
            ]
        if handles:
            _legend(figure, handles)
        for ax in axes:
            _readable_logs(ax)
        return figure, pd.concat(self._drawn) if self._drawn else pd.DataFrame(columns=["x", "y"])


def _legend(figure: Figure, handles: list[Line2D]) -> None:
    """Above the panels, in as few even rows as fit the width."""
    for rows in range(1, len(handles) + 1):
        legend = figure.legend(
            handles=handles,
            loc="outside upper center",
            ncols=math.ceil(len(handles) / rows),
            columnspacing=1.4,
            handletextpad=0.5,
        )
        if legend.get_window_extent().width < 0.98 * figure.bbox.width or rows == len(handles):
            break
        legend.remove()
    figure.set_figheight(figure.get_figheight() + legend.get_window_extent().height / figure.dpi)


def _readable_logs(ax: Axes) -> None:
    """On a short logarithmic axis, write 0.2, 0.5, 1 instead of crowded powers of ten."""
    for axis, (low, high) in ((ax.xaxis, ax.get_xlim()), (ax.yaxis, ax.get_ylim())):
        if axis.get_scale() != "log":
            continue
        axis.set_minor_formatter(ticker.NullFormatter())
        if high / low > 1e3:
            axis.set_minor_locator(ticker.NullLocator())
        elif high / low < 100:
            subs = (1, 2, 5) if high / low < 30 else (1, 3)
            steps = ticker.LogLocator(subs=subs) if high / low > 6 else ticker.MaxNLocator(4)
            axis.set_major_locator(steps)
            axis.set_minor_locator(ticker.NullLocator())
            axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))


def time_axis(ax: Axes, study: Study) -> None:
    """Time is logarithmic where the study's snapshots are spaced that way over decades."""
    times = study.runs[0].case.snapshot_times
    spans_decades = times[-1] > 30 * times[1] and times[-1] - times[-2] > 5 * times[1]
    ax.set(xlabel="$t$", xscale="log" if spans_decades and len(times) > 4 else "linear")
    ax.margins(x=0)
