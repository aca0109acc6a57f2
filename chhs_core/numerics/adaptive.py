"""Error-controlled steps.

The error of a step is judged by the RMS gap between the new φ and its extrapolation, by a
polynomial of the scheme's order. No theorem covers unequal steps, so the energy is checked too.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import sqrt

from chhs_core.numerics.errors import ConvergenceError
from chhs_core.numerics.scheme import Scheme
from chhs_core.numerics.stepper import Diagnostics, Stepper

_MAX_GROWTH = 1.3
# A change of step disturbs the gap for a few steps, so correct only part of the way each time.
_DAMPING = 0.5
_MAX_SHRINK = 0.2
_MAX_RATIO = 2.0  # after a step that was cut short to land on a snapshot
_REJECT_ABOVE = 2.0  # times the tolerance
_MAX_ATTEMPTS = 30
_ENERGY_ROUND_OFF = 1e-14


@dataclass
class Controller:
    dt: float  # the step to try next
    dt_max: float
    tolerance: float
    order: int
    max_cycles: int
    volume: float  # of the box, which sets the energy's round-off

    def advance(
        self, stepper: Stepper, scheme: Callable[[float], Scheme], last: Diagnostics, room: float
    ) -> tuple[float, Diagnostics]:
        """Take one good step of at most `room`, and return its length. It is `room` on landing."""
        cycles = 0
        for _ in range(_MAX_ATTEMPTS):
            # Two equal steps before a snapshot, rather than a full one and a sliver.
            dt = room if room <= self.dt * (1 + 1e-12) else min(self.dt, room / 2)
            try:
                new = stepper.attempt(scheme(dt), self.max_cycles)
            except ConvergenceError as error:
                cycles += error.cycles
                self.dt, reason = dt / 2, str(error)
                continue
            cycles += new.cycles
            gap = stepper.gap(self.order)
            factor = 1.0 if gap is None else self._factor(gap)
            if gap is not None and gap > _REJECT_ABOVE * self.tolerance:
                self.dt = dt * max(_MAX_SHRINK, factor)
                reason = f"the error estimate is {gap:.2g}. Raise adaptive.tolerance."
            elif self._energy_rose(last, new):
                self.dt, reason = dt / 2, "the energy rose. Lower solver.tolerance."
            else:
                stepper.accept()
                ratio = min(factor**_DAMPING, self._affordable_ratio(new, dt))
                self.dt = min(dt * ratio, self.dt * _MAX_GROWTH, self.dt_max)
                return dt, new._replace(cycles=cycles)
        raise ConvergenceError(
            f"{_MAX_ATTEMPTS} tries failed. At the last, dt = {dt:.2g}, {reason}"
        )

    def _factor(self, gap: float) -> float:
        return (self.tolerance / max(gap, 1e-300)) ** (1 / (self.order + 1))

    def _round_off(self, step: Diagnostics) -> float:
        return _ENERGY_ROUND_OFF * max(abs(step.energy), self.volume)

    def _energy_rose(self, last: Diagnostics, new: Diagnostics) -> bool:
        rise = max(new.energy - last.energy, new.modified_energy - last.modified_energy)
        return rise > self._round_off(last)

    def _affordable_ratio(self, step: Diagnostics, dt: float) -> float:
        """F − E grows with the square of the step, and dissipation has to pay for that."""
        excess = max(step.modified_energy - step.energy, 1e-300)
        return min(sqrt(1 + (dt * step.dissipation + self._round_off(step)) / excess), _MAX_RATIO)
