"""The cases that several benchmarks share, timing, and the report."""

import warnings
from collections.abc import Callable, Sequence
from statistics import median
from time import perf_counter
from typing import Any, TypeAlias

import xarray as xr

from chhs_core import simulate

Keys: TypeAlias = dict[str, Any]
missed: list[str] = []


def convergence(cells: int) -> Keys:
    return {
        "gamma": 2,
        "epsilon": 0.2,
        "length": [3.2, 3.2],
        "cells": cells,
        "dt_over_h": 0.05,
        "t_end": 0.8,
        "initial": {"kind": "cosine"},
    }


def spinodal(cells: int, gamma: float, steps: int, dt: float = 0.01, axes: int = 2) -> Keys:
    """The paper's spinodal case at its own cell size, so the box grows with `cells`."""
    return {
        "gamma": gamma,
        "epsilon": 0.03,
        "length": [cells * 0.0125] * axes,
        "cells": cells,
        "dt": dt,
        "t_end": steps * dt,
        "initial": {"kind": "random", "mean": -0.05, "amplitude": 0.05, "seed": 0},
    }


def finger(epsilon: float, ratio: float) -> Keys:
    """Half a Saffman-Taylor channel, with 2.56 cells per ε and steps of h/10, but no `t_end`."""
    cells = round(4 * 2.56 / epsilon)
    front = "tanh((0.5 + 0.25 * cos(2*pi*y) - x) / (sqrt(2) * epsilon))"
    return {
        **{"gamma": "0.008 / sigma", "epsilon": epsilon, "length": [4, 0.5], "cells": cells},
        **{"dt": 0.4 / cells, "mobility": epsilon, "viscosity": {"minus": 1, "plus": 1 / ratio}},
        "openings": {"x_low": {"velocity": 1, "phi": 1}, "x_high": {"pressure": 0}},
        "initial": {"kind": "expression", "formula": front},
    }


def warm_up(case: Keys, threads: int = 1) -> None:
    """Load the kernels that a case needs."""
    axes = len(case["length"])
    simulate(spinodal(256 if axes == 2 else 32, case["gamma"], 1, axes=axes), threads=threads)


def timed(case: Keys, threads: int = 1) -> tuple[float, xr.Dataset]:
    """The seconds of a whole `simulate` call, and its result."""
    start = perf_counter()
    with warnings.catch_warnings(action="ignore"):  # Some steps are too long on purpose.
        run = simulate(case, threads=threads, progress=False)
    return perf_counter() - start, run


def seconds_of(solve: Callable[[], object]) -> float:
    start = perf_counter()
    solve()
    return perf_counter() - start


def seconds_per_step(case: Keys) -> float:
    return timed(case)[1].wall_seconds[5:].mean().item()


def cost_per_cycle(case: Keys) -> float:
    """In ns per cell, with each step's other work shared among its cycles."""
    run = timed(case)[1]
    return 1e9 * run.wall_seconds[2:].sum().item() / run.cycles[2:].sum().item() / run.phi[0].size


def in_turns(measurements: Sequence[Callable[[], float]], rounds: int = 3) -> list[float]:
    """The median of each, taken in turns so that all meet the same noise."""
    results = [[measure() for measure in measurements] for _ in range(rounds)]
    return [median(column) for column in zip(*results, strict=True)]


def report(
    what: str, value: float, unit: str = "", least: float | None = None, most: float | None = None
) -> None:
    line = f"{what}: {value:.3g}{unit}"
    if least is not None:
        line += f" (target: at least {least:g})"
    if most is not None:
        line += f" (target: at most {most:g})"
    if (least is not None and not value >= least) or (most is not None and not value <= most):
        missed.append(line)
        line += "  MISSED"
    print(line, flush=True)
