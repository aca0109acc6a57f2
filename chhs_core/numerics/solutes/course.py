"""The fields through a run: their past, their steps and their budgets.

The step of φ sees them extrapolated, as it does φ*. They then follow with its φ and its flow, by
BDF. Under the second-order scheme that is BDF2, since Crank and Nicolson's rule would ring on stiff
terms. Its flow is extrapolated from the last two midpoints, which keeps a uniform field uniform.
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from chhs_core.numerics.grid import Array
from chhs_core.numerics.medium import Flow, Medium
from chhs_core.numerics.scheme import Scheme, bdf, extrapolations, first_order
from chhs_core.numerics.solutes.equation import Equation
from chhs_core.numerics.solutes.hierarchy import Hierarchy
from chhs_core.numerics.solutes.system import System, rms, scales, widened
from chhs_core.spec.cases.case import Case
from chhs_core.spec.cases.physics import formulas_of
from chhs_core.spec.cases.solutes import names_in

_TRACE = 1e-9  # of a field's greatest value


class _Taken(NamedTuple):
    """What a step leaves. Arrays go by field, and lists from the newest step back."""

    fields: list[Array]
    budgets: list[Array]  # as `BUDGET` names them
    ranges: Array  # the extremes so far, of each field and of the values given for it
    seen: Array  # by the step of φ
    flow: Flow


def _groups(case: Case) -> list[list[str]]:
    """The fields that depend on each other. No group needs a later one."""
    needs = {name: {name} | names_in(each) & {*case.solutes} for name, each in case.solutes.items()}
    for _ in needs:
        needs = {name: set().union(*map(needs.__getitem__, own)) for name, own in needs.items()}
    groups: dict[frozenset[str], list[str]] = {}
    for name, own in needs.items():
        groups.setdefault(frozenset(own), []).append(name)
    return [groups[own] for own in sorted(groups, key=len)]


def _blend(weights: Sequence[float], past: Sequence[Array]) -> Array:
    """The weights sum to 1. Before the start, all is as at the start."""
    total = past[0].copy()
    for weight, each in zip(weights[1:], past[1:], strict=False):
        change = each - past[0]
        change *= weight
        total += change
    return total


class Solutes:
    """Call `start` or `restore`. For each step: `foresee`, solve for φ, `follow`, and `accept`."""

    _accepted: _Taken
    _attempted: _Taken

    def __init__(self, medium: Medium) -> None:
        self._medium, self._case = medium, (case := medium.case)
        groups = _groups(case)
        self._names = [name for group in groups for name in group]
        hierarchies = {size: Hierarchy(medium.grid.shape, size) for size in {*map(len, groups)}}
        self._systems = [System(group, medium, hierarchies[len(group)]) for group in groups]
        laws = [law for key, law in formulas_of(case).items() if key[0] != "fields"]
        self._felt = [n for n, name in enumerate(self._names) if name in names_in(*laws)]
        self._extrapolates_flow = case.scheme == "second_order"
        self._volume = lru_cache(case.time_order + 2)(medium.volume)

    def start(self, phi: Array) -> None:
        medium = self._medium
        fields = np.array([medium.laws.initial(name, phi) for name in self._names])
        ranges, flow = np.full((len(fields), 2), np.nan), medium.still
        self._accepted = _Taken([fields], [np.zeros((len(fields), 3))], ranges, fields, flow)

    def _show(self, seen: Array) -> None:
        self._medium.seen = {self._names[n]: c for n, c in zip(self._felt, seen, strict=True)}

    def _extrapolated(self, weights: Sequence[float], which: Any) -> Array:
        """A field that has never been negative is not made so."""
        past = self._accepted
        fields = _blend(weights, [each[which] for each in past.fields[: len(weights)]])
        for field, least in zip(fields, past.ranges[which, 0], strict=True):
            if least >= 0:
                np.maximum(field, 0, out=field)
        return fields

    def foresee(self, scheme: Scheme, ends: tuple[float, ...], phi: Array | None) -> None:
        """Show the medium what the step of φ sees. One of length zero needs its `phi`."""
        if phi is None:
            self._seen = self._extrapolated(scheme.star, self._felt)
        else:
            self._solve(first_order(0.0), ends[:1] * 2, (0.0,), phi, self._medium.still)
            self._seen = self._attempted.fields[0][self._felt]
            self._attempted = self._attempted._replace(seen=self._seen)
        self._show(self._seen)

    def follow(
        self,
        scheme: Scheme,
        ends: tuple[float, ...],
        steps: tuple[float, ...],
        phi: Array,
        flow: Flow,
    ) -> None:
        """`ends` and `steps` begin with this step's, and go on with the earlier ones."""
        carrying = flow
        if self._extrapolates_flow and len(steps) > 1:
            scheme, ahead = bdf(steps[:2], 2), steps[0] / (steps[0] + steps[1])
            pairs = zip(flow, self._accepted.flow, strict=True)
            carrying = Flow(*(_blend((1 + ahead, -ahead), pair) for pair in pairs))
        if self._overdrawn(scheme, phi):  # for all alike, so that reactions keep their sums
            scheme = bdf(steps[:1], 1)
        self._solve(scheme, ends, steps, phi, carrying)
        kept = flow if self._extrapolates_flow else self._medium.still
        self._attempted = self._attempted._replace(seen=self._seen, flow=kept)

    def _solve(
        self,
        scheme: Scheme,
        ends: tuple[float, ...],
        steps: tuple[float, ...],
        phi: Array,
        flow: Flow,
    ) -> None:
        medium, past, self._steps = self._medium, self._accepted, steps
        guess = (
            scheme.star if self._case.scheme == "bdf" else extrapolations(steps[:3])[-1].tolist()
        )
        new, volume = self._extrapolated(guess, slice(None)), self._volume(ends[0])
        if self._case.plates_move:
            held = zip(past.fields, ends[1 : len(scheme.base) + 1], strict=False)
            stock = _blend(scheme.base, [each * self._volume(end) for each, end in held])
        else:
            stock = _blend(scheme.base, past.fields)
            stock *= volume
        values = {"phi": phi, **dict(zip(self._names, new, strict=True))}
        budgets, ranges, first = _blend(scheme.base, past.budgets), past.ranges.copy(), 0
        for system in self._systems:
            own = slice(first, first := first + len(system.equations))
            for each, ends_so_far in zip(system.equations, ranges[own], strict=True):
                given = [*ends_so_far, *each.pose(values, flow, ends[0])]
                ends_so_far[:] = np.fmin.reduce(given), np.fmax.reduce(given)
            system.solve(new[own], values, stock[own], volume, scheme.span, ranges[own])
            for number, each in enumerate(system.equations, own.start):
                c = new[number]
                made = each.produced(values).sum() if each.given.source else 0.0
                gains = scheme.span * np.array([each.entering(c).sum(), made])
                if scheme.dt and not (each.given.steady or each.given.source):
                    # What a fixed side passes is known less well than c itself.
                    due = (c * volume).sum() if each.given.fixed else stock[number].sum() + gains[0]
                    self._mend(each, c, volume, due, *ranges[number])
                budgets[number, 0] = (c * volume).sum() * self._cell_volume
                budgets[number, 1:] += gains * self._cell_volume
        kept = self._case.time_order if scheme.dt else 0
        self._attempted = past._replace(
            fields=[new, *past.fields[:kept]],
            budgets=[budgets, *past.budgets[:kept]],
            ranges=widened(ranges, new, medium),
        )

    def _overdrawn(self, scheme: Scheme, phi: Array) -> bool:
        """Whether a nonlinear sink has used a field up so fast that BDF would take it below zero.

        There it may have no solution, or a meaningless one.
        """
        past = self._accepted
        equations = (each for system in self._systems for each in system.equations)
        for number, each in enumerate(equations):
            low, high = past.ranges[number]
            if not (each.curved and each.given.source and low >= 0) or each.given.steady:
                continue
            stock = _blend(scheme.base, [fields[number] for fields in past.fields])
            if (short := stock < -_TRACE * high).any():
                values = {"phi": phi, **dict(zip(self._names, past.fields[1], strict=True))}
                if (scheme.span * each.produced(values) < stock)[short].any():
                    return True
        return False

    @property
    def _cell_volume(self) -> float:
        return self._medium.geometry.cell_volume * self._medium.gap

    def _mend(
        self, each: Equation, c: Array, volume: Any, due: float, low: float, high: float
    ) -> None:
        """Give a field with no source the sum that is `due`, which the solve keeps only roughly.

        One that is only carried and spread cannot leave its range, but long steps of second order
        or more overshoot. Cutting that off only brings it nearer to the truth.
        """
        if each.given.drift or self._case.expansion:
            room = np.abs(c)
        else:
            np.clip(c, low, high, out=c, where=self._medium.geometry.fluid)
            room = (c - low) / (high - low or 1) * (high - c) * self._medium.geometry.fluid
        if total := (room * volume).sum():
            c += np.clip((due - (c * volume).sum()) / total, -1, 1) * room

    def gap(self, degree: int) -> float:
        """The largest RMS of an attempted field less its extrapolation, over its scale."""
        new, past = self._attempted.fields[0], self._accepted.fields
        weights = extrapolations(self._steps[: degree + 1])[-1].tolist()
        gaps, change = (
            rms((new - c).reshape(len(new), -1)) for c in (_blend(weights, past), past[0])
        )
        # A field that rises from nothing has no scale yet, but for what a first step would give it.
        rise = change * self._case.dt / self._steps[0]
        fluid = np.mean(self._medium.geometry.fluid) if self._medium.geometry.has_solid else 1
        return float((gaps / np.maximum(scales(self._attempted.ranges), rise)).max() / fluid**0.5)

    def accept(self) -> None:
        self._accepted = self._attempted

    def finish(self) -> None:
        self._systems.clear()

    def budgets(self) -> list[float]:
        """Field after field, in the case's order."""
        rows = map(self._names.index, self._case.solutes)
        return self._accepted.budgets[0][list(rows)].ravel().tolist()

    def fields(self) -> dict[str, Array]:
        """NaN in the solid. The medium then sees what it saw in the step that led to them."""
        self._show(self._accepted.seen)
        fields = dict(zip(self._names, self._accepted.fields[0], strict=True))
        fluid = self._medium.geometry.fluid
        return {name: np.where(fluid, fields[name], np.nan) for name in self._case.solutes}

    def state(self) -> dict[str, NDArray[Any]]:
        fields, budgets, ranges, seen, flow = self._accepted
        arrays = {"budgets": np.array(budgets), "ranges": ranges, "seen": seen, **flow._asdict()}
        return {f"fields_{name}": each for name, each in (*enumerate(fields), *arrays.items())}

    def restore(self, state: Mapping[str, NDArray[Any]]) -> None:
        budgets, ranges, seen, *flow = (
            state[f"fields_{name}"] for name in (*_Taken._fields[1:-1], *Flow._fields)
        )
        fields = [state[f"fields_{age}"] for age in range(len(budgets))]
        self._accepted = _Taken(fields, list(budgets), ranges, seen, Flow(*flow))
