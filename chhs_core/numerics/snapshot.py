"""From the packed solutions to the fields that a run stores."""

from typing import Any

import numpy as np

from chhs_core.numerics.grid import Array, Integers
from chhs_core.numerics.history import History
from chhs_core.numerics.kernels.records import MU, PHI, P
from chhs_core.numerics.medium import Medium
from chhs_core.numerics.multigrid.levels import Layout


class Snapshots:
    """Fields are NaN in the solid. p gets the mean zero in the cells `levelled`, if any."""

    def __init__(self, medium: Medium, layout: Layout, history: History, levelled: Any) -> None:
        self._medium, self._unpack, self._history = medium, layout.unpack, history
        self._levelled = levelled

    def _outside_solid(self, field: Array) -> Array:
        if (geometry := self._medium.geometry).has_solid:
            field[~geometry.fluid] = np.nan
        return field

    def phi(self, age: int) -> Array:
        return self._outside_solid(self._unpack(self._history[age][PHI]))

    def _star(self, weights: tuple[float, ...]) -> Array:
        star = start = self._history[1 if weights else 0][PHI]
        for age, weight in enumerate(weights[1:], 2):
            change = self._history[age][PHI] - start
            change *= weight
            star = np.add(star, change, out=change)
        return self._unpack(star)

    def fields(self, star: tuple[float, ...], time: float, ways: Integers) -> dict[str, Array]:
        """φ, and the μ, p and u of the step that led to it, which had these weights for φ*.

        An implicit step has none.
        """
        newest, medium, shape = self._history[0], self._medium, self._medium.grid.shape
        mu, axes = self._unpack(newest[MU]), range(len(shape))
        if len(newest) > P:
            p = self._unpack(newest[P])
            if (cells := self._levelled) is not None:
                mean = p[cells].mean() if medium.geometry.has_solid else p.mean()
                np.subtract(p, mean, p, where=cells)
            a = self._star(star)
            u = [medium.velocity(a, mu, p, time, ways, axis) for axis in axes]
            del a
        else:
            p = np.zeros(shape)
            u = [np.zeros([n + (other == axis) for other, n in enumerate(shape)]) for axis in axes]
        cells = {"phi": self.phi(0), "mu": self._outside_solid(mu), "p": self._outside_solid(p)}
        return cells | {f"u_{name}": each for name, each in zip("xyz", u[::-1], strict=False)}
