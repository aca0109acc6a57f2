"""The physics of a case, in plain NumPy: what a face's coefficients and the sources are.

    flux of φ = a u − M ∇μ,      u = −k (∇p + γ a ∇μ − a b),      k = K / η(a),      ∇·u = q

The multigrid sees only what this module computes, so a new law or source is a change here.
"""

from typing import Any, NamedTuple

import numpy as np

from chhs_core.numerics.differences import Differences
from chhs_core.numerics.grid import Array, Grid, Integers
from chhs_core.numerics.kernels.powers import exp2
from chhs_core.numerics.ports import Drive, Ports
from chhs_core.spec.cases.case import Case
from chhs_core.spec.cases.geometry import Geometry, Position
from chhs_core.spec.cases.laws import Laws
from chhs_core.spec.cases.typical import Typical
from chhs_core.spec.cases.yardstick import Yardstick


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
        self.ports = Ports(self.geometry, self.laws)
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

    def speed(self, drive: Drive, expansion: Array | None) -> float:
        """That with which the flow is driven."""
        pressures, inflows = drive.pressure[self.ports.held], self._by_port(drive.inflow)
        inflows += [] if expansion is None else [expansion]
        return self.yardstick.speed([pressures] if len(pressures) else [], inflows)

    def check_balance(self, drive: Drive, expansion: Array | None, time: float) -> None:
        self.laws.check_balance(self._by_port(drive.inflow), expansion, time)

    def _by_port(self, values: Array) -> list[Array]:
        return [values[self.ports.number == n] for n in range(len(self.geometry.ports))]

    def velocity(
        self, star: Array, mu: Array, p: Array, time: float, ways: Integers, axis: int
    ) -> Array:
        """One component of u, on its faces. `ways` are those of the `ports`."""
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
        ports, cells = self.ports, self.ports.cells
        passage = ports.passage(star.take(cells), time, ways)
        outflow = ports.outflow(passage, mu.take(cells), p.take(cells))
        own = (ports.sign != 0) & (ports.axis == axis)
        index = list(np.unravel_index(cells[own], grid.shape))
        index[axis] = index[axis] + (ports.sign[own] > 0)
        velocity[tuple(index)] = (ports.sign * outflow)[own]
        return velocity

    def wetting(self) -> Array:
        """ω in each cell: the walls' energy there is ω (φ³ − 3φ) per volume."""
        case = self.case
        strength = case.free_energy.wetting(case.contact_angle) / case.h
        return strength * self.geometry.wall_area()
