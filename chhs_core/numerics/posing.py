"""Describing a step to the kernels: its scheme, its past solutions and its first guess."""

from math import sqrt
from typing import Any

import numpy as np

from chhs_core.numerics.grid import Array
from chhs_core.numerics.history import History
from chhs_core.numerics.kernels.blends import form_past, measure_blend
from chhs_core.numerics.kernels.executor import Stage
from chhs_core.numerics.kernels.records import MAX_HISTORY, PHI, Sums
from chhs_core.numerics.multigrid.levels import address, aligned_zeros
from chhs_core.numerics.multigrid.solver import Multigrid
from chhs_core.numerics.scheme import Scheme, Splitting, extrapolations
from chhs_core.spec.cases.case import Case


class Posing:
    """Fills the multigrid's `step`, all but what `Coefficients` does."""

    def __init__(self, case: Case, history: History, multigrid: Multigrid) -> None:
        self._case, self._history, self._multigrid = case, history, multigrid
        self._step = step = multigrid.step
        step["gamma"] = case.gamma
        step["concave"] = self._concave = case.free_energy.landscape.concave
        shape = 2 * (case.scheme == "bdf"), len(history[0][PHI])
        self._past = aligned_zeros(shape, np.float64)  # `base` and φ*
        self._past_addresses = np.array(list(map(address, self._past)))
        self._blends, self._blended = step["blends"], step["blended"]
        self._weights, self._sources = step["weights"], step["sources"].T
        self._past_record = step["past"]
        self._splitting: Splitting | None = None

    def pose(self, scheme: Scheme) -> tuple[Stage, ...]:
        """Returns the stages that must run before `base` and `star` hold."""
        step, history, case = self._step, self._history, self._case
        self._scheme, stiffness = scheme, (case.epsilon / case.h) ** 2
        step["dt_h2"] = scheme.span / case.h**2
        step["new_h2"] = stiffness * scheme.laplacian
        step["old_h2"] = stiffness * (1 - scheme.laplacian)
        if scheme.splitting != self._splitting:
            self._splitting = scheme.splitting
            for name, value in zip(Splitting._fields, scheme.splitting, strict=True):
                step[name] = value
            if case.potential:
                step["cubic"] = step["mixed"] = 0
        step["new"] = history.addresses(-1, 1)[0]
        if len(scheme.base) == 1:
            self.base, self._other = history[0][PHI], history[1][PHI]
            step["extrapolation"] = self._ahead = -sum(scheme.star[1:])
            self._past_record[:] = history.addresses(0, 2)[:, PHI]
            step["compared"] = step["stock"] = self._past_record[0]
            return ()
        # The kernels take `base` and φ* for φᵐ and φᵐ⁻¹, and φ* is then the second.
        self.base, self._other = self._past
        step["extrapolation"] = self._ahead = -1.0
        self._past_record[:] = self._past_addresses
        step["stock"], step["compared"] = self._past_record
        self._blends[0] = scheme.base + (0.0,) * (MAX_HISTORY - len(scheme.base))
        self._blends[1, : len(scheme.star)] = scheme.star
        self._choose_blended(0, len(scheme.star))
        return (form_past,)

    def follow(self) -> None:
        """From here on, let φ* be the new φ itself."""
        self._other = self._history[-1][PHI]
        self._step["extrapolation"] = self._ahead = -1.0
        self._past_record[1] = self._step["new"][PHI]

    def star(self, places: Any) -> Array:
        """φ* at packed places."""
        base = self.base[places]
        return base + self._ahead * (base - self._other[places])

    def bound_slope(self, mobility: float) -> None:
        """With χ's slope above this, the step's operator is at least half the identity."""
        case, scheme = self._case, self._scheme
        least = -case.epsilon * sqrt(2 / (scheme.span * mobility or 1e-30 * case.epsilon**2))
        self._step["least_slope"] = least
        self._step["bounds_slope"] = case.contact_angle != 90 or (
            least > -self._concave and not scheme.lags
        )

    def guess(self, weights: list[float], age: int = 0) -> None:
        """Start from this sum of the solutions from this age on."""
        self._weights[: len(weights)] = weights
        self._sources[:] = (sources := self._history.addresses(age, len(weights)))[0]
        self._sources[: len(weights)] = sources  # the other terms take the first less itself

    def _choose_blended(self, age: int, used: int) -> None:
        """Point `kernels.blends` at so many solutions from this age on.

        The other fields repeat the first, so their weights count for nothing.
        """
        self._blended[:] = (fields := self._history.addresses(age, used)[:, PHI])[0]
        self._blended[:used] = fields

    def gap(self, degree: int, closed: Sums) -> float:
        """The RMS of the solved φ less its extrapolation of this degree.

        One degree costs nothing: that of `compared`, from the sums that `closed` the step.
        """
        scheme = self._scheme
        if degree == (len(scheme.base) > 1) * (len(scheme.star) - 1):
            return sqrt(closed.change)
        steps = scheme.dt, *self._history.steps[:degree]
        self._blends[0, 1 : degree + 2] = extrapolations(steps)[-1]
        self._choose_blended(-1, degree + 2)
        return sqrt(self._multigrid.apply(measure_blend).blend)
