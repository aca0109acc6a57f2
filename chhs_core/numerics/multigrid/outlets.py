"""The pressure openings as each level sees them: one more face of the cells beside them.

A coarse cell's centre lies further from the opening, yet it keeps the whole conductance. With less,
a film of the thick fluid over an outlet would seem to fill the cell, and the cycle would diverge.
"""

import numpy as np

from chhs_core.numerics.grid import Array, Integers
from chhs_core.numerics.multigrid.levels import Layout, Level
from chhs_core.numerics.ports import Ports


class Outlets:
    """Sums the openings' faces onto every level, in the form that `kernels.faces` gives."""

    def __init__(self, ports: Ports, layout: Layout, levels: list[Level]) -> None:
        self._targets: list[tuple[Level, Integers, slice]] = []
        self._held, rows, count = ports.held, [], 0
        index = layout.indices(ports.cells[ports.held])
        for depth, level in enumerate(levels):
            if ports.inner:  # The kernels look for outlets only in the other blocks.
                level.record["regular"] = 0
            places = level.place(*(each >> depth for each in index))
            cells, row = np.unique(places, return_inverse=True)
            self._targets.append((level, cells, slice(count, count + len(cells))))
            rows.append(count + row)
            count += len(cells)
        self._rows = np.concatenate(rows)

    def pose(self, g: Array, a: Array, gamma: float) -> None:
        """From the conductance and a of each of the ports' faces."""
        if not self._held.any():
            return
        g, a = (np.tile(each[self._held], len(self._targets)) for each in (g, a))
        g0, g1, g2 = (np.bincount(self._rows, g * a**n) for n in range(3))
        faces = np.array([g0, g1 / g0, gamma * np.maximum(g2 - g1 * g1 / g0, 0)])
        for level, places, part in self._targets:
            level.set_values("outlets", places, faces[:, part])
