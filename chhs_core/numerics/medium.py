"""The physics of a case, in plain NumPy: what a face's coefficients and the sources are.

    flux of φ = d (a u − M ∇μ),      u = −k (∇p + γ a ∇μ − a b − G),      G = F − a ∇U
    k = K / η(a), or with a gap K d² / 12η(a)

The multigrid sees only what this module computes, so a new law or source is a change here.
"""

from collections.abc import Iterator, Mapping
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np

from chhs_core.numerics.differences import Differences, kind_factors
from chhs_core.numerics.grid import Array, Grid, Integers
from chhs_core.numerics.kernels.powers import exp2
from chhs_core.numerics.ports import Drive, Ports
from chhs_core.spec.cases.case import Case
from chhs_core.spec.cases.geometry import Geometry, Position
from chhs_core.spec.cases.laws import SLOPE, Laws
from chhs_core.spec.cases.solutes import Drift, names_in
from chhs_core.spec.cases.typical import Typical
from chhs_core.spec.cases.yardstick import Yardstick
from chhs_core.spec.errors import Location
from chhs_core.spec.formula import variables_in


class Faces(NamedTuple):
    """Some faces, as arrays that broadcast together."""

    position: Position
    open: Any  # whether fluid lies on both sides
    permeability: Any  # d k η, as the harmonic mean of the two cells'
    depth: Any  # d, as their mean
    suction: Any  # −h ∇U
    reach: Any  # h, as the differences see it: the rise of x across the face


class Flow(NamedTuple):
    """Volumes per time, over that of a cell with d = 1."""

    faces: Array  # d u / h, by axis, on each cell's low face if that is open
    ports: Array  # what leaves by each face of the `Ports`


class Medium:
    """`time` is the time at which a step takes its coefficients, and `star` is φ*.

    d is in units of `gap`, its mean at the start, so that a uniform one costs the solver nothing.
    """

    def __init__(self, case: Case) -> None:
        self.case, self.geometry = case, (geometry := Geometry(case))
        self.grid = grid = Grid(case.shape, case.h, case.periodic)
        self.laws = Laws(geometry, exp2)
        self.layered = case.plates_move or bool(np.ndim(geometry.gap))  # whether d is not 1
        self.gap = float(
            np.mean(geometry.gap, where=geometry.fluid if np.ndim(geometry.gap) else True)
        )
        self._last: tuple[float, tuple[Any, Any]] | None = None
        self.ports = Ports(geometry, self.laws, self.gap)
        self.yardstick = Yardstick(Typical(geometry, end=0.0))
        self.buoyancy = (case.buoyancy or (0.0,) * len(case.shape))[::-1]  # in array order
        self.kind_factors = kind_factors(grid, geometry) if case.space_order > 2 else None
        axes = range(len(case.shape))
        self.along = [Differences(grid, geometry, axis, self.kind_factors) for axis in axes]
        # The cells beside a wetted wall, and their ω: its energy is ω (c³ − 3c) per volume there.
        self.walls, self.wetting = np.zeros(0, np.int64), np.zeros(0)
        if case.contact_angle != 90:
            wetting = (
                case.free_energy.wetting(geometry.contact_angle) / case.h * geometry.wall_area()
            )
            self.walls = np.flatnonzero(wetting)
            self.wetting = wetting.take(self.walls)

    @property
    def seen(self) -> Mapping[str, Array]:
        """The case's `fields`, as the laws of φ and of the flow see them."""
        return self.ports.seen

    @seen.setter
    def seen(self, fields: Mapping[str, Array]) -> None:
        self.ports.seen = fields

    def seen_on_faces(self, axis: int, *keys: str) -> dict[str, Array]:
        """Those that these keys of the case use."""
        used = names_in(*(getattr(self.case, key) for key in keys)) if self.seen else ()
        return {name: self.along[axis].mean(c) for name, c in self.seen.items() if name in used}

    @cached_property
    def still(self) -> Flow:
        shape = self.grid.shape
        return Flow(np.zeros((len(shape), *shape)), np.zeros(len(self.ports.cells)))

    def volume(self, time: float) -> Any:
        """d in the fluid, and zero outside: a number, or a field."""
        return self._depths(time)[1]

    def _depths(self, time: float) -> tuple[Any, Any]:
        if self._last is None or (self.case.plates_move and self._last[0] != time):
            depth = self.geometry.at(time).gap / self.gap
            self._last = (
                time,
                (depth, self.geometry.fluid * depth if self.geometry.has_solid else depth),
            )
        return self._last[1]

    def in_cells(self, key: Location, law: Any, values: Mapping[str, Array], time: float) -> Any:
        """`volume` times any law, in a shape that broadcasts. `values` has φ and the fields."""
        geometry = self.geometry
        found = self.laws.checked(key, law, {**geometry.position(), **values}, time, geometry.fluid)
        if law and (self.layered or geometry.has_solid):
            return found * self.volume(time)
        return np.broadcast_to(found, self.grid.shape)

    def on_faces(
        self, key: Location, law: Any, values: Mapping[str, Array], axis: int, time: float
    ) -> Array:
        """d times any law, at the means of the `values`. It is zero on closed faces."""
        along, depth = self.along[axis], self.depth(time)
        used = variables_in(law) if isinstance(law, str) else ()
        means = {name: along.mean(field) for name, field in values.items() if name in used}
        found = self.laws.checked(
            key, law, {**self.geometry.position(axis), **means}, time, along.open
        )
        if self.layered:
            found = found * (along.mean(depth) if np.ndim(depth) else depth)
        return found * along.open

    def drift(
        self, key: Location, drift: Drift, values: Mapping[str, Array], time: float
    ) -> Iterator[Array]:
        """d r ∇w, by axis."""
        geometry, (toward, rate) = (
            self.geometry,
            (key if key == SLOPE else (*key, name) for name, _ in drift),
        )
        w = self.laws.checked(
            toward, drift.toward, {**geometry.position(), **values}, time, geometry.fluid
        )
        for axis, along in enumerate(self.along):
            flux = along.gradient(np.broadcast_to(w, self.grid.shape))
            yield np.multiply(flux, self.on_faces(rate, drift.rate, values, axis, time), out=flux)

    def drifted(
        self, key: Location, drift: Drift, values: Mapping[str, Array], time: float
    ) -> Array:
        """What that brings to each cell."""
        fluxes = zip(self.along, self.drift(key, drift, values, time), strict=True)
        return -reduce(np.add, (along.divergence(flux) for along, flux in fluxes))

    def depth(self, time: float) -> Any:
        """d: a number, or a field."""
        return self._depths(time)[0]

    def faces(self, axis: int, time: float) -> Faces:
        """All those across an axis."""
        geometry, along, h = self.geometry.at(time), self.along[axis], self.grid.h
        depth = self.depth(time)
        suction: Any = 0.0
        permeability = geometry.conductivity * depth
        if np.ndim(permeability):
            permeability = 1 / along.mean(1 / permeability)
        if np.ndim(depth):
            depth = along.mean(depth)
            if self.case.plate_angle is not None:
                suction = -h * along.gradient(self.laws.meniscus(geometry.gap))
        reach = along.uniform_gradient(h) if self.case.force else h
        return Faces(geometry.position(axis), along.open, permeability, depth, suction, reach)

    def conductance(self, faces: Faces, a: Array, time: float, out: Array) -> Array:
        """d k, which is zero on walls. `out` may be a."""
        viscosity = self.laws.values("viscosity", faces.position, time, a, faces.open)
        np.divide(faces.permeability, viscosity, out=out)
        return np.multiply(out, faces.open, out=out)

    def mobility(self, faces: Faces, a: Array, time: float) -> Array:
        """d M, in a shape that broadcasts."""
        mobility = self.laws.values("mobility", faces.position, time, a, faces.open)
        return mobility * faces.depth if self.layered else mobility

    def push(self, faces: Faces, axis: int, a: Array, time: float) -> Any:
        """h G."""
        force = self.laws.force(axis, faces.position, time, a, faces.open)
        return faces.reach * force + a * faces.suction

    def rate(self, key: str, star: Array, time: float) -> Array:
        """d times `source` or `expansion`, by cell."""
        return self.in_cells((key,), getattr(self.case, key), {"phi": star, **self.seen}, time)

    def speed(self, drive: Drive, swellings: Mapping[str, Array], force: float) -> float:
        """That with which the flow is driven. The arguments are as for `check_balance`."""
        inflows = [*self._by_port(drive.inflow), *swellings.values()]
        return self.yardstick.speed(drive.pressure[self.ports.held], inflows, force)

    def check_balance(self, drive: Drive, swellings: Mapping[str, Array], time: float) -> None:
        """`swellings` has the volume that each cell gains, by the key that it is due to."""
        self.laws.check_balance(self._by_port(drive.inflow), swellings, time)

    def _by_port(self, values: Array) -> list[Array]:
        return [values[self.ports.number == n] for n in range(len(self.geometry.ports))]

    def wall_energies(self, beside: Array) -> Array:
        """Per volume of each of the `walls`, from φ there."""
        c = self.case.free_energy.scaled(beside)
        return self.wetting * c * (c * c - 3)

    def energy_density(self, phi: Array) -> tuple[Array, Array]:
        """e by cell, such that E = ∫ d e, and the part of it that is in gradients."""
        square, case = phi * phi, self.case
        parts = (each.laplacian(square) - 2 * phi * each.laplacian(phi) for each in self.along)
        gradients = case.epsilon**2 / 4 * reduce(np.add, parts)
        energy = case.free_energy.density(phi) + gradients
        energy.flat[self.walls] += self.wall_energies(phi.take(self.walls))
        return energy, gradients

    def pull(self, a: Array, mu: Array, p: Array, axis: int) -> Array:
        """u / k − G, on the faces across an axis."""
        along = self.along[axis]
        pull = along.gradient(mu)
        pull *= -self.case.gamma
        pull += along.uniform_gradient(self.buoyancy[axis])
        pull *= a
        pull -= along.gradient(p)
        return pull

    def velocity(
        self, star: Array, mu: Array, p: Array, time: float, ways: Integers, axis: int
    ) -> Array:
        """One component of u, on its faces. `ways` are those of the `ports`."""
        grid, faces, along = self.grid, self.faces(axis, time), self.along[axis]
        seen = self.seen_on_faces(axis, "viscosity", "force")
        faces = faces._replace(position={**faces.position, **seen})
        velocity = self.pull(a := along.mean(star), mu, p, axis)
        if self.case.force or self.case.plate_angle is not None:
            velocity += self.push(faces, axis, a, time) / grid.h
        velocity *= self.conductance(faces, a, time, a)
        velocity /= faces.depth
        ports, cells = self.ports, self.ports.cells
        passage = ports.passage(star.take(cells), time, ways)
        outflow = ports.outflow(passage, mu.take(cells), p.take(cells)) / ports.drive(time).depth
        own = (ports.sign != 0) & (ports.axis == axis)
        index = list(np.unravel_index(cells[own], grid.shape))
        index[axis] = index[axis] + (ports.sign[own] > 0)
        if grid.periodic[axis]:
            index[axis] %= grid.shape[axis]
        velocity[tuple(index)] = (ports.sign * outflow)[own]
        if grid.periodic[axis]:
            velocity.swapaxes(0, axis)[-1] = velocity.swapaxes(0, axis)[0]
        return velocity
