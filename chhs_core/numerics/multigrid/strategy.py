"""Which cycle to use, judged by how the residual falls, so that users need not choose."""

from chhs_core.numerics.multigrid.cycles import Cycle

_CYCLES = (
    Cycle((0, 2), (0, 3), budget=0.0, depth=0, mixed=False),
    Cycle((2, 2), (1, 1), budget=1.0, depth=3, mixed=False),
    Cycle((2, 2), (1, 1), budget=2.0, depth=5, mixed=True),
    Cycle((3, 3), (3, 3), budget=4.0, depth=12, mixed=True),
    Cycle((3, 3), (3, 3), budget=0.0, depth=0, mixed=True),
)
# V suffices after a good guess. W suits moderate γ, and the mixed ones large γ. With very long
# steps a coarse level can overshoot, and its two visits in a W-cycle cancel: hence the mixed V.
_V, _W, _MIXED_W, _DEEP_W, _MIXED_V = range(len(_CYCLES))
# The cycles after which a step moves on to the next kind.
_PATIENCE = {_V: 2, _W: 12, _MIXED_W: 25}
# A step that ends within this many cycles lets the next try the kind before.
_EASY = {_W: 2, _MIXED_W: 8, _DEEP_W: 12}
_SLOW = 0.05  # of the residual, left by two plain cycles
_STALLED, _WINDOW = 0.3, 12  # of the residual, left by this many mixed cycles
# In a thin channel at large γ the mobility jumps from cell to cell, and no coarse level sees that.
# So a step that drags on doubles its sweeps after every so many cycles, up to a limit.
_DRAGGING, _MOST_DOUBLINGS = 50, 4


class Strategy:
    """`kind` and `factor` carry over from step to step."""

    def __init__(self) -> None:
        self.kind = _W
        self.factor = 0.1  # the share of the residual that a step's first cycle leaves
        self._residuals: list[float] = []  # since this kind began
        self._spent = 0  # cycles since the last solve that converged

    @property
    def cycle(self) -> Cycle:
        cycle = _CYCLES[self.kind]
        if self._spent < _DRAGGING:
            return cycle
        sweeps = (cycle.sweeps[1] << min(self._spent // _DRAGGING, _MOST_DOUBLINGS),) * 2
        return cycle._replace(sweeps=sweeps, coarse_sweeps=sweeps)

    def begin_step(self) -> None:
        self._residuals = []

    def review(self, residual: float) -> None:
        """After a cycle that did not end the step."""
        seen = self._residuals
        seen.append(residual)
        self._spent += 1
        if self.cycle.mixed:
            poor = len(seen) > _WINDOW and residual > _STALLED * seen[-1 - _WINDOW]
        else:
            poor = len(seen) > 2 and residual > _SLOW * seen[-3]
        if poor or len(seen) == _PATIENCE.get(self.kind):
            self.kind = _DEEP_W if self.kind == _MIXED_V else self.kind + 1
            seen.clear()

    def converged(self, cycles: int) -> None:
        self._spent = 0
        if self.kind == _MIXED_V or cycles <= _EASY.get(self.kind, 0):
            self.kind -= 1

    def diverged(self) -> None:
        self.kind = _MIXED_V
        self._spent += _DRAGGING
