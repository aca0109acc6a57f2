"""Which stored runs a later version of chhs has made wrong, and why.

Add a row when stored results were wrong, or when a change moves them by more than the solver's
tolerance: tests/workflow/test_upgrades.py tells. Only the runs that a row applies to become due.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from chhs_core.spec.cases.case import Case
from chhs_core.spec.cases.geometry import Geometry
from chhs_core.spec.cases.timeline import Timeline
from chhs_core.spec.cases.typical import Typical
from chhs_core.spec.cases.yardstick import Yardstick
from chhs_core.spec.errors import KeyProblem
from chhs_core.spec.files.source import Source
from chhs_core.spec.files.zarr_store import Store

_LEAPT = 0.01  # of a formula's integral
_SLOW, _LOOSE = 100, 1e-4  # the time of a crossing, and ∇·u times that


class Correction(NamedTuple):
    """``applies`` is asked only about stores of an earlier revision, but about each of them in
    every dry run. So it looks at the case before it reads an array, and imports nothing heavy.
    It opens no input file, which may be long gone.
    """

    revision: int  # The first whose results are right. The rows of one release share a number.
    reason: str  # for the user, as a clause
    applies: Callable[[Case, Store], bool]


def _drains_with_phi(case: Case, _: Store) -> bool:
    return any(
        isinstance(well.rate, float) and well.rate < 0 and well.phi is not None
        for well in case.wells or ()
    )


def _left_as_phi(case: Case, store: Store) -> bool:
    """Those runs said so themselves."""
    return case.openings is not None and "The flow reverses" in store.attributes["warnings"]


def _leapt(case: Case, store: Store) -> bool:
    if not (case.adaptive and case.general):
        return False
    return Timeline(case).missed(store.arrays["step_time"][:])[0] > _LEAPT


def _solved_loosely(case: Case, store: Store) -> bool:
    """Whether the residual of ∇·u was not small beside the flow itself."""
    typical = Typical(Geometry(case.model_copy(update={"solid": None})))
    if isinstance(case.permeability, Source):  # Darcy's law gives its size back.
        u, p = (store.arrays[name][store.arrays[name].shape[0] - 1] for name in ("u_x", "p"))
        flow, slope = np.abs(u).sum(), np.nansum(np.abs(np.diff(p))) / case.h
        typical.permeability = flow / slope * min(typical.viscosities) if flow and slope else 1.0
    try:
        crossing = Yardstick(typical).units(typical.speeds.max()).time
    except KeyProblem:  # A permeability that holds only outside the solid. Its size is unknown.
        return False
    return crossing > _SLOW and crossing * store.arrays["residual"][:].max() > _LOOSE


CORRECTIONS = (
    Correction(
        2, "a well with a negative rate and a `phi` now drains what is there", _drains_with_phi
    ),
    Correction(2, "an opening's `phi` is no longer forced on what leaves", _left_as_phi),
    Correction(2, "its adaptive steps passed over part of a formula in t", _leapt),
    Correction(2, "in its units, the flow was solved too loosely", _solved_loosely),
)
RESULTS_REVISION = max(correction.revision for correction in CORRECTIONS)


def corrections(store: Store) -> list[str]:
    """Why a finished run is out of date. Empty if its results stand."""
    revision = store.attributes.get("results_revision", 1)  # Format 1 names none.
    if not (later := [one for one in CORRECTIONS if one.revision > revision]):
        return []
    case = Case.from_json(store.attributes["case"])
    return [one.reason for one in later if one.applies(case, store)]
