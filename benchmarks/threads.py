"""Two threads against one."""

from functools import partial

from benchmarks.common import Keys, convergence, in_turns, report, spinodal, timed, warm_up

# 256² is the smallest grid to get a second thread. Below it there is nothing to compare.
CASES = {
    "spinodal, 512²": (spinodal(512, 4, 100), 1.5),
    "convergence, 512², 160 steps": (convergence(512) | {"t_end": 0.05}, 1.5),
    "spinodal, 128³": (spinodal(128, 4, 4, axes=3), 1.5),
    "spinodal, 256², γ = 0": (spinodal(256, 0, 100), 1),
    "convergence, 256², γ = 0": (convergence(256) | {"gamma": 0}, 1),
}


def seconds(case: Keys, threads: int, results: set[bytes]) -> float:
    elapsed, run = timed(case, threads)
    results.add(run.phi.values[-1].tobytes() + run.energy.values.tobytes())
    return elapsed


def main() -> None:
    for name, (case, least) in CASES.items():
        warm_up(case, threads=2)
        results: set[bytes] = set()
        one, two = in_turns([partial(seconds, case, threads, results) for threads in (1, 2)])
        report(f"{name}, speed-up", one / two, "×", least=least)
        report(f"{name}, distinct results", len(results), most=1)
