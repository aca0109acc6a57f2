"""The few blocks of the finest level that hold most of the residual, and so get more sweeps.

At a jump in viscosity, a cycle leaves an error a few cells thick where the front moves fastest.
Sweeps do remove it, but it takes dozens, and the rest of the grid needs none of them.
"""

import numpy as np

from chhs_core.numerics.kernels.marking import compiled_marking
from chhs_core.numerics.kernels.records import Step
from chhs_core.numerics.multigrid.levels import Level, address

# The spots are swept this often, or until that has cost as much as so many sweeps of the level.
_MOST_SWEEPS, _BUDGET = 40, 3


class Spots:
    def __init__(self, fine: Level, coarse: Level, step: Step) -> None:
        self._mark, self._list_runs = compiled_marking()
        self._step, cells = step, coarse.slabs * coarse.rows * coarse.cells
        self._coarse = coarse.arrays["problem"], coarse.odd, cells
        self._marked = np.zeros((fine.slabs, fine.rows, fine.blocks), bool)
        self._runs = np.zeros((self._marked[..., ::2].size, 4), np.int64)
        step["spots"] = address(self._runs)

    def find(self) -> None:
        """Point the step at the spots, as the posed coarse problem shows them."""
        self._mark(*self._coarse, self._marked)
        self._step["spot_count"], blocks = self._list_runs(self._marked, self._runs)
        self._step["spot_sweeps"] = min(_MOST_SWEEPS, _BUDGET * self._marked.size // (blocks or 1))
