"""The time discretisations, as the coefficients of one family of steps.

    φ − base = s (∇·(M ∇μ − a u) + S)          a = the face average of φ*
    μ        = χ(φ) − ε² Δ(w φ + (1 − w) φᵐ⁻¹)

`base` and φ* are weighted sums of past solutions. `kernels.potential` states χ, and `medium`
the flow u.
"""

from functools import lru_cache
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from chhs_core.numerics.grid import Array
from chhs_core.numerics.kernels.fitting import compiled_fitting


class Splitting(NamedTuple):
    """How χ takes the double well and the walls' energy: see `kernels.potential`."""

    cubic: float
    mixed: float
    implicit: float
    wall_new: float
    wall_old: float


_IMPLICIT = Splitting(1.0, 0.0, 1.0, 3.0, 0.0)
_CANCELLED = 0.8  # All of it would give the next order's formula, which bears less growth of dt.


class Scheme(NamedTuple):
    dt: float
    span: float  # s
    base: tuple[float, ...]  # weights, newest solution first
    star: tuple[float, ...]
    laplacian: float  # w
    splitting: Splitting
    moment: float  # the share of the step at which coefficients take their time
    implicit: bool = False  # whether they take the new φ for φ*, which then only measures the error

    @property
    def lags(self) -> bool:
        """Whether −φ is taken from the past, for which the modified energy F pays."""
        return not self.splitting.implicit


def first_order(dt: float) -> Scheme:
    """Convex splitting (Wise 2010). With dt = 0 it gives μ and p of the field φᵐ itself."""
    return Scheme(dt, dt, (1.0,), (1.0,), 1.0, Splitting(1.0, 0.0, 0.0, 1.0, 1.0), 0.5)


def second_order(dt: float, previous_dt: float) -> Scheme:
    """Chen, Feng, Liu, Wang and Wise. Unequal steps keep φ* and the Laplacian at the midpoint."""
    ratio = dt / previous_dt
    star, laplacian = (1 + ratio / 2, -ratio / 2), (ratio + 2) / (2 * ratio + 2)
    return Scheme(dt, dt, (1.0,), star, laplacian, Splitting(0.25, 0.25, 0.0, 1.0, 1.0), 0.5)


@lru_cache(maxsize=32)
def extrapolations(steps: tuple[float, ...]) -> Array:
    """Row k: the weights, newest solution first, of the polynomial of degree k.

    `steps` is the step to extrapolate over, then the ones before it.
    """
    weights = np.empty((len(steps), len(steps)))
    compiled_fitting()[2](np.array(steps), weights)
    return weights


@lru_cache(maxsize=16)
def bdf(steps: tuple[float, ...], order: int) -> Scheme:
    """The backward differentiation formula, with all of μ at the new time.

    φ* is extrapolated over all of `steps`. The order is at most their number. If they hold one
    more than it needs, that cancels most of the leading error, as in Klopfenstein's formulas.
    """
    weights, rates = extrapolations(steps).tolist(), [1 / age for age in accumulate(steps)]
    order, star = min(order, len(steps)), weights[-1]
    terms, rates = weights[order - 1][:order], rates[: order + (order > 1)]
    rate = sum(rates[:order])
    if len(rates) > order:
        rate += _CANCELLED * rates[order]
        pairs = zip([*terms, 0.0], weights[order], strict=False)
        terms = [own + _CANCELLED * (higher - own) for own, higher in pairs]
    base = tuple([term * each / rate for term, each in zip(terms, rates, strict=True)])
    return Scheme(steps[0], 1 / rate, base, tuple(star), 1.0, _IMPLICIT, 1.0)
