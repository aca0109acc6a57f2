"""Norms of the difference between two resolutions, and the order that they imply."""

import math
from collections.abc import Sequence

import numpy as np
import scipy

from chhs_core.analysis.spectrum import resample

NORMS = ("l2", "h1", "linf", "paper_norm")
# No scheme here comes near this order, and powers of it still fit a float.
_STEEPEST = 30.0


def l2_norm(field: np.ndarray, h: float) -> float:
    """The ℓ² norm with weight h^d."""
    return math.sqrt(h**field.ndim * np.sum(field**2))


def difference_norms(
    coarse: np.ndarray, fine: np.ndarray, h: float, periodic: Sequence[bool], interpolation: str
) -> dict[str, float]:
    """The norms on the fine grid, of spacing h, after ``linear`` or ``spectral`` interpolation."""
    if interpolation == "spectral":
        delta = fine - resample(coarse, fine.shape, periodic)
    else:
        delta = fine - (_doubled(coarse, periodic) if interpolation == "linear" else coarse)
    gradients = [
        np.roll(delta, -1, axis) - delta if wraps else np.diff(delta, axis=axis)
        for axis, wraps in enumerate(periodic)
    ]
    nearest = np.ix_(
        *(
            (2 * np.arange(m) + 1) * n // (2 * m)
            for n, m in zip(coarse.shape, fine.shape, strict=True)
        )
    )
    return {
        "l2": l2_norm(delta, h),
        "h1": math.hypot(l2_norm(delta, h), *(l2_norm(step, h) / h for step in gradients)),
        "linf": float(np.abs(delta).max()),
        "paper_norm": h * math.sqrt(np.mean((fine - coarse[nearest]) ** 2)),
    }


def _doubled(phi: np.ndarray, periodic: Sequence[bool]) -> np.ndarray:
    """Bilinear or trilinear interpolation onto twice the cells, with mirror or periodic ghosts."""
    for axis, wraps in enumerate(periodic):
        child = np.arange(2 * phi.shape[axis])
        neighbour = phi.take(
            child // 2 + 2 * (child % 2) - 1, axis, mode="wrap" if wraps else "clip"
        )
        phi = 0.75 * phi.take(child // 2, axis) + 0.25 * neighbour
    return phi


def observed_order(sizes: Sequence[float], earlier: float, later: float) -> float:
    """The p for which errors C sᵖ at three sizes s give these two successive differences.

    It solves (s₁ᵖ − s₂ᵖ)/(s₂ᵖ − s₃ᵖ) = earlier/later, which for equal ratios r is the usual
    log(earlier/later)/log r.
    """
    first, second = math.log(sizes[0] / sizes[1]), math.log(sizes[1] / sizes[2])

    def mismatch(p: float) -> float:
        ratio = math.expm1(p * first) / -math.expm1(-p * second) if p else first / second
        return math.log(ratio * later / earlier)

    if not (earlier > 0 and later > 0 and mismatch(-_STEEPEST) < 0 < mismatch(_STEEPEST)):
        return math.nan
    if math.isclose(first, second):
        return math.log(earlier / later) / first
    return scipy.optimize.brentq(mismatch, -_STEEPEST, _STEEPEST)
