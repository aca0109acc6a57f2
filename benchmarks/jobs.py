"""What a workflow job costs beside solving: compiling, starting, writing and snapshots' memory."""

import csv
import json
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.common import Keys, report, spinodal


def job(folder: Path, case: Keys) -> tuple[float, float, float]:
    """Run one case through the workflow: its seconds, its peak MB and the share spent writing."""
    work = Path(tempfile.mkdtemp(dir=folder))
    (work / "study.yaml").write_text(json.dumps({"case": case}))
    command = [sys.executable, "-m", "chhs_core", "run", "study.yaml", "--cores", "1"]
    environment = os.environ | {"CHHS_CACHE_DIR": str(folder / "cache")}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    command += ["--", "--until", "simulate"]
    subprocess.run(command, cwd=work, env=environment, check=True, capture_output=True)
    with next(work.glob("results/benchmarks/runs/*")).open() as file:
        usage = next(csv.DictReader(file, delimiter="\t"))
    seconds, log = float(usage["s"]), next(work.glob("results/logs/runs/*.log")).read_text()
    return seconds, float(usage["max_rss"]), float(re.findall(r"(\S+) s writing", log)[0]) / seconds


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        cold = [job(folder, spinodal(16, gamma, 10))[0] for gamma in (4, 0)]
        report("tiny job on a cold cache, γ > 0", cold[0], " s", most=45)
        report("then one at γ = 0, which has its own kernels", cold[1], " s", most=45)
        warm = sorted(job(folder, spinodal(16, 4, 10))[0] for _ in range(3))[1]
        report("tiny job on a warm cache", warm, " s", most=2.5)

        # The cheapest of the paper's 512² runs, so the one in which writing shows most.
        _, few, writing = job(folder, spinodal(512, 0, 500) | {"snapshots": [0.5, 1, 3, 5]})
        report("writing, in the paper's spinodal run at γ = 0", 100 * writing, "%", most=5)
        many = job(folder, spinodal(512, 0, 200) | {"snapshots": {"every": 0.01}})[1]
        report("peak memory with 201 snapshots over that with 5", many / few, "×", most=1.1)
