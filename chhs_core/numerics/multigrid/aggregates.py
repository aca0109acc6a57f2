"""A coarse problem that follows the pores, for media on which the regular levels stall.

A coarse cell of the regular levels joins fluid across thin walls, and across streaks of low
permeability. An *aggregate* is instead a part of a small block that is well connected within it.
The finest level's linearised equations (see `kernels.smoother`), summed over each aggregate, are
solved directly for a constant in each.
"""

import numpy as np

from chhs_core.numerics.grid import Array, Integers
from chhs_core.numerics.kernels.records import (
    DEFECT,
    LINEAR,
    OPEN,
    PER_FACE,
    VOLUME,
    P,
    Step,
)
from chhs_core.numerics.multigrid.levels import Level

# A face joins its cells if it conducts at least this share of what the best face of either does.
_STRONG = 0.1
# Blocks grow until there are at most this many; in 2D, where factorising is cheap, only to a side.
_BLOCKS, _WIDEST_2D = {2: 1024, 3: 2048}, 4


class Aggregates:
    """Call `prepare` once the level's faces are posed, and then `correct` after each cycle."""

    def __init__(self, level: Level, step: Step, dimension: int) -> None:
        self._level, self._step = level, step
        shape = level.slabs, level.rows, level.cells
        index = np.indices(shape).reshape(3, -1)
        fluid = level.values("centres", level.place(*index))[VOLUME] > 0
        index, number = index[:, fluid], np.cumsum(fluid).reshape(shape) - 1
        self._places = level.place(*index)
        # For the low faces along x, across slabs and across rows: the cell beyond each.
        self._beyond = np.array([np.roll(number, 1, axis).ravel()[fluid] for axis in (2, 0, 1)])[
            :dimension
        ]
        side = 1
        while len(self._places) > _BLOCKS[dimension] * side**dimension:
            side *= 2
        side = min(side, _WIDEST_2D) if dimension == 2 else side
        self._block = np.array(np.ravel_multi_index(index // side, [-(-n // side) for n in shape]))

    def prepare(self) -> None:
        from scipy import sparse
        from scipy.sparse.linalg import splu

        level, cells, step = self._level, len(self._places), self._step
        faces = level.values("faces", self._places).reshape(-1, PER_FACE, cells)
        axis, own = np.nonzero(faces[:, OPEN])
        beyond, (k, a, m, w) = self._beyond[axis, own], faces[axis, :, own].T
        best = np.zeros(cells)
        for side in (own, beyond):
            np.maximum.at(best, side, k)
        joins = (k >= _STRONG * np.maximum(best[own], best[beyond])) & (
            self._block[own] == self._block[beyond]
        )
        count, self._owner = _components(cells, own[joins], beyond[joins])

        # Only faces between aggregates count in their sums. An outlet is one with nothing beyond.
        cut = self._owner[own] != self._owner[beyond]
        outlets = level.values("outlets", self._places)
        drained = np.flatnonzero(outlets[0])
        k, a, m = np.hstack([[k[cut], a[cut], m[cut]], outlets[:, drained]])
        w = np.concatenate([w[cut], np.zeros(len(drained))])
        pick = sparse.eye_array(cells, format="csr")
        drop = sparse.vstack([pick[own[cut]] - pick[beyond[cut]], pick[drained]], "csr")
        spread = sparse.eye_array(count, format="csr")[self._owner]
        self._sum, outflow = spread.T.tocsr(), (drop @ spread).T.tocsr()

        def through(coefficient: Array) -> sparse.csr_array:
            return (outflow * coefficient) @ drop

        gamma, dt_h2 = float(step["gamma"]), float(step["dt_h2"])
        slope = level.values("problem", self._places)[LINEAR]
        darcy, carried = through(k), through(k * a)
        self._equations = sparse.block_array(
            [
                [self._sum, dt_h2 * through(m + gamma * k * a * a), dt_h2 * carried],
                [-(self._sum * slope) - float(step["new_h2"]) * through(w), self._sum, None],
                [None, gamma * carried, darcy],
            ],
            format="csr",
        )
        # p is arbitrary in a sealed pore, so one aggregate of each gets an outlet to hold it.
        _, pore = _components(count, self._owner[own[cut]], self._owner[beyond[cut]])
        firsts = np.unique(pore, return_index=True)[1]
        held = np.delete(firsts, pore[self._owner[drained]])
        coarse = self._equations @ sparse.block_diag([spread] * 3)
        hold = np.zeros((3, count))
        hold[P, held] = np.bincount(self._owner, best)[held] + (best.max() == 0 or 1e-30)
        self._factors = splu((coarse + sparse.diags_array(hold.ravel())).tocsc())

    def correct(self) -> None:
        """Add to the level's correction the constants that solve the aggregates' equations."""
        level, places = self._level, self._places
        e = level.values("correction", places)
        defects = self._sum @ level.values("problem", places)[DEFECT:].T
        change = self._factors.solve(defects.T.ravel() - self._equations @ e.ravel())
        level.set_values("correction", places, e + change.reshape(3, -1)[:, self._owner])


def _components(count: int, first: Integers, second: Integers) -> tuple[int, Integers]:
    from scipy import sparse

    links = sparse.coo_array((np.ones(len(first)), (first, second)), (count, count))
    return sparse.csgraph.connected_components(links, directed=False)
