"""Warnings about a step that was solved, but may not mean what the user thinks."""

from collections.abc import Iterator
from math import sqrt

from chhs_core.numerics.pace import breaks_budget
from chhs_core.numerics.stepper import Diagnostics, Stepper
from chhs_core.spec.cases.geometry import place
from chhs_core.spec.errors import dotted

# How many ε a front may move in a step, by the scheme's order, before its shape is some 5% off.
_FRONT_STRIDE = {1: 0.05, 2: 0.15, 3: 0.4, 4: 0.4}
# An outflow below this share of the fastest flow through any opening is only the solver's noise.
_REVERSED = 1e-6


def cautions(
    stepper: Stepper, last: Diagnostics, new: Diagnostics, dt: float, time: float
) -> Iterator[tuple[str, str]]:
    """For the step that has just ended at `time`: each warning's subject and its particulars."""
    case = stepper.medium.case
    unchecked = case.scheme == "bdf" and not case.adaptive
    if unchecked and breaks_budget(stepper, last, new, dt, sqrt(stepper.tolerance)):
        yield "The energy rose", f"by more than was supplied, at t = {time:.6g}. Lower dt."
    if stepper.driven:
        yield from _long_stride(stepper, time)
        yield from _reversed_flow(stepper, time)


def _long_stride(stepper: Stepper, time: float) -> Iterator[tuple[str, str]]:
    case = stepper.medium.case
    # At the middle of a front, φ has the slope 1 / (√2 ε). A first step also relaxes its profile.
    stride, safe = sqrt(2) * stepper.largest_change(), _FRONT_STRIDE[case.time_order]
    if stride > safe and len(stepper.history.steps) > 1:
        remedy = "Lower adaptive.tolerance" if case.adaptive else "Lower dt"
        yield (
            "A front moves too far per step",
            f"at t = {time:.6g}: {stride * case.epsilon / case.h:.2g} cells, or {stride:.2g} "
            f"epsilon, where {safe:g} epsilon is safe. {remedy}.",
        )


def _reversed_flow(stepper: Stepper, time: float) -> Iterator[tuple[str, str]]:
    ports = zip(stepper.medium.geometry.ports, stepper.outflows(), strict=True)
    openings = [(port, outflow) for port, outflow in ports if port.sign]
    noise = max([stepper.tolerance, *(_REVERSED * abs(outflow).max() for _, outflow in openings)])
    for port, outflow in openings:
        if port.given.phi is not None and outflow.max() > noise:
            yield (
                f"The flow reverses through {dotted(port.key)}",
                f"at {place(port.position, outflow.shape, outflow.argmax())}, t = {time:.6g}. It "
                "carries out that opening's phi, whichever fluid is there. Remove that phi, or "
                "keep the flow inward.",
            )
