"""The state of a run, and one step of it."""

from collections.abc import Mapping
from math import sqrt
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from chhs_core.numerics.errors import ConvergenceError
from chhs_core.numerics.grid import Array
from chhs_core.numerics.kernels.diagnostics import shift_phi
from chhs_core.numerics.kernels.records import (
    BULK,
    CHANGE,
    HISTORY,
    JUMPS_CHANGE,
    JUMPS_MU,
    JUMPS_PHI,
    MASS,
    MU,
    PHI,
    SPEED,
    P,
)
from chhs_core.numerics.multigrid.levels import Layout, address, aligned_zeros
from chhs_core.numerics.multigrid.solver import Multigrid, Outcome
from chhs_core.numerics.prediction import Predictor, newton_terms
from chhs_core.numerics.scheme import Problem, Scheme, first_order, velocity_at_faces

# Values between fields, so that the same cell of each does not compete for one set of the cache.
_STAGGER = 8 * 37
_INITIAL_MAX_CYCLES = 500
_RESTARTS = 4


class Diagnostics(NamedTuple):
    energy: float
    modified_energy: float
    mass: float
    dissipation: float
    dissipation_diffusion: float
    dissipation_flow: float
    power: float
    mass_input: float  # so far
    mass_correction: float  # so far
    cycles: int
    residual: float


class Stepper:
    """Call `start` or `restore`. Then `attempt` a step, and `accept` it or attempt another."""

    def __init__(self, problem: Problem, tolerance: float, threads: int) -> None:
        self._problem, self._tolerance = problem, tolerance
        self._layout = layout = Layout(problem.grid)
        self._multigrid = Multigrid(problem, layout, tolerance, threads)
        depth, unknowns = HISTORY[len(problem.grid.shape)], 2 + (problem.gamma > 0)
        memory = aligned_zeros((depth, unknowns, layout.size + _STAGGER), np.float64)
        self._predictor = Predictor(layout, memory)
        # A ring, in which solutions age upwards from the slot `_newest`. An attempt overwrites
        # the oldest, so only the first `_intact` of them can be used.
        self._ring, self._newest = memory[..., : layout.size], 0
        self._addresses = np.zeros((2 * depth, 3), np.int64)
        self._addresses[:, :unknowns] = [list(map(address, slot)) for slot in self._ring] * 2
        self._intact = 1
        self._steps: tuple[float, ...] = ()  # that led to the solutions, newest first
        self._mean_phi = self._extrapolation = self._corrected = self._correcting = 0.0
        self._attempted = first_order(0.0)

    @property
    def last_dt(self) -> float | None:
        return self._steps[0] if self._steps else None

    def _solution(self, age: int) -> Array:
        """Age 0 is the last accepted step's, and −1 the attempted one's."""
        return self._ring[(self._newest + age) % len(self._ring)]

    def start(self, phi: Array) -> Diagnostics:
        """Take φ⁻¹ = φ⁰ = phi, and find its μ and p as a step of length zero."""
        for age in (0, 1):
            self._layout.pack(phi, self._solution(age)[PHI])
        self._mean_phi = float(phi.mean())
        diagnostics = self.attempt(first_order(0.0), _INITIAL_MAX_CYCLES)
        self.accept()
        self._steps, self._intact = (), 1
        return diagnostics._replace(cycles=0)

    def attempt(self, scheme: Scheme, max_cycles: int) -> Diagnostics:
        """Solve a step, or raise ConvergenceError. The run has not moved until `accept`."""
        step, depth = self._multigrid.step, len(self._ring)
        addresses = self._addresses[self._newest : self._newest + depth]
        step["past"], step["new"] = addresses[:2, PHI], addresses[-1]
        weights = self._predictor.weights((scheme.dt, *self._steps), self._intact)
        self._intact = min(self._intact, depth - 1)
        outcome = self._solve(scheme, weights, max_cycles)
        cycles = outcome.cycles
        for _ in range(_RESTARTS):
            if outcome.residual <= self._tolerance or cycles >= max_cycles:
                break
            # It diverged. Start again from the last solution, with the safest cycle.
            outcome = self._solve(scheme, [1.0], max_cycles - cycles)
            cycles += outcome.cycles
        if not outcome.residual <= self._tolerance:
            error = ConvergenceError(self._explain(outcome.residual, cycles, max_cycles))
            error.cycles = cycles
            raise error

        # The solve conserves mass only to its tolerance, and over many steps that would add up.
        step["phi_shift"] = outcome.mass_defect if scheme.dt else 0.0
        means = self._multigrid.apply(shift_phi)
        grid, gamma, epsilon = self._problem
        self._attempted = scheme
        box = grid.size * grid.cell_volume
        faces = box / grid.h**2
        energy = box * means[BULK] + faces * epsilon**2 * means[JUMPS_PHI] / 2
        modified = energy + box * means[CHANGE] / 4 + faces * epsilon**2 * means[JUMPS_CHANGE] / 8
        diffusion, flow = faces * means[JUMPS_MU], faces * means[SPEED] / gamma if gamma else 0.0
        dissipation = diffusion + flow, diffusion, flow
        mass = box * means[MASS]
        self._correcting = self._corrected + box * float(step["phi_shift"])
        budgets = 0.0, 0.0, self._correcting
        return Diagnostics(energy, modified, mass, *dissipation, *budgets, cycles, outcome.residual)

    def _solve(self, scheme: Scheme, weights: list[float], max_cycles: int) -> Outcome:
        step, used = self._multigrid.step, len(weights)
        step["weights"][:used] = weights
        # The terms not in use take the newest solution less itself.
        step["sources"].T[:] = self._addresses[self._newest]
        step["sources"].T[:used] = self._addresses[self._newest : self._newest + used]
        return self._multigrid.solve(scheme, self._mean_phi, max_cycles)

    def _explain(self, residual: float, cycles: int, max_cycles: int) -> str:
        if cycles >= max_cycles and np.isfinite(residual):
            return (
                f"residual {residual:.2g} after {cycles} cycles, above {self._tolerance:g}. "
                "Lower dt or raise solver.max_cycles."
            )
        return (
            f"the solve diverged (residual {residual:.2g} after {cycles} cycles). "
            "Check that the initial field is of order one, or lower dt."
        )

    def gap(self, degree: int) -> float | None:
        """The RMS of the attempted φ less its extrapolation; None until there is enough history."""
        if len(self._steps) < degree:
            return None
        weights = newton_terms((self._attempted.dt, *self._steps[:degree])).sum(axis=0)
        gap = self._solution(-1)[PHI].copy()
        for age, weight in enumerate(weights):
            gap -= weight * self._solution(age)[PHI]
        squares = sum(np.einsum("ijk,ijk->", half, half) for half in self._layout.halves(gap))
        return sqrt(squares / self._problem.grid.size)

    def accept(self) -> None:
        scheme, depth = self._attempted, len(self._ring)
        self._newest = (self._newest - 1) % depth
        self._steps = (scheme.dt, *self._steps)[:depth]
        self._intact += 1
        self._corrected = self._correcting
        self._extrapolation = scheme.extrapolation
        self._predictor.observe(self._newest)

    def finish(self) -> None:
        """Free the solver's memory, to make room for the last snapshot. No step may follow."""
        self._multigrid.release()

    def fields(self) -> dict[str, Array]:
        """φ, and the μ, p and u of the step that led to it."""
        newest, current, previous = map(self._solution, range(3))
        unpack, shape = self._layout.unpack, self._problem.grid.shape
        fields = {"mu": unpack(newest[MU])}
        names = [f"u_{axis}" for axis in "zyx"[-len(shape) :]]
        if self._problem.gamma:
            fields["p"] = p = unpack(newest[P])
            p -= p.mean()
            star = unpack(current[PHI] + self._extrapolation * (current[PHI] - previous[PHI]))
            for axis, name in enumerate(names):
                fields[name] = velocity_at_faces(self._problem, star, fields["mu"], p, axis)
            del star
        else:
            fields["p"] = np.zeros(shape)
            for axis, name in enumerate(names):
                fields[name] = np.zeros([n + (other == axis) for other, n in enumerate(shape)])
        fields["phi"] = unpack(newest[PHI])
        return {name: fields[name] for name in ("phi", "mu", "p", *reversed(names))}

    def state(self) -> dict[str, NDArray[Any]]:
        """All that later steps depend on. The large arrays are views, valid until the next step."""
        strategy = self._multigrid.strategy
        return {
            **{f"solution_{age}": self._solution(age) for age in range(len(self._ring))},
            "steps": np.array(self._steps),
            "samples": self._predictor.samples,
            "counts": np.array([self._intact, strategy.kind]),
            "reals": np.array([self._mean_phi, self._extrapolation, strategy.factor]),
            "corrected": np.array(self._corrected),
        }

    def restore(self, state: Mapping[str, NDArray[Any]]) -> None:
        for age in range(len(self._ring)):
            self._solution(age)[:] = state[f"solution_{age}"]
        self._steps = tuple(state["steps"].tolist())
        strategy = self._multigrid.strategy
        self._predictor.samples[:] = state["samples"]
        self._intact, strategy.kind = state["counts"].tolist()
        self._mean_phi, self._extrapolation, strategy.factor = state["reals"].tolist()
        self._corrected = float(state["corrected"])
