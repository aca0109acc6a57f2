"""The runs of a study, opened lazily and selected by swept parameter."""

import math
import os
from collections.abc import Callable, Iterator, Mapping
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from chhs_core.runs.stores.store import open_run
from chhs_core.spec.errors import InputError
from chhs_core.spec.studies.study import Run, Study


class StudyFolder:
    """``results/<study>/``: the study as it was run, and the way to its stores."""

    def __init__(self, folder: Path) -> None:
        manifest = folder / "study.json"
        if not manifest.is_file():
            found = ", ".join(sorted(str(path.parent) for path in folder.glob("*/study.json")))
            raise InputError(
                f"{folder} holds no study.json. "
                + (f"Choose one of: {found}." if found else "Run the study, then open its folder ")
                + ("" if found else "results/<study>.")
            )
        self.folder = folder.resolve()
        self.study = Study.from_json(manifest.read_text(encoding="utf-8"))
        # Not resolved: the folder may be a link, while the stores lie beside the link.
        self._results = Path(os.path.abspath(folder)).parent  # noqa: PTH100

    def open(self, run: Run) -> xr.Dataset:
        """One run, with its fields still on disk."""
        return open_run(self._results / "runs" / f"{run.id}.zarr")


class StudyRuns:
    """Some or all runs of a study. Iterating gives ``(parameters, dataset)`` pairs."""

    def __init__(self, source: StudyFolder, runs: list[Run], axes: dict[str, list]) -> None:
        self._source = source
        self._runs = runs
        self.axes = axes

    def __len__(self) -> int:
        return len(self._runs)

    def __iter__(self) -> Iterator[tuple[dict[str, Any], xr.Dataset]]:
        return ((dict(run.parameters), self._source.open(run)) for run in self._runs)

    def __repr__(self) -> str:
        axes = "".join(f"\n  {key}: {values}" for key, values in self.axes.items())
        return f"<Study {self._source.study.name!r}: {len(self)} runs>{axes}"

    def sel(self, values: Mapping[str, Any] | None = None, /, **named: Any) -> Any:
        """Select by swept value, as in ``sel(gamma=2, seed=0)`` or ``sel({"initial.seed": 0})``.

        One value removes its axis and a list of values narrows it. The result is the run's
        ``xarray.Dataset`` once no axis is left, and a smaller study until then.
        """
        runs, axes = self._runs, dict(self.axes)
        for name, wanted in {**(values or {}), **named}.items():
            key = _axis_named(name, axes)
            several = isinstance(wanted, list | tuple | range | np.ndarray) and not any(
                _same(value, wanted) for value in axes[key]
            )
            kept = [_value_on(key, axes[key], one) for one in (wanted if several else [wanted])]
            runs = [run for run in runs if run.parameters[key] in kept]
            if several:
                axes[key] = kept
            else:
                del axes[key]
        return StudyRuns(self._source, runs, axes) if axes else self._source.open(runs[0])

    def stack(self, quantity: str | Callable[[xr.Dataset], Any]) -> xr.DataArray:
        """Load a variable, or a function of each run, with one dimension per swept key."""
        if not self.axes:
            run = self.sel()
            return xr.DataArray(run[quantity] if isinstance(quantity, str) else quantity(run))
        key, values = next(iter(self.axes.items()))
        rest = {other: kept for other, kept in self.axes.items() if other != key}
        parts = [
            StudyRuns(
                self._source, [run for run in self._runs if run.parameters[key] == value], rest
            ).stack(quantity)
            for value in values
        ]
        labels = [value if isinstance(value, Real | str) else str(value) for value in values]
        try:
            xr.align(*parts, join="exact")
        except ValueError as error:
            raise InputError(
                f"The runs along '{key}' differ in their grids or times, so they do not stack. "
                f"Select one {key}, or stack a function that reduces or interpolates each run."
            ) from error
        return xr.concat(
            parts, pd.Index(labels, name=key), join="exact", coords="different", compat="equals"
        )


def open_study(folder: str | os.PathLike[str]) -> StudyRuns:
    """Open ``results/<study>``. No store is read until its run is asked for."""
    source = StudyFolder(Path(folder))
    axes = {key: list(values) for key, values in source.study.axes.items()}
    return StudyRuns(source, source.study.runs, axes)


def _axis_named(name: str, axes: Mapping[str, list]) -> str:
    if name in axes:
        return name
    matches = [key for key in axes if name in (key.rpartition(".")[2], key.replace(".", "_"))]
    if len(matches) != 1:
        raise InputError(f"'{name}' does not name one swept key. The keys are {list(axes)}.")
    return matches[0]


def _value_on(key: str, values: list, wanted: Any) -> Any:
    matches = [value for value in values if _same(value, wanted)]
    if not matches:
        raise InputError(f"No run has {key} = {wanted!r}. The values are {values}.")
    return matches[0]


def _same(value: Any, wanted: Any) -> bool:
    if isinstance(value, Real) and isinstance(wanted, Real):
        return math.isclose(value, wanted, rel_tol=1e-14)
    if isinstance(wanted, list | tuple | range | np.ndarray):
        return (
            isinstance(value, list | tuple)
            and len(value) == len(wanted)
            and all(map(_same, value, wanted))
        )
    return bool(value == wanted)
