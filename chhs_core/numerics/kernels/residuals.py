"""The scheme, stated in float64 on the finest level.

    r_φ = φᵐ − φ + s ∇·(∇μ − a u)
    r_μ = χ(φ, φᵐ) − φ* − ε² Δ(w φ + (1 − w) φᵐ⁻¹) − μ
    r_p = −h² ∇·u,      u = −∇p − γ a ∇μ

The float32 levels only propose corrections, so they decide how fast a step converges and never
what it converges to. Stages loop over `transport` and `potential` separately, because the two
together do not fit in 16 registers.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

from chhs_core.numerics.kernels.records import GEOMETRY, HIGH, LOW, MU, PHI, Level, P, Step, Variant
from chhs_core.numerics.kernels.simd import (
    Field,
    Pack,
    component,
    field64,
    load,
    stack,
    to64,
    total,
)
from chhs_core.numerics.kernels.stencil import (
    HalfRow,
    drops,
    has_flow,
    inline,
    neighbours,
    visit_half_row,
)

Sums: TypeAlias = tuple[Pack, ...]


class Solution(NamedTuple):
    """The fields and coefficients of a step, read from its record once per slab."""

    phi: Field
    mu: Field
    p: Field
    current: Field  # φᵐ
    previous: Field  # φᵐ⁻¹
    x_geometry: Field
    gamma: float
    dt_h2: float
    new_h2: float
    old_h2: float
    extrapolation: float
    cubic: float
    mixed: float
    flow: bool


@inline
def solution(step: Step, variant: Variant) -> Solution:
    return Solution(
        field64(step.new[PHI], 1),
        field64(step.new[MU], 1),
        field64(step.new[P], 1),
        field64(step.past[0], 1),
        field64(step.past[1], 1),
        field64(step.x_geometry, GEOMETRY),
        step.gamma,
        step.dt_h2,
        step.new_h2,
        step.old_h2,
        step.extrapolation,
        step.cubic,
        step.mixed,
        has_flow(variant),
    )


@inline
def visit_row(
    visit: Callable[..., Sums],
    data: Any,
    sums: Sums,
    level: Level,
    slab: int,
    row: int,
    variant: Variant,
) -> Sums:
    """`visit_half_row` for both halves of a row of float64 vectors."""
    sums = visit_half_row(visit, data, sums, level, (slab, row, 0), variant, 2)
    return visit_half_row(visit, data, sums, level, (slab, row, 1), variant, 2)


@inline
def openings(v: Solution, at: HalfRow, n: int) -> tuple[Pack, Pack]:
    """One in cells and zero in the padding, then a weight for the drop across each face.

    Only walls along x need a zero weight. Beyond the others a cell finds itself.
    """
    here, one = at.in_row + n, to64(1.0)
    live = left = right = one
    if not at.regular:
        live, left = load(v.x_geometry, here), load(component(v.x_geometry, LOW), here)
        right = load(component(v.x_geometry, HIGH), here)
    return live, stack((left, right, one, one, one, one), at.faces)


@inline
def transport(v: Solution, at: HalfRow, n: int) -> tuple[Pack, Pack, Pack, Pack]:
    """r_φ and r_p, then on each face a and h times the outward velocity."""
    here = at.own + n
    live, w = openings(v, at, n)
    outflow = drops(v.mu, at, n)
    a = velocity = outflow  # without flow these only need a type
    r_p = to64(0.0)
    if v.flow:
        new, old = 0.5 + 0.5 * v.extrapolation, -0.5 * v.extrapolation  # half of φ*'s weights
        own = new * load(v.current, here) + old * load(v.previous, here)
        a = new * neighbours(v.current, at, n) + (old * neighbours(v.previous, at, n) + own)
        velocity = drops(v.p, at, n) + v.gamma * outflow * a
        outflow += a * velocity
        r_p -= live * total(w * velocity)
    r_phi = live * (load(v.current, here) - load(v.phi, here) - v.dt_h2 * total(w * outflow))
    return r_phi, r_p, a, velocity


@inline
def potential(v: Solution, at: HalfRow, n: int) -> tuple[Pack, Pack, Pack]:
    """r_μ, then the first two Taylor coefficients of χ about φ."""
    here = at.own + n
    live, w = openings(v, at, n)
    phi, current = load(v.phi, here), load(v.current, here)
    c2 = v.mixed * current
    c1 = c2 * current
    star = current + v.extrapolation * (current - load(v.previous, here))
    r_mu = ((v.cubic * phi + c2) * phi + c1) * phi + (c1 * current - star - load(v.mu, here))
    r_mu += v.new_h2 * total(w * drops(v.phi, at, n))
    r_mu += v.old_h2 * total(w * drops(v.previous, at, n))
    quadratic = c2 + 3.0 * v.cubic * phi
    return live * r_mu, live * (c1 + phi * (c2 + quadratic)), live * quadratic
