"""One field's equation in space: its rate of change, and the slopes of that.

rate = ∇·(d (D ∇c − r ∇w − c u)) + d R, and what passes wells, openings and fixed sides
"""

from collections.abc import Mapping
from contextlib import suppress
from math import prod
from typing import Any, NamedTuple

import numpy as np

from chhs_core.numerics.grid import Array, Integers
from chhs_core.numerics.medium import Flow, Medium
from chhs_core.numerics.solutes import loops
from chhs_core.spec.cases.geometry import Port, Position
from chhs_core.spec.cases.laws import SLOPE
from chhs_core.spec.cases.solutes import Solute, names_in
from chhs_core.spec.derivative import derivative
from chhs_core.spec.errors import InputError, Location

Values = Mapping[str, Array]  # φ and the fields, in the cells
_NONE = np.zeros(0)


class _Given(NamedTuple):
    """A value of the field on a side, at an opening or in a well."""

    key: Location
    law: Any
    cells: Integers
    position: Position
    faces: Integers | None  # among the medium's `ports`, if fluid passes


def _slope(law: Any, name: str) -> str | None:
    """None if it is zero, or unknown. That only slows the solve."""
    with suppress(InputError):
        if name in names_in(law):
            return derivative(law, name)
    return None


class Equation:
    """`group` names the fields that are solved with this one."""

    def __init__(self, name: str, given: Solute, group: list[str], medium: Medium) -> None:
        self.name, self.given, self._medium, self._key = name, given, medium, ("fields", name)
        grid, geometry = medium.grid, medium.geometry
        self._axes = range(len(grid.shape))
        self._lines = [(prod(grid.shape[a + 1 :]), prod(grid.shape[a:])) for a in self._axes]
        self._open = [grid.low_faces(medium.along[axis].open, axis) for axis in self._axes]
        self._slopes = [_slope(given.source, other) for other in group]
        self._drift_slope = given.drift and _slope(given.drift.rate, name)
        spreads = names_in(given.diffusivity)
        self._follows = not spreads.isdisjoint(group)  # whether D follows the unknowns
        self._changes = medium.case.plates_move or bool(spreads - {*"xyz"})
        # Whether the slopes follow them.
        self.curved = not names_in(given.diffusivity, given.drift, *self._slopes).isdisjoint(group)
        self._k: list[Array] = []

        places: list[tuple[Location, Any, Port]] = [
            ((*self._key, "fixed", side), law, geometry.boundary(side))
            for side, law in given.fixed or ()
        ]
        for port in geometry.ports:
            if name in (injected := dict(getattr(port.given, "fields", None) or ())):
                places.append(((*port.key, "fields", name), injected[name], port))
        numbers = {port.key: number for number, port in enumerate(geometry.ports)}
        self._places = [
            _Given(key, law, port.cells, port.position, faces if len(faces) else None)
            for key, law, port in places
            for faces in [np.flatnonzero(medium.ports.number == numbers.get(port.key, -1))]
        ]
        self._cells = np.concatenate([medium.ports.cells, *(each.cells for each in self._places)])

    def pose(self, values: Values, flow: Flow, time: float) -> list[float]:
        """Returns the extremes of the values that are given at that time."""
        medium, self._time = self._medium, time
        self._flow = flow = medium.still if self.given.steady else flow
        self._volumes = self._carriers = list(flow.faces.reshape(len(self._axes), -1))
        if medium.case.space_order > 2:
            self._carriers = [medium.grid.all_faces(v, axis) for axis, v in enumerate(flow.faces)]
            self._volumes = [self._filtered(v.copy(), a) for a, v in enumerate(self._carriers)]
        self._outside = [
            medium.laws.checked(each.key, each.law, each.position, time) + np.zeros(len(each.cells))
            for each in self._places
        ]
        if self._changes or not self._k:
            self._conduct(values)
        self._exchange(values)
        return [end(each) for each in self._outside for end in (np.min, np.max) if len(each)]

    def _filtered(self, faces: Array, axis: int) -> Array:
        return self._medium.grid.low_faces(self._medium.along[axis].filter(faces), axis)

    def _conduct(self, values: Values) -> None:
        """d D / h², on the low faces."""
        medium, key = self._medium, (*self._key, "diffusivity")
        faces = (
            medium.on_faces(key, self.given.diffusivity, values, axis, self._time)
            for axis in self._axes
        )
        self._k = [medium.grid.low_faces(k / medium.grid.h**2, a) for a, k in enumerate(faces)]

    def _exchange(self, values: Values) -> None:
        """The `_cells` gain `_supply` − (`_loss` + `_leak`) c."""
        medium, law, time = self._medium, self.given.diffusivity, self._time
        loss, supplies, leaks = self._flow.ports.copy(), [], []
        for each, outside in zip(self._places, self._outside, strict=True):
            leak = entering = np.zeros(len(each.cells))
            if each.key[0] == "fields":
                own = {name: values[name].take(each.cells) for name in names_in(law) & {*values}}
                key, depth = (*self._key, "diffusivity"), medium.depth(time)
                depth = depth.flat[each.cells] if np.ndim(depth) else depth
                spread = medium.laws.checked(key, law, {**each.position, **own}, time)
                leak = leak + 2 * depth * spread / medium.grid.h**2
            if each.faces is not None:
                entering = np.maximum(-loss[each.faces], 0)
                loss[each.faces] += entering
            supplies.append((leak + entering) * outside)
            leaks.append(leak)
        self._supply = np.concatenate([0 * loss, *supplies])
        self._leak = np.concatenate([0 * loss, *leaks])
        self._loss = np.concatenate([loss, np.zeros(len(self._cells) - len(loss))])

    def entering(self, c: Array) -> Array:
        """The part of the rate that comes from outside, in each of the cells where any does."""
        return self._supply - (self._loss + self._leak) * c.take(self._cells)

    def produced(self, values: Values) -> Any:
        """d R."""
        return self._medium.in_cells((*self._key, "source"), self.given.source, values, self._time)

    def rate(self, values: Values, out: Array) -> None:
        """`out` is flat."""
        medium, c, drift = self._medium, values[self.name], self.given.drift
        if self._follows:
            self._conduct(values)
            self._exchange(values)
        cells = out.reshape(c.shape)
        cells[:] = self.produced(values)
        if drift:
            cells += medium.drifted((*self._key, "drift"), drift, values, self._time)
        for axis, along in enumerate(medium.along):
            k, wide = self._k[axis], _NONE
            if medium.case.space_order > 2:
                spread = medium.grid.all_faces(k.reshape(c.shape), axis) * medium.grid.h
                wide = self._carriers[axis] * along.mean(c) - spread * along.gradient(c)
                wide = self._filtered(wide, axis)
            faces = self._volumes[axis], k, self._open[axis], wide
            loops.carry(c.ravel(), *faces, *self._lines[axis], out)
        np.add.at(out, self._cells, self.entering(c))

    def span(self, span: float) -> float:
        """By which the rate counts. For a steady field any would do that float32 can hold."""
        return 1 / (max(k.max() for k in self._k) or 1.0) if self.given.steady else span

    def linearise(
        self, values: Values, span: float, weights: Any, leaks: Any, blocks: Array, own: int
    ) -> None:
        """The slopes of −span × rate, for a `Hierarchy`. `own` is its place in the group."""
        medium, volumes, drift = self._medium, self._volumes, self.given.drift
        if drift and self._drift_slope:
            drift = drift.model_copy(update={"rate": self._drift_slope})
            fluxes = medium.drift(SLOPE, drift, values, self._time)
            low = (medium.grid.low_faces(flux, axis) for axis, flux in enumerate(fluxes))
            volumes = [v + flux / medium.grid.h for v, flux in zip(volumes, low, strict=True)]
        for axis, volume in enumerate(volumes):
            loops.weigh(volume, self._k[axis], span, self._axes[-1] - axis, weights)
        for block, slope in zip(blocks, self._slopes, strict=True):
            slopes = medium.in_cells(SLOPE, slope, values, self._time) if slope else 0.0
            np.multiply(slopes, -span, out=block.reshape(medium.grid.shape))
        leaks[:] = 0
        np.add.at(leaks, self._cells, (span * self._leak).astype(np.float32))
        np.add.at(blocks[own], self._cells, span * self._loss)
