"""Which stored runs a later version of chhs has made wrong, and why.

Add a row when stored results were wrong, or when a change moves them by more than the solver's
tolerance: tests/workflow/test_upgrades.py tells. Only the runs that a row applies to become due.
"""

from collections.abc import Callable
from typing import NamedTuple

from chhs_core.spec.cases.case import Case
from chhs_core.spec.files.zarr_store import Store


class Correction(NamedTuple):
    """``applies`` is asked only about stores of an earlier revision, but about each of them in
    every dry run. So it looks at the case before it reads an array, and imports nothing heavy.
    It opens no input file, which may be long gone.
    """

    revision: int  # The first whose results are right. The rows of one release share a number.
    reason: str  # for the user, as a clause
    applies: Callable[[Case, Store], bool]


def _drains_with_phi(case: Case, _: Store) -> bool:
    return any(well.rate < 0 and well.phi is not None for well in case.wells or ())


CORRECTIONS = (
    Correction(
        2, "a well with a negative rate and a `phi` now drains what is there", _drains_with_phi
    ),
)
RESULTS_REVISION = max(correction.revision for correction in CORRECTIONS)


def corrections(store: Store) -> list[str]:
    """Why a finished run is out of date. Empty if its results stand."""
    revision = store.attributes.get("results_revision", 1)  # Format 1 names none.
    if not (later := [one for one in CORRECTIONS if one.revision > revision]):
        return []
    case = Case.from_json(store.attributes["case"])
    return [one.reason for one in later if one.applies(case, store)]
