"""One thread against compiled textbook FAS, on the same input."""

import json
import os
import subprocess
import tempfile
from pathlib import Path
from statistics import median

import numpy as np

from benchmarks.common import Keys, convergence, report, spinodal, timed, warm_up
from chhs_core import Case

# Each with the least speed-up, and the largest difference between the two final fields.
CASES = {
    "convergence, 256²": (convergence(256), 10, 1e-8),
    "spinodal, 512², γ = 4": (spinodal(512, 4, 100), 6, 1e-5),
    "spinodal, 512², γ = 0": (spinodal(512, 0, 100), 5, 1e-5),
    "convergence, 512², 160 steps": (convergence(512) | {"t_end": 0.05}, 10, 1e-8),
}


def compare(program: Path, name: str, keys: Keys, least: float, agreement: float) -> None:
    case, start, end = Case(**keys), program.with_name("in"), program.with_name("out")
    warm_up(keys)
    before, run = timed(keys)
    run.phi.values[0].tofile(start)
    arguments = case.cells[0], case.length[0], case.epsilon, case.gamma, case.dt, case.steps
    output = subprocess.check_output([program, *map(str, arguments), start, end])
    theirs = json.loads(output)
    # Ours runs on both sides of the baseline, because the machine's speed drifts.
    seconds = median([before, timed(keys)[0]])
    baseline_seconds = theirs["seconds_per_step"] * case.steps
    print(
        f"{name}: {seconds:.1f} s at {run.cycles[1:].mean():.2f} cycles per step; "
        f"baseline {baseline_seconds:.0f} s at {theirs['cycles_per_step']:.2f}"
    )
    report(f"{name}, speed-up", baseline_seconds / seconds, "×", least=least)
    difference = np.abs(np.fromfile(end) - run.phi.values[-1].ravel()).max()
    report(f"{name}, largest difference", difference, most=agreement)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        source, program = Path(__file__).with_name("textbook_fas.c"), Path(folder, "textbook_fas")
        compiler = os.environ.get("CC", "cc")
        subprocess.run([compiler, "-O3", "-march=native", source, "-o", program, "-lm"], check=True)
        for name, (keys, least, agreement) in CASES.items():
            compare(program, name, keys, least, agreement)
