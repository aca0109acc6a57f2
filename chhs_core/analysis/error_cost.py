"""Each run's error in time, where the study's own runs can tell it, and its cost."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from chhs_core.analysis.columns import ERROR_COST
from chhs_core.analysis.convergence import common_time
from chhs_core.analysis.differences import l2_norm, observed_order, rms
from chhs_core.analysis.frames import swept_columns
from chhs_core.analysis.summary import cost
from chhs_core.runs.stores.collection import StudyFolder
from chhs_core.spec.studies import comparisons
from chhs_core.spec.studies.study import Run

_METHOD = ("dt", "scheme", "order", "start", "solver")
_COLUMNS = [*ERROR_COST, "note", "run"]
# Beyond this RMS difference in φ, interfaces lie in different places and no expansion in dt holds.
FAR_APART = 0.1
# Without extrapolation, an error must be this many times the gap between the two finest runs.
_MARGIN = 10


def error_cost_table(results: StudyFolder) -> pd.DataFrame:
    """A row per run. Runs that differ only in their method share one reference."""
    families: dict[str, list[list[Run]]] = {}
    for line in comparisons.step_refinements(results.study):
        if done := [run for run in line.runs if run.id not in results.gaps]:
            families.setdefault(comparisons.signature(done[0].case, _METHOD), []).append(done)
    taken = set(_COLUMNS) - {"dt"}
    rows = [
        swept_columns(run.parameters, taken) | row
        for lines in families.values()
        for run, row in _errors(results, lines)
    ]
    keys = swept_columns(results.study.axes, taken)
    return pd.DataFrame(rows, columns=list(dict.fromkeys([*keys, *_COLUMNS])))


def _errors(results: StudyFolder, lines: list[list[Run]]) -> list[tuple[Run, dict[str, Any]]]:
    runs = [run for line in lines for run in line]
    time = common_time([results.open(run) for run in runs])

    def field(run: Run) -> np.ndarray:
        return results.open(run)["phi"].sel(time=time, method="nearest").values

    def merit(line: list[Run]) -> tuple[float, ...]:
        case = line[-1].case
        return min(len(line), 3), case.time_order, -case.solver_tolerance

    best = max(lines, key=merit)[-3:]
    reference, least, order = reference_field(best, [field(run) for run in best])
    rows = []
    for run in runs:
        row: dict[str, Any] = {
            "dt": run.case.dt,
            **cost(results.open(run)),
            "reference_order": order,
        }
        error = field(run) - reference
        if not time > 0:
            row["note"] = "No error: the runs stopped at different times and share no snapshot."
        elif rms(error) >= least:
            row["l2_error"] = l2_norm(error, run.case.h)
            if time < run.case.t_end * (1 - 1e-9):
                row["note"] = f"At t = {time:.6g}, the last snapshot that all runs have."
        else:
            row["note"] = (
                "No error: it takes three steps that show the scheme's order, or two that agree "
                "far more closely than this run does. Add smaller steps."
            )
        rows.append((run, row | {"run": run.id}))
    return rows


def reference_field(
    runs: Sequence[Run], fields: Sequence[np.ndarray]
) -> tuple[np.ndarray, float, float]:
    """The best guess at φ for dt → 0, the least RMS error that it resolves, and the order seen.

    It is Richardson's extrapolation if three runs bear out the scheme's order, else the finest run.
    """
    if len(runs) < 2:
        return fields[-1], math.inf, math.nan
    case, last = runs[-1].case, fields[-1] - fields[-2]
    steps, nominal = [run.case.dt for run in runs], case.time_order
    order = math.nan
    if len(runs) == 3:
        before = fields[1] - fields[0]
        order = observed_order(steps, rms(before), rms(last))
        aligned = np.nanmean(before * last) > 0.8 * rms(before) * rms(last)
        if abs(order / nominal - 1) < 0.2 and aligned and rms(last) < FAR_APART:
            return fields[-1] + last / ((steps[1] / steps[2]) ** nominal - 1), 0.0, order
    # Steps that differ little give runs that differ little, however wrong both are.
    gap = rms(last) / min(steps[-2] / steps[-1] - 1, 1)
    return fields[-1], _MARGIN * max(gap, case.solver_tolerance), order
