"""Peak memory of `simulate` in 3D, its two snapshots included."""

import multiprocessing
import resource
import sys
from concurrent.futures import ProcessPoolExecutor

import psutil

from benchmarks.common import Keys, report, spinodal
from chhs_core import simulate

RSS_UNIT = 1 if sys.platform == "darwin" else 1024


CHANNEL: Keys = {
    "dt": 1e-4,
    "t_end": 5e-4,
    "mobility": 0.03,
    "viscosity": {"minus": 1, "plus": 0.01},
    "buoyancy": [0, 0, -1],
    "openings": {"x_low": {"velocity": 1, "phi": 1}, "x_high": {"pressure": 0}},
    "initial": {"kind": "expression", "formula": "tanh((0.5 + 0.1*cos(4*y) - x) / 0.042)"},
}


def bytes_per_cell(cells: int, gamma: float, keys: Keys) -> float:
    def case(cells: int) -> Keys:
        return spinodal(cells, gamma, 5, axes=3) | keys  # enough steps to fill the history

    simulate(case(16), progress=False)
    before = psutil.Process().memory_info().rss
    simulate(case(cells), progress=False)
    return (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * RSS_UNIT - before) / cells**3


def main() -> None:
    for name, cells, gamma, keys, most in (
        ("128³, γ = 100", 128, 100, {}, 300),
        ("256³, γ = 2", 256, 2, {}, 300),
        ("128³, a driven channel", 128, 0.3, CHANNEL, 400),
    ):
        # A spawned process would inherit this one's peak, from the benchmarks before.
        with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as fresh:
            used = fresh.submit(bytes_per_cell, cells, gamma, keys).result()
        report(name, used, " bytes per cell", most=most)
