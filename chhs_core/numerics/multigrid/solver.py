"""Solve one time step: choose a cycle, repeat it, and stop."""

from collections.abc import Callable, Hashable, Iterable
from math import isfinite
from typing import NamedTuple

import numpy as np

from chhs_core.numerics.kernels.executor import Program, Stage, compiled_stages, run
from chhs_core.numerics.kernels.mixing import mix, probe
from chhs_core.numerics.kernels.records import STEP, SUMS
from chhs_core.numerics.kernels.solution import evaluate, pose_faces, predict, update
from chhs_core.numerics.kernels.transfer import coarsen_faces
from chhs_core.numerics.multigrid.anderson import Anderson
from chhs_core.numerics.multigrid.cycles import Cycle, ascend, descend
from chhs_core.numerics.multigrid.levels import Layout, address, build_levels
from chhs_core.numerics.multigrid.schedule import Operation, schedule
from chhs_core.numerics.multigrid.stopping import StoppingTest
from chhs_core.numerics.multigrid.strategy import Strategy
from chhs_core.numerics.scheme import Problem, Scheme

# How far cycles in float32 can reduce a residual before it must be evaluated again in float64.
_SINGLE_PRECISION_REACH = 1e-5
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
        self._size = problem.grid.size
        self._programs: dict[Hashable, Program] = {}
        finest = self._levels[0]
        self._sums = np.zeros((SUMS, finest.slabs))
        finest.record["sums"] = address(self._sums)
        self.step = np.zeros((), STEP)
        self.step["gamma"], self.step["x_geometry"] = problem.gamma, address(finest.x_geometry)
        self.strategy = Strategy()

    def apply(self, *stages: Stage) -> list[float]:
        """Run stages on the finest level. Returns their sums over the grid."""
        return self._run(stages, lambda: [(0, stage) for stage in stages])

    def _run(self, key: Hashable, operations: Callable[[], Iterable[Operation]]) -> list[float]:
        if key not in self._programs:
            self._programs[key] = schedule(
                operations(), self._levels, address(self.step), self._compiled, self._threads
            )
        run(self._programs[key])
        with np.errstate(all="ignore"):  # a diverged solve is reported, not warned about
            return np.add.reduce(self._sums, axis=1).tolist()

    def _part(self, cycle: Cycle, *parts: str) -> list[float]:
        """Run parts of a cycle as one program, so that they fuse. Returns means over the grid."""

        def operations() -> Iterable[Operation]:
            named: dict[str, Iterable[Operation]] = {
                "guess": [(0, predict), (0, pose_faces), (0, evaluate)],
                "faces": [(depth, coarsen_faces) for depth in range(len(self._levels) - 1)],
                "descend": descend(cycle, self._levels, fresh=parts[0] != "ascend"),
                "ascend": ascend(cycle, self._levels),
                "probe": [(0, probe)],
                "mix": [(0, mix)],
                "commit": [(0, update), (0, evaluate)],
            }
            return [operation for part in parts for operation in named[part]]

        means = [each / self._size for each in self._run((cycle, parts), operations)]
        if "guess" in parts or "commit" in parts:
            # p is defined only up to a constant, which would otherwise grow and cost it digits.
            self.step["p_shift"] = -means[7]
        return means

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
        self._sums[:] = 0
        cycle, anderson, cycles = strategy.cycle, None, 0
        means = self._part(cycle, "guess", "descend", "faces")
        first = evaluated = test.residual(means)
        residual, factor = test.estimate(means), strategy.factor

        # At the top of this loop the finest level is smoothed and the coarse problem is posed.
        while True:
            before, cycles, descended = residual, cycles + 1, False
            target = max(tolerance, evaluated * _SINGLE_PRECISION_REACH)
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
                strategy.factor = factor
            if residual <= tolerance:
                strategy.converged(cycles)
                break
            if not residual < _DIVERGED * max(first, tolerance):
                strategy.diverged()
                break
            if cycles == max_cycles:
                break
            strategy.review(residual)
            if strategy.cycle != cycle:
                cycle, anderson = strategy.cycle, None
            if not descended:
                self._part(cycle, "descend")
        return Outcome(cycles, residual, test.mass_defect)

    def release(self) -> None:
        self._programs.clear()
        self._levels.clear()

    def _start_mixing(self) -> Anderson:
        depth = _MIXING_DEPTH[self._dimension]
        return Anderson(self._levels[0], self.step, 2 + self._flow, depth)
