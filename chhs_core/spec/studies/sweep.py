"""The axes of a sweep, and the case at each of its points."""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from chhs_core.spec import limits
from chhs_core.spec.cases.case import Case
from chhs_core.spec.cases.initial import KINDS
from chhs_core.spec.errors import KeyProblem, Location, shown, suggestion
from chhs_core.spec.values import TEXT_KEYS, read_number

_NESTED_KEYS = ("initial", "snapshots", "adaptive", "solver")


@dataclass(frozen=True)
class Axis:
    """One swept key, and where the study file lists its values."""

    key: str
    values: list[Any]
    location: Location

    @property
    def parts(self) -> tuple[str, ...]:
        return tuple(self.key.split("."))


def _canonical(value: Any, key: str) -> Any:
    """One spelling for equal values, so that tables and labels do not depend on the typing."""
    if isinstance(value, dict):
        return {name: _canonical(value[name], name) for name in sorted(value)}
    if isinstance(value, list):
        return [_canonical(item, key) for item in value]
    if isinstance(value, str) and key not in TEXT_KEYS:
        number = read_number(value)
        value = value if number is None else number
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return int(value)
    return value


def _axes(sweep: Mapping[str, Any], above: tuple[str, ...]) -> Iterator[Axis]:
    for name, values in sweep.items():
        location = ("sweep", *above, name)
        key = ".".join(location[1:])
        head = key.partition(".")[0]
        if head not in Case.model_fields:
            remedy = suggestion(head, Case.model_fields)
            if any(head in kind.model_fields for kind in KINDS.values()):
                remedy = f"Did you mean 'initial.{head}'?"
            raise KeyProblem(f"unknown key. {remedy}", *location)
        if key != head and head not in _NESTED_KEYS:
            raise KeyProblem(f"'{head}' has no keys of its own. Sweep it whole.", *location)
        if isinstance(values, dict) and values:
            yield from _axes(values, (*above, name))
        elif isinstance(values, list) and values:
            yield Axis(key, _canonical(values, key.rpartition(".")[2]), location)
        else:
            raise KeyProblem(
                f"{shown(values)} is not a list of values to try. Write them as [1, 2, 4].",
                *location,
            )


def read_axes(sweep: Mapping[str, Any]) -> list[Axis]:
    """The axes in the order written. Nested keys mean the same as dotted ones."""
    axes: dict[str, Axis] = {}
    for axis in _axes(sweep, ()):
        if axes.setdefault(axis.key, axis) is not axis:
            raise KeyProblem("this key is swept twice. Keep one list.", *axis.location)
    if (count := math.prod(len(axis.values) for axis in axes.values())) > limits.CASES:
        raise KeyProblem(
            f"{count:,} cases are above the limit of {limits.CASES:,}. "
            "Sweep fewer values, or split the study.",
            "sweep",
        )
    return list(axes.values())


def _with_value(data: Any, parts: tuple[str, ...], value: Any) -> Any:
    """A copy of nested mappings with one value set."""
    if not parts:
        return value
    below = data if isinstance(data, dict) else {}
    return {**below, parts[0]: _with_value(below.get(parts[0]), parts[1:], value)}


@dataclass(frozen=True)
class Point:
    """One combination: each axis with the index of its value."""

    choices: tuple[tuple[Axis, int], ...]

    @property
    def parameters(self) -> dict[str, Any]:
        return {axis.key: axis.values[index] for axis, index in self.choices}

    def _outermost_first(self) -> list[tuple[Axis, int]]:
        """So that a swept `initial.seed` goes into a swept `initial`."""
        return sorted(self.choices, key=lambda choice: len(choice[0].parts))

    def applied_to(self, case: dict[str, Any]) -> dict[str, Any]:
        """The case's keys with this point's values put in."""
        for axis, index in self._outermost_first():
            if axis.key.startswith("initial.") and isinstance(case.get("initial"), str):
                case = case | {"initial": {"kind": case["initial"]}}
            case = _with_value(case, axis.parts, axis.values[index])
        return case

    def source(self, location: Location, case: Mapping[str, Any]) -> Location:
        """Where the study file gives the value at a location in this point's case."""
        for axis, index in reversed(self._outermost_first()):
            if location[: len(axis.parts)] == axis.parts:
                return (*axis.location, index, *location[len(axis.parts) :])
        for axis, _ in self.choices:
            # A dotted key made a mapping where there was none, or where none may be.
            if location == axis.parts[: len(location)] != () and not isinstance(
                case.get(axis.parts[0]), dict
            ):
                return axis.location
        return ("case", *location)


def points(axes: list[Axis]) -> Iterator[Point]:
    """Every combination, with the last axis changing fastest."""
    choices = [[(axis, index) for index in range(len(axis.values))] for axis in axes]
    return map(Point, itertools.product(*choices))
