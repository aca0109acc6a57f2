"""Which runs of a study are compared with which, decided from the cases alone."""

import json
import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Any

from chhs_core.spec.errors import InputError
from chhs_core.spec.studies.study import Run, Study

SEED = "initial.seed"
STEP_KEYS = ("dt", "dt_over_h")
REFINED_KEYS = ("cells", *STEP_KEYS)
PFHUB_BOUNDARY = {"pfhub_1a": "periodic", "pfhub_1b": "no_flux"}


@dataclass(frozen=True)
class Group:
    """Runs that share the values in ``parameters``."""

    parameters: dict[str, Any]
    runs: list[Run]


@dataclass(frozen=True)
class Refinement(Group):
    """Otherwise equal runs from coarse to fine; ``obstacle`` says why they have no rates."""

    key: str
    obstacle: str


def group_runs(runs: Iterable[Run], ignore: Collection[str]) -> list[Group]:
    """Gather the runs that differ only in the swept keys ``ignore``."""
    groups: dict[str, Group] = {}
    for run in runs:
        shared = {key: value for key, value in run.parameters.items() if key not in ignore}
        groups.setdefault(json.dumps(shared, sort_keys=True), Group(shared, [])).runs.append(run)
    return list(groups.values())


def ensembles(study: Study) -> list[Group]:
    """Runs that differ only in their seed. Without a seed axis each run is its own ensemble."""
    return group_runs(study.runs, [SEED])


def refinements(study: Study) -> list[Refinement]:
    """Every line of the sweep along which the grid or the step is refined."""
    found = []
    for key in (key for key in REFINED_KEYS if key in study.axes):
        for group in group_runs(study.runs, [key]):
            runs = sorted(group.runs, key=lambda run: (-run.case.h, -run.case.dt))
            found.append(Refinement(group.parameters, runs, key, _obstacle(key, runs)))
    return found


def _obstacle(key: str, runs: list[Run]) -> str:
    case = runs[0].case
    if len(runs) < 2:
        return f"No rates: {key} takes only one value."
    if key == "cells" and case.initial.kind == "random":
        return (
            "No rates: the noise is drawn afresh on each grid, so the runs solve different "
            "problems. Start from an expression instead."
        )
    if key != "cells" and case.adaptive is not None:
        return "No rates: with adaptive steps, dt is only the first step."
    return ""


def step_refinements(study: Study) -> list[Refinement]:
    """The refinements of the step alone that have an error to measure."""
    return [line for line in refinements(study) if line.key != "cells" and not line.obstacle]


def finest_runs(study: Study) -> list[Run]:
    """The runs that no other run of the study refines."""
    coarse = {run.id for line in refinements(study) if not line.obstacle for run in line.runs[:-1]}
    return [run for run in study.runs if run.id not in coarse]


def pictured_runs(study: Study) -> list[Run]:
    """The runs whose fields are drawn: the finest ones, and one seed of each ensemble."""
    return [group.runs[0] for group in group_runs(finest_runs(study), [SEED])]


def map_axes(study: Study) -> list[str]:
    """The swept keys that change the problem, not its resolution or its noise."""
    return [
        key
        for key, values in study.axes.items()
        if key not in (SEED, *REFINED_KEYS) and len(values) > 1
    ]


def pfhub_runs(study: Study) -> list[Run]:
    """The runs on the PFHub benchmark that ``output.compare_with`` names, if it names one."""
    boundary = PFHUB_BOUNDARY.get(study.output.compare_with or "")
    if boundary is None:
        return []
    runs = [
        run
        for run in study.runs
        if run.case.gamma == 0
        and math.isclose(run.case.epsilon**2, 2.5, rel_tol=1e-4)
        and run.case.length == (200, 200)
        and set(run.case.boundary) == {boundary}
        and run.case.initial.kind in ("expression", "file")
    ]
    if not runs:
        raise InputError(
            f"Study '{study.name}': no run is the benchmark {study.output.compare_with}, which "
            f"has gamma 0, epsilon 1.58114, length [200, 200], boundary {boundary} and a given "
            "initial field. Restore these, or remove output.compare_with."
        )
    return runs
