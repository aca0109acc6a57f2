"""What all figures share: style, panels, labels and reproducible files."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
import matplotlib.style
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from chhs_core.analysis.markup import latex_text, write_csv
from chhs_core.spec.errors import InputError
from chhs_core.spec.studies.labels import SYMBOLS, show
from chhs_core.spec.studies.study import Study

# A figure with its plotted data: a table of curves, or named arrays.
Drawing = tuple[Figure, pd.DataFrame | dict[str, Any]]

_LONGEST_VALUE = 24


@contextmanager
def styled(study: Study) -> Iterator[None]:
    """Our style, then the user's. A matplotlibrc has no say, so every machine draws the same."""
    with mpl.style.context(["default", Path(__file__).with_name("journal.mplstyle")]):
        if study.output.style:
            try:
                mpl.style.use(str(study.output.style))
            except OSError as error:
                raise InputError(
                    f"output.style: '{study.output.style}' is neither a readable .mplstyle file "
                    f"nor one of Matplotlib's styles: {', '.join(mpl.style.available)}."
                ) from error
        yield


def blank(height: float, width: float = 1.0) -> Figure:
    """An empty figure, with both sides given as fractions of the style's width."""
    page = mpl.rcParams["figure.figsize"][0]
    figure = Figure(figsize=(page * width, page * height), layout="constrained")
    FigureCanvasAgg(figure)
    return figure


def panels(
    count: int, columns: int, aspect: float = 0.75, **shared: Any
) -> tuple[Figure, list[Axes]]:
    """``count`` panels in reading order, each ``aspect`` times as high as wide."""
    rows = math.ceil(count / columns)
    width = 0.62 if columns == 1 else 1.0
    figure = blank(rows * aspect * width / columns + 0.05, width)
    axes = list(figure.subplots(rows, columns, squeeze=False, **shared).flat)
    for index in range(count, len(axes)):
        axes[index].remove()
        axes[index - columns].tick_params(labelbottom=True)
    return figure, axes[:count]


def letter(axes: list[Axes]) -> None:
    """Name the panels (a), (b), ... for a caption to refer to."""
    for name, ax in zip("abcdefgh", axes, strict=False):
        ax.set_title(f"({name})", loc="left")


def literal(text: str) -> str:
    """Text that Matplotlib prints as it stands."""
    return latex_text(text) if mpl.rcParams["text.usetex"] else text.replace("$", r"\$")


def key_label(key: str) -> str:
    """A swept key, by its symbol if it has one."""
    return SYMBOLS[key][1] if key in SYMBOLS else literal(key.removeprefix("initial."))


def value_label(study: Study, key: str, value: Any) -> str:
    """A swept value; one too long for a label is named by its place in the sweep."""
    values = study.axes[key]
    if isinstance(value, float) and len(
        {f"{v:.4g}" for v in values if isinstance(v, int | float)}
    ) == len(values):
        return f"{value:.4g}".replace("-", "−", value < 0 and not mpl.rcParams["text.usetex"])
    text = show(value)
    if key in ("scheme", "start", "boundary"):
        text = text.replace("_", " ")
    return literal(text if len(text) <= _LONGEST_VALUE else f"no. {values.index(value) + 1}")


def label(study: Study, parameters: Mapping[str, Any], separator: str = ", ") -> str:
    """``γ = 2, ε = 0.03``"""
    return separator.join(
        f"{key_label(key)} = {value_label(study, key, value)}" for key, value in parameters.items()
    )


def note(ax: Axes, text: str) -> None:
    """Say why a panel is empty."""
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center", color="0.4")
    ax.set(yscale="linear", yticks=[])
    if len(ax.get_shared_x_axes().get_siblings(ax)) == 1:
        ax.set(xscale="linear", xticks=[])


def save(drawing: Drawing, folder: Path, name: str) -> None:
    """Write the PNG, the PDF and the data, with no date in any of them."""
    figure, data = drawing
    suffixes = ("png", "pdf", "csv" if isinstance(data, pd.DataFrame) else "npz")
    png, pdf, table = (folder / f"figures/{name}.{suffix}" for suffix in suffixes)
    png.parent.mkdir(exist_ok=True)
    # Laying out costs as much as drawing, and savefig would do it anew for each format.
    if engine := figure.get_layout_engine():
        engine.execute(figure)
    figure.set_layout_engine(None)
    figure.savefig(png, pil_kwargs={"compress_level": 3})
    figure.savefig(pdf, metadata={"CreationDate": None})
    if isinstance(data, pd.DataFrame):
        write_csv(data, table)
    else:
        np.savez(table, **data)
