"""Peak memory of `simulate` in 3D, its two snapshots included."""

import multiprocessing
import resource
import sys
from concurrent.futures import ProcessPoolExecutor

import psutil

from benchmarks.common import report, spinodal, warm_up
from chhs_core import simulate

RSS_UNIT = 1 if sys.platform == "darwin" else 1024


def bytes_per_cell(cells: int, gamma: float) -> float:
    case = spinodal(cells, gamma, 5, axes=3)  # enough steps to fill the history
    warm_up(case)
    before = psutil.Process().memory_info().rss
    simulate(case, progress=False)
    return (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * RSS_UNIT - before) / cells**3


def main() -> None:
    for cells, gamma in ((128, 100), (256, 2)):
        # A spawned process would inherit this one's peak, from the benchmarks before.
        with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as fresh:
            used = fresh.submit(bytes_per_cell, cells, gamma).result()
        report(f"{cells}³, γ = {gamma}", used, " bytes per cell", most=300)
