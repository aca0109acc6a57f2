"""The CPU time of a sweep of many small runs, beside that of version 0.1.0."""

import json
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.common import report, spinodal
from benchmarks.release import ROOT, environment, release


def cpu_seconds(source: Path, runs: int) -> tuple[float, float]:
    """Of all processes: up to the last store, and with the tables and figures too."""
    study = {"case": spinodal(32, 4, 10), "sweep": {"initial.seed": list(range(runs))}}
    command = [sys.executable, "-P", "-m", "chhs_core", "run", "sweep.yaml"]

    def used() -> float:
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return usage.ru_utime + usage.ru_stime

    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "sweep.yaml").write_text(json.dumps(study))
        start, seconds = used(), []
        for options in (["--", "--until", "simulate"], []):
            result = subprocess.run(
                command + options, cwd=folder, env=environment(source), capture_output=True
            )
            stores = len(list(Path(folder).glob("results/runs/*.zarr")))
            if result.returncode or stores != runs:
                sys.exit(f"{stores} of {runs} runs finished:\n{result.stderr.decode()[-2000:]}")
            seconds.append(used() - start)
    return seconds[0], seconds[1]


def main(runs: int = 500) -> None:
    with release("0.1.0") as old:
        for source in (old, ROOT):
            cpu_seconds(source, 1)  # Compiles the kernels.
        before, now = cpu_seconds(old, runs), cpu_seconds(ROOT, runs)
    for what, theirs, ours in zip(("runs alone", "whole study"), before, now, strict=True):
        report(f"{runs} runs of 32² and 10 steps, {what}: CPU time per run", ours / runs, " s")
        report("  in version 0.1.0", theirs / runs, " s")
        report("  share", ours / theirs, most=1 / 3)
