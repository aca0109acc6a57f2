"""Any potential but the quartic: its part of μ and its energy, evaluated in NumPy.

The kernels keep the concave part −θφ²/2. The rest, g, is convex. A step takes g′(φ), or in the
second-order scheme the difference quotient of g between φᵐ and φ. That quotient stays finite at the
end of a logarithm's domain, and so cannot keep φ inside. There the scheme adds
(g′(φ) − g′(φᵐ))³/12, which can. It only dissipates, and is of third order.
"""

from math import isfinite

import numpy as np

from chhs_core.numerics.grid import Array
from chhs_core.numerics.kernels.records import Step
from chhs_core.numerics.medium import Medium
from chhs_core.numerics.multigrid.levels import PIECE, Layout, address
from chhs_core.numerics.scheme import Splitting
from chhs_core.spec import limits
from chhs_core.spec.formula import evaluate

# Below these changes of φ and of f′, a quotient loses more to round-off than Hermite's rule errs.
_NEAR = 3e-5, 6e-3


class Well:
    """Fields are packed. Outside the fluid their values may be NaN, which the kernels pass over."""

    def __init__(self, medium: Medium, layout: Layout, step: Step) -> None:
        self._energy = energy = medium.case.free_energy
        self._formulas, domain, self._concave = energy.landscape[:3]
        self._value, self._slope = layout.zeros(), layout.zeros()
        step["well"] = address(self._value), address(self._slope)
        step["bounded"] = self._bounded = any(map(isfinite, domain))
        step["bounds"] = np.clip(domain, -limits.MAGNITUDE, limits.MAGNITUDE)
        self._parts = [slice(first, first + PIECE) for first in range(0, layout.size, PIECE)]
        self._fluid = np.zeros(layout.size, bool)
        self._fluid[layout.places(np.flatnonzero(medium.geometry.fluid))] = True
        self._walls, self._wetting = layout.places(medium.walls), medium.wetting
        self._past: list[list[Array]] = []

    def _derivative(self, order: int, phi: Array) -> Array:
        return evaluate(self._formulas[order], {"phi": phi})

    def pose(self, splitting: Splitting, current: Array) -> None:
        self._splitting, self._current = splitting, current
        parts = self._parts if splitting.mixed else ()
        self._past = [[self._derivative(n, current[part]) for n in range(3)] for part in parts]

    def refresh(self, phi: Array) -> None:
        """Leave that part of μ, and its slope, for this φ."""
        with np.errstate(all="ignore"):
            for number, part in enumerate(self._parts):
                own, value, slope = phi[part], self._value[part], self._slope[part]
                if self._past:
                    value[:], slope[:] = self._quotient(
                        own, self._current[part], *self._past[number]
                    )
                else:
                    np.add(self._derivative(1, own), self._concave * own, out=value)
                    np.add(self._derivative(2, own), self._concave, out=slope)
        if len(walls := self._walls):  # As in `kernels.potential`, for the scaled φ.
            energy, (*_, new, old) = self._energy, self._splitting
            c, before = energy.scaled(phi[walls]), energy.scaled(self._current[walls])
            strength = self._wetting / energy.half
            self._value[walls] += strength * (new * c**2 + old * before * (c + before) - 3)
            self._slope[walls] += strength / energy.half * (2 * new * c + old * before)

    def _quotient(
        self, phi: Array, old: Array, f: Array, df: Array, ddf: Array
    ) -> tuple[Array, Array]:
        theta, change = self._concave, phi - old
        rise, bend = self._derivative(1, phi) - df, self._derivative(2, phi)
        value, slope = df + rise / 2 - change * (bend - ddf) / 12, (bend + bend + ddf) / 6
        far = (np.abs(change) > _NEAR[0]) | (np.abs(rise) > _NEAR[1])
        if far.any():
            quotient = (self._derivative(0, phi) - f) / change
            value = np.where(far, quotient, value)
            slope = np.where(far, (df + rise - quotient) / change, slope)
        value, slope = value + theta / 2 * (phi + old), slope + theta / 2
        if self._bounded:
            rise += theta * change
            square = rise * rise / 12
            value += square * rise
            slope += 3 * square * (bend + theta)
        return value, slope

    def total(self, phi: Array, live: Array | None) -> float:
        """Σ f over the fluid's cells, weighted by `live` if that is given."""
        total = 0.0
        for part in self._parts:
            f = self._derivative(0, phi[part])
            total += np.where(self._fluid[part], f if live is None else f * live[part], 0).sum()
        return float(total)
