"""The state of a run, and one step of it."""

from collections.abc import Mapping
from itertools import count
from math import log2, sqrt
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from chhs_core.numerics.coefficients import Coefficients
from chhs_core.numerics.errors import ConvergenceError
from chhs_core.numerics.grid import Array
from chhs_core.numerics.history import History
from chhs_core.numerics.kernels.blends import form_past, measure_blend
from chhs_core.numerics.kernels.diagnostics import shift_phi
from chhs_core.numerics.kernels.executor import Stage
from chhs_core.numerics.kernels.records import HISTORY, MAX_HISTORY, MU, PHI, P, Sums
from chhs_core.numerics.medium import Medium
from chhs_core.numerics.multigrid.levels import Layout, address, aligned_zeros
from chhs_core.numerics.multigrid.solver import Multigrid
from chhs_core.numerics.multigrid.stopping import StoppingTest, flow_weight
from chhs_core.numerics.multigrid.strategy import ladder_for
from chhs_core.numerics.pores import MinorPores
from chhs_core.numerics.scheme import Scheme, Splitting, extrapolations, first_order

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


class _Taken(NamedTuple):
    """What later steps and snapshots need to know of a step."""

    dt: float
    time: float  # of its coefficients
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
        self.loose = False  # see StoppingTest
        self.driven, self._wets = case.driven, case.contact_angle != 90
        self._layout = layout = Layout(grid)
        self._flow, self._cells = general or case.gamma > 0, int(np.count_nonzero(geometry.fluid))
        self.volume = self._cells * grid.cell_volume
        multistep = case.scheme == "bdf"
        porous = geometry.has_solid or not isinstance(case.permeability, float)
        ladder = ladder_for(general, porous, multistep)
        multigrid = Multigrid(layout, self._cells, threads, ladder, self._flow, general)
        self._multigrid = multigrid
        multigrid.step["gamma"] = case.gamma
        multigrid.p_floats = not any(port.has_pressure for port in geometry.ports)

        self._guesses = HISTORY[len(grid.shape)]
        self.history = History(layout, 2 + self._flow, MAX_HISTORY if multistep else self._guesses)
        self._past = aligned_zeros((2 * multistep, layout.size), np.float64)  # `base` and φ*
        self._blends, self._blended = multigrid.step["blends"], multigrid.step["blended"]
        self._weights, self._sources = multigrid.step["weights"], multigrid.step["sources"].T
        self._past_record = multigrid.step["past"]
        self._past_addresses = np.array(list(map(address, self._past)))
        self._compared_degree, self._compared_gap = 0, 0.0  # the `gap` that a step finds anyway
        self._coefficients, self._pores = None, None
        if general:
            self._coefficients = Coefficients(medium, layout, multigrid)
        if len(geometry.pores.sealed) > 2:
            self._pores = MinorPores(geometry.pores, layout)
            multigrid.supplement = self._pores.correct
        self._initial_mass = 0.0
        self._splitting: Splitting | None = None
        self._accepted = self._attempted = _Taken(0.0, 0.0, (1.0,), (0.0,), 0.0, 0.0)
        # For each port, where the flow leaves: in the accepted step, and in the attempted one.
        self._leaves = self._leaving = [np.zeros(len(port.cells), bool) for port in geometry.ports]
        self.spread = 0.0  # the standard deviation of the attempted φ

    @property
    def largest_mobility(self) -> float:
        return self._coefficients.largest_mobility if self._coefficients else 1.0

    def start(self, phi: Array) -> Diagnostics:
        """Take φ⁻¹ = φ⁰ = phi, and find its μ and p as a step of length zero."""
        phi = phi * self.medium.geometry.fluid
        for age in (0, 1):
            self._layout.pack(phi, self.history[age][PHI])
        self._initial_mass = float(phi.sum()) * self.medium.grid.cell_volume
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
        step, before, time = self._multigrid.step, self._accepted, time + scheme.moment * scheme.dt
        newest = before.mass_inputs[0]
        mass_input = newest + sum(
            weight * (each - newest)
            for weight, each in zip(scheme.base, before.mass_inputs, strict=False)
        )
        mean_phi, cycles = (self._initial_mass + mass_input) / self.volume, 0
        # Which way the flow passes a set pressure is known only after the solve. Where a meniscus
        # allows neither way, the fluid that is there passes.
        self._leaving = self._leaves
        for turns in count():
            base, first = self._pose(scheme, time)
            speed, crossing = self._take_scales()
            weight = flow_weight(crossing, scheme.span, self.loose and scheme.dt > 0)
            test = StoppingTest(
                step, self._case.h, self.tolerance, mean_phi, self.largest_mobility, weight
            )
            spent, residual = self._solve(scheme, test, max_cycles or self.max_cycles, first)
            cycles += spent
            if not self._coefficients:
                break
            leaving, wrong = self._coefficients.turned(
                *self.history[-1][MU:], self._leaving, not turns
            )
            if max(weight, scheme.span) * sqrt(wrong / self._cells) <= self.tolerance:
                break
            self._leaving = leaving

        # The solve conserves mass only to its tolerance, and over many steps that would add up.
        dt_h2 = float(step["dt_h2"])
        step["phi_shift"] = lack = test.mass_defect if scheme.dt else 0.0
        if self._pores and self._coefficients and scheme.dt:
            new, gain = self.history[-1], self._coefficients.gain
            step["phi_shift"] = self._pores.restore_mass(new[PHI], base, gain, dt_h2, lack)
        if self._pores:
            self._pores.level(self.history[-1][P])
        means = self._multigrid.apply(shift_phi)
        self._compared_gap = sqrt(means.change)
        self.spread = sqrt(max(means.phi2 - means.phi**2, 0.0))
        mass_input += self.volume * dt_h2 * means.gain
        inputs = (mass_input, *before.mass_inputs[: MAX_HISTORY - 1])
        correction = before.mass_correction + self.volume * lack
        self._attempted = _Taken(scheme.dt, time, scheme.star, inputs, correction, speed)
        budget = self._budget(scheme, means)
        return Diagnostics._make((*budget, mass_input, correction, cycles, residual))

    def _pose(self, scheme: Scheme, time: float) -> tuple[Array, tuple[Stage, ...]]:
        """Describe the step to the kernels.

        Returns its packed `base`, and the stages that the solve must begin with.
        """
        step, history, case = self._multigrid.step, self.history, self._case
        stiffness = (case.epsilon / case.h) ** 2
        step["dt_h2"] = scheme.span / case.h**2
        step["new_h2"] = stiffness * scheme.laplacian
        step["old_h2"] = stiffness * (1 - scheme.laplacian)
        if scheme.splitting != self._splitting:
            self._splitting = scheme.splitting
            for name, value in zip(Splitting._fields, scheme.splitting, strict=True):
                step[name] = value
        step["new"] = history.addresses(-1, 1)[0]
        first: tuple[Stage, ...] = ()
        if len(scheme.base) == 1:
            base, other, ahead = history[0][PHI], history[1][PHI], -sum(scheme.star[1:])
            self._past_record[:] = history.addresses(0, 2)[:, PHI]
            step["compared"], self._compared_degree = self._past_record[0], 0
        else:
            # The kernels take `base` and φ* for φᵐ and φᵐ⁻¹, and φ* is then the second.
            (base, other), ahead, first = self._past, -1.0, (form_past,)
            self._past_record[:] = self._past_addresses
            step["compared"], self._compared_degree = self._past_record[1], len(scheme.star) - 1
            self._blends[0] = scheme.base + (0.0,) * (MAX_HISTORY - len(scheme.base))
            self._blends[1, : len(scheme.star)] = scheme.star
            self._choose_blended(0, len(scheme.star))
        step["extrapolation"] = ahead
        if self._coefficients:
            # The laws need φ* now. Without them it is formed in the guess's pass over the history.
            if first:
                self._multigrid.apply(*first)
                first = ()
            self._coefficients.pose(
                lambda at: base[at] + ahead * (base[at] - other[at]), time, self._leaving
            )
        # With χ's slope above this, the step's operator is at least half the identity.
        least = -case.epsilon * sqrt(2 / (scheme.span * self.largest_mobility or 1e-30))
        step["least_slope"] = least
        step["bounds_slope"] = self._wets or (least > -1 and not scheme.lags)
        return base, first

    def _take_scales(self) -> tuple[float, float]:
        """Give the posed step its units. Returns the fastest drive yet, and a crossing's time."""
        step, posed = self._multigrid.step, self._coefficients
        speed = max(self._accepted.speed, posed.speed if posed else 0.0)
        scales = self.medium.yardstick.scales(speed)
        if posed:
            # A power of 2 changes no digit.
            step["unit"] = 2.0 ** round(log2(scales.diffusivity))
            step["probe_p"] = 1 / scales.pressure
            posed.pose_outlets()
        return speed, scales.time

    def _last_star(self) -> Array:
        """The packed φ* of the last step."""
        star = start = self.history[1][PHI]
        for age, weight in enumerate(self._accepted.star[1:], 2):
            change = self.history[age][PHI] - start
            change *= weight
            star = np.add(star, change, out=change)
        return star

    def _choose_blended(self, age: int, used: int) -> None:
        """Point `kernels.blends` at so many solutions from this age on.

        The other fields repeat the first, so their weights count for nothing.
        """
        self._blended[:] = (fields := self.history.addresses(age, used)[:, PHI])[0]
        self._blended[:used] = fields

    def _solve(
        self, scheme: Scheme, test: StoppingTest, max_cycles: int, first: tuple[Stage, ...]
    ) -> tuple[int, float]:
        weights, cycles = self.history.guess(scheme.dt, self._guesses), 0
        for _ in range(1 + _RESTARTS):
            self._weights[: len(weights)] = weights
            self._sources[:] = (sources := self.history.addresses(0, len(weights)))[0]
            self._sources[: len(weights)] = sources  # the other terms take the first less itself
            spent, residual = self._multigrid.solve(test, max_cycles - cycles, *first)
            cycles += spent
            if residual <= self.tolerance:
                return cycles, residual
            if cycles >= max_cycles:
                break
            # It diverged. Start again from the last solution, with the safest cycle.
            weights = [1.0]
        message = (
            f"the solve diverged (residual {residual:.2g} after {cycles} cycles). "
            "Check that the initial field is of order one, or lower dt."
        )
        if cycles >= max_cycles and np.isfinite(residual):
            message = (
                f"residual {residual:.2g} after {cycles} cycles, above {self.tolerance:.3g}. "
                "Lower dt or raise solver.max_cycles."
            )
        error = ConvergenceError(message)
        error.cycles = cycles
        raise error

    def _budget(self, scheme: Scheme, means: Sums) -> tuple[float, ...]:
        """The fields of Diagnostics from `energy` to `power`."""
        case, cells, new = self._case, self.volume, self.history[-1]
        faces, friction, work = cells / case.h**2, means.friction, means.work
        energy = cells * means.bulk + faces * case.epsilon**2 * means.jumps_phi / 2
        if self._coefficients:
            energy += self._coefficients.wall_energy(new[PHI])
            friction += self._coefficients.outlet_friction(new[MU], new[P]) / self._cells
        lag = cells * means.change / 4 + faces * case.epsilon**2 * means.jumps_change / 8
        diffusion, flow = (
            faces * means.diffusion,
            faces * friction / case.gamma if case.gamma else 0.0,
        )
        power = flow + faces * work if self.driven else 0.0
        modified = energy + lag * scheme.lags
        return energy, modified, cells * means.mass, diffusion + flow, diffusion, flow, power

    def gap(self, degree: int) -> float:
        """The RMS of the attempted φ less its extrapolation of this degree."""
        if degree == self._compared_degree:
            return self._compared_gap
        steps = self._attempted.dt, *self.history.steps[:degree]
        self._blends[0, 1 : degree + 2] = extrapolations(steps)[-1]
        self._choose_blended(-1, degree + 2)
        return sqrt(self._multigrid.apply(measure_blend).blend)

    def accept(self) -> None:
        self._accepted, self._leaves = self._attempted, self._leaving
        self.history.accept(self._accepted.dt)

    def largest_change(self) -> float:
        """Of φ in any cell, in the last accepted step."""
        change = self.history[0][PHI] - self.history[1][PHI]
        return float(max(change.max(), -change.min()))

    def extremes(self) -> tuple[float, float]:
        """The largest |φ| after the last accepted step, and before it."""
        after, before = (
            max(each.max(), -each.min()) for each in (self.history[0][PHI], self.history[1][PHI])
        )
        return float(after), float(before)

    def finish(self) -> None:
        """Free the solver's memory, to make room for the last snapshot. No step may follow."""
        self._multigrid.release()
        self._coefficients, self._past = None, self._past[:0].copy()

    def phi(self, age: int = 0) -> Array:
        """The newest φ, or the one before. It is NaN in the solid."""
        phi, geometry = self._layout.unpack(self.history[age][PHI]), self.medium.geometry
        if geometry.has_solid:
            phi[~geometry.fluid] = np.nan
        return phi

    def fields(self) -> dict[str, Array]:
        """φ, and the μ, p and u of the step that led to it."""
        newest, unpack, medium = self.history[0], self._layout.unpack, self.medium
        shape, geometry = medium.grid.shape, medium.geometry
        fields = {"mu": unpack(newest[MU])}
        names = [f"u_{axis}" for axis in "zyx"[-len(shape) :]]
        if self._flow:
            fields["p"] = p = unpack(newest[P])
            if self._multigrid.p_floats:
                main = geometry.fluid if self._pores is None else self._pores.main
                np.subtract(p, p[main].mean() if geometry.has_solid else p.mean(), p, where=main)
            star, time = unpack(self._last_star()), self._accepted.time
            for axis, name in enumerate(names):
                fields[name] = medium.velocity(star, fields["mu"], p, time, self._leaves, axis)
            del star
        else:
            fields["p"] = np.zeros(shape)
            for axis, name in enumerate(names):
                fields[name] = np.zeros([n + (other == axis) for other, n in enumerate(shape)])
        fields["phi"] = self.phi()
        for name in ("mu", "p") if geometry.has_solid else ():
            fields[name][~geometry.fluid] = np.nan
        return {name: fields[name] for name in ("phi", "mu", "p", *reversed(names))}

    def state(self) -> dict[str, NDArray[Any]]:
        """All that later steps depend on. The large arrays are views, valid until the next step."""
        return {
            **self.history.state(),
            **{f"last_{name}": np.array(value) for name, value in self._accepted._asdict().items()},
            **{f"leaves_{number}": each for number, each in enumerate(self._leaves)},
            "reals": np.array([self._initial_mass, self.spread]),
            "strategy": np.array(self._multigrid.strategy.memory),
        }

    def restore(self, state: Mapping[str, NDArray[Any]]) -> None:
        self.history.restore(state)
        last = (state[f"last_{name}"].tolist() for name in _Taken._fields)
        self._accepted = _Taken._make(tuple(x) if isinstance(x, list) else x for x in last)
        self._leaves = [state[f"leaves_{number}"] for number in range(len(self._leaves))]
        self._initial_mass, self.spread = state["reals"].tolist()
        self._multigrid.strategy.memory = state["strategy"].tolist()
