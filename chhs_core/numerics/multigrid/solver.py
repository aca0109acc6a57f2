"""Solve one time step: choose a cycle, repeat it, and stop."""

from collections.abc import Callable, Iterable
from enum import Enum, auto
from math import inf, isfinite
from typing import NamedTuple, TypeAlias

import numpy as np

from chhs_core.numerics.implicitness import IMPLICIT_CYCLE
from chhs_core.numerics.kernels.diagnostics import verify
from chhs_core.numerics.kernels.executor import Program, Stage, compiled_stages, run
from chhs_core.numerics.kernels.faces import coarsen_faces, pose_faces, weigh_cells
from chhs_core.numerics.kernels.mixing import mix, probe
from chhs_core.numerics.kernels.records import (
    MAX_MIXED,
    PRODUCTS,
    STEP,
    SUM,
    SUMS,
    WIDTH,
    Model,
    Sums,
    Variant,
)
from chhs_core.numerics.kernels.slopes import coarsen_slopes, note_flows
from chhs_core.numerics.kernels.smoother import relax_black, relax_red
from chhs_core.numerics.kernels.solution import pose, predict, update
from chhs_core.numerics.kernels.transfer import prolong, restrict, restrict_fresh, restrict_red
from chhs_core.numerics.kernels.wide import find_fluxes, pose_widely, sum_changes
from chhs_core.numerics.kernels.wide_faces import find_means, pose_wide_faces
from chhs_core.numerics.multigrid.aggregates import Aggregates
from chhs_core.numerics.multigrid.anderson import Anderson
from chhs_core.numerics.multigrid.band import Band
from chhs_core.numerics.multigrid.cycles import Cycle, ascend, descend, descend_fresh, polish
from chhs_core.numerics.multigrid.direct import DirectSolve
from chhs_core.numerics.multigrid.levels import Layout, Level, address, aligned_zeros, build_levels
from chhs_core.numerics.multigrid.schedule import Operation, schedule
from chhs_core.numerics.multigrid.spots import Spots
from chhs_core.numerics.multigrid.stopping import StoppingTest
from chhs_core.numerics.multigrid.strategy import Ladder, Strategy, implicit_ladder

# How far cycles in float32 can reduce a residual before it must be evaluated again in float64.
_SINGLE_PRECISION_REACH = 1e-5
_DIVERGED = 1e6  # times the first residual
# For the short waves that the finest level corrects, wide differences are 1.1 to 1.5 narrow ones.
_STIFFENING = 1.3
_CYCLE_STAGES = (
    *(predict, update, relax_red, relax_black, prolong, coarsen_faces, probe, mix),
    *(restrict, restrict_red, restrict_fresh),
)
_MIXING_DEPTH = {2: MAX_MIXED, 3: 3}  # by dimension; each costs 16 bytes per cell

# A stage, which runs on the finest level (`coarsen_faces` on each), or half a cycle: one of the
# functions of `cycles`, with its cycle.
_Part: TypeAlias = Stage | tuple[Callable[[Cycle, list[Level]], Iterable[Operation]], Cycle]


class Outcome(NamedTuple):
    cycles: int
    residual: float  # above the tolerance, or NaN, if the solve failed


class _Finest(Enum):
    """How a cycle leaves the finest level."""

    VERIFIED = auto()  # its solution is updated, with the sums that close a step
    POSED = auto()  # its solution is updated, and the problem for the next correction is posed
    DESCENDED = auto()  # the next cycle has begun, on the same correction


class Multigrid:
    """The levels and programs for one problem. The caller points `step` at its fields.

    `cells` counts the fluid's cells.
    """

    def __init__(
        self,
        layout: Layout,
        cells: int,
        threads: int,
        ladder: Ladder,
        flow: bool,
        general: bool,
        wide: bool,
    ) -> None:
        self._dimension, self._unknowns = len(layout.order), 2 + flow
        self._flow, self._model = flow, Model(general)
        self.levels = build_levels(layout, Variant.of(self._dimension, flow, self._model))
        self._general, self._cells, self._threads = general, cells, threads
        self._wide = wide
        # The true residual: to pose the next correction's problem, or only to verify a solution.
        self._pose: tuple[Stage, ...] = (find_fluxes, pose_widely) if wide else (pose,)
        faces: tuple[Stage, ...] = (find_means, pose_wide_faces) * (wide and flow)
        if general:  # Its laws have needed a already.
            faces = pose_wide_faces if wide else pose_faces, weigh_cells
        self._begin: tuple[_Part, ...] = (*faces, *self._pose)
        # Now, so that compiling counts in no step's time. Those that few runs need can wait.
        for stage in (*_CYCLE_STAGES, *faces, *self._pose, *(verify,) * (not wide)):
            compiled_stages(self._dimension, flow, self._model)(stage)
        self._programs: dict[tuple[Model, tuple[_Part, ...]], Program] = {}
        self._anderson: Anderson | None = None
        self._aggregates: Aggregates | None = None
        self._spots: Spots | None = None
        self._band: Band | None = None  # of this step
        self._direct: list[DirectSolve] = []  # that end the present cycle
        finest = self.levels[0]
        finest.record["stiffening"] = _STIFFENING if wide else 1
        self._sums, self._totals = np.zeros((finest.slabs, SUMS)), np.zeros((2, SUMS))
        self._means = self._totals[0, :PRODUCTS].data
        finest.record["sums"] = address(self._sums)
        self.step = np.zeros((), STEP)
        self.step["unit"] = 1
        self.step["x_geometry"] = address(finest.x_geometry)
        self._live_row = aligned_zeros(finest.x_geometry[:, WIDTH].shape, np.float64)
        self._live_row[:] = finest.x_geometry[:, WIDTH]
        self.step["live"] = address(self._live_row), False
        self.strategies = Strategy(ladder, 1), Strategy(implicit_ladder(ladder), 0)
        # Brings what NumPy evaluates up to date with the solution, before each true residual.
        self.refresh: Callable[[], None] | None = None
        self.linearise: Callable[[], None] | None = None  # poses an implicit step's slopes
        self.p_floats = True  # whether p is defined only up to a constant

    @property
    def implicit(self) -> bool:
        """Whether the flows' coefficients follow the new φ."""
        return self._model is Model.IMPLICIT

    @implicit.setter
    def implicit(self, implicit: bool) -> None:
        self._model = Model(self._general + implicit)
        for level in self.levels if implicit else ():
            level.make_slopes()

    @property
    def strategy(self) -> Strategy:
        return self.strategies[self.implicit]

    def note_flows(self, kept: bool, weight: float) -> None:
        """Add the present flows to the slopes, if those are `kept`, with this weight."""
        self.step["slope_weights"] = kept, weight
        self.apply(*(find_fluxes,) * self._wide, note_flows)

    def apply(self, *parts: _Part) -> Sums:
        """Run the parts as one program, so that they fuse. Returns their sums, per cell."""
        if not (program := self._programs.get((self._model, parts))):
            operations = [operation for part in parts for operation in self._operations(part)]
            functions = compiled_stages(self._dimension, self._flow, self._model)
            program = schedule(
                operations, self.levels, address(self.step), functions, self._threads
            )
            self._programs[self._model, parts] = program
        run(program, self._sums, self._cells, self._totals)
        means = Sums._make(self._means.tolist())
        if self.p_floats and (predict in parts or update in parts):
            self.step["p_shift"] = -means.p  # or the constant would grow, and cost p digits
        return means

    def _operations(self, part: _Part) -> Iterable[Operation]:
        if isinstance(part, tuple):
            half, cycle = part
            return half(cycle, self.levels)
        if part is not coarsen_faces:
            return [(0, part)]
        operations: list[Operation] = []
        for depth in range(len(self.levels) - 1):
            operations += [(depth, coarsen_slopes)] * self.implicit
            operations += [(depth, part)] + [(depth + 1, weigh_cells)] * self._general
        return operations

    def solve(self, test: StoppingTest, max_cycles: int, *stages: Stage) -> Outcome:
        """After these stages, cycle from `step`'s guess until the float64 residual is small."""
        tolerance, strategy = test.tolerance, self.strategy
        strategy.begin_step()
        self._band = None
        self._sums[:, SUM.correction] = self._sums[:, SUM.jumps_change] = 0
        stages = *stages, predict
        if refresh := self.linearise or self.refresh:
            self.apply(*stages)
            refresh()
            stages = ()
        means = self.apply(*stages, *self._begin, (descend_fresh, strategy.cycle), coarsen_faces)
        alone = not (self._wide or self.implicit)  # whether the float32 levels know the equations
        curved = self.refresh is not None  # so that they know only a tangent, and err by its square
        cycle = self._take_up(strategy.cycle)
        first = evaluated = test.residual(means)
        residual, factor, cycles = test.estimate(means), strategy.factor, 0

        # At the top of this loop the finest level is smoothed and the coarse problem is posed.
        while True:
            before, expected, cycles = residual, residual * factor, cycles + 1
            finest = _Finest.VERIFIED if expected <= tolerance and not self._wide else _Finest.POSED
            reach = max(
                tolerance, evaluated * max(_SINGLE_PRECISION_REACH, min(evaluated, 0.1) * curved)
            )
            if cycle.spotted:
                self._spots = self._spots or Spots(self.levels[0], self.levels[1], self.step)
                self._spots.find()
            if cycle.mixed:
                residual = test.residual(self._evaluate(finest, *self._mixed(cycle)))
            elif not alone or expected <= reach or cycles == max_cycles:
                residual = test.residual(self._evaluate(finest, (ascend, cycle)))
            else:
                residual = test.estimate(self.apply((ascend, cycle), (descend, cycle)))
                finest = _Finest.DESCENDED if residual > tolerance else _Finest.VERIFIED
                if finest is _Finest.VERIFIED:
                    residual = test.residual(self._evaluate(finest))
            if finest is not _Finest.DESCENDED:
                evaluated = residual

            factor = residual / before if before > 0 else 0.0
            if cycles == 1 and isfinite(factor):
                strategy.factor = factor
            if residual <= tolerance:
                strategy.converged(cycles, self._band_price)
                self._close(finest)
                break
            if not residual < _DIVERGED * max(first, tolerance):
                strategy.diverged()
                break
            if cycles == max_cycles or test.gives_up(residual):
                break
            strategy.review(cycles, residual, self._band_price)
            if strategy.cycle != cycle:
                cycle = self._take_up(strategy.cycle)
            if finest is _Finest.POSED:
                self.apply((descend_fresh, cycle))
            elif finest is _Finest.VERIFIED:
                self.apply(pose, (descend_fresh, cycle))
        return Outcome(cycles, residual)

    def _evaluate(self, finest: _Finest, *parts: _Part) -> Sums:
        """After the parts, add the correction to the solution and find its float64 residual."""
        parts = *parts, update
        if self.refresh:
            self.apply(*parts)
            self.refresh()
            parts = ()
        return self.apply(*parts, *((verify,) if finest is _Finest.VERIFIED else self._pose))

    def _close(self, finest: _Finest) -> None:
        """Find the sums that the last evaluation did not. Only a scheme that lags needs F."""
        if self._wide and self.step["dt_h2"] and not self.step["implicit"]:
            self.apply(sum_changes)
        elif not self._wide and finest is not _Finest.VERIFIED:
            self.apply(verify)

    def _band_price(self) -> float:
        if self._general and self._dimension == 2:
            self._band = self._band or Band(self.levels[0])
        return self._band.price / IMPLICIT_CYCLE**self.implicit if self._band else inf

    def _take_up(self, cycle: Cycle) -> Cycle:
        """Begin to use a kind of cycle, on the problem that is posed."""
        self._direct.clear()
        if cycle.aggregated:
            self._aggregates = self._aggregates or Aggregates(self.levels[0], self._dimension)
            self._direct.append(self._aggregates.solver(self.step, self.implicit))
        if cycle.banded and isfinite(self._band_price()) and self._band:
            self._direct.append(self._band.solver(self.step, self.implicit))
        if cycle.mixed:
            depth = _MIXING_DEPTH[self._dimension]
            self._anderson = self._anderson or Anderson(
                self.levels[0], self.step, self._unknowns, depth
            )
            self._anderson.forget()
        return cycle

    def _mixed(self, cycle: Cycle) -> tuple[_Part, ...]:
        """Finish a cycle and choose its mixture. Returns the parts that apply it."""
        assert self._anderson is not None
        self._anderson.prepare()
        if self._direct:
            self.apply((ascend, cycle))
            for direct in self._direct:
                direct.correct()
            self.apply((polish, cycle), probe)
        else:
            self.apply((ascend, cycle), probe)
        self._anderson.combine(self._totals[0, PRODUCTS:])
        return (mix,)

    def release(self) -> None:
        self._programs.clear()
        self.levels.clear()
        self._direct.clear()
        self._anderson = self._aggregates = self._band = self._spots = None
        self.refresh = self.linearise = None
