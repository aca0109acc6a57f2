"""The general model: a cycle's cost, cycles on a finger, and compiling."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.ndimage import zoom

from benchmarks.common import cost_per_cycle, finger, in_turns, report, spinodal, timed
from benchmarks.release import ROOT, environment

# The finger is grown with a wider interface, and the guesses then need some steps to settle.
WIDE, GROWN, STEPS, COUNTED = 0.02, 0.5, 80, 20
_FIRST_RUN = """
import json, sys, time, chhs_core
for case in json.loads(sys.argv[1]):
    start = time.perf_counter()
    chhs_core.simulate(case)
    print("seconds", time.perf_counter() - start)
"""


def finger_cycles(ratio: float) -> Iterator[float]:
    """Per step of the paper's scheme, with ε and h halved and then quartered."""
    steps = {"scheme": "bdf", "adaptive": {"tolerance": 1e-3}, "t_end": GROWN}
    distance = np.arctanh(timed(finger(WIDE, ratio) | steps)[1].phi.values[-1].clip(-0.95, 0.95))
    for factor in (2, 4):
        case = finger(WIDE / factor, ratio)
        phi = np.tanh(factor * zoom(distance, factor, mode="reflect", grid_mode=True))
        run = timed(case | {"initial": phi / np.abs(phi).max(), "t_end": STEPS * case["dt"]})[1]
        yield run.cycles[-COUNTED:].mean().item()


def compiling() -> tuple[float, int]:
    """The seconds of a first run on an empty cache, and the kernels that other numbers add."""
    first = finger(0.08, 10) | {"t_end": 1 / 320}
    second = finger(0.04, 300) | {"t_end": 1 / 320, "mobility": 0.3, "buoyancy": [1, 0]}
    with tempfile.TemporaryDirectory() as folder:
        variables = environment(ROOT) | {"CHHS_CACHE_DIR": folder, "NUMBA_DEBUG_CACHE": "1"}
        command = [sys.executable, "-W", "ignore", "-c", _FIRST_RUN, json.dumps([first, second])]
        said = subprocess.check_output(command, env=variables, text=True)
    _, after_first, _ = said.split("seconds ")
    return float(after_first.split()[0]), after_first.count("data saved")


def main() -> None:
    # The two fluids differ too little to change the kind or the number of cycles.
    for name, case in (("512²", spinodal(512, 4, 30)), ("96³", spinodal(96, 4, 8, axes=3))):
        general = case | {"viscosity": {"minus": 1, "plus": 0.9}}
        cases = case, general, general | {"mobility": "1 - phi^2 / 10"}
        papers, ours, varying = in_turns([partial(cost_per_cycle, each) for each in cases], 7)
        print(f"spinodal, {name}: {papers:.1f} ns per cell and cycle, and {ours:.1f} in general")
        report(f"spinodal, {name}, a general cycle over the paper's", ours / papers, "×", most=1.6)
        report("  with a formula in φ for the mobility too", varying / papers, "×")

    for ratio, most in ((100, 15), (1000, 35)):
        coarse, fine = finger_cycles(ratio)
        report(f"finger, ratio {ratio}, ε = 0.01, cycles per step", coarse, most=most)
        report(f"  with ε and h halved, {fine:.1f}, over that", fine / coarse, "×", most=1.5)

    seconds, again = compiling()
    report("a first run in 2D, on an empty cache", seconds, " s", most=30)
    report("kernels compiled for a second, with other numbers", again, most=0)
