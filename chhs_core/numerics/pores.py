"""Sealed pores beside the main body of fluid. Each has its own mass and its own constant in p.

The main body is all that a pressure opening reaches or, if there is none, the largest pore.
"""

import numpy as np

from chhs_core.numerics.grid import Array, Integers
from chhs_core.numerics.kernels.records import DEFECT, LINEAR, MU, PHI, P
from chhs_core.numerics.kernels.simd import LANES
from chhs_core.numerics.multigrid.levels import Layout, Level
from chhs_core.spec.cases.geometry import Geometry


class SealedPores:
    """`places` are their cells in a packed field, and `owners` number the pore of each from 0."""

    def __init__(self, places: Integers, owners: Integers, main: Array) -> None:
        self._places, self._owners, self._sizes = places, owners, np.bincount(owners)
        self._block, self._lane = np.divmod(places, LANES)
        self.main, self._main_cells = main, np.count_nonzero(main)

    def _means(self, values: Array) -> Array:
        """For each cell, the mean over its pore."""
        return (np.bincount(self._owners, values) / self._sizes)[self._owners]

    def level(self, p: Array) -> None:
        """Give p the mean zero in each pore."""
        p[self._places] -= self._means(p[self._places])

    def restore_mass(
        self, phi: Array, base: Array, gain: Array, dt_h2: float, lack: float
    ) -> float:
        """Give each pore its mass, but for a constant that all the fluid is still to get.

        `lack` is the mean that φ lacks over all the fluid. Returns that constant.
        """
        places = self._places
        gained = dt_h2 * gain.take(places, mode="clip")  # with no source, it is a few zeros
        lacks = self._means(base[places] - phi[places] + gained)
        shift = lack + (lack - lacks).sum() / self._main_cells
        phi[places] += lacks - shift
        return float(shift)

    def correct(self, level: Level) -> None:
        """Solve the finest level's equations for a constant in each pore.

        Coarse cells join a pore to the fluid beyond its walls, so the cycle cannot.
        """
        where = self._block, slice(None), self._lane
        corrections = level.arrays["correction"].reshape(-1, 3, LANES)
        e = corrections[where].T.astype(float)
        problem = level.arrays["problem"].reshape(-1, DEFECT + 3, LANES)[where].T
        e[PHI] += self._means(problem[DEFECT + PHI] - e[PHI])
        e[MU] += self._means(problem[DEFECT + MU] + problem[LINEAR] * e[PHI] - e[MU])
        e[P] -= self._means(e[P])
        corrections[where] = e.T


def sealed_pores(geometry: Geometry, layout: Layout) -> SealedPores | None:
    """None if all the fluid is one body."""
    labels, sealed = geometry.pores
    if len(sealed) == 2:
        return None
    apart = sealed.copy()
    if sealed[1:].all():
        apart[1 + np.bincount(labels.ravel())[1:].argmax()] = False
    if not apart.any():
        return None
    cells = np.flatnonzero(apart[labels])
    owners = np.unique(labels.take(cells), return_inverse=True)[1]
    return SealedPores(layout.places(cells), owners, geometry.fluid & ~apart[labels])
