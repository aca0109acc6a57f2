"""Convergence, and error against cost."""

from itertools import pairwise

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from chhs_core.analysis.convergence import nominal_order
from chhs_core.figures import canvas
from chhs_core.figures.curves import Curves
from chhs_core.runs.stores.collection import StudyFolder
from chhs_core.spec.studies import comparisons

_NORMS = {"l2": r"$\ell^2$", "h1": "$H^1$", "linf": r"$\ell^\infty$"}


def convergence(results: StudyFolder) -> canvas.Drawing:
    """A row of log-log panels for refining the grid, and one for refining the step."""
    study = results.study
    table = pd.read_csv(results.folder / "convergence.csv")
    table = table.set_index(["run_coarse", "run_fine"])
    lines = [line for line in comparisons.refinements(study) if not line.obstacle]
    keys = list(dict.fromkeys(line.key for line in lines))
    figure, axes = canvas.panels(3 * len(keys), 3, 0.9)
    curves = Curves(study, lines)
    for row, key in enumerate(keys):
        mine = [line for line in lines if line.key == key]
        for ax, norm in zip(axes[3 * row :], _NORMS, strict=False):
            by_order: dict[int, list[np.ndarray]] = {}
            for line in mine:
                ids = [run.id for run in line.runs]
                errors = table.loc[list(pairwise(ids)), norm].to_numpy()
                sizes = np.array([r.case.h if key == "cells" else r.case.dt for r in line.runs[1:]])
                if (errors > 0).any():
                    curves.draw(ax, line, norm, [(sizes, errors)], markers=True)
                    case = line.runs[0].case
                    fixed_step = key == "cells" and case.dt == line.runs[1].case.dt
                    order = 2 if fixed_step else nominal_order(case) or 2
                    by_order.setdefault(order, []).append(np.stack([sizes, errors]))
            _logarithmic(ax)
            for order, points in by_order.items():
                _slope(ax, order, np.hstack(points))
            ax.set_xlabel("finer $h$" if key == "cells" else r"finer $\Delta t$")
            ax.set_ylabel(rf"{_NORMS[norm]} difference of $\phi$")
            if norm == "l2" and "printed_norm" in table and key == "cells":
                _paper(ax, curves, mine, table)
    canvas.letter(axes)
    return curves.finish(figure)


def _paper(
    ax: Axes, curves: Curves, lines: list[comparisons.Refinement], table: pd.DataFrame
) -> None:
    """The paper's norm, ours as a line and the printed values as rings around it."""
    printed = table[table["printed_norm"].notna()].droplevel("run_coarse")
    for line in lines:
        runs = [run for run in line.runs if run.id in printed.index]
        if not runs:
            continue
        sizes, rows = np.array([run.case.h for run in runs]), printed.loc[[run.id for run in runs]]
        ours = {"color": "C1", "marker": ".", "label": canvas.literal("paper_norm")}
        theirs = {"color": "k", "marker": "o", "linestyle": "", "fillstyle": "none", "ms": 6}
        curves.draw(ax, line, "paper_norm", [(sizes, rows["paper_norm"].to_numpy())], **ours)
        points = sizes, rows["printed_norm"].to_numpy()
        curves.draw(ax, line, "printed_norm", [points], label="Chen et al.", **theirs)
        ax.legend(loc="upper left", fontsize="x-small", handlelength=1.2, borderaxespad=0.3)
        return


def _logarithmic(ax: Axes) -> None:
    if ax.lines:
        ax.loglog(nonpositive="mask")
    else:
        canvas.note(ax, "all zero")


def _slope(ax: Axes, order: int, points: np.ndarray) -> None:
    """A guide of the nominal order, just above the points."""
    sizes, errors = points[:, points[1] > 0]
    if sizes.min() == sizes.max():
        return
    ends = np.array([sizes.min(), sizes.max()])
    gap = (ends[1] / ends[0]) ** (0.09 * order)
    guide = np.max(errors / sizes**order) * gap * ends**order
    ax.plot(ends, guide, color="0.55", linewidth=0.7, linestyle="--")
    at = np.sqrt(ends.prod()), np.sqrt(guide.prod())
    ax.text(*at, f"order {order} ", color="0.35", size="small", ha="right", va="bottom")


def error_cost(results: StudyFolder) -> canvas.Drawing:
    """The error in time against the step, the work and the wall time."""
    study = results.study
    table = pd.read_csv(results.folder / "error_cost.csv").set_index("run")
    table["total_cycles"] = table["cycles"] * table["steps"]
    costs = {
        "dt": r"$\Delta t$",
        "total_cycles": "multigrid cycles",
        "wall_seconds": "wall time (s)",
    }
    lines = comparisons.step_refinements(study)
    figure, axes = canvas.panels(3, 3, 0.9, sharey=True)
    curves = Curves(study, lines)
    for ax, (cost, text) in zip(axes, costs.items(), strict=True):
        for line in lines:
            rows = table.loc[[run.id for run in line.runs]]
            rows = rows[(rows["l2_error"] > 0) & (rows[cost] > 0)]
            if len(rows):
                points = rows[cost].to_numpy(), rows["l2_error"].to_numpy()
                curves.draw(ax, line, f"l2_error_against_{cost}", [points], markers=True)
        _logarithmic(ax)
        ax.set_xlabel(text)
    axes[0].set_ylabel(r"$\ell^2$ error of $\phi$")
    canvas.letter(axes)
    return curves.finish(figure)
