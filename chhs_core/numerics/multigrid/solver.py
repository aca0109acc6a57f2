"""Solve one time step: choose a cycle, repeat it, and stop."""

from collections.abc import Callable, Iterable
from math import isfinite
from typing import NamedTuple, TypeAlias

import numpy as np

from chhs_core.numerics.kernels.diagnostics import verify
from chhs_core.numerics.kernels.executor import Program, Stage, compiled_stages, run
from chhs_core.numerics.kernels.mixing import mix, probe
from chhs_core.numerics.kernels.records import CORRECTION, MAX_MIXED, STEP, SUMS, VALUES, P
from chhs_core.numerics.kernels.solution import pose, predict, update
from chhs_core.numerics.kernels.transfer import coarsen_faces
from chhs_core.numerics.multigrid.anderson import Anderson
from chhs_core.numerics.multigrid.cycles import Cycle, ascend, descend, descend_fresh
from chhs_core.numerics.multigrid.levels import Layout, Level, address, build_levels
from chhs_core.numerics.multigrid.schedule import Operation, schedule
from chhs_core.numerics.multigrid.stopping import StoppingTest
from chhs_core.numerics.multigrid.strategy import Strategy
from chhs_core.numerics.scheme import Problem, Scheme

# How far cycles in float32 can reduce a residual before it must be evaluated again in float64.
_SINGLE_PRECISION_REACH = 1e-5
_DIVERGED = 1e6  # times the first residual
_MIXING_DEPTH = {2: MAX_MIXED, 3: 3}  # by dimension; each costs 16 bytes per cell

# A stage, which runs on the finest level (`coarsen_faces` on each), or half a cycle: one of the
# functions of `cycles`, with its cycle.
_Part: TypeAlias = Stage | tuple[Callable[[Cycle, list[Level]], Iterable[Operation]], Cycle]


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
        self._size = problem.grid.size
        self._programs: dict[tuple[_Part, ...], Program] = {}
        finest = self._levels[0]
        self._sums, self._totals = np.zeros((finest.slabs, SUMS)), np.zeros((2, SUMS))
        finest.record["sums"] = address(self._sums)
        self.step = np.zeros((), STEP)
        self.step["gamma"], self.step["x_geometry"] = problem.gamma, address(finest.x_geometry)
        self.strategy = Strategy()

    def apply(self, *parts: _Part) -> list[float]:
        """Run the parts as one program, so that they fuse. Returns their sums, per cell."""
        if parts not in self._programs:
            operations = [operation for part in parts for operation in self._operations(part)]
            self._programs[parts] = schedule(
                operations, self._levels, address(self.step), self._compiled, self._threads
            )
        run(self._programs[parts], self._sums, self._totals)
        means: list[float] = (self._totals[0] / self._size).tolist()
        if predict in parts or update in parts:
            # p is defined only up to a constant, which would otherwise grow and cost it digits.
            self.step["p_shift"] = -means[VALUES + P]
        return means

    def _operations(self, part: _Part) -> Iterable[Operation]:
        if isinstance(part, tuple):
            half, cycle = part
            return half(cycle, self._levels)
        depths = len(self._levels) - 1 if part is coarsen_faces else 1
        return [(depth, part) for depth in range(depths)]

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
        tolerance, strategy = self._tolerance, self.strategy
        test = StoppingTest(self._problem, scheme, tolerance, mean_phi)
        strategy.begin_step()
        self._sums[:, CORRECTION] = 0
        cycle, anderson, cycles = strategy.cycle, None, 0
        means = self.apply(predict, pose, (descend_fresh, cycle), coarsen_faces)
        first = evaluated = test.residual(means)
        residual, factor = test.estimate(means), strategy.factor

        # At the top of this loop the finest level is smoothed and the coarse problem is posed.
        while True:
            before, cycles, up = residual, cycles + 1, (ascend, cycle)
            target = max(tolerance, evaluated * _SINGLE_PRECISION_REACH)
            # Both evaluate the float64 residual, but only one poses a problem for another cycle.
            check, descended = verify if residual * factor <= tolerance else pose, False
            if cycle.mixed:
                anderson = anderson or self._start_mixing()
                anderson.prepare()
                anderson.combine(self.apply(up, probe))
                residual = evaluated = test.residual(self.apply(mix, update, check))
            elif residual * factor <= target or cycles == max_cycles:
                residual = evaluated = test.residual(self.apply(up, update, check))
            else:
                residual = test.estimate(self.apply(up, (descend, cycle)))
                check, descended = verify, residual > tolerance
                if not descended:
                    residual = evaluated = test.residual(self.apply(update, check))

            factor = residual / before if before > 0 else 0.0
            if cycles == 1 and isfinite(factor):
                strategy.factor = factor
            if residual <= tolerance:
                strategy.converged(cycles)
                if check is not verify:
                    self.apply(verify)
                break
            if not residual < _DIVERGED * max(first, tolerance):
                strategy.diverged()
                break
            if cycles == max_cycles:
                break
            strategy.review(residual)
            if strategy.cycle != cycle:
                cycle, anderson = strategy.cycle, None
            if check is pose:
                self.apply((descend_fresh, cycle))
            elif not descended:
                self.apply(pose, (descend_fresh, cycle))
        return Outcome(cycles, residual, test.mass_defect)

    def release(self) -> None:
        self._programs.clear()
        self._levels.clear()

    def _start_mixing(self) -> Anderson:
        depth = _MIXING_DEPTH[self._dimension]
        return Anderson(self._levels[0], self.step, 2 + self._flow, depth)
