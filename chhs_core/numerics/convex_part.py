"""Any potential but the quartic: its part of μ and its energy, evaluated in NumPy.

The kernels keep the concave part −θφ²/2. The rest, g, is convex. A step takes g′(φ), or in the
second-order scheme the difference quotient of g between φᵐ and φ. That quotient stays finite at the
end of a logarithm's domain, and so cannot keep φ inside. There the scheme adds
(g′(φ) − g′(φᵐ))³/12, which can. It only dissipates, and is of third order.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from math import isfinite
from typing import Any

import numpy as np

from chhs_core.numerics.compiling import compiled
from chhs_core.numerics.grid import Array
from chhs_core.numerics.kernels.records import Step
from chhs_core.numerics.medium import Medium
from chhs_core.numerics.multigrid.levels import PIECE, Layout, address
from chhs_core.numerics.scheme import Splitting
from chhs_core.spec import limits
from chhs_core.spec.formula import evaluate, sharing_calls

# Below these changes of φ and of f′, a quotient loses more to round-off than Hermite's rule errs.
_NEAR = 3e-5, 6e-3


@compiled("(UniTuple(f8[::1], 4), UniTuple(f8[::1], 4), f8, b1, f8[::1], f8[::1])")
def _quotients(new: Any, old: Any, theta: float, bounded: bool, value: Array, slope: Array) -> None:
    """`new` and `old` are φ, f, f′ and f″."""
    (phi, f, df, ddf), (phi0, f0, df0, ddf0) = new, old
    for n in range(len(phi)):
        change, rise = phi[n] - phi0[n], df[n] - df0[n]
        if abs(change) > _NEAR[0] or abs(rise) > _NEAR[1]:
            mean = (f[n] - f0[n]) / change
            tilt = (df[n] - mean) / change
        else:
            mean = df0[n] + rise / 2 - change * (ddf[n] - ddf0[n]) * (1 / 12)
            tilt = (2 * ddf[n] + ddf0[n]) * (1 / 6)
        rise = rise + theta * change if bounded else 0.0
        value[n] = mean + theta / 2 * (phi[n] + phi0[n]) + rise * rise * rise * (1 / 12)
        slope[n] = tilt + theta / 2 + rise * rise / 4 * (ddf[n] + theta)


class ConvexPart:
    """Fields are packed. Outside the fluid their values may be NaN, which the kernels pass over."""

    def __init__(self, medium: Medium, layout: Layout, step: Step) -> None:
        self._energy = energy = medium.case.free_energy
        self._formulas, domain, self._concave = energy.landscape[:3]
        self._value, self._slope = layout.zeros(), layout.zeros()
        step["well"] = address(self._value), address(self._slope)
        step["bounded"] = self.bounded = any(map(isfinite, domain))
        step["bounds"] = np.clip(domain, -limits.MAGNITUDE, limits.MAGNITUDE)
        self._parts = [slice(first, first + PIECE) for first in range(0, layout.size, PIECE)]
        self._fluid = np.zeros(layout.size, bool)
        self._fluid[layout.places(np.flatnonzero(medium.geometry.fluid))] = True
        self._walls, self._wetting = layout.places(medium.walls), medium.wetting
        self._step = step
        self._touching: tuple[Array, Array] | None = None  # a `tangent`: its φ, and its value there
        self._past: list[tuple[Array, ...]] = []

    def _derivatives(self, phi: Array, orders: slice = slice(3)) -> list[Array]:
        calls, formulas = sharing_calls(*self._formulas[orders])
        names = {name: evaluate(call, {"phi": phi}) for name, call in calls.items()} | {"phi": phi}
        found = (evaluate(formula, names) for formula in formulas)
        return [values if values.ndim else np.full(len(phi), values) for values in found]

    def pose(self, splitting: Splitting, current: Array) -> None:
        self._splitting, self._current = splitting, current
        parts = self._parts if splitting.mixed else ()
        self._past = [(current[part], *self._derivatives(current[part])) for part in parts]

    def refresh(self, phi: Array) -> None:
        """Leave that part of μ, and its slope, for this φ."""
        if self._touching:
            self._value[:] = self._touching[1] + self._slope * (phi - self._touching[0])
            return
        with np.errstate(all="ignore"):
            for number, part in enumerate(self._parts):
                own, value, slope = phi[part], self._value[part], self._slope[part]
                if self._past:
                    ends = (own, *self._derivatives(own)), self._past[number]
                    _quotients(*ends, self._concave, self.bounded, value, slope)
                else:
                    df, ddf = self._derivatives(own, slice(1, 3))
                    np.add(df, self._concave * own, out=value)
                    np.add(ddf, self._concave, out=slope)
        if len(walls := self._walls):  # As in `kernels.potential`, for the scaled φ.
            energy, (*_, new, old) = self._energy, self._splitting
            c, before = energy.scaled(phi[walls]), energy.scaled(self._current[walls])
            strength = self._wetting / energy.half
            self._value[walls] += strength * (new * c**2 + old * before * (c + before) - 3)
            self._slope[walls] += strength / energy.half * (2 * new * c + old * before)

    @contextmanager
    def tangent(self, phi: Array) -> Iterator[None]:
        """Meanwhile the tangent at this φ stands in for g′, and so nothing bounds φ."""
        self.refresh(phi)
        self._touching, self._step["bounded"] = (phi, self._value.copy()), False
        try:
            yield
        finally:
            self._touching, self._step["bounded"] = None, self.bounded

    def move(self, phi: Array, goal: Array) -> float:
        """In place, by less the nearer a bound is. Returns the goal's largest share of that way."""
        change, (low, high) = goal - phi, self._step["bounds"]
        with np.errstate(all="ignore"):  # Outside the fluid φ may lie on a bound.
            share = np.nan_to_num(change / (np.where(change > 0, high, low) - phi))
            reach = np.max(
                np.abs(change) / np.minimum(high - phi, phi - low), where=self._fluid, initial=0
            )
        phi += change / (1 + np.abs(share))
        return float(reach)

    def total(self, phi: Array, live: Array | None) -> float:
        """Σ f over the fluid's cells, weighted by `live` if that is given."""
        total = 0.0
        for part in self._parts:
            (f,) = self._derivatives(phi[part], slice(1))
            total += np.where(self._fluid[part], f if live is None else f * live[part], 0).sum()
        return float(total)
