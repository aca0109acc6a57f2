"""A run as an xarray dataset, and `simulate`, which makes one in memory."""

import platform
from collections.abc import Mapping
from importlib.metadata import version
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from chhs_core.spec.cases.case import Case, parse_case
from chhs_core.spec.cases.identity import RESULTS_REVISION, code_fingerprint
from chhs_core.spec.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSION = 1

_LONG_NAMES = {
    "phi": "phase field",
    "mu": "chemical potential of the step that ends at this time",
    "p": "pressure of the step that ends at this time",
    **{f"u_{axis}": f"{axis} velocity of the step that ends at this time" for axis in "xyz"},
    "step_time": "time at the end of the step",
    "energy": "energy E",
    "modified_energy": "modified energy F",
    "mass": "integral of phi",
    "dissipation": "rate of dissipation",
    "dissipation_diffusion": "rate of dissipation by diffusion",
    "dissipation_flow": "rate of dissipation by Darcy flow",
    "power": "rate of work by buoyancy, openings and sources",
    "mass_input": "integral of phi that has come in so far",
    "mass_correction": "integral of phi added so far to undo the solver's tolerance",
    "cycles": "multigrid cycles",
    "residual": "residual of the solve",
    "wall_seconds": "wall time of the step",
}

_Arrays = Mapping[str, NDArray[Any]]
# Dimensions, values and attributes, as xarray takes them.
Variable = tuple[list[str], NDArray[Any], dict[str, str]]


def build_dataset(case: Case, fields: _Arrays, series: _Arrays) -> "xr.Dataset":
    import xarray as xr

    return xr.Dataset(*label(case, fields, series))


def label(
    case: Case, fields: _Arrays, series: _Arrays
) -> tuple[dict[str, Variable], dict[str, Variable], dict[str, Any]]:
    """The variables, coordinates and attributes of a run, from its stacked snapshots and series.

    They are plain data because importing xarray would be much of a small job's time.
    """
    axes = "xyz"[: len(case.cells)]
    coordinates: dict[str, Any] = {"time": np.array(case.snapshot_times)}
    for axis, cells, length in zip(axes, case.cells, case.length, strict=True):
        coordinates[axis] = (np.arange(cells) + 0.5) * case.h
        coordinates[f"{axis}_face"] = np.linspace(0, length, cells + 1)
    coordinates["step"] = np.arange(len(series["step_time"]))

    def dimensions(name: str) -> list[str]:
        if name in series:
            return ["step"]
        return ["time", *(f"{axis}_face" if name == f"u_{axis}" else axis for axis in axes[::-1])]

    variables = {
        name: (dimensions(name), values, {"long_name": _LONG_NAMES[name]})
        for name, values in {**fields, **series}.items()
    }
    coordinates = {name: ([name], values, {}) for name, values in coordinates.items()}
    coordinates["step_time"] = variables.pop("step_time")
    attributes = {
        "case": case.to_json(),
        "format_version": FORMAT_VERSION,
        "results_revision": RESULTS_REVISION,
        "code_fingerprint": code_fingerprint(),
        "python_version": platform.python_version(),
        **{f"{package}_version": version(package) for package in ("chhs", "numba", "numpy")},
    }
    return variables, coordinates, attributes


def simulate(
    case: Mapping[str, Any] | Case, *, threads: int = 1, progress: bool | None = None
) -> "xr.Dataset":
    """Run one case in memory and return its snapshots and its diagnostics at every step.

    Args:
        case: the keys that go under ``case:`` in a study file, or a Case.
        threads: the most threads to use. The result does not depend on it.
        progress: whether to show a progress bar; by default, for long runs in a terminal.

    Raises:
        InputError: the case is invalid. This is a ValueError.
        ConvergenceError: a step could not be solved.
    """
    case = parse_case(case)
    if not (isinstance(threads, Integral) and threads >= 1):
        raise InputError(f"threads must be a whole number from 1, not {threads!r}.")

    from tqdm import tqdm

    from chhs_core.runs.loop.simulation import Simulation

    simulation = Simulation(case, int(threads))
    snapshots: dict[str, NDArray[np.float64]] = {}

    def keep_snapshot() -> None:
        fields = simulation.fields()
        for name in list(fields):
            field = fields.pop(name)
            if name not in snapshots:
                snapshots[name] = np.empty((len(case.snapshot_times), *field.shape))
            snapshots[name][simulation.snapshot] = field

    keep_snapshot()
    with tqdm(
        total=case.t_end,
        disable=None if progress is None else not progress,
        delay=0 if progress else 2,
        bar_format="{l_bar}{bar}| t = {n:.4g} of {total:.4g} [{elapsed}<{remaining}]",
    ) as bar:
        while not simulation.done:
            simulation.advance()
            if simulation.snapshot is not None:
                keep_snapshot()
            bar.update(simulation.time - bar.n)
    return build_dataset(case, snapshots, simulation.series())
