"""Which cycle to use, judged by how the residual falls, so that users need not choose."""

from math import inf
from typing import NamedTuple, TypeAlias

from chhs_core.numerics.multigrid.cycles import Cycle


class _Rung(NamedTuple):
    cycle: Cycle
    patience: float = inf  # the cycles after which a step moves on to the next rung
    easy: float = 0  # a step that ends within this many cycles lets the next try the rung before


# V suffices after a good guess. W suits moderate γ, and the mixed ones a large γ k / M.
_V = _Rung(Cycle((0, 2), (0, 3), budget=0.0, depth=0, mixed=False), patience=2)
_W = _Rung(Cycle((2, 2), (1, 1), budget=1.0, depth=3, mixed=False), patience=12, easy=2)
_MIXED_W = _Rung(Cycle((2, 2), (1, 1), budget=2.0, depth=5, mixed=True), patience=25, easy=8)
_DEEP_W = _Rung(Cycle((3, 3), (3, 3), budget=4.0, depth=12, mixed=True), easy=12)
# With very long steps a coarse level can overshoot, and its two visits in a W-cycle cancel.
_MIXED_V = _Rung(Cycle((3, 3), (3, 3), budget=0.0, depth=0, mixed=True), easy=inf)
# BDF's steps are long, and are solved only roughly. Sweeps before the correction then gain little.
_LIGHT_W = _Rung(Cycle((0, 2), (0, 2), budget=1.0, depth=2, mixed=False), patience=5)
# A jump in viscosity slows the fine levels, along the interface, and not the coarse ones.
_SHORT_W = _Rung(Cycle((2, 2), (1, 1), budget=1.0, depth=3, mixed=True), patience=12, easy=5)
_SMOOTH_W = _Rung(Cycle((4, 4), (1, 1), budget=1.0, depth=3, mixed=True), easy=8)
_AGGREGATED = _Rung(Cycle((2, 2), (2, 2), 0.0, 0, mixed=True, aggregated=True), easy=8)

_SLOW = 0.05  # of the residual, left by two plain cycles
_STALLED, _WINDOW = 0.3, 12  # of the residual, left by this many mixed cycles
# In a thin channel at large γ the mobility jumps from cell to cell, and no coarse level sees that.
# So a step that drags on doubles its sweeps after every so many cycles, up to a limit.
_DRAGGING, _MOST_DOUBLINGS = 50, 4


Ladder: TypeAlias = tuple[_Rung, ...]


def ladder_for(general: bool, porous: bool, multistep: bool) -> Ladder:
    """A step that stalls on the last rung goes back to the one before.

    `porous` tells of a solid, or of a permeability that varies.
    """
    start = _V, _LIGHT_W if multistep else _W
    if porous:
        return *start, _SHORT_W, _SMOOTH_W._replace(patience=50), _AGGREGATED
    return *start, *((_SHORT_W, _SMOOTH_W) if general else (_MIXED_W,)), _DEEP_W, _MIXED_V


class Strategy:
    """Climbs a ladder of cycles. `kind`, the rung, and `factor` carry over from step to step."""

    def __init__(self, ladder: Ladder) -> None:
        self._ladder, self.kind = ladder, 1
        self.factor = 0.1  # the share of the residual that a step's first cycle leaves
        self._residuals: list[float] = []  # since this kind began
        self._spent = 0  # cycles since the last solve that converged

    @property
    def cycle(self) -> Cycle:
        cycle = self._ladder[self.kind].cycle
        if self._spent < _DRAGGING:
            return cycle
        sweeps = (cycle.sweeps[1] << min(self._spent // _DRAGGING, _MOST_DOUBLINGS),) * 2
        return cycle._replace(sweeps=sweeps, coarse_sweeps=sweeps)

    def begin_step(self) -> None:
        self._residuals = []

    def review(self, residual: float) -> None:
        """After a cycle that did not end the step."""
        seen, rung = self._residuals, self._ladder[self.kind]
        seen.append(residual)
        self._spent += 1
        if rung.cycle.mixed:
            poor = len(seen) > _WINDOW and residual > _STALLED * seen[-1 - _WINDOW]
        else:
            poor = len(seen) > 2 and residual > _SLOW * seen[-3]
        if poor or len(seen) == rung.patience:
            self.kind += -1 if rung is self._ladder[-1] else 1
            seen.clear()

    def converged(self, cycles: int) -> None:
        self._spent = 0
        if cycles <= self._ladder[self.kind].easy:
            self.kind -= 1

    def diverged(self) -> None:
        self.kind = len(self._ladder) - 1
        self._spent += _DRAGGING
