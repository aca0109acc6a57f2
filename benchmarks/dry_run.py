"""Snakemake's dry run of a study with 2000 cases."""

import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.common import report

CASES = 2000
STUDY = f"""
case:
  epsilon: 0.03
  length: [3.2, 3.2]
  cells: 256
  dt: 0.01
  t_end: 1
  initial: {{kind: random, mean: 0, amplitude: 0.05}}
sweep:
  gamma: {list(range(20))}
  initial.seed: {list(range(CASES // 20))}
"""


def main() -> None:
    command = [sys.executable, "-m", "chhs_core", "run", "sweep.yaml", "--", "--dry-run"]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "sweep.yaml").write_text(STUDY)
        start = time.perf_counter()
        result = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        seconds = time.perf_counter() - start
    output = result.stdout + result.stderr
    if result.returncode or not re.search(rf"^simulate +{CASES}$", output, re.MULTILINE):
        sys.exit(f"The dry run did not plan {CASES} runs:\n{output[-2000:]}")
    report(f"dry run of {CASES} cases", seconds, " s", most=15)
