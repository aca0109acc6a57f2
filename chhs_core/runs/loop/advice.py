"""The numbers that decide whether a diffuse run stands for real fluids, and what to change.

All are pure numbers, and follow from the case and its stored fields.
"""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from chhs_core.runs.loop.dissolving import expected_loss, measured_loss
from chhs_core.spec.cases.case import Case
from chhs_core.spec.cases.geometry import Geometry
from chhs_core.spec.cases.initial_field import initial_field
from chhs_core.spec.cases.laws import Laws
from chhs_core.spec.cases.physics import Well
from chhs_core.spec.cases.stored_geometry import stored_geometry
from chhs_core.spec.cases.typical import Typical
from chhs_core.spec.dimensions import DIFFUSIVITY, LENGTH, PRESSURE, VISCOSITY
from chhs_core.spec.errors import InputError, dotted
from chhs_core.spec.printed import Beyond

# The columns of runs.csv, and the value above which each warns. A remedy aims at half of that.
LIMITS = {
    "epsilon_over_capillary_length": 0.5,
    "added_tension": 0.15,
    "cell_peclet": 5.0,
    "viscosity_ratio": 2000.0,
    "dissolved": 0.05,
}
_DOUBTS = {
    "epsilon_over_capillary_length": "epsilon is {:.2g} times the capillary length (limit {:g})",
    "added_tension": "diffusion adds {:.0%} to the tension (limit {:.0%})",
    "cell_peclet": "the mobility is too low for the grid, whose axes then grow spikes "
    "(cell Peclet number {:.3g}, limit {:g})",
}
# Where most of the box starts with a smaller |φ|, the case is about a mixture that separates.
_SEPARATE = 0.75
# With the fluids' mobility below this share of the interface's, `immiscible` gains little.
_LEAST_FLOOR = 0.01
# In tensions over an interface's width, which is 2γ for the quartic: at this pressure, a front that
# starts outside the box gets some 80% as far as it should.
_PRIMING = 3


@dataclass(frozen=True)
class Advice:
    """`numbers` is empty for a case that is meant to be diffuse."""

    numbers: Mapping[str, float] = field(default_factory=dict)
    # Each with how many times its limit it is, by which to find the worst of a sweep.
    warnings: Mapping[str, float] = field(default_factory=dict)


def without_numbers(warning: str) -> str:
    """What warnings share that differ only in their numbers."""
    return re.sub(r"-?\d[\d.e+-]*", "", warning)


def may_be_real_fluids(case: Case) -> bool:
    """Whether the keys pose two fluids with a tension. The initial field has the last word."""
    moved = case.buoyancy or case.force or case.openings or case.wells or case.expansion
    moved = moved or case.plates_move or case.plate_angle is not None
    distinct = not isinstance(case.viscosity, float) or case.contact_angle != 90
    two = case.gamma and case.free_energy.separates
    return bool(two and (moved or distinct) and case.initial.kind != "cosine")


def before_run(geometry: Geometry) -> Advice:
    """Here `dissolved` is an estimate."""
    return _advice(geometry, None, None)


def after_run(case: Case, snapshots: Any, end: float) -> Advice:
    """Of a run that reached the time `end`. `snapshots` gives its φ by index."""
    try:
        return _advice(stored_geometry(case, {"phi": snapshots}), snapshots, end)
    except InputError:  # The file of a gap or an opening is gone.
        return Advice()


def _advice(geometry: Geometry, snapshots: Any, end: float | None) -> Advice:
    case, warnings = geometry.case, dict.fromkeys(_blocked(geometry), 1.0)
    if not may_be_real_fluids(case):
        return Advice(warnings=warnings)
    phi = initial_field(case) if snapshots is None else np.asarray(snapshots[0])
    if np.median(np.abs(case.free_energy.scaled(phi[geometry.fluid]))) < _SEPARATE:
        return Advice(warnings=warnings)
    typical = Typical(geometry, end, _filled(geometry, phi))
    try:
        numbers = _numbers(typical)
    except InputError:  # A store does not hold its permeability, and that file is gone.
        return Advice(warnings=warnings)

    # Sources change the volumes on purpose, and `stop_when` may end a flood at any time.
    kept = not (case.source or case.expansion)
    expected = expected_loss(typical) if kept and (end or not case.stop_when) else math.nan
    loss = measured_loss(typical, snapshots) if kept and snapshots is not None else math.nan
    numbers["dissolved"] = expected if snapshots is None else loss
    if not warnings:  # With no flow, the rest is beside the point.
        warnings |= _too_diffuse(typical, numbers) | _too_thin(typical, numbers["viscosity_ratio"])
        warnings |= _dissolving(typical, loss, expected) | dict(_unprimed(typical, phi))
    return Advice(numbers, warnings)


def _blocked(geometry: Geometry) -> Iterator[str]:
    if not geometry.has_solid or len(geometry.ports) < 2:
        return
    pores = [np.unique(geometry.pores.labels.take(port.cells)) for port in geometry.ports]
    reached = np.bincount(np.concatenate(pores))
    for port, own in zip(geometry.ports, pores, strict=True):
        if (reached[own] == 1).all():
            yield (
                f"No path leads from inlet to outlet: the solid cuts {dotted(port.key)} off from "
                "every other opening and well, so nothing flows through. Look at the solid with "
                "`chhs check --draw`, and clear a path, or invert a picture whose pores are dark."
            )
            return


def _unprimed(typical: Typical, phi: np.ndarray) -> Iterator[tuple[str, float]]:
    """A fluid that is not yet in the box must first make an interface. A real one need not."""
    case, energy = typical.case, typical.case.free_energy
    needed = _PRIMING * case.gamma * energy.sigma / energy.width
    for port in typical.geometry.ports:
        if port.has_pressure and port.given.phi is not None:
            side = str(port.key[1])
            brought = energy.scaled(typical.on_side(side, port.given.phi).mean())
            wets = brought * (90 - (90 if case.plate_angle is None else case.plate_angle))
            drop = typical.pressures[side].max() + np.sign(wets) * typical.suction
            if 0 < drop < needed and (brought * energy.scaled(phi.take(port.cells)) < 0).all():
                yield (
                    f"{dotted(port.key)} must first make an interface, which takes a pressure near "
                    f"{case.told(needed / 2, PRESSURE, '.3g')}. Its "
                    f"{case.told(drop, PRESSURE, '.3g')} will then move little or nothing. Start "
                    "with a strip of its fluid beside it, "
                    f"{case.told(8**0.5 * energy.width, LENGTH, '.2g')} deep.",
                    needed / drop,
                )


def _filled(geometry: Geometry, phi: np.ndarray) -> float:
    """The volume of the fluid that is in the strongest well."""
    laws, ports = Laws(geometry), (port for port in geometry.ports if isinstance(port.given, Well))
    wells = {laws.inflow(port, 0.0).mean() * geometry.volume(port): port for port in ports}
    if not wells:
        return 0.0
    well, scaled = wells[max(wells)], geometry.case.free_energy.scaled
    brought = phi.take(well.cells).mean() if well.given.phi is None else well.given.phi
    return float(geometry.integral(scaled(brought) * scaled(phi) > 0, geometry.fluid))


def _within(typical: Typical) -> float:
    """M in the middle of an interface."""
    return typical.mobility(typical.case.free_energy.unscaled(0))


def _confined(typical: Typical) -> bool:
    phases = typical.case.free_energy.phases
    return max(map(typical.mobility, phases)) < _LEAST_FLOOR * _within(typical)


def _numbers(typical: Typical) -> dict[str, float]:
    case, energy = typical.case, typical.case.free_energy
    tension = case.gamma * energy.sigma
    # The ε of a quartic whose interface is as wide.
    epsilon = energy.width / math.sqrt(2)
    # A wave on a front decays at k³ (γσ/2 drag + Mσ/2 half²), where M is that of the two fluids.
    in_fluids = sum(map(typical.mobility, energy.phases)) / 2 / energy.half**2
    diffusivity = _within(typical) * (case.epsilon / epsilon) ** 2
    return {
        "epsilon_over_capillary_length": epsilon * (typical.pressure_gradient / tension) ** 0.5,
        "added_tension": in_fluids * typical.drag / case.gamma,
        "cell_peclet": float(typical.speeds.max()) * case.h / diffusivity,
        "viscosity_ratio": max(typical.viscosities) / min(typical.viscosities),
    }


def _too_diffuse(typical: Typical, numbers: Mapping[str, float]) -> dict[str, float]:
    """One remedy for three numbers, since what mends one of them can spoil another."""
    excess = {name: numbers[name] / LIMITS[name] for name in _DOUBTS}
    doubts = [
        _DOUBTS[name].format(Beyond(numbers[name], LIMITS[name]), LIMITS[name])
        for name in excess
        if excess[name] > 1
    ]
    if not doubts:
        return {}
    case, (thick, added, peclet) = typical.case, (2 * value for value in excess.values())
    # At one tension and h/ε, the added tension goes as Mε and the Péclet number as ε/M.
    finer = max(thick if thick > 2 else 1, math.sqrt(added * peclet) if added * peclet > 2 else 1)
    whole = case.cells[0] // math.gcd(*case.cells)  # keeps the cells square
    cells = whole * math.ceil(finer * case.cells[0] / whole)
    finer = cells / case.cells[0]
    lowest, highest = peclet / finer, finer / added
    factor = min(max(1 / finer, lowest), highest) if lowest < highest else (lowest * highest) ** 0.5
    remedy = f"mobility: {case.told(factor * _within(typical), DIFFUSIVITY, '.2g')}"
    if _confined(typical):
        remedy = "mobility: immiscible"
    elif isinstance(case.mobility, str):
        remedy = f"the mobility scaled to {factor * _within(typical):.2g} within the interface"
    if finer > 1:
        remedy = (
            f"cells: {cells}, epsilon: {case.told(case.epsilon / finer, LENGTH, '.4g')} and "
            f"{remedy}, at the same tension "
            f"(gamma: {case.told(case.gamma * finer, PRESSURE, '.4g')})"
        )
    text = f"The answer may be the model's, not the fluids': {'; '.join(doubts)}. Use {remedy}."
    return {text: max(excess.values())}


def _too_thin(typical: Typical, ratio: float) -> dict[str, float]:
    limit = LIMITS["viscosity_ratio"]
    text = (
        f"A viscosity ratio of {ratio:.3g} slows the solver, and fronts move as at {limit / 2:g}, "
        f"to {4 / limit:.1%}. Give the thinner fluid the viscosity "
        f"{typical.case.told(max(typical.viscosities) * 2 / limit, VISCOSITY, '.3g')}."
    )
    return {text: ratio / limit} if ratio > limit else {}


def _dissolving(typical: Typical, loss: float, expected: float) -> dict[str, float]:
    limit, unknown = LIMITS["dissolved"], math.isnan(loss)
    share = expected if unknown else loss
    if not share > limit:
        return {}
    percent = f"{Beyond(share, limit):.0%}"
    told = f"Diffusion dissolved {percent} of the drops or trapped fluid"
    if unknown:
        told = f"Diffusion may dissolve roughly {percent} of any fluid that this flood traps"
    case = typical.case
    remedy = "Use mobility: immiscible"
    if _confined(typical):
        thinner = case.told(case.epsilon / 2, LENGTH, ".3g")
        remedy = f"Use epsilon: {thinner} on twice the cells, at the same tension"
    return {f"{told} (limit {limit:.0%}). {remedy}, or end the run sooner.": share / limit}
