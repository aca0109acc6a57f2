"""The few blocks of the finest level that hold most of the residual, and so get more sweeps.

At a jump in viscosity, a cycle leaves an error a few cells thick where the front moves fastest.
Sweeps do remove it, but it takes dozens, and the rest of the grid needs none of them.
"""

import numpy as np

from chhs_core.numerics.kernels.records import DEFECT, PHI, Step
from chhs_core.numerics.kernels.simd import LANES
from chhs_core.numerics.multigrid.levels import Level, address

_STANDS_OUT = 8  # times the mean square
# The spots are swept this often, or until that has cost as much as so many sweeps of the level.
_MOST_SWEEPS, _BUDGET = 40, 3


class Spots:
    def __init__(self, fine: Level, coarse: Level, step: Step) -> None:
        self._fine, self._coarse, self._step = fine, coarse, step

    @np.errstate(all="ignore")  # The solve may have overflowed, which it will find and report.
    def mark(self) -> None:
        """Point the step at the spots, as the posed coarse problem shows them."""
        fine, coarse, step = self._fine, self._coarse, self._step
        squares = coarse.arrays["problem"][..., DEFECT + PHI, :] ** 2
        even, odd = (squares[:, :, start : start + coarse.blocks] for start in (0, coarse.odd))
        pairs = (even + odd).reshape(coarse.slabs, coarse.rows, -1)
        high = pairs > _STANDS_OUT * pairs.mean()
        for axis in range(3):  # Add a margin.
            along = high.swapaxes(0, axis)
            along[1:] |= along[:-1]
            along[:-1] |= along[1:]
        # A fine block lies over LANES / 2 pairs of coarse cells. Each row gets two empty ends.
        marked = np.zeros((coarse.slabs, coarse.rows, fine.blocks + 2), bool)
        marked[..., 1:-1] = high.view(f"u{LANES // 2}")[..., : fine.blocks]
        marked = marked.repeat(2, 0).repeat(2, 1)[: fine.slabs, : fine.rows]
        slab, row, edge = np.nonzero(marked[..., 1:] != marked[..., :-1])
        self._runs = runs = np.column_stack([slab[::2], row[::2], edge[::2], edge[1::2]])
        affordable = _BUDGET * fine.slabs * fine.rows * fine.blocks // max(marked.sum(), 1)
        step["spots"], step["spot_count"] = address(runs), len(runs)
        step["spot_sweeps"] = min(_MOST_SWEEPS, affordable)
