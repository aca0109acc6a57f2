"""BDF steps whose length and order follow the error.

The gap of degree k, between the new φ and its extrapolation, measures the error of order k. Of
the present order and its neighbours, the next step takes the one that allows the longest step.
"""

from math import inf

from chhs_core.numerics.adaptive import ENERGY_ROSE, REJECT_ABOVE, TOO_ROUGH, Controller
from chhs_core.numerics.pace import breaks_budget, scheme_for
from chhs_core.numerics.stepper import Diagnostics, Stepper
from chhs_core.spec.cases.case import MAX_ORDER

# By order: the ratio of steps that the formula bears for long without growing unstable.
_MAX_GROWTH = {1: 2.0, 2: 1.8, 3: 1.4, 4: 1.25}
_MAX_SHRINK = 0.2
_HOLD = 0.92, 1.1  # ratios too near 1 to repay disturbing the history
# The errors of a nearly uniform φ grow with it, so the tolerance scales with its spread.
_LEAST_SPREAD = 1e-3
_CEILING_GROWTH = 1.03


class BdfController(Controller):
    def __init__(self, stepper: Stepper) -> None:
        super().__init__(stepper)
        self._order, self._kept = 1, 0  # and for how many steps it has been kept
        self._ceiling = inf  # after a step that could not be solved

    @property
    def memory(self) -> list[float]:
        return [self.dt, self._order, self._kept, self._ceiling]

    @memory.setter
    def memory(self, values: list[float]) -> None:
        self.dt, order, kept, self._ceiling = values
        self._order, self._kept = int(order), int(kept)

    def _attempt(self, dt: float, time: float) -> Diagnostics:
        stepper = self._stepper
        scale = min(max(stepper.spread, _LEAST_SPREAD), 1.0)
        self._allowed = scale * self._tolerance
        if self._case.solver.tolerance is None:
            stepper.tolerance = scale * self._case.solver_tolerance
        return stepper.attempt(scheme_for(self._case, dt, stepper.history.steps, self._order), time)

    def _retreat(self, dt: float) -> None:
        self.dt, self._ceiling = dt / 2, 0.7 * dt
        self._change_order(max(self._order - 1, 1))

    def _change_order(self, order: int) -> None:
        self._order, self._kept = order, self._kept if order == self._order else 0

    def _errors(self, dt: float) -> dict[int, float]:
        """By order, for those that the next step may have."""
        steps, order, fixed = self._stepper.history.steps, self._order, self._case.order
        if not steps:
            return {0: self._stepper.gaps([0])[0]}
        orders = [order]
        if order > 1 and not fixed:
            orders.append(order - 1)
        if order < min(fixed or MAX_ORDER, len(steps)) and (fixed or self._kept >= order):
            orders.append(order + 1)
        # A step that is short beside those before it errs by less than its gap.
        gaps = zip(orders, self._stepper.gaps(orders), strict=True)
        return {k: gap * (k + 1) * dt / (dt + sum(steps[:k])) for k, gap in gaps}

    def _judge(self, dt: float, last: Diagnostics, new: Diagnostics) -> str:
        errors = self._errors(dt)
        ratios = {k: (self._allowed / max(e, 1e-300)) ** (1 / (k + 1)) for k, e in errors.items()}
        present = next(iter(errors))
        if errors[present] > REJECT_ABOVE * self._allowed:
            best = max((k for k in ratios if k <= present), key=ratios.__getitem__)
            self.dt = dt * min(max(_MAX_SHRINK if present else 1e-3, 0.9 * ratios[best]), 0.8)
            self._change_order(max(best, 1))
            return TOO_ROUGH.format(errors[present])
        if breaks_budget(self._stepper, last, new, dt, self._allowed):
            self._retreat(dt)
            return ENERGY_ROSE
        best = max(ratios) if self._case.order else max(ratios, key=ratios.__getitem__)
        self._kept += 1
        self._change_order(max(best, 1))
        ratio = min(ratios[best], _MAX_GROWTH[self._order])
        self._ceiling *= _CEILING_GROWTH
        self.dt = min(dt if _HOLD[0] < ratio < _HOLD[1] else dt * ratio, self._ceiling)
        return ""
