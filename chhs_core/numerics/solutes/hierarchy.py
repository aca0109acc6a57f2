"""Multigrid for some fields' linear equations, as `loops` states them."""

from math import prod

import numpy as np

from chhs_core.numerics.grid import Array
from chhs_core.numerics.solutes import loops


class Hierarchy:
    """Fill the finest `weights`, `leaks` and `blocks`, and `prepare`. Then fill `residual`."""

    def __init__(self, shape: tuple[int, ...], fields: int) -> None:
        levels = [[0, *shape[::-1], 1][:4]]
        while max((level := levels[-1])[1:]) > 1:
            levels.append([level[0] + prod(level[1:]), *((n + 1) // 2 for n in level[1:])])
        self._levels = self._used = np.array(levels)
        self._size, total = prod(shape), levels[-1][0] + 1
        self._weights = np.zeros((fields, total, 2 * len(shape)), np.float32)
        self._leaks = np.zeros((fields, total), np.float32)
        # A fast reaction would drown the rest of a block in float32.
        self._blocks, self._inverse = np.zeros((2, fields, fields, total))
        self._b, self._x = np.zeros((2, fields, total))
        self.weights, self.leaks = self._weights[:, : self._size], self._leaks[:, : self._size]
        self.blocks, self.residual = self._blocks[..., : self._size], self._b[:, : self._size]

    def prepare(self) -> None:
        levels, operator, depth = self._levels, (self._weights, self._leaks, self._blocks), 0
        while loops.invert(levels, depth, *operator, self._inverse) and depth + 1 < len(levels):
            if not depth:
                coarse = slice(self._size, None)
                self._weights[:, coarse] = self._leaks[:, coarse] = self._blocks[..., coarse] = 0
            loops.coarsen(levels, depth, *operator)
            depth += 1
        self._used = levels[: depth + 1]

    def correction(self) -> Array:
        """By field and cell, after one cycle. It is valid until the next."""
        end = self._used[-1, 0] + self._used[-1, 1:].prod()
        self._x[:, :end] = self._b[:, self._size : end] = 0
        loops.cycle(self._used, self._weights, self._inverse, self._b, self._x)
        return self._x[:, : self._size]
