"""The paper's cases on one thread, against version 0.1.0."""

import json
import subprocess
import sys
from functools import partial
from pathlib import Path

from benchmarks.common import Keys, convergence, in_turns, report, spinodal
from benchmarks.release import ROOT, environment, release

CASES = {
    "convergence, 256²": convergence(256),
    "spinodal, 512², γ = 4": spinodal(512, 4, 100),
    "spinodal, 512², γ = 0": spinodal(512, 0, 100),
}
_TIMED = """
import json, sys, time, chhs_core
case = json.loads(sys.argv[1])
chhs_core.simulate(case | {"cells": 128, "epsilon": 0.2, "t_end": 0.01})
start = time.perf_counter()
chhs_core.simulate(case)
print(time.perf_counter() - start)
"""


def seconds(source: Path, case: Keys) -> float:
    command = [sys.executable, "-P", "-c", _TIMED, json.dumps(case)]
    return float(subprocess.check_output(command, env=environment(source)))


def main() -> None:
    with release() as old:
        for name, case in CASES.items():
            before, now = in_turns([partial(seconds, source, case) for source in (old, ROOT)], 7)
            report(f"{name}, {now:.2f} s over {before:.2f} s", now / before, "×", most=1.1)
