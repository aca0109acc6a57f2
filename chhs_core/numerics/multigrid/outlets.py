"""The pressure openings as each level sees them: one more face of the cells beside them."""

import numpy as np

from chhs_core.numerics.grid import Array, Integers
from chhs_core.numerics.multigrid.levels import Layout, Level
from chhs_core.spec.cases.geometry import Port


class Outlets:
    """Sums the openings' faces onto every level, in the form that `kernels.faces` gives."""

    def __init__(self, ports: list[Port], layout: Layout, levels: list[Level]) -> None:
        self._targets: list[tuple[Level, Integers, slice]] = []
        rows, shares, count = [], [], 0
        for depth, level in enumerate(levels):
            places = []
            widths = [level.widths[0], *level.widths[4 - len(layout.order) :]]
            for port in ports:
                places.append(level.place(*(each >> depth for each in layout.indices(port.cells))))
                # The centre of a wider cell lies further from the opening.
                width = widths[layout.order.index(port.axis)][0 if port.sign < 0 else -1]
                shares.append(np.full(len(port.cells), 1 / width))
            cells, row = np.unique(np.concatenate(places), return_inverse=True)
            self._targets.append((level, cells, slice(count, count + len(cells))))
            rows.append(count + row)
            count += len(cells)
        self._rows = np.concatenate(rows)
        self._shares = np.concatenate(shares).reshape(len(levels), -1)

    def pose(self, g: Array, a: Array, gamma: float) -> None:
        """From the conductance and a of each face, port after port."""
        g0, g1, g2 = (
            np.bincount(self._rows, (self._shares * (g * a**n)).ravel()) for n in range(3)
        )
        faces = np.array([g0, g1 / g0, gamma * np.maximum(g2 - g1 * g1 / g0, 0)])
        for level, places, part in self._targets:
            level.set_values("outlets", places, faces[:, part])
