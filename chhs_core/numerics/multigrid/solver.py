"""Solve one time step: choose a cycle, repeat it, and stop."""

from collections.abc import Callable, Hashable, Iterable
from math import inf, isfinite
from typing import NamedTuple

import numpy as np

from chhs_core.numerics.grid import Array
from chhs_core.numerics.kernels.executor import Program, Stage, compiled_stages, run
from chhs_core.numerics.kernels.mixing import mix, probe
from chhs_core.numerics.kernels.records import STEP, SUMS
from chhs_core.numerics.kernels.solution import evaluate, pose_faces, predict, update
from chhs_core.numerics.kernels.transfer import coarsen_faces
from chhs_core.numerics.multigrid.anderson import Anderson
from chhs_core.numerics.multigrid.cycles import CYCLES, Cycle, ascend, descend
from chhs_core.numerics.multigrid.levels import Layout, address, build_levels
from chhs_core.numerics.multigrid.schedule import Operation, schedule
from chhs_core.numerics.multigrid.stopping import StoppingTest
from chhs_core.numerics.scheme import Problem, Scheme

# How far cycles in float32 can reduce a residual before it must be evaluated again in float64.
_SINGLE_PRECISION_REACH = 1e-5
# For each of CYCLES: the cycles after which a step moves on to the next, and the count up to which
# the next step may try the one before.
_PATIENCE = (2, 12, 25, inf)
_EASY = (0, 2, 7, 12)
_SLOW = 0.25  # a plain cycle that leaves this much of the residual needs acceleration
_DIVERGED = 1e6  # times the first residual
_MIXING_DEPTH = {2: 6, 3: 3}  # by dimension; each costs 16 bytes per cell


class Outcome(NamedTuple):
    cycles: int
    residual: float  # above the tolerance, or NaN, if the solve failed
    mass_defect: float


class Multigrid:
    """The levels and programs for one problem. The caller points `step` at its fields."""

    def __init__(self, problem: Problem, layout: Layout, tolerance: float, threads: int) -> None:
        self._problem, self._tolerance, self._threads = problem, tolerance, threads
        self._dimension, self._flow = len(problem.grid.shape), problem.gamma > 0
        self._compiled = compiled_stages(self._dimension, self._flow)
        self._levels = build_levels(layout, self._flow)
        self._programs: dict[Hashable, Program] = {}
        finest = self._levels[0]
        self._sums = np.zeros((finest.slabs, SUMS))
        finest.record["sums"] = address(self._sums)
        self.step = np.zeros((), STEP)
        self.step["gamma"], self.step["x_geometry"] = problem.gamma, address(finest.x_geometry)
        # What one step learns for the next: which of CYCLES to start with, and how much of the
        # residual its first cycle left.
        self.strength, self.factor = 1, 0.1

    def apply(self, *stages: Stage) -> Array:
        """Run stages on the finest level. Returns their sums over the grid."""
        return self._run(stages, lambda: [(0, stage) for stage in stages])

    def _run(self, key: Hashable, operations: Callable[[], Iterable[Operation]]) -> Array:
        if key not in self._programs:
            self._programs[key] = schedule(
                operations(), self._levels, address(self.step), self._compiled, self._threads
            )
        run(self._programs[key])
        return self._sums.sum(axis=0)

    def _part(self, cycle: Cycle, *parts: str) -> list[float]:
        """Run parts of a cycle as one program, so that they fuse. Returns means over the grid."""

        def operations() -> Iterable[Operation]:
            named: dict[str, Iterable[Operation]] = {
                "guess": [(0, predict), (0, pose_faces), (0, evaluate)],
                "faces": [(depth, coarsen_faces) for depth in range(len(self._levels) - 1)],
                "descend": descend(cycle),
                "ascend": ascend(cycle, self._levels),
                "probe": [(0, probe)],
                "mix": [(0, mix)],
                "commit": [(0, update), (0, evaluate)],
            }
            return [operation for part in parts for operation in named[part]]

        return (self._run((cycle, parts), operations) / self._problem.grid.size).tolist()

    def _set_coefficients(self, scheme: Scheme) -> None:
        grid, _, epsilon = self._problem
        step, stiffness = self.step, (epsilon / grid.h) ** 2
        step["dt_h2"], step["extrapolation"] = scheme.dt / grid.h**2, scheme.extrapolation
        step["new_h2"] = stiffness * scheme.implicit
        step["old_h2"] = stiffness * (1 - scheme.implicit)
        step["cubic"], step["mixed"] = scheme.cubic, scheme.mixed

    def solve(self, scheme: Scheme, mean_phi: float, max_cycles: int) -> Outcome:
        """From the guess that `step` describes, cycle until the float64 residual is small."""
        self._set_coefficients(scheme)
        tolerance = self._tolerance
        test = StoppingTest(self._problem, scheme, tolerance, mean_phi)
        means = self._part(CYCLES[self.strength], "guess", "descend", "faces")
        means[7] = 0.0  # no correction has been made yet
        first = evaluated = test.residual(means)
        residual, factor = test.estimate(means), self.factor
        anderson, patience, cycles = None, _PATIENCE[self.strength], 0

        # At the top of this loop the finest level is smoothed and the coarse problem is posed.
        while True:
            cycle, before, cycles = CYCLES[self.strength], residual, cycles + 1
            target = max(tolerance, evaluated * _SINGLE_PRECISION_REACH)
            descended = False
            if cycle.mixed:
                anderson = anderson or self._start_mixing()
                anderson.prepare()
                anderson.combine(self._part(cycle, "ascend", "probe"))
                residual = evaluated = test.residual(self._part(cycle, "mix", "commit"))
            elif residual * factor <= target or cycles == max_cycles:
                residual = evaluated = test.residual(self._part(cycle, "ascend", "commit"))
            else:
                residual = test.estimate(self._part(cycle, "ascend", "descend"))
                descended = residual > tolerance
                if not descended:
                    residual = evaluated = test.residual(self._part(cycle, "commit"))

            factor = residual / before if before > 0 else 0.0
            if cycles == 1 and isfinite(factor):
                self.factor = factor
            if residual <= tolerance:
                self.strength -= cycles <= _EASY[self.strength]
                return Outcome(cycles, residual, test.mass_defect)
            if cycles >= max_cycles or not residual < _DIVERGED * max(first, tolerance):
                return Outcome(cycles, residual, test.mass_defect)
            if cycles >= patience or (cycles > 2 and not cycle.mixed and factor > _SLOW):
                self.strength, anderson = self.strength + 1, None
                patience = cycles + _PATIENCE[self.strength]
            if not descended:
                self._part(CYCLES[self.strength], "descend")

    def release(self) -> None:
        self._programs.clear()
        self._levels.clear()

    def _start_mixing(self) -> Anderson:
        depth = _MIXING_DEPTH[self._dimension]
        return Anderson(self._levels[0], self.step, 2 + self._flow, depth)
