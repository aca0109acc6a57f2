"""A table of measurements against time, in any form that a table of cases may have."""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from chhs_core.spec.errors import InputError, KeyProblem, shown, suggestion
from chhs_core.spec.files.case_table import read_case_table
from chhs_core.spec.units import NO_SYSTEM, Units, in_unit, one_quantity
from chhs_core.spec.values import read_number

_GAP = re.compile(r"(?i)(nan|n/?a|#N/A|null|none|[-–—])?")


def read_measured_table(
    path: Path, system: Units | None, known: Mapping[str, str | None] | None = None
) -> dict[str, list[float]]:
    """Each column as numbers, with NaN in its gaps.

    ``known`` has the other columns that there may be, each with the unit to give it in, or None for
    the study's. Without it, only the times are read.
    """
    units = {"time": system.time if system else None, **(known or {})}

    def key_named(heading: str) -> str:
        def plain(name: str) -> str:
            return re.sub(r"[\s_]+", "_", name.lower())

        alike = [name for name in units if plain(name) == plain(heading)]
        if heading in units or len(alike) == 1:
            return heading if heading in units else alike[0]
        if plain(heading) == "t":
            return "time"
        raise KeyProblem(f"the study does not measure this. {suggestion(heading, units)}")

    table = read_case_table(path, key_named, others=known is None)
    if "time" not in table.keys:
        raise InputError(f"{path} has no column 'time'. Name the columns in its first row.")
    columns: dict[str, list[float]] = {key: [] for key in table.keys}
    for line, row in table.rows:
        for key, values in columns.items():
            try:
                values.append(_number(row.get(key, ""), system, units[key]))
                if key == "time" and not values[-1] >= 0:
                    raise InputError("give each row a time from 0, the start of the run.")
            except InputError as error:
                raise InputError(f"{path}, line {line}: {key}: {error}") from None
    return columns


def _number(cell: Any, system: Units | None, unit: str | None) -> float:
    text = str(cell).strip()
    if _GAP.fullmatch(text):
        return math.nan
    if (number := read_number(text.removesuffix("%"))) is not None:
        return number / (100 if text.endswith("%") else 1)
    if not (quantity := one_quantity(text)):
        raise InputError(f"{shown(cell)} is not a number. Leave the cell empty for a gap.")
    if system is None:
        raise InputError(NO_SYSTEM)
    if unit == "":
        raise InputError(f"this is a pure number. Remove the unit {quantity.unit}.")
    return in_unit(quantity, unit) if unit else system.convert(quantity.number, quantity.unit)
