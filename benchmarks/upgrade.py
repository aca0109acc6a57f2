"""Order 2 on one thread, and a first run's compiling, against version 0.2.0."""

import json
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from benchmarks.common import Keys, convergence, finger, in_turns, report, spinodal
from benchmarks.release import ROOT, environment, release

BDF = {"scheme": "bdf", "adaptive": {"tolerance": 1e-4}}
CASES = {
    "convergence, 256²": convergence(256) | {"t_end": 0.4},
    "spinodal, 512², γ = 4": spinodal(512, 4, 25),
    "spinodal, 512², γ = 0": spinodal(512, 0, 50),
    "spinodal, 256², γ = 4, BDF": spinodal(256, 4, 10) | BDF,
    "finger, BDF": finger(0.02, 100) | BDF | {"t_end": 0.6},
}
_TIMED = """
import json, sys, time, chhs_core
for case in json.loads(sys.argv[1]):
    start = time.perf_counter()
    chhs_core.simulate(case)
print(time.perf_counter() - start)
"""


def seconds(source: Path, *cases: Keys, **variables: str) -> float:
    """Of the last case, in a new process."""
    command = [sys.executable, "-P", "-W", "ignore", "-c", _TIMED, json.dumps(cases)]
    return float(subprocess.check_output(command, env=environment(source) | variables))


def first_run(source: Path, case: Keys) -> float:
    with tempfile.TemporaryDirectory() as folder:
        return seconds(source, case, CHHS_CACHE_DIR=folder)


def main() -> None:
    with release("0.2.0") as old:
        for name, case in CASES.items():
            warm = case | {"cells": 128, "epsilon": 0.2, "t_end": 0.01}
            timings = [partial(seconds, source, warm, case) for source in (old, ROOT)]
            before, now = in_turns(timings, 3)
            report(f"{name}, {now:.2f} s over {before:.2f} s", now / before, "×", most=1.1)
        small = finger(0.08, 10) | BDF | {"t_end": 0.05}
        runs = (old, small), (ROOT, small), (ROOT, small | {"space_order": 6})
        before, *later = (first_run(*run) for run in runs)
        for order, each in zip((2, 6), later, strict=True):
            name = f"a first run at order {order}, {each:.1f} s over {before:.1f} s"
            report(name, each / before, "×", most=1.25)
