"""The columns of runs.csv and flow.csv, known before anything has run. Imports nothing heavy."""

from chhs_core.spec.cases.case import Case
from chhs_core.spec.studies.study import Study

COSTS = ("steps", "cycles", "wall_seconds", "seconds_per_step")
BUDGETS = (
    *("final_time", "final_energy", "dissipated_by_diffusion", "dissipated_by_flow", "work"),
    *("mass_input", "mass_drift", "mass_correction", "max_residual", "time_indicator"),
)
# The columns of flow.csv, in order.
FLOWS = {
    "saturation": "saturation",
    "front_position": "front position",
    "front_speed": "front speed",
    "finger_width": "finger width",
    "channel_width": "channel width",
    "wavenumber": "wavenumber",
    "mode_number": "mode number",
    "mean_radius": "mean radius",
    "amplitude": "amplitude",
    "growth_rate": "growth rate",
    "pressure_drop": "pressure drop",
    "effective_permeability": "effective permeability",
    "trapped": "trapped fluid",
    "breakthrough_time": "breakthrough time",
    "breakthrough_margin": "its margin",
    **{f"centroid_{axis}": f"centroid {axis}" for axis in "xyz"},
    "centroid_speed": "bubble speed",
    "bubble_volume": "bubble volume",
}
HEADINGS = {"final_energy": "final energy", **FLOWS}
# These say how another column was measured, and are no result.
_CONTEXT = ("channel_width", "wavenumber", "mode_number", "breakthrough_margin")
_TAKEN = {"status", *BUDGETS, *COSTS, "warning", "path", "phi"}


def measure_column(name: str) -> str:
    """The column of runs.csv for one of the user's measures."""
    taken = name in _TAKEN or name.endswith(("_time_error", "_space_error"))
    return f"measure_{name}" if taken else name


def flow_columns_of(case: Case) -> list[str]:
    """The measures of a driven flow that can mean something for this case."""
    if not case.driven:
        return []
    flat, empty = len(case.cells) == 2, case.solid is None
    sides = sum(opening is not None for _, opening in case.openings or ())
    wells = case.wells or ()
    fed = any(well.rate > 0 for well in wells)
    planar = not fed and bool(sides or case.buoyancy)
    wavy = empty and ((planar and case.initial.kind != "drops") or (fed and flat))
    passing = sides + len(wells) > 1
    groups = {
        ("saturation",): True,
        ("front_position", "front_speed"): planar or fed,
        ("finger_width", "channel_width"): planar and flat and empty and sides,
        ("wavenumber",) if planar else ("mode_number", "mean_radius"): wavy,
        ("amplitude", "growth_rate"): wavy,
        ("pressure_drop", "trapped", "breakthrough_time", "breakthrough_margin"): passing,
        ("effective_permeability",): sides == 2 and not wells,
        (*(f"centroid_{a}" for a in "xyz"[: len(case.cells)]), "centroid_speed", "bubble_volume"): (
            case.buoyancy or case.initial.kind == "drops"
        ),
    }
    wanted = {name for names, applies in groups.items() if applies for name in names}
    return [name for name in FLOWS if name in wanted]


def flow_columns(study: Study) -> list[str]:
    """The measures in a study's flow.csv; none if no run is driven."""
    wanted = {name for run in study.runs for name in flow_columns_of(run.case)}
    return [name for name in FLOWS if name in wanted]


def outcomes(study: Study) -> list[str]:
    """The columns of runs.csv that hold physical results. ``verify`` estimates their errors."""
    own = list(map(measure_column, study.measures))
    flows = [name for name in flow_columns(study) if name not in (*_CONTEXT, *own)]
    return ["final_energy", *own, *flows]


def error_columns(study: Study) -> list[str]:
    """The columns that ``verify`` adds."""
    return [f"{name}_{kind}_error" for name in ("phi", *outcomes(study)) for kind in study.verify]
