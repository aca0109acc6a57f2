"""What a search asks of a trial, checked before anything runs. Imports nothing heavy."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from chhs_core.analysis import columns
from chhs_core.runs.loop.advice import LIMITS
from chhs_core.spec.errors import InputError
from chhs_core.spec.files.measured_table import read_measured_table
from chhs_core.spec.formula import CONSTANTS, canonical_formula, parse, substituted
from chhs_core.spec.inference import Found, Inference
from chhs_core.spec.studies.labels import describe
from chhs_core.spec.studies.run import Run
from chhs_core.spec.studies.study import Study
from chhs_core.spec.units import Typed, quantities_in, size_of


@contextmanager
def _blaming(study: Study) -> Iterator[None]:
    assert study.search
    try:
        yield
    except InputError as error:
        raise InputError(
            f"Study '{study.name}': search.{study.search.keys.kind}: {error}"
        ) from None


def check_goal(study: Study) -> None:
    """Refuse a formula or table that names what the study does not measure, or a blank picture."""
    if study.search is None:
        return
    if (match := study.search.keys.match) is None:
        goal_formula(study)
    elif match.times:
        from chhs_core.analysis.search.pictures import measured_fronts

        with _blaming(study):
            measured_fronts(match, study.runs[0].case)
    else:
        for labels in study.search.points.values():
            measured_series(study, labels)


def _flows(study: Study) -> list[str]:
    return [name for name in columns.flow_columns(study) if not name.endswith(("inlet", "outlet"))]


def result_columns(study: Study) -> list[str]:
    """The numbers in runs.csv that a run gives."""
    own = (*study.axes, *study.runs[0].constants)
    advised = [name for name in LIMITS if name not in own]
    return [*columns.outcomes(study), *_flows(study), *columns.BUDGETS, *columns.COSTS, *advised]


def given_numbers(study: Study, run: Run) -> dict[str, float]:
    """A run's keys and parameters in the study's units, under their names in runs.csv."""
    swept = {
        key: run.case.units.convert(repr(float(value)), value.unit)
        if run.case.units and isinstance(value, Typed) and value.unit
        else value
        for key, value in run.parameters.items()
        if isinstance(value, int | float)
    }
    numbers = {**swept, **run.case.numbers, **run.constants}
    return numbers | {f"swept_{key}": numbers[key] for key in swept if key in result_columns(study)}


def goal_formula(study: Study) -> str:
    """With its quantities as plain numbers."""
    assert study.search
    names = (*result_columns(study), *given_numbers(study, study.runs[0]))
    formula, numbers, found = " ".join(study.search.keys.formula.split()), {}, dict[str, Found]()

    def named(name: str) -> Found:
        unit = columns.unit_of(study, name, swept=name not in result_columns(study))
        return found.get(name) or (Found(size_of(unit).dimension, True) if unit else Found())

    with _blaming(study):
        if units := study.units:
            typed = quantities_in(formula, lambda word: word in (*names, *CONSTANTS))
            for index, (number, unit, (start, end)) in reversed(list(enumerate(typed))):
                numbers[name := f"quantity.{index}"] = units.convert(number, unit)
                found[name] = Found(size_of(unit).dimension, sure=True, typed=True)
                formula = formula[:start] + name + formula[end:]
        if units and numbers:
            Inference(named, lambda one: units.label(one) or "a pure number").of(parse(formula))
        return canonical_formula(substituted(formula, numbers), tuple(dict.fromkeys(names)))


def measured_series(study: Study, labels: dict[str, Any]) -> dict[str, np.ndarray]:
    """The rows of times, values and errors (or NaN) of each column that was measured.

    A column that bears a swept key's name says which point of the sweep each row belongs to.
    """
    assert study.search
    path = study.search.files[0]
    units: dict[str, str | None] = {
        name: columns.unit_of(study, name, False) or (None if name in study.measures else "")
        for name in (*_flows(study), *study.measures)
    }
    known = {f"{name}_error": unit for name, unit in units.items()} | units
    point = {k: v for k, v in labels.items() if k not in known and isinstance(v, int | float)}
    known |= {key: study.own_units.get(key) for key in point}
    with _blaming(study):
        table = {k: np.array(v) for k, v in read_measured_table(path, study.units, known).items()}
        rows = np.ones(len(table["time"]), bool)
        for key in point.keys() & table.keys():
            rows &= np.isclose(table[key], point[key], rtol=1e-9, atol=0)
        found = {}
        for name in (name for name in table if name in units):
            errors = table.get(f"{name}_error", math.nan * table[name])
            series = np.array([table["time"], table[name], errors])[
                :, rows & ~np.isnan(table[name])
            ]
            if f"{name}_error" in table and not (series[2] > 0).all():
                raise InputError(f"{path}: {name}_error must be above 0 wherever {name} is given.")
            if series.size:
                found[name] = series[:, series[0].argsort(kind="stable")]
        if not found:
            raise InputError(
                f"{path} has no measurements{f' for {describe(point)}' * bool(point)}. Beside "
                f"'time', give it any of: {', '.join(units) or 'the names under measures'}."
            )
        if len({np.isnan(series[2]).all() for series in found.values()}) > 1:
            raise InputError(f"{path} gives errors for only some columns. Give all, or none.")
    return found
