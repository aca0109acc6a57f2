"""What a potential and further fields add to a step, and a tumour against FiPy, on one thread."""

from collections.abc import Callable, Iterator
from functools import partial
from time import perf_counter

import numpy as np
import yaml

from benchmarks import tumour_fipy
from benchmarks.common import (
    Keys,
    finger,
    in_turns,
    report,
    seconds_of,
    seconds_per_step,
    spinodal,
    timed,
)
from benchmarks.memory import in_a_new_process
from benchmarks.release import ROOT
from chhs_core import Case, ConvergenceError

CHANNEL = finger(0.01, 10) | {"t_end": 40 * 0.4 / 1024}
POTENTIALS = {
    "Flory-Huggins": {"kind": "flory_huggins", "theta": 2.5},
    "a formula": "phi^4 / 4 - phi^2 / 2",
}
FIELDS = {
    "a dye": {"initial": "sin(3 * x)^2", "diffusivity": 0.01},
    "a reagent": {"initial": "sin(3 * x)^2", "diffusivity": 1, "source": "-1e3 * c^2 * phi^2"},
    "a steady nutrient": {
        **{"steady": True, "diffusivity": 1, "source": "-c * phi^2", "fixed": {"x_low": 1}}
    },
}
STUDIES = ROOT / "config" / "studies"
RIM = 4

Solve = Callable[[], float]


def steps() -> None:
    cases = {"spinodal": spinodal(512, 4, 40), "finger": CHANNEL}
    for name, case in cases.items():
        keys: dict[str, Keys] = {each: {"potential": f} for each, f in POTENTIALS.items()}
        keys |= {each: {"fields": {"c": field}} for each, field in FIELDS.items()}
        if name == "finger":  # Its front must lie between the phases.
            keys["Flory-Huggins"] |= {
                "initial": case["initial"] | {"formula": f"0.71041 * {case['initial']['formula']}"},
                "openings": case["openings"] | {"x_low": {"velocity": 1, "phi": 0.71041}},
            }
        timings = [partial(seconds_per_step, case | each) for each in ({}, *keys.values())]
        plain, *others = in_turns(timings)
        for each, seconds in zip(keys, others, strict=True):
            report(f"{name}, {each}", seconds / plain, "×", most=2 if each in POTENTIALS else 1.6)


def with_fields(count: int, cells: int) -> Keys:
    fields = {f"c{number}": FIELDS["a dye"] for number in range(count)}
    return spinodal(cells, 4, 8) | {"mobility": 0.5, "fields": fields or None}


def memory() -> None:
    none, one, three = (in_a_new_process(partial(with_fields, n), 1024, 32, 2) for n in (0, 1, 3))
    report("the first field", one - none, " bytes per cell", most=100)
    report("each further one", (three - one) / 2, " bytes per cell", most=100)


def _ours(case: Keys, level: int) -> float:
    run = timed(case | {"adaptive": {"tolerance": 0.1 / 3**level}, "dt": 0.1})[1]
    return float(np.sqrt(2 * (1 + run.phi[-1]).sum() / np.pi)) * Case(**case).h


def _theirs(case: Keys, level: int) -> float:
    return tumour_fipy.radius(Case(**case), RIM, case["parameters"]["death"], round(4 * 1.4**level))


def _settings(radius: Callable[[Keys, int], float]) -> Iterator[tuple[float, str, Solve]]:
    """On each grid, the longest steps that are within 1% of sharp theory, as are the next two."""
    study = yaml.safe_load((STUDIES / "tumour.yaml").read_text(encoding="utf-8"))
    exact = np.loadtxt(STUDIES / "mixtures" / "disc.csv", delimiter=",", skiprows=1)[-1, 1]
    for cells in 28, 35, 42, 52, 63:
        case = study["case"] | {"parameters": study["parameters"], "snapshots": []}
        case |= {"cells": cells, "epsilon": "1.2 * h"}
        good: list[tuple[float, str, Solve]] = []
        for level in range(7):
            solve, start = partial(radius, case, level), perf_counter()
            try:
                error = abs(solve() / exact - 1)
            except ConvergenceError:
                error = np.inf
            found = perf_counter() - start, f"{cells}², level {level}, off by {error:.2%}", solve
            print(f"  {found[1]}, in {found[0]:.3g} s", flush=True)
            good = [*good, found] if error <= 0.01 else []
            if len(good) == 3:
                yield good[0]
                break


def tumour() -> None:
    ours, theirs = (min(_settings(radius)) for radius in (_ours, _theirs))
    mine, rival = in_turns([partial(seconds_of, each[2]) for each in (ours, theirs)], 5)
    sides = f"chhs ({ours[1]}, {mine:.3g} s) over FiPy ({theirs[1]}, {rival:.3g} s)"
    report(f"a round tumour to 1%: {sides}", rival / mine, "×", least=30)


def main() -> None:
    steps()
    memory()
    tumour()
