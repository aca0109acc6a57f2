"""The staggered grid and its difference operators, in plain NumPy."""

from dataclasses import dataclass
from math import prod
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]


@dataclass(frozen=True)
class Grid:
    """Square cells of side h. Axes are in array order, ([z,] y, x).

    An axis of n cells has n + 1 faces. If it is periodic, the first and the last are the same.
    """

    shape: tuple[int, ...]
    h: float
    periodic: tuple[bool, ...]

    @property
    def size(self) -> int:
        return prod(self.shape)

    @property
    def cell_volume(self) -> float:
        return self.h ** len(self.shape)

    def _either_side(self, cell: Array, axis: int) -> tuple[Array, Array]:
        ghosts = [(1, 1) if other == axis else (0, 0) for other in range(cell.ndim)]
        padded = np.pad(cell, ghosts, "wrap" if self.periodic[axis] else "edge")
        before = (slice(None),) * axis
        return padded[(*before, slice(-1))], padded[(*before, slice(1, None))]

    def gradient_at_faces(self, cell: Array, axis: int) -> Array:
        low, high = self._either_side(cell, axis)
        return (high - low) / self.h

    def average_at_faces(self, cell: Array, axis: int) -> Array:
        low, high = self._either_side(cell, axis)
        return (high + low) / 2
