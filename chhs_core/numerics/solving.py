"""Getting a posed step solved: its first guess, and what to try when that leads nowhere."""

from math import isfinite

from chhs_core.numerics.convex_part import ConvexPart
from chhs_core.numerics.errors import ConvergenceError
from chhs_core.numerics.history import History
from chhs_core.numerics.kernels.executor import Stage
from chhs_core.numerics.kernels.records import PHI
from chhs_core.numerics.multigrid.solver import Multigrid, Outcome
from chhs_core.numerics.multigrid.stopping import StoppingTest
from chhs_core.numerics.posing import Posing
from chhs_core.numerics.scheme import Scheme, extrapolations
from chhs_core.spec.printed import Beyond

_RESTARTS = 4
# With a potential that is bounded, in cycles: the plain try, and each step of Newton's after that.
_PLAIN, _PER_TANGENT = 25, 5
_NEAR = 0.2  # of φ's way to a bound: a step of Newton's that no longer needs damping


class Solving:
    """`guesses` is the most solutions that a first guess may use."""

    def __init__(
        self,
        multigrid: Multigrid,
        history: History,
        posing: Posing,
        convex: ConvexPart | None,
        guesses: int,
    ) -> None:
        self._multigrid, self._history, self._posing = multigrid, history, posing
        self._convex, self._guesses = convex, guesses

    def solve(
        self, scheme: Scheme, test: StoppingTest, max_cycles: int, first: tuple[Stage, ...]
    ) -> Outcome:
        """After the `first` stages. Raises ConvergenceError."""
        dt, cycles, convex = scheme.dt, 0, self._convex
        weights = self._history.guess(dt, self._guesses)
        if scheme.implicit:
            # The slopes are taken at the guess, and the fit's sample can miss a meniscus's jump.
            steps = (dt, *self._history.steps)[: min(len(scheme.star), self._guesses)]
            weights = extrapolations(steps)[-1].tolist()
        # A hasty solve has a shorter step for its remedy.
        steep = convex if convex and convex.bounded and dt and not test.hasty else None
        for tries in range(1 + _RESTARTS):
            self._posing.guess(weights)
            most = max_cycles - cycles
            if steep and tries:
                cycles += self._approach(steep, test, most - 1)
            most = min(most, _PLAIN) if steep and not tries else max_cycles - cycles
            spent, residual = self._multigrid.solve(test, most, *first)
            cycles += spent
            if residual <= test.tolerance:
                return Outcome(cycles, residual)
            if cycles >= max_cycles or test.stalled:
                break
            # It diverged. Start again from the last solution, with the safest cycle.
            weights = [1.0]
        message = (
            f"the solve diverged (residual {residual:.2g} after {cycles} cycles). "
            "Check that the initial field is of order one, or lower dt."
        )
        if (cycles >= max_cycles or test.stalled) and isfinite(residual):
            message = (
                f"residual {Beyond(residual, test.tolerance):.2g} after {cycles} cycles, "
                f"above {test.tolerance:.3g}. Lower dt or raise solver.max_cycles."
            )
        error = ConvergenceError(message)
        error.cycles = cycles
        raise error

    def _approach(self, convex: ConvexPart, test: StoppingTest, most: int) -> int:
        """Damped steps of Newton's, from the last solution. Returns their cycles.

        Beside a logarithm's end the slope changes too much from cycle to cycle to mix them.
        """
        phi, cycles = self._history[0][PHI].copy(), 0
        while cycles + _PER_TANGENT <= most:
            with convex.tangent(phi):
                spent, residual = self._multigrid.solve(test, _PER_TANGENT)
            cycles += spent
            if not isfinite(residual):
                self._posing.guess([1.0])
                break
            reach = convex.move(phi, new := self._history[-1][PHI])
            new[:] = phi
            self._posing.guess([1.0], age=-1)
            if reach < _NEAR:
                break
        return cycles
