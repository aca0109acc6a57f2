"""Pores apart from the main one. Each has its own mass and, if sealed, its own constant in p."""

import numpy as np

from chhs_core.numerics.grid import Array
from chhs_core.numerics.kernels.records import DEFECT, LINEAR, MU, PHI, P
from chhs_core.numerics.multigrid.levels import Layout, Level
from chhs_core.spec.cases.geometry import Pores


class MinorPores:
    """All but the largest that a pressure opening reaches or, if none does, the largest."""

    def __init__(self, pores: Pores, layout: Layout) -> None:
        labels, sealed = pores
        sizes = np.bincount(labels.ravel())
        self.main = labels == 1 + (sizes + labels.size * ~sealed)[1:].argmax()
        cells = np.flatnonzero((labels > 0) & ~self.main)
        self._places, self._owners = layout.places(cells), labels.take(cells)
        self._sealed, self._sizes = sealed[self._owners], sizes[self._owners]
        self._main_cells = np.count_nonzero(self.main)

    def _means(self, values: Array) -> Array:
        """For each cell, the mean over its pore."""
        return np.bincount(self._owners, values)[self._owners] / self._sizes

    def level(self, p: Array) -> None:
        """Give the packed p the mean zero in each sealed pore."""
        p[self._places] -= self._sealed * self._means(p[self._places])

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
        """Solve the finest level's equations for a constant in each sealed pore.

        Coarse cells join a pore to the fluid beyond its walls, so the cycle cannot.
        """
        e, problem = (level.values(name, self._places) for name in ("correction", "problem"))
        e[PHI] += self._sealed * self._means(problem[DEFECT + PHI] - e[PHI])
        e[MU] += self._sealed * self._means(problem[DEFECT + MU] + problem[LINEAR] * e[PHI] - e[MU])
        e[P] -= self._sealed * self._means(e[P])
        level.set_values("correction", self._places, e)
