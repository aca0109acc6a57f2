"""Two-phase flow in a Hele-Shaw cell. The names in ``__all__`` are the whole public API."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from chhs_core.analysis.in_memory import measure
    from chhs_core.numerics.errors import ConvergenceError
    from chhs_core.pipeline import SNAKEFILE
    from chhs_core.pipeline.launch import run_study
    from chhs_core.runs.loop.in_memory import simulate
    from chhs_core.runs.stores.selection import open_study
    from chhs_core.spec.cases.case import Case
    from chhs_core.spec.errors import InputError

__all__ = [
    "SNAKEFILE",
    "Case",
    "ConvergenceError",
    "InputError",
    "measure",
    "open_study",
    "run_study",
    "simulate",
]

# Imported on first use, so that a dry run never pays for Numba or xarray.
_MODULES = {
    "SNAKEFILE": "pipeline",
    "Case": "spec.cases.case",
    "ConvergenceError": "numerics.errors",
    "InputError": "spec.errors",
    "measure": "analysis.in_memory",
    "open_study": "runs.stores.selection",
    "run_study": "pipeline.launch",
    "simulate": "runs.loop.in_memory",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
