"""The runs that a threshold and a fit take, and what a search costs beyond its runs."""

import json
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from time import perf_counter
from typing import Any

import chhs_core
from benchmarks.common import Keys, report
from benchmarks.release import ROOT, environment


def wave(cells: int) -> Keys:
    """A wavy front that a thinner fluid pushes."""
    front = "tanh((0.3 + 0.04 * cos(2 * pi * y) - x) / (sqrt(2) * epsilon))"
    return {
        **{"tension": 0.008, "epsilon": 1.4 / cells, "mobility": "epsilon", "space_order": 6},
        **{"length": [1, 0.5], "cells": cells, "viscosity": {"minus": 1, "plus": 0.25}},
        **{"scheme": "bdf", "dt": 0.005, "t_end": 0.2, "snapshots": {"every": 0.02}},
        "openings": {"x_low": {"velocity": 1, "phi": 1}, "x_high": {"pressure": 0}},
        "initial": {"kind": "expression", "formula": front},
    }


def searched(folder: Path, name: str, study: Keys) -> tuple[Any, float]:
    """The row of search.csv, and the seconds of the search's job that no run's log accounts for."""
    (folder / f"{name}.yaml").write_text(json.dumps(study | {"output": {"morphology": False}}))
    command = [sys.executable, "-P", "-m", "chhs_core", "run", f"{name}.yaml", "-c", "1", "--"]
    seconds = []
    for options in (["--until", "search"], [f"results/{name}/search.csv"]):
        start = perf_counter()
        result = subprocess.run(
            command + options, cwd=folder, env=environment(ROOT), capture_output=True, text=True
        )
        if result.returncode:
            sys.exit(result.stderr[-2000:])
        seconds.append(perf_counter() - start)
    opened = chhs_core.open_study(folder / "results" / name)
    logs = ((folder / f"results/logs/runs/{run}.log").read_text() for run in opened.table()["run"])
    running = sum(map(float, re.findall(r"([\d.]+) s (?:solving|writing)", "".join(logs))))
    if (row := opened.table("search").iloc[0])["status"] != "found":
        sys.exit(f"The {name} ended with: {row['status']}")
    return row, seconds[0] - running


def main(cells: int = 64) -> None:
    case, truth = wave(cells), {"tension": 0.008, "viscosity.plus": 0.25}
    measured = chhs_core.measure(chhs_core.simulate(case, progress=False))  # Also compiles.
    with tempfile.TemporaryDirectory() as name:
        folder, tension = Path(name), {"from": 0.002, "to": 0.05, "log": True}
        search = {"vary": {"tension": tension}, "zero": "growth_rate", "tolerance": 1e-3}
        row, beyond = searched(folder, "threshold", {"case": case, "search": search})
        report("A smooth threshold to 1e-3", row["runs"], " runs", most=12)
        # Both ends of the range are one round.
        report(
            "  beyond its runs, per round, with start-up", beyond / (row["runs"] - 1), " s", most=2
        )

        measured[["time", "amplitude", "pressure_drop"]][1:].to_csv(
            folder / "data.csv", index=False
        )
        vary = {"tension": tension, "viscosity.plus": {"from": 0.05, "to": 0.9}}
        search = {"vary": vary, "match": {"path": "data.csv"}}
        row, beyond = searched(folder, "fit", {"case": case, "search": search})
        report("Two parameters fitted", row["runs"], " runs", most=60)
        error = max(abs(row[key] / value - 1) for key, value in truth.items())
        report("  their larger error", 100 * error, "%", most=1)
        report("  beyond its runs, per run", beyond / row["runs"], " s")
