"""The physics of a case, in plain NumPy: what a face's coefficients and the sources are.

    flux of φ = a u − M ∇μ,      u = −k (∇p + γ a ∇μ − a b),      k = K / η(a),      ∇·u = q

The multigrid sees only what this module computes, so a new law or source is a change here.
"""

from typing import Any, NamedTuple

import numpy as np

from chhs_core.numerics.differences import Differences
from chhs_core.numerics.grid import Array, Grid, Integers
from chhs_core.numerics.kernels.powers import exp2
from chhs_core.spec.cases.case import Case
from chhs_core.spec.cases.geometry import Geometry, Port, Position
from chhs_core.spec.cases.laws import Laws
from chhs_core.spec.cases.typical import Typical
from chhs_core.spec.cases.yardstick import Yardstick

# The ways of a face with a set pressure and phi. What enters has that phi, and what leaves its own.
# The two meet different capillary pressures, and between those a meniscus holds the face shut.
ENTERS, LEAVES, HELD = range(3)
_HELD_LEAK = 1e-6  # which keeps p defined


class Passage(NamedTuple):
    """A port in one step. Each of its cells gains the volume `supply` − g (p + γ a μ) / h².

    That volume carries φ = a.
    """

    a: Array
    supply: Array
    g: Array


class Faces(NamedTuple):
    """Some faces, as arrays that broadcast together."""

    position: Position
    open: Any  # whether fluid lies on both sides
    permeability: Any  # the harmonic mean of the two cells' K


class Medium:
    """`time` is the time at which a step takes its coefficients, and `star` is φ*."""

    def __init__(self, case: Case) -> None:
        self.case, self.geometry = case, Geometry(case)
        self.grid = Grid(case.shape, case.h, case.periodic)
        self.laws = Laws(self.geometry, exp2)
        self.yardstick = Yardstick(Typical(self.geometry, end=0.0))
        self.buoyancy = (case.buoyancy or (0.0,) * len(case.shape))[::-1]  # in array order

    def faces(self, axis: int) -> Faces:
        """All those across an axis."""
        permeability = self.geometry.permeability
        if np.ndim(permeability):
            permeability = 1 / Differences(self.grid, self.geometry, axis).mean(1 / permeability)
        return Faces(self.geometry.position(axis), self.geometry.open_faces(axis), permeability)

    def conductance(self, faces: Faces, a: Array, time: float, out: Array) -> Array:
        """k, which is zero on walls. `out` may be a."""
        viscosity = self.laws.values("viscosity", faces.position, time, a, faces.open)
        np.divide(faces.permeability, viscosity, out=out)
        return np.multiply(out, faces.open, out=out)

    def mobility(self, faces: Faces, a: Array, time: float) -> Array:
        """M, in a shape that broadcasts."""
        return self.laws.values("mobility", faces.position, time, a, faces.open)

    def passage(self, port: Port, star: Array, time: float, ways: Any) -> Passage:
        """`star` is that of the port's cells. At a set pressure, `ways` has each face's."""
        if not port.has_pressure:
            supply = self.laws.inflow(port, time)
            ways = np.where(supply < 0, LEAVES, ENTERS)
        a = self.laws.entering(port, time)
        a = star if a is None else np.where(ways == ENTERS, a, star)
        if not port.has_pressure:
            return Passage(a, supply, np.zeros_like(a))
        # Darcy's law over the half cell to the opening, where p + γ a μ is the given pressure.
        permeability = np.broadcast_to(self.geometry.permeability, self.grid.shape).flat[port.cells]
        g = 2 * permeability / self.laws.values("viscosity", port.position, time, a)
        g = np.where(ways == HELD, _HELD_LEAK * g, g)
        h, outward = self.grid.h, port.sign * self.buoyancy[port.axis]
        return Passage(a, g * (self.laws.pressure(port, time) - h / 2 * a * outward) / h**2, g)

    def outflow(self, passage: Passage, mu: Array, p: Array) -> Array:
        """The outward velocity through an opening, from μ and p in its cells."""
        h = self.grid.h
        return passage.g * (p + self.case.gamma * passage.a * mu) / h - passage.supply * h

    def velocity(
        self, star: Array, mu: Array, p: Array, time: float, ways: list[Integers], axis: int
    ) -> Array:
        """One component of u, on its faces. `ways` has each port's, as for `passage`."""
        grid, faces = self.grid, self.faces(axis)
        along = Differences(grid, self.geometry, axis)
        a, velocity = along.mean(star), along.gradient(mu)
        velocity *= -self.case.gamma
        velocity += along.uniform_gradient(self.buoyancy[axis])
        velocity *= a
        velocity -= along.gradient(p)
        velocity *= self.conductance(faces, a, time, a)
        ends = velocity.swapaxes(0, axis)
        if grid.periodic[axis]:
            ends[-1] = ends[0]
        for port, way in zip(self.geometry.ports, ways, strict=True):
            if port.sign and port.axis == axis:
                index = list(np.unravel_index(port.cells, grid.shape))
                index[axis] = index[axis] + (port.sign > 0)
                passage = self.passage(port, star.take(port.cells), time, way)
                outflow = self.outflow(passage, mu.take(port.cells), p.take(port.cells))
                velocity[tuple(index)] = port.sign * outflow
        return velocity

    def wetting(self) -> Array:
        """ω in each cell: the walls' energy there is ω (φ³ − 3φ) per volume."""
        case = self.case
        strength = case.free_energy.wetting(case.contact_angle) / case.h
        return strength * self.geometry.wall_area()
