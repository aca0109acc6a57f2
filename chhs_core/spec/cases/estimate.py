"""A rough model of what a case costs, for scheduling and for ``chhs check``."""

import math
from dataclasses import dataclass

from chhs_core.spec.cases.case import Case

# Python, NumPy and Numba's compiler, before any field exists.
BASE_MEMORY_BYTES = 450e6
# The solver at its hungriest and one snapshot being written, by number of axes.
MEMORY_BYTES_PER_CELL = {2: 420, 3: 350}
SERIES_BYTES_PER_STEP = 80
# Times are from a slow node, a 2.0 GHz Skylake Xeon, so that jobs seldom meet their limit.
# A cycle costs half as much at γ = 0.
STARTUP_SECONDS = 2.5
SECONDS_PER_STEP = 1e-3
SECONDS_PER_CELL_CYCLE = {2: 5e-8, 3: 1.1e-7}
WRITE_BYTES_PER_SECOND = 100e6
# A step costs as much as CYCLES + CYCLES_PER_ROOT_GAMMA × √γ cycles. One shorter than SHORT_STEP
# × ε² is so well predicted that it costs a share of that.
CYCLES = 4.5
CYCLES_PER_ROOT_GAMMA = 1.8
SHORT_STEP, SHORT_STEP_SHARE = 0.1, 0.3
# Adaptive steps per tenfold growth of time, at the tolerance below; they go as its cube root.
ADAPTIVE_STEPS_PER_DECADE = 150
ADAPTIVE_TOLERANCE = 3e-5
# The cells from which each number of threads pays, and the speed-up as threads ** exponent.
THREADS_FROM_CELLS = {1: 0, 2: 256**2, 4: 1024**2, 8: 2048**2}
THREAD_EXPONENT = 0.7


@dataclass(frozen=True)
class Estimate:
    """Peak memory, uncompressed size of the store, and wall time on ``threads`` threads."""

    memory_bytes: int
    disk_bytes: int
    seconds: float
    threads: int


def _steps(case: Case) -> float:
    if case.adaptive is None:
        return case.t_end / case.dt
    decades = max(1.0, math.log10(case.t_end / case.dt))
    strictness = (ADAPTIVE_TOLERANCE / case.adaptive.tolerance) ** (1 / 3)
    capped = case.t_end / (case.adaptive.dt_max or math.inf)
    return ADAPTIVE_STEPS_PER_DECADE * decades * strictness + capped + len(case.snapshot_times)


def estimate(case: Case) -> Estimate:
    """The cost of one run as a workflow job."""
    cells, axes, steps = math.prod(case.cells), len(case.cells), _steps(case)
    threads = max(n for n, least in THREADS_FROM_CELLS.items() if cells >= least)
    series = SERIES_BYTES_PER_STEP * (steps + 1)
    faces = sum(cells // n * (n + 1) for n in case.cells)
    disk = 8 * (3 * cells + faces) * len(case.snapshot_times) + series
    cycles = CYCLES + CYCLES_PER_ROOT_GAMMA * math.sqrt(case.gamma)
    if not case.gamma:
        cycles /= 2
    if not case.adaptive and case.dt < SHORT_STEP * case.epsilon**2:
        cycles *= SHORT_STEP_SHARE
    step = cycles * cells * SECONDS_PER_CELL_CYCLE[axes] / threads**THREAD_EXPONENT
    return Estimate(
        # The series is held while it grows and again while it is written.
        memory_bytes=round(BASE_MEMORY_BYTES + MEMORY_BYTES_PER_CELL[axes] * cells + 3 * series),
        disk_bytes=round(disk),
        seconds=STARTUP_SECONDS + steps * (SECONDS_PER_STEP + step) + disk / WRITE_BYTES_PER_SECOND,
        threads=threads,
    )
