"""Which step to take next: what all ways of choosing share, and equal steps."""

from collections.abc import Iterator
from itertools import pairwise
from math import ceil, log
from typing import Protocol

from chhs_core.numerics.budget import Diagnostics
from chhs_core.numerics.scheme import Scheme, bdf, first_order, second_order
from chhs_core.numerics.stepper import Stepper
from chhs_core.spec.cases.case import Case

# Equal BDF steps start in pieces. These shares of dt are reached at order 2, which bears a fast
# growth. From there on the time grows by at most a ratio per piece.
_FIRST_PIECES, _RAMP = (0.0, 2.0**-12, 0.002, 0.008, 0.025, 0.0625), 1.4
_ENERGY_ROUND_OFF = 1e-14


class Pace(Protocol):
    memory: list[float]  # all that it carries from step to step

    def advance(self, time: float, last: Diagnostics, room: float) -> tuple[float, Diagnostics]:
        """Take one step from `time`, and return its length. The next snapshot is `room` away."""


def scheme_for(case: Case, dt: float, steps: tuple[float, ...], order: int = 1) -> Scheme:
    """The case's scheme for a step of dt, after these. `order` is the most that BDF may have."""
    if case.scheme == "bdf":
        # One more point cuts the error severalfold, and so blurs the order.
        points = order + (case.order is None)
        return bdf((dt, *steps[: points - 1]), order)
    if case.scheme == "first_order" or (not steps and case.start == "first_order"):
        return first_order(dt)
    return second_order(dt, steps[0] if steps else dt)


def energy_round_off(stepper: Stepper, step: Diagnostics) -> float:
    return _ENERGY_ROUND_OFF * max(abs(step.energy), stepper.volume)


def breaks_budget(
    stepper: Stepper, last: Diagnostics, new: Diagnostics, dt: float, error: float
) -> bool:
    """Whether E or F rose by more than the flow can have brought, or an RMS `error` in φ explains.

    What it brings is taken at the ends of the step, so it counts twice over.
    """
    case = stepper.medium.case
    brought = max(0.0, last.power - last.dissipation_flow, new.power - new.dissipation_flow)
    # Twice E per φ², at most.
    roughest = (
        case.free_energy.landscape.stiffness + 4 * len(case.cells) * (case.epsilon / case.h) ** 2
    )
    allowed = 2 * dt * brought + stepper.volume * roughest * error**2
    rise = max(new.energy - last.energy, new.modified_energy - last.modified_energy)
    return rise > allowed + energy_round_off(stepper, last)


class EqualSteps:
    """Steps of dt.

    BDF needs earlier solutions that are as accurate as its own. So it takes its first few steps
    in pieces, which start tiny and grow with the time.
    """

    def __init__(self, stepper: Stepper) -> None:
        self._stepper, self._case = stepper, stepper.medium.case
        self.memory: list[float] = []

    def _pieces(self, time: float) -> Iterator[tuple[float, float, int]]:
        """Each one's start, length and order."""
        dt, order = self._case.dt, self._case.order or 1
        if order == 1 or time + dt <= _RAMP * time:
            yield time, dt, order
            return
        first, end = time or _FIRST_PIECES[-1] * dt, time + dt
        if not time:
            yield from (
                (dt * start, dt * (stop - start), 2) for start, stop in pairwise(_FIRST_PIECES)
            )
        count = ceil(log(end / first) / log(_RAMP))
        times = [first * (end / first) ** (n / count) for n in range(count + 1)]
        yield from ((start, stop - start, order) for start, stop in pairwise(times))

    def advance(self, time: float, last: Diagnostics, room: float) -> tuple[float, Diagnostics]:
        stepper, cycles = self._stepper, 0
        for start, dt, order in self._pieces(time):
            new = stepper.attempt(scheme_for(self._case, dt, stepper.history.steps, order), start)
            stepper.accept()
            cycles += new.cycles
        return self._case.dt, new if cycles == new.cycles else new._replace(cycles=cycles)
