"""φ between the cell centres, as accurate as the differences that computed it."""

from collections.abc import Sequence

import numpy as np
import scipy

from chhs_core.analysis.differences import extended

# The cells beyond each side: a spline's reach, and a search's.
_MARGIN = 6
_NUDGE = 1e-4


class Spline:
    """Points are in cells from the first centre, with the array's axes along their first index.

    A wall is a mirror. φ is NaN in a solid.
    """

    def __init__(self, phi: np.ndarray, periodic: Sequence[bool], order: int) -> None:
        self._degree, self._solid = order - 1, np.isnan(phi)
        # So deep that the jump where it ends does not ring back into the fluid.
        weights = extended(phi, periodic, 2 * order)
        for axis, wraps in enumerate(periodic):
            mode = "grid-wrap" if wraps else "reflect"
            weights = scipy.ndimage.spline_filter1d(weights, self._degree, axis, mode=mode)
            cells = np.pad(np.arange(phi.shape[axis]), _MARGIN, "wrap" if wraps else "symmetric")
            weights, self._solid = weights.take(cells, axis), self._solid.take(cells, axis)
        self._weights = weights

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return scipy.ndimage.map_coordinates(
            self._weights, points + _MARGIN, order=self._degree, mode="nearest", prefilter=False
        )

    def onto_interface(self, points: np.ndarray, reach: float) -> np.ndarray:
        """Each point moved along its gradient to φ = 0; NaN if no fluid there is within reach."""
        nudges = _NUDGE * np.eye(len(points))[..., None]
        gradient = np.array([self(points + d) - self(points - d) for d in nudges]) / (2 * _NUDGE)
        with np.errstate(all="ignore"):
            slope = np.linalg.norm(gradient, axis=0)
            normal, value, moved = np.nan_to_num(gradient / slope), self(points), 0 * slope
            # The secant method, on the points that have yet to settle.
            left = np.flatnonzero(slope)
            moved[slope == 0] = np.nan
            for _ in range(12):
                step = np.nan_to_num(-value[left] / slope[left]).clip(-0.5, 0.5)
                moved[left] += step
                left, step = (each[np.abs(step) > 1e-8] for each in (left, step))
                found = self(points[:, left] + moved[left] * normal[:, left])
                slope[left], value[left] = (found - value[left]) / step, found
        moved[left] = np.nan
        ends = points + moved * normal
        cells = np.nan_to_num(ends + _MARGIN).round().astype(np.intp)
        solid = self._solid.take(np.ravel_multi_index(cells, self._solid.shape, mode="clip"))
        return np.where((np.abs(moved) <= reach) & ~solid, ends, np.nan)
