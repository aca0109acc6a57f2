"""The state of a run, and one step of it."""

from collections.abc import Mapping
from functools import partial
from itertools import count
from math import log2, sqrt
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from chhs_core.numerics.budget import Budget, Diagnostics
from chhs_core.numerics.coefficients import Coefficients
from chhs_core.numerics.convex_part import ConvexPart
from chhs_core.numerics.errors import ConvergenceError
from chhs_core.numerics.grid import Array
from chhs_core.numerics.history import History
from chhs_core.numerics.kernels.diagnostics import shift_phi
from chhs_core.numerics.kernels.executor import Stage
from chhs_core.numerics.kernels.records import HISTORY, MAX_HISTORY, PHI, REACH, P
from chhs_core.numerics.medium import Medium
from chhs_core.numerics.multigrid.levels import Layout
from chhs_core.numerics.multigrid.solver import Multigrid
from chhs_core.numerics.multigrid.stopping import StoppingTest, flow_weight
from chhs_core.numerics.multigrid.strategy import ladder_for
from chhs_core.numerics.pores import MinorPores
from chhs_core.numerics.ports import ENTERS
from chhs_core.numerics.posing import Posing
from chhs_core.numerics.reach import Reach
from chhs_core.numerics.scheme import Scheme, first_order
from chhs_core.numerics.snapshot import Snapshots
from chhs_core.numerics.solutes.course import Solutes
from chhs_core.numerics.solving import Solving
from chhs_core.spec.errors import KeyProblem, dotted

_INITIAL_MAX_CYCLES = 500
_NUDGE = 1e-4
_LEAST_SPREAD = 1e-3


class _Taken(NamedTuple):
    """What later steps and snapshots need to know of a step."""

    dt: float
    time: float  # of its coefficients
    ends: tuple[float, ...]  # its own, and that of each step before
    star: tuple[float, ...]
    mass_inputs: tuple[float, ...]  # by its end, and by that of each step before
    mass_correction: float
    speed: float  # the fastest that the flow has been driven


class Stepper:
    """Call `start` or `restore`. Then `attempt` a step, and `accept` it or attempt another."""

    def __init__(self, medium: Medium, threads: int) -> None:
        self.medium, self._case, grid, geometry = medium, medium.case, medium.grid, medium.geometry
        case, general = self._case, self._case.general
        self.tolerance, self.max_cycles = case.solver_tolerance, case.solver.max_cycles
        self.loose = False  # see flow_weight
        self.hasty = False  # see StoppingTest
        self.driven = case.driven
        wide = case.space_order > 2
        self._layout = layout = Layout(grid, REACH if wide else 1)
        flow, self._cells = general or case.gamma > 0, int(np.count_nonzero(geometry.fluid))
        multistep = case.scheme == "bdf"
        porous = case.solid is not None or bool(np.ndim(geometry.conductivity))
        ladder = ladder_for(general, porous, multistep)
        self._multigrid = multigrid = Multigrid(
            layout, self._cells, threads, ladder, flow, general, wide
        )
        multigrid.p_floats = not any(port.has_pressure for port in geometry.ports)

        guesses = HISTORY[len(grid.shape)]
        self.history = History(layout, 2 + flow, MAX_HISTORY if multistep else guesses)
        self._posing = Posing(case, self.history, multigrid)
        self._reach = Reach(medium, layout, multigrid.step, flow) if wide else None
        self._coefficients = (
            Coefficients(medium, layout, multigrid, self._reach) if general else None
        )
        self._plates = self._coefficients.plates if self._coefficients else None
        self._convex = ConvexPart(medium, layout, multigrid.step) if case.potential else None
        self._solving = Solving(multigrid, self.history, self._posing, self._convex, guesses)
        self.solutes = Solutes(medium) if case.fields else None
        self._budget = Budget(medium, self._cells, self._convex)
        self.volume = self._budget.volume
        self._pores, main = None, geometry.fluid
        if len(geometry.pores.sealed) > 2:
            self._pores = MinorPores(geometry.pores, layout)
            main = self._pores.main
        levelled = main if multigrid.p_floats else None
        self._snapshots = Snapshots(medium, layout, self.history, levelled)
        self._initial_mass = 0.0
        self._accepted = self._attempted = _Taken(0.0, 0.0, (0.0,), (1.0,), (0.0,), 0.0, 0.0)
        # Of the ports' faces: in the accepted step, and in the attempted one.
        self._ways = self._tried_ways = np.full(len(medium.ports.cells), ENTERS)
        self.spread = 0.0  # the standard deviation of the attempted φ

    @property
    def largest_mobility(self) -> float:
        return self._coefficients.largest_mobility if self._coefficients else 1.0

    @property
    def implicit(self) -> bool:
        """Whether the attempted step is."""
        return self._multigrid.implicit

    def start(self, phi: Array) -> Diagnostics:
        """Take φ⁻¹ = φ⁰ = phi, and find its μ and p as a step of length zero."""
        phi = phi * self.medium.geometry.fluid
        for age in (0, 1):
            self._layout.pack(phi, self.history[age][PHI])
        self._initial_mass = float(self.medium.geometry.integral(phi))
        if self.solutes:
            self.solutes.start(phi)
        del phi
        return self.restart(0.0)

    def restart(self, time: float) -> Diagnostics:
        """Forget the past steps, and find μ and p anew: the drive has jumped."""
        self.history.forget()
        diagnostics = self.attempt(first_order(0.0), time, _INITIAL_MAX_CYCLES)
        self.accept()
        return diagnostics._replace(cycles=0)

    def attempt(self, scheme: Scheme, time: float, max_cycles: int | None = None) -> Diagnostics:
        """Solve a step from `time`, or raise ConvergenceError. The run moves only on `accept`."""
        before = self._accepted
        ends, time = (
            (time + scheme.dt, *before.ends[:MAX_HISTORY]),
            time + scheme.moment * scheme.dt,
        )
        newest = before.mass_inputs[0]
        mass_input = newest + sum(
            weight * (each - newest)
            for weight, each in zip(scheme.base, before.mass_inputs, strict=False)
        )
        mean_phi, cycles = (self._initial_mass + mass_input) / self.volume, 0
        if solutes := self.solutes:
            unmoved = None if scheme.dt else self._layout.unpack(self.history[0][PHI])
            solutes.foresee(scheme, ends, unmoved)
        # Which way the flow passes a set pressure is known only after the solve.
        self._tried_ways, posed = self._ways, self._coefficients
        for turns in count():
            first, speed, weight = self._pose(scheme, time, ends)
            step, h, mobility = self._multigrid.step, self._case.h, self.largest_mobility
            test = StoppingTest(step, h, self.tolerance, mean_phi, mobility, weight)
            test.hasty = self.hasty and scheme.dt > 0
            spent, residual = self._solving.solve(
                scheme, test, max_cycles or self.max_cycles, first
            )
            cycles += spent
            if not posed:
                break
            leaving, wrong = posed.turned(self.history[-1], self._tried_ways, turns)
            if max(weight, scheme.span) * sqrt(wrong / self._cells) <= self.tolerance:
                break
            self._tried_ways = leaving

        lack, dt_h2 = test.mass_defect if scheme.dt else 0.0, scheme.span / self._case.h**2
        self._restore_mass(lack, dt_h2)
        self._closed = means = self._multigrid.apply(shift_phi)
        if solutes and posed and scheme.dt:
            new, steps = self.history[-1], (scheme.dt, *self.history.steps)
            flow = posed.flow(self._posing.star(slice(None)), new)
            solutes.follow(scheme, ends, steps, self._layout.unpack(new[PHI]), flow)
        self._gaps: dict[int, float] = {}
        fill = self._plates.fill if self._plates else 1.0
        self.spread = sqrt(max(means.phi2 / fill - (means.phi / fill) ** 2, 0.0))
        mass_input += self.volume * dt_h2 * means.gain
        inputs = (mass_input, *before.mass_inputs[: MAX_HISTORY - 1])
        correction = before.mass_correction + self.volume * lack
        star = () if scheme.implicit else scheme.star
        self._attempted = _Taken(scheme.dt, time, ends, star, inputs, correction, speed)
        terms = self._budget.terms(means, self.history, posed, scheme.lags)
        return Diagnostics._make((*terms, mass_input, correction, cycles, residual))

    def _pose(
        self, scheme: Scheme, time: float, ends: tuple[float, ...]
    ) -> tuple[tuple[Stage, ...], float, float]:
        """Returns the stages that begin the solve, the fastest drive yet, and the `flow_weight`."""
        first, step, posed = self._posing.pose(scheme), self._multigrid.step, self._coefficients
        if posed:
            # The laws need φ* now. Without them it is formed in the guess's pass over the history.
            if first:
                self._multigrid.apply(*first)
                first = ()
            if self._plates:
                self._plates.pose(scheme, ends, self.history, self._posing.base)
            posed.pose(self._posing.star, time, self._tried_ways)
        speed = max(self._accepted.speed, posed.speed if posed else 0.0)
        units = self.medium.yardstick.units(speed)
        if posed:
            step["unit"] = 2.0 ** round(log2(units.diffusivity))  # which changes no digit
            step["probe_p"] = 1 / units.pressure
            posed.pose_outlets()
        if self._convex:
            self._convex.pose(scheme.splitting, self.history[0][PHI])
        if scheme.implicit:
            self._posing.follow()
        multigrid = self._multigrid
        multigrid.implicit = scheme.implicit
        multigrid.refresh = (
            partial(self._refresh, time) if scheme.implicit or self._convex else None
        )
        multigrid.linearise = partial(self._linearise, time) if scheme.implicit else None
        self._posing.bound_slope(self.largest_mobility)
        return first, speed, flow_weight(units.time, scheme.span, self.loose and scheme.dt > 0)

    def _refresh(self, time: float) -> None:
        """Evaluate what follows the new φ."""
        if self._convex:
            self._convex.refresh(self.history[-1][PHI])
        if self._coefficients and self.implicit:
            try:
                self._coefficients.pose(self._posing.star, time, self._tried_ways)
            except KeyProblem as problem:  # at a φ that is no solution
                raise ConvergenceError(f"{dotted(problem.location)}: {problem}") from None

    def _linearise(self, time: float) -> None:
        """Pose the slopes, from the flows at the guess and a little above it."""
        phi = self.history[-1][PHI]
        for kept, nudge in (False, _NUDGE), (True, -_NUDGE):
            phi += nudge
            self._refresh(time)
            self._multigrid.note_flows(kept, 1 / nudge)

    def _restore_mass(self, lack: float, dt_h2: float) -> None:
        """The solve conserves mass only to its tolerance, and over many steps that would add up."""
        plates, new = self._plates, self.history[-1]
        shift = lack / plates.fill if plates else lack
        if self._pores and self._coefficients:
            stock, live = (plates.stock, plates.live) if plates else (self._posing.base, None)
            if dt_h2:
                gained = self._coefficients.gain, dt_h2
                shift = self._pores.restore_mass(new[PHI], stock, live, gained, lack)
            self._pores.level(new[P])
        self._multigrid.step["phi_shift"] = shift

    def gap(self, degree: int) -> float:
        """The RMS of the attempted φ less its extrapolation of this degree.

        Or that of any field, if it is larger on the scale on which φ is judged.
        """
        if degree not in self._gaps:
            self._gaps[degree] = self._posing.gap(degree, self._closed)
            if self.solutes:
                scale = min(max(self.spread, _LEAST_SPREAD), 1) if self._case.scheme == "bdf" else 1
                self._gaps[degree] = max(self._gaps[degree], scale * self.solutes.gap(degree))
        return self._gaps[degree]

    def accept(self) -> None:
        self._accepted, self._ways = self._attempted, self._tried_ways
        self.history.accept(self._accepted.dt)
        if self.solutes:
            self.solutes.accept()

    def largest_change(self) -> float:
        """Of φ in any cell, in the last accepted step. Ghost cells may be stale."""
        halves = self._layout.halves(self.history[0][PHI] - self.history[1][PHI])
        return float(max(max(half.max(), -half.min()) for half in halves))

    def finish(self) -> None:
        """Free the solver's memory, to make room for the last snapshot. No step may follow."""
        self._multigrid.release()
        if self.solutes:
            self.solutes.finish()
        self._coefficients = self._reach = self._plates = self._convex = None
        del self._posing, self._solving, self._budget

    def phi(self, age: int = 0) -> Array:
        """The newest φ, or the one before."""
        return self._snapshots.phi(age)

    def fields(self) -> dict[str, Array]:
        """φ and the case's `fields`, and the μ, p and u of the step that led to them."""
        own = self.solutes.fields() if self.solutes else {}
        return self._snapshots.fields(self._accepted.star, self._accepted.time, self._ways) | own

    def state(self) -> dict[str, NDArray[Any]]:
        """All that later steps depend on. The large arrays are views, valid until the next step."""
        return {
            **self.history.state(),
            **{f"last_{name}": np.array(value) for name, value in self._accepted._asdict().items()},
            **(self.solutes.state() if self.solutes else {}),
            "ways": self._ways,
            "reals": np.array([self._initial_mass, self.spread]),
            "strategy": np.array([each.memory for each in self._multigrid.strategies]),
        }

    def restore(self, state: Mapping[str, NDArray[Any]]) -> None:
        self.history.restore(state)
        if self.solutes:
            self.solutes.restore(state)
        last = (state[f"last_{name}"].tolist() for name in _Taken._fields)
        self._accepted = _Taken._make(tuple(x) if isinstance(x, list) else x for x in last)
        self._ways = state["ways"]
        self._initial_mass, self.spread = state["reals"].tolist()
        for strategy, memory in zip(self._multigrid.strategies, state["strategy"], strict=True):
            strategy.memory = memory.tolist()
