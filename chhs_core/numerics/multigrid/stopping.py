"""When a step counts as solved.

The test is the paper's: the RMS over cells and equations of the unscaled residuals. That bounds
the error by a constant that does not depend on h. But merely rounding the exact solution to
float64 leaves a residual, which grows with s, γ and 1/h². Where it could exceed the tolerance,
that equation is scaled down to suit, and two tests that round-off does not blur take over: the
last cycle must have changed φ by less than the tolerance, and the mean of φ must be right.
"""

from math import hypot, sqrt

from chhs_core.numerics.kernels.records import (
    CORRECTION,
    ESTIMATES,
    PHI,
    RESIDUALS,
    SQUARES,
    VALUES,
)
from chhs_core.numerics.scheme import Problem, Scheme

# Rounding adds noise of about 5e-17 of a field, which a Laplacian's stencil multiplies by 5 or so.
# The rest is margin.
_ROUND_OFF = 1e-15
_SMALLEST_CHANGE = 1e-14


class StoppingTest:
    """Reads the sums that the stages leave, for one step."""

    def __init__(self, problem: Problem, scheme: Scheme, tolerance: float, mean_phi: float) -> None:
        self._gamma, self._dt, self._h2 = problem.gamma, scheme.dt, problem.grid.h**2
        self._stiffness = problem.epsilon**2 / self._h2
        self._tolerance, self._mean_phi = tolerance, mean_phi
        self._scales = 1.0, 1.0, 1.0
        self.mass_defect = 0.0  # what the mean of φ lacked at the last evaluation

    def _norm(self, squares: list[float]) -> float:
        r_phi, r_mu, r_p = map(sqrt, squares)
        s_phi, s_mu, s_p = self._scales
        return hypot(r_phi / s_phi, r_mu / s_mu, r_p / s_p / self._h2) / sqrt(3)

    def estimate(self, means: list[float]) -> float:
        """The residual as the stage `restrict` saw it, in float32. It steers, but never stops."""
        return self._norm(means[ESTIMATES : ESTIMATES + 3])

    def residual(self, means: list[float]) -> float:
        """What must fall to the tolerance, from the stage `pose` or `verify` and the one before."""
        phi, mu, p = map(sqrt, means[SQUARES : SQUARES + 3])
        a, unit = max(phi, 1.0), _ROUND_OFF / self._tolerance
        darcy = (p + self._gamma * a * mu) / self._h2
        self._scales = (
            max(1.0, unit * (phi + self._dt * (mu / self._h2 + a * darcy))),
            max(1.0, unit * (mu + phi * (a * a + self._stiffness))),
            max(1.0, unit * darcy),
        )
        self.mass_defect = self._mean_phi - means[VALUES + PHI]
        residual = self._norm(means[RESIDUALS : RESIDUALS + 3])
        if max(self._scales) == 1:
            return residual
        error = max(sqrt(means[CORRECTION]), abs(self.mass_defect))
        return max(residual, error * min(1.0, self._tolerance / _SMALLEST_CHANGE))
