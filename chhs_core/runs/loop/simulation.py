"""The time loop of one case, a step at a time."""

import math
from array import array
from bisect import bisect_right
from collections.abc import Mapping
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from chhs_core.numerics.adaptive import Controller
from chhs_core.numerics.errors import ConvergenceError
from chhs_core.numerics.grid import Array, Grid
from chhs_core.numerics.kernels.executor import available_threads
from chhs_core.numerics.scheme import Problem, Scheme, first_order, second_order
from chhs_core.numerics.stepper import Diagnostics, Stepper
from chhs_core.spec.cases.case import Case
from chhs_core.spec.cases.initial_field import initial_field

_CELLS_PER_THREAD = 2**15  # with fewer, waiting for each other costs threads what they gain
_SERIES = ("step_time", *Diagnostics._fields, "wall_seconds")


class Simulation:
    """A run in progress. Given the `state` of an earlier one, it continues that bit for bit.

    The earlier one may have had another `t_end` and other snapshots. `threads` is an upper limit.
    """

    def __init__(
        self,
        case: Case,
        threads: int = 1,
        state: Mapping[str, NDArray[Any]] | None = None,
    ) -> None:
        self._case, self._times = case, case.snapshot_times
        periodic = tuple(boundary == "periodic" for boundary in reversed(case.boundary))
        problem = Problem(Grid(case.shape, case.h, periodic), case.gamma, case.epsilon)
        threads = max(1, min(threads, available_threads(), problem.grid.size // _CELLS_PER_THREAD))
        self._stepper = Stepper(problem, case.solver.tolerance, threads)
        self._controller = case.adaptive and Controller(
            dt=case.dt,
            dt_max=case.adaptive.dt_max or math.inf,
            tolerance=case.adaptive.tolerance,
            order=2 if case.scheme == "second_order" else 1,
            max_cycles=case.solver.max_cycles,
            volume=math.prod(case.length),
        )
        self._rows = array("d")
        self._next_snapshot = 1
        self.warnings: list[str] = []  # for the user; only ever appended to
        if state is None:
            try:
                self._rows.extend((0.0, *self._stepper.start(initial_field(case)), 0.0))
            except ConvergenceError as error:
                raise ConvergenceError(f"Finding μ and p at t = 0: {error}") from None
        else:
            self._stepper.restore(state)
            self._rows.frombytes(state["series"].tobytes())
            slack = 0.0 if case.adaptive else case.dt / 2
            self._next_snapshot = bisect_right(self._times, self.time + slack)
            self.warnings = state["warnings"].tolist()
            if self._controller:
                self._controller.dt = float(state["next_dt"])

    @property
    def step(self) -> int:
        return len(self._rows) // len(_SERIES) - 1

    @property
    def time(self) -> float:
        return self._rows[-len(_SERIES)]

    @property
    def diagnostics(self) -> dict[str, float]:
        """The last step's value of each series."""
        return dict(zip(_SERIES, self._rows[-len(_SERIES) :], strict=True))

    @property
    def done(self) -> bool:
        return self._next_snapshot == len(self._times)

    @property
    def snapshot(self) -> int | None:
        """Which of the case's snapshots the present state is, if any."""
        last = self._next_snapshot - 1
        return last if self.time == self._times[last] else None

    def _scheme(self, dt: float) -> Scheme:
        case, last_dt = self._case, self._stepper.last_dt
        if case.scheme == "first_order" or (last_dt is None and case.start == "first_order"):
            return first_order(dt)
        return second_order(dt, last_dt or dt)

    def advance(self) -> None:
        """Take one step."""
        started, case, step = perf_counter(), self._case, self.step + 1
        target = self._times[self._next_snapshot]
        try:
            if self._controller:
                room = target - self.time
                last = Diagnostics._make(self._rows[1 - len(_SERIES) : -1])
                dt, diagnostics = self._controller.advance(self._stepper, self._scheme, last, room)
                time, landed = self.time + dt, dt == room
                if time == self.time:
                    raise ConvergenceError(
                        f"the step has shrunk to {dt:.2g}, too small to advance the time. "
                        "Raise adaptive.tolerance."
                    )
            else:
                diagnostics = self._stepper.attempt(self._scheme(case.dt), case.solver.max_cycles)
                self._stepper.accept()
                time, landed = step * case.dt, step == round(target / case.dt)
        except ConvergenceError as error:
            raise ConvergenceError(f"Step {step} (from t = {self.time:.6g}): {error}") from None
        self._next_snapshot += landed
        self._rows.extend((target if landed else time, *diagnostics, perf_counter() - started))
        if self.done:
            self._stepper.finish()

    def fields(self) -> dict[str, Array]:
        return self._stepper.fields()

    def constants(self) -> dict[str, NDArray[Any]]:
        """The fields that have no time."""
        return {}

    def series(self) -> dict[str, NDArray[Any]]:
        """The diagnostics of every step so far, step 0 included."""
        columns = np.array(self._rows).reshape(-1, len(_SERIES)).T
        return {
            name: column.astype(np.int64 if name == "cycles" else np.float64)
            for name, column in zip(_SERIES, columns, strict=True)
        }

    def state(self) -> dict[str, NDArray[Any]]:
        """What a checkpoint holds. Save it before the next step, which reuses its memory."""
        return {
            **self._stepper.state(),
            "series": np.array(self._rows),
            "warnings": np.array(self.warnings, dtype=str),
            "next_dt": np.array(self._controller.dt if self._controller else self._case.dt),
        }
