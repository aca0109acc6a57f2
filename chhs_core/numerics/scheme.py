"""The time discretisations, as the coefficients of one family of steps.

    φ − base = s (∇·(M ∇μ − a u) + S)          a = the face average of φ*
    μ        = χ(φ) − ε² Δ(w φ + (1 − w) φᵐ⁻¹)

`base` and φ* are weighted sums of past solutions. `kernels.potential` states χ, and `medium`
the flow u.
"""

from functools import lru_cache
from itertools import accumulate
from math import prod
from typing import NamedTuple


class Splitting(NamedTuple):
    """How χ takes the double well and the walls' energy: see `kernels.potential`."""

    cubic: float
    mixed: float
    implicit: float
    wall_new: float
    wall_old: float


class Scheme(NamedTuple):
    dt: float
    span: float  # s
    base: tuple[float, ...]  # weights, newest solution first
    star: tuple[float, ...]
    laplacian: float  # w
    splitting: Splitting
    moment: float  # the share of the step at which coefficients take their time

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


@lru_cache(maxsize=64)
def extrapolation(steps: tuple[float, ...]) -> tuple[float, ...]:
    """The weights of as many solutions as there are `steps`: the step to take, then the last."""
    ages = list(accumulate(steps))
    return tuple(prod(other / (other - age) for other in ages if other != age) for age in ages)


@lru_cache(maxsize=16)
def bdf(steps: tuple[float, ...], order: int) -> Scheme:
    """The backward differentiation formula, with all of μ at the new time.

    φ* is extrapolated over all of `steps`. The order is at most their number.
    """
    ages, star = list(accumulate(steps[:order])), extrapolation(steps)
    span = 1 / sum(1 / age for age in ages)
    weights = zip(extrapolation(steps[:order]), ages, strict=True)
    base = tuple(span * weight / age for weight, age in weights)
    return Scheme(steps[0], span, base, star, 1.0, Splitting(1.0, 0.0, 1.0, 3.0, 0.0), 1.0)
