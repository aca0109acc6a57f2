"""Numbers that others published, and the cases to which they belong."""

import math

import pandas as pd
import xarray as xr

from chhs_core.analysis.benchmarks import PFHUB_FIELD, is_papers, starts_as_pfhub
from chhs_core.runs.stores.collection import StudyFolder
from chhs_core.spec.cases.case import Case
from chhs_core.spec.errors import InputError
from chhs_core.spec.studies.study import Run

PAPER = (
    "Chen, Feng, Liu, Wang and Wise, A Second Order Energy Stable Scheme for the "
    "Cahn-Hilliard-Hele-Shaw Equations"
)
PRINTED_COLUMNS = ("printed_norm", "printed_rate", "printed_cycles", "printed_seconds_per_step")
# The paper's convergence table, by the cells of the finer grid.
_PRINTED = {
    32: (7.6501e-3, math.nan, 5, 0.0012),
    64: (1.8565e-3, 2.04, 5, 0.0046),
    128: (4.6141e-4, 2.01, 4, 0.0160),
    256: (1.1520e-4, 2.00, 4, 0.0744),
    512: (2.8792e-5, 2.00, 5, 0.3818),
}

# Free energy by time for PFHub benchmark 1b, from the repository memphis-snl/memphis.
MEMPHIS = "MEMPHIS (R. Dingreville)"
MEMPHIS_1B = {10: 304.08, 20: 206.01, 50: 164.08, 100: 128.07, 200: 109.34, 500: 90.58, 1000: 72.77}


def printed_row(coarse: Case, fine: Case) -> dict[str, float]:
    """The paper's values for this pair of runs, or nothing if it did not run them."""
    cells = fine.cells[0]
    doubled = cells in _PRINTED and cells == 2 * coarse.cells[0]
    if not (doubled and is_papers(coarse) and is_papers(fine)):
        return {}
    return dict(zip(PRINTED_COLUMNS, _PRINTED[cells], strict=True))


def pfhub_free_energy(run: xr.Dataset) -> pd.DataFrame:
    """Benchmark 1 in PFHub's units, for c = 0.5 + 0.2 φ on its 200 × 200 square."""
    if not starts_as_pfhub(run["phi"][0].values, Case.from_json(run.attrs["case"])):
        raise InputError(
            f"The initial field is not PFHub's, {PFHUB_FIELD}. "
            "Restore it, or remove output.compare_with."
        )
    return pd.DataFrame(
        {"time": run["step_time"].values / 4, "free_energy": 0.032 * run["energy"].values + 320}
    )


def pfhub_table(results: StudyFolder, run: Run) -> pd.DataFrame:
    """PFHub's upload file for one run; only its header while the run is not done."""
    if run.id in results.gaps:
        return pd.DataFrame(columns=["time", "free_energy"])
    return pfhub_free_energy(results.open(run))
