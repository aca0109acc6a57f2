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
        self._problem, self._dt = problem, scheme.dt
        self._tolerance, self._mean_phi = tolerance, mean_phi
        self._scales = [1.0, 1.0, 1.0]
        self.mass_defect = 0.0  # what the mean of φ lacked at the last evaluation

    def _norm(self, squares: list[float]) -> float:
        r_phi, r_mu, r_p = (sqrt(r) / scale for r, scale in zip(squares, self._scales, strict=True))
        return hypot(r_phi, r_mu, r_p / self._problem.grid.h**2) / sqrt(3)

    def estimate(self, means: list[float]) -> float:
        """The residual as the stage `restrict` saw it, in float32. It steers, but never stops."""
        return self._norm(means[ESTIMATES : ESTIMATES + 3])

    def residual(self, means: list[float]) -> float:
        """What must fall to the tolerance, from the stage `pose` or `verify` and the one before."""
        grid, gamma, epsilon = self._problem
        phi, mu, p, change = map(sqrt, (*means[SQUARES : SQUARES + 3], means[CORRECTION]))
        a, h2 = max(phi, 1.0), grid.h**2
        darcy = (p + gamma * a * mu) / h2
        terms = phi + self._dt * (mu / h2 + a * darcy), mu + phi * (a * a + epsilon**2 / h2), darcy
        self._scales = [max(1.0, _ROUND_OFF * size / self._tolerance) for size in terms]
        self.mass_defect = self._mean_phi - means[VALUES + PHI]
        residual = self._norm(means[RESIDUALS : RESIDUALS + 3])
        if max(self._scales) == 1:
            return residual
        error = max(change, abs(self.mass_defect))
        return max(residual, error * min(1.0, self._tolerance / _SMALLEST_CHANGE))
