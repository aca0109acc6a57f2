"""Which cases are those of the paper and of PFHub's benchmark 1. Imports nothing heavy."""

import math
from collections.abc import Collection

import numpy as np

from chhs_core.spec.cases.case import Case
from chhs_core.spec.cases.initial_field import formula_field
from chhs_core.spec.errors import InputError
from chhs_core.spec.studies.study import Run, Study

# The keys of two like fluids in a closed, empty box. A case lists any other only if it is set.
_PLAIN_KEYS = {
    *("gamma", "epsilon", "length", "boundary", "initial", "cells", "t_end", "stop_when"),
    *("dt", "snapshots", "scheme", "order", "start", "adaptive", "solver"),
}
PFHUB_FIELD = (
    "0.05 * (cos(0.105*x) * cos(0.11*y) + (cos(0.13*x) * cos(0.087*y))**2"
    " + cos(0.025*x - 0.15*y) * cos(0.07*x - 0.02*y))"
)
_PFHUB_BOUNDARY = {"pfhub_1a": "periodic", "pfhub_1b": "no_flux"}


def has_only(case: Case, keys: Collection[str] = ()) -> bool:
    """Whether the case adds nothing to the paper's model but ``keys``."""
    return case.to_dict().keys() <= _PLAIN_KEYS.union(keys)


def is_papers(case: Case) -> bool:
    """Whether the paper's convergence test holds this case, on some grid."""
    return (
        (case.gamma, case.epsilon, case.length, case.t_end) == (2, 0.2, (3.2, 3.2), 0.8)
        and (case.scheme, case.start, case.initial.kind) == ("second_order", "repeat", "cosine")
        and set(case.boundary) == {"no_flux"}
        and case.adaptive is None
        and case.stop_when is None
        and case.solver.tolerance <= 1e-10
        and math.isclose(case.dt, 0.05 * case.h)
        and has_only(case)
    )


def starts_as_pfhub(phi: np.ndarray, case: Case, sample: int | None = None) -> bool:
    """Whether φ is the benchmark's initial field, to the digits that a text file would keep."""
    return bool(np.nanmax(np.abs(phi - formula_field(PFHUB_FIELD, case, sample))) < 1e-5)


def _is_pfhub(case: Case, name: str) -> bool:
    if not (
        case.gamma == 0
        and math.isclose(case.epsilon**2, 2.5, rel_tol=1e-4)
        and case.length == (200, 200)
        and set(case.boundary) == {_PFHUB_BOUNDARY[name]}
        and has_only(case)
    ):
        return False
    if case.initial.kind == "expression":
        return starts_as_pfhub(formula_field(case.initial.formula, case, 32), case, 32)
    # The file may be gone by now. Its values are checked in the store.
    return case.initial.kind == "file"


def pfhub_runs(study: Study) -> list[Run]:
    """The runs on the PFHub benchmark that ``output.compare_with`` names, if it names one."""
    name = study.output.compare_with or ""
    if name not in _PFHUB_BOUNDARY:
        return []
    runs = [run for run in study.runs if _is_pfhub(run.case, name)]
    if not runs:
        raise InputError(
            f"Study '{study.name}': no run is the benchmark {name}, which has gamma 0, epsilon "
            f"1.58114, length [200, 200], boundary {_PFHUB_BOUNDARY[name]}, the initial formula "
            f"{PFHUB_FIELD} and no other physics. Restore these, or remove output.compare_with."
        )
    return runs
