"""Morphology, structure factor and coarsening."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from chhs_core.analysis.ensemble import Curve
from chhs_core.figures import canvas
from chhs_core.figures.catalog import CURVES_PER_PANEL
from chhs_core.figures.curves import Curves, graded, time_axis
from chhs_core.runs.stores.collection import StudyFolder
from chhs_core.spec.studies import comparisons
from chhs_core.spec.studies.comparisons import Group

_LENGTHS = {
    "characteristic_length": "characteristic length $L$",
    "length_from_interface": "length from interface",
    "length_from_energy": "length from energy",
}
_MOST_MARKERS = 15


def _by_run(results: StudyFolder, name: str) -> dict[str, pd.DataFrame]:
    """A table's rows after t = 0, where a field may be mere noise."""
    table = pd.read_csv(results.folder / f"{name}.csv")
    return {str(run): rows[rows["time"] > 0] for run, rows in table.groupby("run")}


def _members(tables: dict[str, pd.DataFrame], group: Group, x: str, y: str) -> list[Curve]:
    return [(tables[run.id][x].to_numpy(), tables[run.id][y].to_numpy()) for run in group.runs]


def _against_time(
    ax: Axes, curves: Curves, groups: list[Group], tables: dict[str, pd.DataFrame], name: str
) -> bool:
    """Draw one measure for all groups, and tell whether there was anything to draw."""
    for group in groups:
        members = _members(tables, group, "time", name)
        if np.isfinite([values for _, values in members]).all(axis=0).any():
            curves.draw(ax, group, name, members, markers=len(members[0][0]) <= _MOST_MARKERS)
    if not ax.lines:
        canvas.note(ax, "no domains")
    return bool(ax.lines)


def morphology(results: StudyFolder) -> canvas.Drawing:
    """Four measures of the pattern against time."""
    study, groups = results.study, comparisons.ensembles(results.study)
    dimensions = sorted({len(run.case.cells) for run in study.runs})
    labels = {
        "characteristic_length": _LENGTHS["characteristic_length"],
        "interface": "interface " + " or ".join("length" if d == 2 else "area" for d in dimensions),
        "domains": "number of domains",
        "shape_factor": "shape factor",
    }
    figure, axes = canvas.panels(4, 2, 0.68, sharex=True)
    curves, tables = Curves(study, groups), _by_run(results, "morphology")
    for ax, (name, text) in zip(axes, labels.items(), strict=True):
        time_axis(ax, study)
        ax.margins(x=0.04)
        _against_time(ax, curves, groups, tables, name)
        ax.set_ylabel(text)
        if ax.lines and name == "domains":
            ax.locator_params(axis="y", integer=True, min_n_ticks=1)
        # An interval over few seeds can reach below zero, where none of these measures goes.
        ax.set_ylim(bottom=max(0, ax.get_ylim()[0]))
    for ax in axes[:2]:
        ax.set_xlabel("")
    canvas.letter(axes)
    return curves.finish(figure)


def structure_factor(results: StudyFolder) -> canvas.Drawing:
    """S(k) of each ensemble at the end, and the first ensemble's collapse over time."""
    study, groups = results.study, comparisons.ensembles(results.study)
    spectra = _by_run(results, "structure_factor")
    lengths = _by_run(results, "morphology")
    figure, axes = canvas.panels(2, 2)
    curves = Curves(study, groups)
    for ax in axes:
        ax.loglog(nonpositive="mask")

    def at(time: float, group: Group) -> tuple[list[Curve], float]:
        """The members' spectra, and their mean characteristic length."""
        rows = {r.id: spectra[r.id][spectra[r.id]["time"] == time] for r in group.runs}
        sizes = [lengths[r.id].set_index("time")["characteristic_length"][time] for r in group.runs]
        return _members(rows, group, "wavenumber", "structure_factor"), float(np.mean(sizes))

    for group in groups:
        members, length = at(spectra[group.runs[0].id]["time"].max(), group)
        if length > 0:
            curves.draw(axes[0], group, "structure_factor", members)
    first = groups[0]
    times = spectra[first.runs[0].id]["time"].unique()[-4:]
    for time, colour in zip(times, graded(len(times)), strict=True):
        members, length = at(time, first)
        if length > 0:
            scaled = [(k * length, s / length ** len(first.runs[0].case.cells)) for k, s in members]
            style = {"color": colour, "linestyle": "-", "label": f"$t = {time:.4g}$"}
            curves.draw(axes[1], first, f"scaled_at_time_{time:.10g}", scaled, **style)
    for ax in axes:
        if ax.lines:
            # Modes at round-off would squeeze the peak into a corner.
            peak = max(np.max(line.get_ydata()) for line in ax.lines)
            ax.set_ylim(max(ax.get_ylim()[0], peak * 1e-8), peak * 3)
        else:
            canvas.note(ax, "uniform field")
    if axes[1].lines:
        title = canvas.label(study, first.parameters)
        axes[1].legend(loc="lower left", fontsize="small", title=title, title_fontsize="small")
    axes[0].set(xlabel="$k$", ylabel="$S(k)$ at the final time")
    axes[1].set(xlabel="$kL$", ylabel="$S(k)/L^d$")
    canvas.letter(axes)
    return curves.finish(figure)


def coarsening(results: StudyFolder) -> canvas.Drawing:
    """Three lengths on logarithmic axes, with their fits and exponents."""
    study, groups = results.study, comparisons.ensembles(results.study)
    fits = pd.read_csv(results.folder / "coarsening.csv")
    fits = fits.set_index(["measure", "run"])
    figure, axes = canvas.panels(3, 3, 1.0)
    curves, tables = Curves(study, groups), _by_run(results, "morphology")
    # Before the phases separate there is no domain size to show.
    tables = {
        run: rows.assign(**{name: rows[name].where(rows["interface"] > 0) for name in _LENGTHS})
        for run, rows in tables.items()
    }
    for ax, (name, text) in zip(axes, _LENGTHS.items(), strict=True):
        ax.set(xlabel="$t$", ylabel=text, xscale="log", yscale="log")
        if not _against_time(ax, curves, groups, tables, name):
            continue
        handles, exponents = [], []
        for group in groups:
            fit = fits.loc[(name, group.runs[0].id)]
            if np.isfinite(fit["exponent"]):
                ends = np.array([fit["t_start"], fit["t_stop"]])
                law = ends, fit["prefactor"] * ends ** fit["exponent"]
                curves.draw(
                    ax, group, f"{name}_fit", [law], color="k", linewidth=0.6, linestyle="-"
                )
                handles.append(curves.handle(group))
                margin = fit["exponent_high"] - fit["exponent"]
                exponents.append(rf"$\alpha = {fit['exponent']:.2f} \pm {margin:.2f}$")
        if 0 < len(handles) <= CURVES_PER_PANEL:
            ax.legend(handles, exponents, loc="upper left", fontsize="x-small", handlelength=1.2)
    canvas.letter(axes)
    return curves.finish(figure)
