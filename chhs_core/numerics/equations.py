"""The equations of a step: what the past, the laws, the plates and the potential put into them."""

from functools import partial
from math import log2

from chhs_core.numerics.coefficients import Coefficients
from chhs_core.numerics.convex_part import ConvexPart
from chhs_core.numerics.errors import ConvergenceError
from chhs_core.numerics.grid import Integers
from chhs_core.numerics.history import History
from chhs_core.numerics.kernels.executor import Stage
from chhs_core.numerics.kernels.records import PHI
from chhs_core.numerics.medium import Medium
from chhs_core.numerics.multigrid.levels import Layout
from chhs_core.numerics.multigrid.solver import Multigrid
from chhs_core.numerics.posing import Posing
from chhs_core.numerics.reach import Reach
from chhs_core.numerics.scheme import Scheme
from chhs_core.spec.errors import KeyProblem, dotted

_NUDGE = 1e-4


class Equations:
    """A part that the case has no use for is None."""

    def __init__(
        self, medium: Medium, layout: Layout, history: History, multigrid: Multigrid, flow: bool
    ) -> None:
        case, step = medium.case, multigrid.step
        self._yardstick, self._history, self._multigrid = medium.yardstick, history, multigrid
        self.posing = Posing(case, history, multigrid)
        self._reach = reach = Reach(medium, layout, step, flow) if case.space_order > 2 else None
        self.coefficients = Coefficients(medium, layout, multigrid, reach) if case.general else None
        self.plates = self.coefficients.plates if self.coefficients else None
        self.convex = ConvexPart(medium, layout, step) if case.potential else None

    @property
    def largest_mobility(self) -> float:
        return self.coefficients.largest_mobility if self.coefficients else 1.0

    def pose(
        self, scheme: Scheme, time: float, ends: tuple[float, ...], ways: Integers, speed: float
    ) -> tuple[tuple[Stage, ...], float, float]:
        """Returns the solve's first stages, the fastest `speed` yet, and the time of a crossing.

        The coefficients are those at `time`. `ends` are the step's own, and that of each before.
        """
        multigrid, posing, posed = self._multigrid, self.posing, self.coefficients
        first = posing.pose(scheme)
        if posed:
            # The laws need φ* now. Without them it is formed in the guess's pass over the history.
            if first:
                multigrid.apply(*first)
                first = ()
            if self.plates:
                self.plates.pose(scheme, ends, self._history, posing.base)
            posed.pose(posing.star, time, ways)
            speed = max(speed, posed.speed)
        units = self._yardstick.units(speed)
        if posed:
            multigrid.step["unit"] = 2.0 ** round(log2(units.diffusivity))  # changes no digit
            multigrid.step["probe_p"] = 1 / units.pressure
            posed.pose_outlets()
        if self.convex:
            self.convex.pose(scheme.splitting, self._history[0][PHI])
        if scheme.implicit:
            posing.follow()
        multigrid.implicit = scheme.implicit
        follows = scheme.implicit or self.convex
        multigrid.refresh = partial(self._refresh, time, ways) if follows else None
        multigrid.linearise = partial(self._linearise, time, ways) if scheme.implicit else None
        posing.bound_slope(self.largest_mobility)
        return first, speed, units.time

    def _refresh(self, time: float, ways: Integers) -> None:
        """Evaluate what follows the new φ."""
        if self.convex:
            self.convex.refresh(self._history[-1][PHI])
        if self.coefficients and self._multigrid.implicit:
            try:
                self.coefficients.pose(self.posing.star, time, ways)
            except KeyProblem as problem:  # at a φ that is no solution
                raise ConvergenceError(f"{dotted(problem.location)}: {problem}") from None

    def _linearise(self, time: float, ways: Integers) -> None:
        """Pose the slopes, from the flows at the guess and a little above it."""
        phi = self._history[-1][PHI]
        for kept, nudge in (False, _NUDGE), (True, -_NUDGE):
            phi += nudge
            self._refresh(time, ways)
            self._multigrid.note_flows(kept, 1 / nudge)
