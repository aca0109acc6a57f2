"""Energy, mass and dissipation."""

import math

import numpy as np
import pandas as pd

from chhs_core.analysis import published
from chhs_core.analysis.benchmarks import pfhub_runs
from chhs_core.analysis.ensemble import Curve
from chhs_core.analysis.morphology import spread
from chhs_core.figures import canvas
from chhs_core.figures.curves import Curves, time_axis
from chhs_core.runs.stores.collection import StudyFolder
from chhs_core.spec.studies import comparisons
from chhs_core.spec.studies.comparisons import Group

_MOST_PANELS = 24
_POINTS = 500
_RATES = {
    "dissipation": "total dissipation",
    "dissipation_diffusion": r"diffusion $\Vert\nabla\mu\Vert^2$",
    "dissipation_flow": r"Darcy flow $\Vert\mathbf{u}\Vert^2/\gamma$",
}


def _series(results: StudyFolder, group: Group, names: list[str]) -> dict[str, list[Curve]]:
    """Each member's series, thinned so that both linear and logarithmic time stay smooth."""
    series: dict[str, list[Curve]] = {name: [] for name in names}
    for run in group.runs:
        data = results.open(run)
        times = data["step_time"].values
        early = np.geomspace(1, len(times) - 1, _POINTS).astype(int)
        steps = np.union1d(spread(len(times), _POINTS), early)
        for name in names:
            kept = steps[1:] if name in _RATES else steps  # Step 0 dissipates nothing.
            series[name].append((times[kept], data[name].values[kept]))
    return series


def energy(results: StudyFolder) -> canvas.Drawing:
    """The energy of every ensemble, and how diffusion and flow share its dissipation."""
    study, groups = results.study, comparisons.ensembles(results.study)
    flows = any(run.case.gamma > 0 for run in study.runs)
    labels = {"energy": "energy $E$", **_RATES} if flows else {"energy": "energy $E$"}
    labels.setdefault("dissipation_diffusion", _RATES["dissipation_diffusion"])
    figure, axes = canvas.panels(len(labels), 2, 0.68)
    curves = Curves(study, groups)
    for group in groups:
        series = _series(results, group, list(labels))
        for ax, name in zip(axes, labels, strict=True):
            if name == "energy":
                curves.draw(ax, group, name, series[name])
            elif any(values.max() > 0 for _, values in series[name]):
                ax.set_yscale("log", nonpositive="mask")
                curves.draw(ax, group, name, series[name])
    for ax, text in zip(axes, labels.values(), strict=True):
        time_axis(ax, study)
        ax.set_ylabel(text)
        if not ax.lines:
            canvas.note(ax, "zero throughout")
    canvas.letter(axes)
    return curves.finish(figure)


def energy_mass(results: StudyFolder) -> canvas.Drawing:
    """Stability and conservation of the finest runs, each by itself."""
    study = results.study
    groups = comparisons.group_runs(comparisons.finest_runs(study), [comparisons.SEED])
    figure, axes = canvas.panels(3, 3, 0.85)
    curves = Curves(study, groups)
    masses = []
    for group in groups:
        series = _series(results, group, ["energy", "modified_energy", "mass"])
        masses += [values[0] for _, values in series["mass"]]
        series["mass_change"] = [(t, values - values[0]) for t, values in series.pop("mass")]
        for ax, (name, members) in zip(axes, series.items(), strict=True):
            for member in members:
                curves.draw(ax, group, name, [member])
    start = rf"$M - M_0$, $M_0 = {masses[0]:.4g}$" if np.ptp(masses) < 1e-9 else "$M - M_0$"
    for ax, text in zip(axes, ["energy $E$", "modified energy $F$", f"mass {start}"], strict=True):
        time_axis(ax, study)
        ax.set_ylabel(text)
    # Scaled to fit, a flicker in the last digit would fill the panel.
    low, high = axes[2].get_ylim()
    least = 3e-15 * max(math.prod(group.runs[0].case.length) for group in groups)
    axes[2].set_ylim(min(low, -least), max(high, least))
    # The power of ten of the mass axis would sit under the panel's letter.
    axes[2].yaxis.get_offset_text().set(x=1, ha="right")
    axes[2].ticklabel_format(axis="y", useMathText=True)
    canvas.letter(axes)
    return curves.finish(figure)


def energy_panels(results: StudyFolder) -> canvas.Drawing:
    """Small multiples, for sweeps with too many curves for one pair of axes."""
    study, groups = results.study, comparisons.ensembles(results.study)
    curves = Curves(study, groups, dashes=False)
    every = list(dict.fromkeys(map(curves.rest, groups)))
    titles = [every[index] for index in spread(len(every), _MOST_PANELS)]
    columns = min(len(titles), 4 if len(titles) > 9 else 2 if len(titles) == 4 else 3)
    figure, axes = canvas.panels(len(titles), columns, 0.85, sharex=True, sharey=True)
    for ax, title in zip(axes, titles, strict=True):
        for group in (group for group in groups if curves.rest(group) == title):
            curves.draw(ax, group, "energy", _series(results, group, ["energy"])["energy"])
        time_axis(ax, study)
        ax.set(xlabel="")
        ax.set_title(title.replace(", ", "\n") if columns > 2 else title, fontsize="small")
    figure.supxlabel("$t$" + _shown(len(titles), len(every)), fontsize="medium")
    figure.supylabel("energy $E$", fontsize="medium")
    return curves.finish(figure)


def _shown(count: int, total: int) -> str:
    return f"  ({count} of {total} panels)" if count < total else ""


def final_energy(results: StudyFolder) -> canvas.Drawing:
    """A map over the two longest axes, with a panel per combination of any others."""
    study = results.study
    keys = comparisons.map_axes(study)
    across, up = sorted(keys, key=lambda key: -len(study.axes[key]))[:2]
    xs, ys = study.axes[across], study.axes[up]
    energies = pd.read_csv(results.folder / "runs.csv")
    by_run = dict(zip(energies["run"], energies["final_energy"], strict=True))
    every = comparisons.group_runs(comparisons.finest_runs(study), [across, up, comparisons.SEED])
    facets = [every[index] for index in spread(len(every), _MOST_PANELS)]
    rows, maps = [], np.full((len(facets), len(ys), len(xs)), np.nan)
    for facet, values in zip(facets, maps, strict=True):
        for cell in comparisons.group_runs(facet.runs, [comparisons.SEED]):
            mean = np.mean([by_run[run.id] for run in cell.runs])
            values[ys.index(cell.parameters[up]), xs.index(cell.parameters[across])] = mean
            rows.append(cell.parameters | {"final_energy": mean})

    columns = min(math.ceil(math.sqrt(len(facets))), 4)
    figure, axes = canvas.panels(len(facets), columns, 0.7, sharex=True, sharey=True)
    low, high = np.nanmin(maps), np.nanmax(maps)
    for ax, facet, values in zip(axes, facets, maps, strict=True):
        edges = np.arange(len(xs) + 1) - 0.5, np.arange(len(ys) + 1) - 0.5
        mesh = ax.pcolormesh(*edges, values, cmap="viridis", vmin=low, vmax=high)
        for axis, key in ((ax.xaxis, across), (ax.yaxis, up)):
            ticks = spread(len(study.axes[key]), 10 // columns + 1)
            axis.set_ticks(
                ticks, [canvas.value_label(study, key, study.axes[key][i]) for i in ticks]
            )
        ax.tick_params(length=0)
        ax.set_title(canvas.label(study, facet.parameters), fontsize="small")
        if len(xs) * columns <= 7:
            for (j, i), value in np.ndenumerate(values):
                ink = "black" if value > (low + high) / 2 else "white"
                ax.text(i, j, f"${value:.4g}$", color=ink, ha="center", va="center", size="small")
        ax.set(xlabel=canvas.key_label(across), ylabel=canvas.key_label(up))
        ax.label_outer()
    figure.colorbar(mesh, ax=axes, label="final energy $E$" + _shown(len(facets), len(every)))
    return figure, pd.DataFrame(rows)


def pfhub(results: StudyFolder) -> canvas.Drawing:
    """PFHub's free energy, with the published values where there are some."""
    study = results.study
    groups = [Group(run.parameters, [run]) for run in pfhub_runs(study)]
    figure, (ax,) = canvas.panels(1, 1, 0.65)
    curves = Curves(study, groups)
    for group in groups:
        times, energies = published.pfhub_free_energy(results.open(group.runs[0])).to_numpy().T
        name = "this work" if group is groups[0] else None
        curves.draw(ax, group, "free_energy", [(times, energies)], label=name)
    ax.set(xscale="log", xlabel="time (PFHub units)", ylabel="free energy (PFHub units)")
    ax.set_xlim(left=min(1, times[-1] / 100))
    if study.output.compare_with == "pfhub_1b":
        points = np.array(list(published.MEMPHIS_1B)), np.array(list(published.MEMPHIS_1B.values()))
        style = {"color": "k", "linestyle": "", "marker": "o", "fillstyle": "none", "ms": 5}
        curves.draw(
            ax, Group({}, []), published.MEMPHIS, [points], label=published.MEMPHIS, **style
        )
        ax.legend(loc="lower left", fontsize="small")
    return curves.finish(figure)
