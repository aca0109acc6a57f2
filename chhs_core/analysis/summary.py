"""One row of numbers per run."""

import json
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from chhs_core.analysis.frames import swept_columns
from chhs_core.runs.loop.accuracy import step_warning, time_indicator
from chhs_core.runs.stores.collection import StudyFolder
from chhs_core.spec.cases.case import Case

COSTS = ("steps", "cycles", "wall_seconds", "seconds_per_step")
BUDGETS = (
    *("final_time", "final_energy", "dissipated_by_diffusion", "dissipated_by_flow", "work"),
    *("mass_input", "mass_drift", "mass_correction", "max_residual", "time_indicator"),
)


def cost(run: xr.Dataset) -> dict[str, float]:
    """The steps, the mean multigrid cycles per step and the wall time of a run."""
    seconds = run["wall_seconds"].values[1:]
    return {
        "steps": len(seconds),
        "cycles": float(run["cycles"].values[1:].mean()),
        "wall_seconds": float(seconds.sum()),
        "seconds_per_step": float(seconds.mean()),
    }


def budgets(case: Case, run: xr.Dataset) -> dict[str, float]:
    """Where a run's energy and mass came from and went, and how closely its steps kept to that."""
    times, mass, came_in = (run[name].values for name in ("step_time", "mass", "mass_input"))
    steps = np.diff(times)
    return {
        "final_time": times[-1],
        "final_energy": run["energy"].values[-1],
        "dissipated_by_diffusion": steps @ run["dissipation_diffusion"].values[1:],
        "dissipated_by_flow": steps @ run["dissipation_flow"].values[1:],
        "work": steps @ run["power"].values[1:],
        "mass_input": came_in[-1],
        "mass_drift": np.abs(mass - mass[0] - came_in).max(),
        "mass_correction": np.abs(run["mass_correction"].values).max(),
        "max_residual": run["residual"].values[1:].max(),
        "time_indicator": time_indicator(case, run),
    }


def runs_table(results: StudyFolder) -> pd.DataFrame:
    """The swept keys, status, outcome and cost of every case, and the path of its store."""
    study = results.study
    columns = ["status", *BUDGETS, *COSTS, "warning", "run", "path"]
    rows = []
    for run in study.runs:
        row: dict[str, Any] = swept_columns(run.parameters, columns) | {"run": run.id}
        if gap := results.gaps.get(run.id):
            row |= {"status": gap.state, "warning": gap.note}
        else:
            data = results.open(run)
            row |= budgets(run.case, data) | cost(data)
            warnings = [
                step_warning(run.case, row["time_indicator"]),
                *json.loads(data.attrs["warnings"]),
            ]
            row["warning"] = " ".join(filter(None, warnings))
            if "partial" in data.attrs:
                row["status"] = "partial"
            else:
                row |= {"status": "done", "path": f"../runs/{run.id}.zarr"}
        rows.append(row)
    frame = pd.DataFrame(rows, columns=[*swept_columns(study.axes, columns), *columns])
    return frame.astype({"steps": "Int64"})
