"""The columns of runs.csv, known before anything has run. Imports nothing heavy."""

from chhs_core.spec.studies.study import Study

COSTS = ("steps", "cycles", "wall_seconds", "seconds_per_step")
BUDGETS = (
    *("final_time", "final_energy", "dissipated_by_diffusion", "dissipated_by_flow", "work"),
    *("mass_input", "mass_drift", "mass_correction", "max_residual", "time_indicator"),
)
HEADINGS = {"final_energy": "final energy"}
_TAKEN = {"status", *BUDGETS, *COSTS, "warning", "path", "phi"}


def measure_column(name: str) -> str:
    """The column of runs.csv for one of the user's measures."""
    taken = name in _TAKEN or name.endswith(("_time_error", "_space_error"))
    return f"measure_{name}" if taken else name


def outcomes(study: Study) -> list[str]:
    """The columns of runs.csv that hold physical results. ``verify`` estimates their errors."""
    return ["final_energy", *map(measure_column, study.measures)]


def error_columns(study: Study) -> list[str]:
    """The columns that ``verify`` adds."""
    return [f"{name}_{kind}_error" for name in ("phi", *outcomes(study)) for kind in study.verify]
