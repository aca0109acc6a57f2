"""One row of numbers per run."""

import numpy as np
import pandas as pd
import xarray as xr

from chhs_core.runs.stores.collection import StudyFolder


def cost(run: xr.Dataset) -> dict[str, float]:
    """The steps, the mean multigrid cycles per step and the wall time of a run."""
    seconds = run["wall_seconds"].values[1:]
    return {
        "steps": len(seconds),
        "cycles": float(run["cycles"].values[1:].mean()),
        "wall_seconds": float(seconds.sum()),
        "seconds_per_step": float(seconds.mean()),
    }


def runs_table(results: StudyFolder) -> pd.DataFrame:
    """The swept keys, outcome and cost of each run, and the path of its store."""
    rows = []
    for run in results.study.runs:
        data = results.open(run)
        mass, steps = data["mass"].values, np.diff(data["step_time"].values)
        outcome = {
            "final_energy": float(data["energy"][-1]),
            "dissipated_by_diffusion": steps @ data["dissipation_diffusion"].values[1:],
            "dissipated_by_flow": steps @ data["dissipation_flow"].values[1:],
            "mass_drift": np.abs(mass - mass[0]).max(),
            "max_residual": data["residual"].values[1:].max(),
        }
        where = {"run": run.id, "path": f"../runs/{run.id}.zarr"}
        rows.append(run.parameters | outcome | cost(data) | where)
    return pd.DataFrame(rows)
