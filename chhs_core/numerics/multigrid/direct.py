"""Direct solves on the finest level, for errors that no cycle removes.

Some of its cells are put in groups. Its linearised equations (see `kernels.smoother`), summed over
each group, are then solved for a constant in each, while all other cells stay as they are.
"""

from typing import Any, NamedTuple

import numpy as np

from chhs_core.numerics.grid import Array, Integers
from chhs_core.numerics.kernels.records import (
    DARCY,
    DEFECT,
    LINEAR,
    OF_PHI,
    OF_VOLUME,
    OPEN,
    PER_FACE,
    VOLUME,
    P,
    Step,
)
from chhs_core.numerics.kernels.slopes import DAMPING
from chhs_core.numerics.multigrid.levels import Level


class Patch:
    """Some fluid cells, marked in an array with the axes (slab, row, x), and their order."""

    def __init__(self, level: Level, marked: Any, dimension: int) -> None:
        self.level, self.index = level, np.nonzero(marked)
        self.places = level.place(*self.index)
        number = np.full(marked.shape, -1)
        number[self.index] = np.arange(len(self.places))
        slab, row, cell = self.index
        # Beyond the low faces along x, across slabs and across rows.
        beyond = (slab, row, cell - 1), (slab - 1, row, cell), (slab, row - 1, cell)
        self._beyond = np.array([number[each] for each in beyond[:dimension]])

    def links(self) -> "Links":
        darcy, diffusive = (
            self.level.values(name, self.places).reshape(-1, PER_FACE, len(self.places))
            for name in ("faces", "diffusive")
        )
        axis, own = np.nonzero((diffusive[:, OPEN] > 0) & (self._beyond >= 0))
        beyond, best = self._beyond[axis, own], np.zeros(len(self.places))
        coefficients = np.hstack([darcy[axis, :, own], diffusive[axis, :, own]]).T
        for side in (own, beyond):
            np.maximum.at(best, side, coefficients[DARCY])
        return Links(own, beyond, axis, coefficients, best)


class Links(NamedTuple):
    """The open faces within a patch."""

    own: Integers  # each one's two cells
    beyond: Integers
    axis: Integers
    coefficients: Array  # a row each of k, a, M and w
    best: Array  # by cell: the largest k on any of its faces


class DirectSolve:
    """`group` numbers each cell's group. It is −1 in the cells that only surround the groups."""

    def __init__(
        self, patch: Patch, links: Links, group: Integers, step: Step, implicit: bool
    ) -> None:
        from scipy import sparse
        from scipy.sparse.linalg import splu

        self._patch, level, cells, count = patch, patch.level, len(group), group.max() + 1
        grouped = np.flatnonzero(group >= 0)
        self._spread = spread = sparse.csr_array(
            (np.ones(len(grouped)), (grouped, group[grouped])), (cells, count)
        )
        self._sum = total = spread.T.tocsr()

        # Only faces between groups count in their sums. An outlet is one with nothing beyond.
        cut = group[links.own] != group[links.beyond]
        own, beyond, inner = links.own[cut], links.beyond[cut], links.coefficients[:, cut]
        outlets = level.values("outlets", patch.places)
        drained = np.flatnonzero((outlets[0] > 0) & (group >= 0))
        k, a, m, w = np.hstack([inner, [*outlets[:, drained], np.zeros(len(drained))]])
        pick = sparse.eye_array(cells, format="csr")
        drop = sparse.vstack([pick[own] - pick[beyond], pick[drained]], "csr")
        outflow = (drop @ spread).T.tocsr()

        def through(coefficient: Array) -> sparse.csr_array:
            scaled = outflow.data * coefficient[outflow.indices], outflow.indices, outflow.indptr
            return sparse.csr_array(scaled, outflow.shape) @ drop

        stiffening, gamma = float(level.record["stiffening"]), float(step["gamma"])
        dt_h2, new_h2 = stiffening * step["dt_h2"] * step["unit"], stiffening * step["new_h2"]
        slope = level.values("problem", patch.places)[LINEAR]
        carried, nothing = through(k * a), sparse.csr_array(total.shape)
        filled = (total * level.values("centres", patch.places)[VOLUME]).tocsr()
        sloped = [nothing, nothing]
        if implicit:  # See `kernels.slopes`.
            slopes = level.values("slopes", patch.places).reshape(-1, PER_FACE, cells)
            faces = np.pad(slopes[links.axis[cut], :, own].T, ((0, 0), (0, len(drained))))
            mean, in_cells = abs(drop) / 2, level.values("cell_slopes", patch.places)
            for n in range(PER_FACE):
                sloped[n] = (total * in_cells[n] - outflow * faces[n] @ mean).tocsr()
            speed = np.abs(faces[OF_PHI] - a * faces[OF_VOLUME])
            sloped[OF_PHI] += through(np.maximum(speed / 2 - DAMPING * m, 0))
        self._equations = sparse.block_array(
            [
                [
                    filled + dt_h2 * sloped[OF_PHI],
                    dt_h2 * through(m + gamma * k * a * a),
                    dt_h2 * carried,
                ],
                [-(total * slope).tocsr() - new_h2 * through(w), filled, nothing],
                [sloped[OF_VOLUME], gamma * carried, through(k)],
            ],
            format="csr",
        )
        # p is arbitrary in a sealed pore, so one group of each gets an outlet to hold it. The cells
        # in no group count as one more, which holds its neighbours as an outlet does.
        _, pore = components(count + 1, group[own] % (count + 1), group[beyond] % (count + 1))
        firsts = np.unique(pore, return_index=True)[1]
        held = np.delete(firsts, pore[[count, *group[drained]]])
        hold = np.zeros((3, count))
        hold[P, held] = (total @ links.best)[held]
        hold[P, held] += hold[P, held] == 0
        matrix = self._equations @ sparse.block_diag([spread] * 3)
        matrix += sparse.diags_array(hold.ravel())
        # Scaled, it is nearly quasi-definite, so any order of pivots on its diagonal serves.
        options = {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
        try:
            self._factors = splu(matrix.tocsc(), "MMD_AT_PLUS_A", **options)
        except RuntimeError:  # The solve has overflowed, which the cycles will find and report.
            self._factors = None

    def correct(self) -> None:
        """Add to the level's correction the constants that solve the groups' equations."""
        if self._factors is None:
            return
        level, places = self._patch.level, self._patch.places
        e = level.values("correction", places)
        defects = self._sum @ level.values("problem", places)[DEFECT:].T
        change = self._factors.solve(defects.T.ravel() - self._equations @ e.ravel())
        level.set_values("correction", places, e + (self._spread @ change.reshape(3, -1).T).T)


def components(count: int, first: Integers, second: Integers) -> tuple[int, Integers]:
    """How many connected parts these pairs of so many things make, and the part of each."""
    from scipy import sparse

    pairs = sparse.coo_array((np.ones(len(first)), (first, second)), (count, count))
    return sparse.csgraph.connected_components(pairs, directed=False)
