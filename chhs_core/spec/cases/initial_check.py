"""Checks of an initial condition against its grid, made before any job starts."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

from chhs_core.spec.cases.initial import Drops, Expression, File, Initial
from chhs_core.spec.cases.initial_field import formula_field
from chhs_core.spec.errors import InputError, KeyProblem
from chhs_core.spec.files.field_file import field_hash, locate, read_field
from chhs_core.spec.formula import variables_in

if TYPE_CHECKING:
    from chhs_core.spec.cases.case import Case

# Formulas are tried on every cell until this many are spent, and then on a sample of each grid,
# so that a large sweep still loads in seconds. Each job checks its whole field again.
_CELL_BUDGET = 2**25
_SAMPLE_PER_AXIS = 9


class InitialChecker:
    """Remembers what it has seen, so that a sweep reads each file and tries each formula once."""

    def __init__(self, base_dir: Path) -> None:
        self._base_dir = base_dir
        self._files: dict[tuple[Any, ...], File | InputError] = {}
        self._formulas: set[tuple[Any, ...]] = set()
        self._budget = _CELL_BUDGET

    def checked(self, case: "Case") -> Initial:
        """The case's initial condition, with a file's absolute path, time and hash filled in."""
        match case.initial:
            case Drops() as drops:
                _check_drops(drops, case)
            case Expression(formula=formula):
                self._check_formula(formula, case)
            case File() as file:
                return self._resolved_file(file, case.shape)
        return case.initial

    def _check_formula(self, formula: str, case: "Case") -> None:
        used = variables_in(formula)
        key = (formula, case.cells, case.length, "epsilon" in used and case.epsilon)
        if key in self._formulas:
            return
        if len(case.cells) == 2 and used & {"z", "Lz"}:
            raise KeyProblem(
                "the formula uses z or Lz, but the box is 2D. Remove them, or add a third length.",
                "initial",
                "formula",
            )
        whole = math.prod(case.cells) <= self._budget
        if whole:
            self._budget -= math.prod(case.cells)
        try:
            formula_field(formula, case, None if whole else _SAMPLE_PER_AXIS)
        except InputError as error:
            raise KeyProblem(str(error), "initial", "formula") from None
        self._formulas.add(key)

    def _resolved_file(self, file: File, shape: tuple[int, ...]) -> File:
        key = (file.path, file.time, shape)
        if key not in self._files:
            try:
                path = locate(file.path, self._base_dir)
                field, time = read_field(path, shape, file.time)
                self._files[key] = File(
                    kind="file", path=str(path), time=time, sha256=field_hash(field)
                )
            except InputError as error:
                self._files[key] = error
        found = self._files[key]
        if isinstance(found, InputError):
            raise KeyProblem(str(found), "initial", "path")
        if file.sha256 not in (None, found.sha256):
            raise KeyProblem(
                f"{found.path} no longer holds the values with this hash. "
                "Restore the file, or remove this key to use the new values.",
                "initial",
                "sha256",
            )
        return found


def _check_drops(drops: Drops, case: "Case") -> None:
    for index, (center, radius) in enumerate(zip(drops.centers, drops.radii, strict=True)):
        where = ("initial", "centers", index)
        if len(center) != len(case.length):
            raise KeyProblem(
                f"{list(center)} does not fit a box with {len(case.length)} axes. "
                "Give one coordinate per axis.",
                *where,
            )
        gaps = [
            max(-c, c - side, 0)
            for c, side, boundary in zip(center, case.length, case.boundary, strict=True)
            if boundary != "periodic"
        ]
        if math.hypot(*gaps) >= radius:
            raise KeyProblem(
                f"the drop at {list(center)} lies wholly outside the box, which runs from 0 to "
                f"{list(case.length)}. Move it inside.",
                *where,
            )
