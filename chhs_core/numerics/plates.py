"""A gap that varies in space or in time, as the kernels see it: over the medium's `gap`."""

from typing import Any

import numpy as np

from chhs_core.numerics.grid import Array
from chhs_core.numerics.history import History
from chhs_core.numerics.kernels.records import MAX_HISTORY, MU, PHI
from chhs_core.numerics.medium import Medium
from chhs_core.numerics.multigrid.levels import Layout, address, set_volumes
from chhs_core.numerics.multigrid.solver import Multigrid
from chhs_core.numerics.scheme import Scheme
from chhs_core.spec.dimensions import TIME
from chhs_core.spec.errors import KeyProblem

_JUMP = 1e-5  # of the gap, at one instant


class Plates:
    """`live` is the packed gap at the end of the posed step, and zero outside the fluid."""

    def __init__(self, medium: Medium, layout: Layout, multigrid: Multigrid, live: Array) -> None:
        self._medium, self._layout, self._multigrid, self.live = medium, layout, multigrid, live
        self._moves, self._cells = medium.case.plates_move, np.count_nonzero(medium.geometry.fluid)
        self.stock, self._depth = layout.zeros(), layout.zeros()
        multigrid.step["gap"] = address(self._depth)
        self.squeezing: Any = 0.0  # −∂d/∂t in the posed step, by cell
        self._packed: dict[float, Any] = {}  # the gap at the times of the last few solutions
        self._densities: dict[float, Array] = {}  # likewise, the energy per volume
        self._fill(medium.depth(0.0), medium.depth(0.0))

    def _fill(self, end: Any, middle: Any) -> None:
        layout, fluid = self._layout, self._medium.geometry.fluid
        layout.pack(volumes := fluid * end, self.live, ghosts=False)
        layout.pack(np.broadcast_to(middle, fluid.shape), self._depth)
        set_volumes(layout.as_rows(volumes), self._multigrid.levels)
        self.fill = float(volumes.sum()) / self._cells

    def _at(self, time: float) -> Any:
        if time not in self._packed:
            if np.ndim(depth := self._medium.depth(time)):
                self._layout.pack(depth, depth := self._layout.zeros())
            self._packed[time] = depth
        return self._packed[time]

    def pose(self, scheme: Scheme, times: tuple[float, ...], history: History, base: Array) -> None:
        """`times` has the step's end, then those of the past solutions."""
        self._multigrid.step["stock"] = address(self.stock)
        if not self._moves:
            np.multiply(self.live, base, out=self.stock)
            return
        medium, (end, start) = self._medium, times[:2]
        self._times, self._scheme = times, scheme
        self._packed = {t: self._packed[t] for t in times[:MAX_HISTORY] if t in self._packed}
        new, old = medium.depth(end), medium.depth(start)
        self._fill(new, old + scheme.moment * (new - old))
        if not scheme.dt:
            if np.abs(new / old - 1).max() > _JUMP:
                raise KeyProblem(
                    f"it jumps at t = {medium.case.told(end, TIME)}, and the fluid cannot follow "
                    "at once. Spread that over some time.",
                    "gap",
                )
            np.multiply(self.live, base, out=self.stock)
            self.squeezing = medium.laws.squeezing(end) / medium.gap
            return
        newest = self._at(start)
        held = np.multiply(newest, history[0][PHI], out=self.stock).copy()
        shrunk = newest - self._at(end)
        for age, weight in enumerate(scheme.base[1:], 1):
            self.stock += weight * ((depth := self._at(times[age + 1])) * history[age][PHI] - held)
            shrunk = shrunk + weight * (depth - newest)
        self.squeezing = (self._layout.unpack(shrunk) if np.ndim(shrunk) else shrunk) / scheme.span

    def budget(self, history: History) -> tuple[float, float]:
        """Σ over the cells: what E has beyond the kernels' sum, and the power of the plates.

        That power is ∂d/∂t (e − φμ), where e is the energy per volume.
        """
        if not self._moves:
            return 0.0, 0.0
        medium, unpack, scheme = self._medium, self._layout.unpack, self._scheme
        (end, start), fluid = self._times[:2], medium.geometry.fluid
        phi = unpack(history[-1][PHI])
        energy, gradients = medium.energy_density(phi)
        beyond = 0.0
        if scheme.moment < 1 and scheme.dt:
            old = unpack(history[0][PHI])
            before = self._densities.get(start)
            before = medium.energy_density(old)[0] if before is None else before
            self._densities = {start: before, end: energy}
            energy, phi = (energy + before) / 2, (phi + old) / 2
            beyond = -scheme.dt / 2 * np.sum(self.squeezing * gradients, where=fluid)
        work = self.squeezing * (phi * unpack(history[-1][MU]) - energy)
        return float(beyond), float(np.sum(work, where=fluid))
