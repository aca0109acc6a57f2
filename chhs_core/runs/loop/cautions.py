"""Warnings about a step that was solved, but may not mean what the user thinks."""

from collections.abc import Iterator
from math import sqrt
from typing import TypeAlias

import numpy as np

from chhs_core.numerics.budget import Diagnostics
from chhs_core.numerics.pace import breaks_budget
from chhs_core.numerics.stepper import Stepper
from chhs_core.spec.cases.case import Case
from chhs_core.spec.cases.timeline import Timeline
from chhs_core.spec.dimensions import TIME
from chhs_core.spec.printed import Beyond

Caution: TypeAlias = tuple[str, str]  # a warning's subject, and its particulars

# How many ε a front may move in a step, by the scheme's order, before its shape is some 5% off.
_FRONT_STRIDE = {1: 0.05, 2: 0.15, 3: 0.4, 4: 0.4}
_MISSED = 0.05  # of a drive, by equal steps
_FAR = 1.3  # for |φ|. A drop as small as an interface is wide shifts it by about 0.1.
# A diluted cell has |φ| below the first and ε |∇φ| below the second. An interface has 0.36 there.
_DILUTE, _FLAT, _DILUTED_SHARE = 0.7, 0.1, 0.01
_MOST_STEPS = 10**6


def cautions(
    stepper: Stepper, last: Diagnostics, new: Diagnostics, dt: float, time: float
) -> Iterator[Caution]:
    """For the step that has just ended at `time`."""
    case = stepper.medium.case
    unchecked = case.scheme == "bdf" and not case.adaptive
    if unchecked and breaks_budget(stepper, last, new, dt, sqrt(stepper.tolerance)):
        yield (
            "The energy rose",
            f"by more than was supplied, at t = {case.told(time, TIME)}. Lower dt.",
        )
    if stepper.driven:
        yield from _long_stride(stepper, time)


def _long_stride(stepper: Stepper, time: float) -> Iterator[Caution]:
    case = stepper.medium.case
    stride = (
        case.free_energy.width / case.epsilon * stepper.largest_change() / case.free_energy.half
    )
    safe = _FRONT_STRIDE[case.time_order]
    # A first step also relaxes the front's profile.
    if stride > safe and len(stepper.history.steps) > 1:
        remedy = "Lower adaptive.tolerance" if case.adaptive else "Lower dt"
        yield (
            "A front moves too far per step",
            f"at t = {case.told(time, TIME)}: {stride * case.epsilon / case.h:.2g} cells, or "
            f"{Beyond(stride, safe):.2g} epsilon, where {safe:g} epsilon is safe. {remedy}.",
        )


def unfollowed(case: Case, timeline: Timeline) -> Iterator[Caution]:
    """Before a run. Adaptive steps follow its formulas by themselves."""
    if case.steps and case.steps <= _MOST_STEPS:
        share, time = timeline.missed(case.dt * np.arange(case.steps + 1))
        if share > _MISSED:
            yield (
                "A formula in t changes too fast for dt",
                f"near t = {case.told(time, TIME)}: the steps miss or add {share:.0%} of its "
                "integral. Lower dt, or use 'adaptive: true'.",
            )


def strayed(stepper: Stepper, time: float) -> Iterator[Caution]:
    """If φ has left the two fluids' values, and the last step took it further."""
    case = stepper.medium.case
    when = case.told(time, TIME)
    if not case.free_energy.separates:
        return
    before = np.nanmax(_sizes(stepper, 1))  # One field at a time, or this sets the peak memory.
    sizes = _sizes(stepper, 0)
    if (largest := np.nanmax(sizes)) > max(before, _FAR):
        where = stepper.medium.geometry.place(np.nanargmax(sizes))
        yield "phi strays", f"to a size of {largest:.3g} at {where}, t = {when}. {_cause(case)}"
    elif case.expansion != 0 and (share := _diluted(stepper, sizes)) > _DILUTED_SHARE:
        yield "phi strays", f"toward 0 in {share:.0%} of the fluid at t = {when}. {_cause(case)}"


def _sizes(stepper: Stepper, age: int) -> np.ndarray:
    scaled = stepper.medium.case.free_energy.scaled(stepper.phi(age))
    return np.abs(scaled, out=scaled)


def _diluted(stepper: Stepper, sizes: np.ndarray) -> float:
    """The share of the fluid that is leaving one of the two, and is no part of an interface."""
    case = stepper.medium.case
    phi = case.free_energy.scaled(stepper.phi())
    slope = np.sqrt(sum(each**2 for each in np.gradient(phi, case.h / case.epsilon)))
    falling = sizes < _sizes(stepper, 1)
    diluted = falling & (sizes < _DILUTE) & (sizes > _DILUTE / 2) & (slope < _FLAT)
    return float(stepper.medium.geometry.mean(diluted, np.isfinite(phi)))


def _cause(case: Case) -> str:
    if case.expansion != 0:
        return (
            "'expansion' adds or removes volume but no phi, and so dilutes or concentrates it. "
            "To keep the fluids as they are, make 'source' phi times the expansion."
        )
    if case.source != 0:
        return (
            "'source' adds phi faster than it can diffuse away. To add a fluid, give "
            "'expansion' as well, with 'source' phi times that."
        )
    return (
        "The fluids are ±1, so look for a 'phi' or an initial field beyond that. Otherwise the "
        "flow has torn an interface: raise mobility, or use more cells and shorter steps."
    )
