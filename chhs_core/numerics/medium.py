"""The physics of a case, in plain NumPy: what a face's coefficients and the sources are.

    flux of φ = a u − M ∇μ,      u = −k (∇p + γ a ∇μ − a b),      k = K / η(a),      ∇·u = q

The multigrid sees only what this module computes, so a new law or source is a change here.
"""

from typing import NamedTuple

import numpy as np

from chhs_core.numerics.grid import Array, Grid
from chhs_core.spec.cases.case import Case
from chhs_core.spec.cases.geometry import Geometry, Port
from chhs_core.spec.cases.laws import Laws


class Passage(NamedTuple):
    """A port in one step. Each of its cells gains the volume `supply` − g (p + γ a μ) / h².

    That volume carries φ = a.
    """

    a: Array
    supply: Array
    g: Array


class Medium:
    """`star` is φ* in array order, and `time` the time at which a step takes its coefficients."""

    def __init__(self, case: Case) -> None:
        self.case, self.geometry = case, Geometry(case)
        self.grid = grid = Grid(case.shape, case.h, case.periodic)
        self.laws = Laws(self.geometry)
        self.buoyancy = (self.case.buoyancy or (0.0,) * len(grid.shape))[::-1]  # in array order
        self._open = [self._open_faces(axis) for axis in range(len(grid.shape))]

    def _open_faces(self, axis: int) -> Array:
        faces = self.grid.across_faces(np.logical_and, self.geometry.fluid, axis)
        if not self.grid.periodic[axis]:
            faces.swapaxes(0, axis)[[0, -1]] = False
        return faces

    def _permeability(self, axis: int) -> Array:
        """K on each face: the harmonic mean of its two cells', and zero on walls."""
        cells = self.geometry.permeability
        if np.ndim(cells) == 0:
            return self._open[axis] if cells == 1 else self._open[axis] * cells
        return self._open[axis] / self.grid.average_at_faces(1 / cells, axis)

    def _on_faces(self, key: str, a: Array, time: float, axis: int) -> Array:
        return self.laws.values(key, self.geometry.position(axis), time, a, self._open[axis])

    def conductance(self, a: Array, time: float, axis: int) -> Array:
        """k on the faces across an axis."""
        return self._permeability(axis) / self._on_faces("viscosity", a, time, axis)

    def mobility(self, a: Array, time: float, axis: int) -> Array:
        """M on the faces across an axis, or a shape that broadcasts to them."""
        return self._on_faces("mobility", a, time, axis)

    def passage(self, port: Port, star: Array, time: float) -> Passage:
        a = self.laws.entering(port, time)
        a = star.take(port.cells) if a is None else a
        if not port.has_pressure:
            return Passage(a, self.laws.inflow(port, time), np.zeros_like(a))
        # Darcy's law over the half cell to the opening, where p + γ a μ is the given pressure.
        permeability = np.broadcast_to(self.geometry.permeability, star.shape).flat[port.cells]
        g = 2 * permeability / self.laws.values("viscosity", port.position, time, a)
        h, outward = self.grid.h, port.sign * self.buoyancy[port.axis]
        return Passage(a, g * (self.laws.pressure(port, time) - h / 2 * a * outward) / h**2, g)

    def outflow(self, passage: Passage, mu: Array, p: Array) -> Array:
        """The outward velocity through an opening, from μ and p in its cells."""
        h = self.grid.h
        return passage.g * (p + self.case.gamma * passage.a * mu) / h - passage.supply * h

    def velocity(self, star: Array, mu: Array, p: Array, time: float, axis: int) -> Array:
        """One component of u, on its faces."""
        grid = self.grid
        a, velocity = grid.average_at_faces(star, axis), grid.gradient_at_faces(mu, axis)
        velocity *= -self.case.gamma
        velocity += self.buoyancy[axis]
        velocity *= a
        velocity -= grid.gradient_at_faces(p, axis)
        velocity *= self.conductance(a, time, axis)
        ends = velocity.swapaxes(0, axis)
        if grid.periodic[axis]:
            ends[-1] = ends[0]
        for port in self.geometry.ports:
            if port.sign and port.axis == axis:
                index = list(np.unravel_index(port.cells, grid.shape))
                index[axis] = index[axis] + (port.sign > 0)
                passage = self.passage(port, star, time)
                outflow = self.outflow(passage, mu.take(port.cells), p.take(port.cells))
                velocity[tuple(index)] = port.sign * outflow
        return velocity

    def wetting(self) -> Array:
        """ω in each cell: the walls' energy there is ω (φ³ − 3φ) per volume."""
        case = self.case
        strength = case.numbers["sigma"] * np.cos(np.radians(case.contact_angle)) / (4 * case.h)
        return strength * self.geometry.wall_area()
