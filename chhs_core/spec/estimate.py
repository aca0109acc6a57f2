"""A rough model of what a case costs, for scheduling and for ``chhs check``."""

import math
from dataclasses import dataclass

from chhs_core.spec.case import Case

# Python, NumPy, Numba's compiler and Zarr, before any field exists.
BASE_MEMORY_BYTES = 600e6
# The solver and one snapshot being written, by number of axes.
MEMORY_BYTES_PER_CELL = {2: 350, 3: 400}
SERIES_BYTES_PER_STEP = 80
STARTUP_SECONDS = 3.0
SECONDS_PER_STEP = 2e-4
SECONDS_PER_CELL_CYCLE = {2: 2.5e-8, 3: 5e-8}
WRITE_BYTES_PER_SECOND = 100e6
# Cycles per step are about CYCLES + CYCLES_PER_ROOT_GAMMA × √γ.
CYCLES = 4.0
CYCLES_PER_ROOT_GAMMA = 2.0
# Adaptive steps per tenfold growth of time, at the tolerance below; they go as its cube root.
ADAPTIVE_STEPS_PER_DECADE = 250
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
    step = cycles * cells * SECONDS_PER_CELL_CYCLE[axes] / threads**THREAD_EXPONENT
    return Estimate(
        # The series is held while it grows and again while it is written.
        memory_bytes=round(BASE_MEMORY_BYTES + MEMORY_BYTES_PER_CELL[axes] * cells + 3 * series),
        disk_bytes=round(disk),
        seconds=STARTUP_SECONDS + steps * (SECONDS_PER_STEP + step) + disk / WRITE_BYTES_PER_SECOND,
        threads=threads,
    )
