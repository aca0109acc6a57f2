"""Cauchy convergence tables, and error against cost."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import pandas as pd

from chhs_core.analysis import published
from chhs_core.analysis.differences import NORMS, difference_norms, l2_norm, observed_order
from chhs_core.analysis.spectrum import periodic_axes
from chhs_core.analysis.summary import cost
from chhs_core.runs.stores.collection import StudyFolder
from chhs_core.spec.studies import comparisons
from chhs_core.spec.studies.comparisons import Refinement

ORDER = {"first_order": 1, "second_order": 2}
_MEASURES = [column for norm in NORMS for column in (norm, f"{norm}_rate")]
_COLUMNS = [
    *("cells_coarse", "cells_fine", "dt_coarse", "dt_fine"),
    *_MEASURES,
    *("cycles", "seconds_per_step"),
]
_PROVENANCE = ["refined", "interpolation", "note", "run_coarse", "run_fine"]


def convergence_table(results: StudyFolder) -> pd.DataFrame:
    """A row per neighbouring pair of each refinement in the study."""
    study = results.study
    lines = comparisons.refinements(study)
    keys = [key for key in study.axes if any(key in line.parameters for line in lines)]
    printed = published.PRINTED_COLUMNS if study.output.compare_with == "paper" else ()
    rows = [line.parameters | row for line in lines for row in _rows(results, line)]
    return pd.DataFrame(rows, columns=[*keys, *_COLUMNS, *printed, *_PROVENANCE])


def _interpolation(line: Refinement) -> str:
    """Linear interpolation keeps the order only when every grid doubles the one before."""
    if line.key != "cells":
        return "none"
    cells = [run.case.cells[0] for run in line.runs]
    return "linear" if all(b == 2 * a for a, b in itertools.pairwise(cells)) else "spectral"


def _rows(results: StudyFolder, line: Refinement) -> Iterator[dict[str, Any]]:
    interpolation = _interpolation(line)
    sizes = [run.case.h if line.key == "cells" else run.case.dt for run in line.runs]
    earlier: dict[str, float] = {}
    for index, (coarse, fine) in enumerate(itertools.pairwise(line.runs)):
        case, run = fine.case, results.open(fine)
        row: dict[str, Any] = {
            "cells_coarse": coarse.case.cells[0],
            "cells_fine": case.cells[0],
            "dt_coarse": coarse.case.dt,
            "dt_fine": case.dt,
            **cost(run),
            **published.printed_row(coarse.case, case),
            "refined": line.key,
            "note": line.obstacle,
            "run_coarse": coarse.id,
            "run_fine": fine.id,
        }
        if line.obstacle:
            yield row
            continue
        fields = results.open(coarse)["phi"][-1].values, run["phi"][-1].values
        norms = difference_norms(*fields, case.h, periodic_axes(case), interpolation)
        row |= norms | {"interpolation": interpolation}
        if norms["l2"] / math.sqrt(math.prod(case.length)) < 10 * case.solver.tolerance:
            row["note"] = "No rate where the difference is at the solver's tolerance."
            norms = {}
        elif earlier:
            three = sizes[index - 1 : index + 2]
            row |= {f"{n}_rate": observed_order(three, earlier[n], norms[n]) for n in NORMS}
            # The error of a nearest-neighbour copy depends on the ratio, not only on the size.
            if line.key == "cells" and not math.isclose(three[0] * three[2], three[1] ** 2):
                row["paper_norm_rate"] = math.nan
            if not row["l2_rate"] > 0:
                row["note"] = "The differences do not shrink: these runs are not yet converging."
        if case.adaptive is not None and not row["note"]:
            row["note"] = "Adaptive steps: the error in time is not refined with the grid."
        earlier = norms
        yield row


def error_cost_table(results: StudyFolder) -> pd.DataFrame:
    """Each run's error in time and its cost.

    Runs that differ only in their method share one reference: the Richardson extrapolation of
    the two smallest steps of the scheme of highest order.
    """
    families: dict[str, list[Refinement]] = {}
    for line in comparisons.step_refinements(results.study):
        problem = {
            key: value
            for key, value in line.parameters.items()
            if key.partition(".")[0] not in ("scheme", "start", "solver")
        }
        families.setdefault(repr(problem), []).append(line)
    rows = []
    for lines in families.values():
        best = max(
            (line.runs for line in lines),
            key=lambda runs: (ORDER[runs[-1].case.scheme], -runs[-1].case.solver.tolerance),
        )
        coarse, fine = (results.open(run)["phi"][-1].values for run in best[-2:])
        gain = (best[-2].case.dt / best[-1].case.dt) ** ORDER[best[-1].case.scheme]
        reference = fine + (fine - coarse) / (gain - 1)
        for run in (run for line in lines for run in line.runs):
            data = results.open(run)
            error = l2_norm(data["phi"][-1].values - reference, run.case.h)
            rows.append(
                run.parameters | {"dt": run.case.dt, "l2_error": error, **cost(data), "run": run.id}
            )
    return pd.DataFrame(rows)
