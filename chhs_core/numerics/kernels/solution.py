"""Stages on the float64 solution, which lives on the finest level alone.

`evaluate` states the scheme. The float32 levels only propose corrections, so they decide how fast
a step converges and never what it converges to.
"""

from typing import NamedTuple

from chhs_core.numerics.kernels.records import (
    DEFECT,
    GEOMETRY,
    LINEAR,
    MU,
    PHI,
    QUADRATIC,
    Level,
    P,
    Step,
    Variant,
)
from chhs_core.numerics.kernels.simd import (
    Field,
    Pack,
    component,
    field32,
    field64,
    load,
    low_faces,
    store,
    to32,
    to64,
    total,
    unstack,
    where,
)
from chhs_core.numerics.kernels.stencil import (
    HalfRow,
    half_row,
    has_flow,
    inline,
    jumps,
    measures,
    neighbours,
    record_sum,
    row_start,
    rows_in_slab,
    wrap,
)


class Solution(NamedTuple):
    """The fields of a step, read from its record once per slab."""

    phi: Field
    mu: Field
    p: Field
    current: Field  # φᵐ
    previous: Field  # φᵐ⁻¹
    x_geometry: Field
    gamma: float
    extrapolation: float


@inline
def solution(step: Step) -> Solution:
    return Solution(
        field64(step.new[PHI], 1),
        field64(step.new[MU], 1),
        field64(step.new[P], 1),
        field64(step.past[0, PHI], 1),
        field64(step.past[1, PHI], 1),
        field64(step.x_geometry, GEOMETRY),
        step.gamma,
        step.extrapolation,
    )


@inline
def _star(v: Solution, current: Pack, previous: Pack) -> Pack:
    return current + v.extrapolation * (current - previous)


@inline
def _star_at(v: Solution, block: int) -> Pack:
    return _star(v, load(v.current, block), load(v.previous, block))


@inline
def darcy_flux(v: Solution, at: HalfRow, block: int) -> tuple[Pack, Pack]:
    """On each face: a, the mean of φ*, and h times the inward velocity, δp + γ a δμ."""
    beyond = _star(v, neighbours(v.current, at, block), neighbours(v.previous, at, block))
    a = 0.5 * (beyond + _star_at(v, at.own + block))
    return a, jumps(v.p, at, block) + v.gamma * a * jumps(v.mu, at, block)


@inline
def predict(level: Level, coarse: Level, step: Step, slab: int, variant: Variant) -> None:
    """The first guess: a weighted sum of past solutions. It may replace the oldest."""
    width, blocks, used = field64(step.x_geometry, GEOMETRY), level.blocks, step.used
    for unknown in range(len(variant.unknowns)):
        new, newest = field64(step.new[unknown], 1), field64(step.past[0, unknown], 1)
        for row in range(rows_in_slab(level, variant)):
            start = row_start(level, slab, row)
            for half in (0, level.odd):
                for block in range(half, half + blocks):
                    # The weights sum to one, so weighting differences adds the least round-off.
                    base, change = load(newest, start + block), to64(0.0)
                    for age in range(1, used):
                        past = load(field64(step.past[age, unknown], 1), start + block)
                        change += step.weights[age] * (past - base)
                    store(new, start + block, where(load(width, block), base + change))
            wrap(new, level, start)


@inline
def _pose_half_row(v: Solution, faces: Field, width: Field, at: HalfRow, blocks: int) -> None:
    for block in range(blocks):
        means = unstack(to32(low_faces(darcy_flux(v, at, block)[0])))
        conductances = unstack(low_faces(measures(width, at, block)[1]))
        for axis in range(len(means)):
            a, w = means[axis], conductances[axis]
            store(component(faces, 2 * axis), at.own + block, w * a)
            store(component(faces, 2 * axis + 1), at.own + block, w + w * a * (v.gamma * a))


@inline
def pose_faces(level: Level, coarse: Level, step: Step, slab: int, variant: Variant) -> None:
    """w a and w (1 + γa²) on each cell's low faces, for the finest level's correction."""
    if not has_flow(variant):
        return
    v, faces = solution(step), field32(level.faces, len(variant.faces))
    width = field32(level.x_geometry, GEOMETRY)
    for row in range(rows_in_slab(level, variant)):
        _pose_half_row(v, faces, width, half_row(level, slab, row, 0, variant), level.blocks)
        _pose_half_row(v, faces, width, half_row(level, slab, row, 1, variant), level.blocks)
        wrap(faces, level, row_start(level, slab, row))


@inline
def _evaluate_half_row(
    level: Level, step: Step, at: HalfRow, variant: Variant, sums: tuple[Pack, ...]
) -> tuple[Pack, ...]:
    v, unknowns = solution(step), len(variant.unknowns)
    problem, e = field32(level.problem, DEFECT + unknowns), field32(level.correction, unknowns)
    dt_h2, new_h2, old_h2 = step.dt_h2, step.new_h2, step.old_h2
    cubic, mixed = step.cubic, step.mixed
    r_phi2, r_mu2, r_p2, mass, phi2, mu2, p2, pressure = sums
    for block in range(level.blocks):
        here = at.own + block
        live, w = measures(v.x_geometry, at, block)
        phi, mu, current = live * load(v.phi, here), live * load(v.mu, here), load(v.current, here)

        inflow = total(w * jumps(v.mu, at, block))
        if has_flow(variant):
            a, darcy = darcy_flux(v, at, block)
            darcy *= w
            inflow += total(a * darcy)
            r_p, p = to32(total(darcy)), to32(live * load(v.p, here))
            store(component(problem, DEFECT + P), here, r_p)
            store(component(e, P), here, to32(0.0))
            r_p2, p2, pressure = r_p2 + r_p * r_p, p2 + p * p, pressure + p
        r_phi = to32(live * current - phi + dt_h2 * inflow)

        c2, c1 = live * mixed * current, live * mixed * current * current
        chi = ((cubic * phi + c2) * phi + c1) * phi + c1 * current
        curvature = new_h2 * total(w * jumps(v.phi, at, block))
        curvature += old_h2 * total(w * jumps(v.previous, at, block))
        r_mu = to32(chi - live * _star_at(v, here) - curvature - mu)

        quadratic = c2 + 3.0 * cubic * phi
        store(component(problem, LINEAR), here, to32(c1 + phi * (c2 + quadratic)))
        store(component(problem, QUADRATIC), here, to32(quadratic))
        store(component(problem, DEFECT + PHI), here, r_phi)
        store(component(problem, DEFECT + MU), here, r_mu)
        store(component(e, PHI), here, to32(0.0))
        store(component(e, MU), here, to32(0.0))
        r_phi2, r_mu2, mass = r_phi2 + r_phi * r_phi, r_mu2 + r_mu * r_mu, mass + phi
        phi2, mu2 = phi2 + to32(phi) * to32(phi), mu2 + to32(mu) * to32(mu)
    return r_phi2, r_mu2, r_p2, mass, phi2, mu2, p2, pressure


@inline
def evaluate(level: Level, coarse: Level, step: Step, slab: int, variant: Variant) -> None:
    """Pose the finest level's problem from the scheme's residuals, and start from e = 0.

        r_φ = φᵐ − φ + s ∇·(∇μ − a u)
        r_μ = χ(φ, φᵐ) − φ* − ε² Δ(w φ + (1 − w) φᵐ⁻¹) − μ
        r_p = −h² ∇·u,      u = −∇p − γ a ∇μ

    Sums 0 to 7: r_φ², r_μ², r_p², φ, φ², μ², p², p.
    """
    zero = to32(0.0)
    sums: tuple[Pack, ...] = (zero, zero, zero, to64(0.0), zero, zero, zero, zero)
    for row in range(rows_in_slab(level, variant)):
        even, odd = half_row(level, slab, row, 0, variant), half_row(level, slab, row, 1, variant)
        sums = _evaluate_half_row(level, step, even, variant, sums)
        sums = _evaluate_half_row(level, step, odd, variant, sums)
        wrap(field32(level.correction, len(variant.unknowns)), level, row_start(level, slab, row))
    r_phi2, r_mu2, r_p2, mass, phi2, mu2, p2, pressure = sums
    record_sum(level, slab, 0, r_phi2)
    record_sum(level, slab, 1, r_mu2)
    record_sum(level, slab, 2, r_p2)
    record_sum(level, slab, 3, mass)
    record_sum(level, slab, 4, phi2)
    record_sum(level, slab, 5, mu2)
    record_sum(level, slab, 6, p2)
    record_sum(level, slab, 7, pressure)


@inline
def update(level: Level, coarse: Level, step: Step, slab: int, variant: Variant) -> None:
    """Add the correction to the solution, and `p_shift` to p. Sum 11: e_φ²."""
    unknowns, size = len(variant.unknowns), to32(0.0)
    e, width = field32(level.correction, unknowns), field32(level.x_geometry, GEOMETRY)
    live, p_shift = field64(step.x_geometry, GEOMETRY), step.p_shift
    new = field64(step.new[PHI], 1), field64(step.new[MU], 1), field64(step.new[P], 1)
    for row in range(rows_in_slab(level, variant)):
        start = row_start(level, slab, row)
        for half in (0, level.odd):
            for block in range(half, half + level.blocks):
                here = start + block
                for unknown in range(unknowns):
                    change = where(load(width, block), load(component(e, unknown), here))
                    value = load(new[unknown], here) + to64(change)
                    if unknown == P:
                        value += p_shift * load(live, block)
                    store(new[unknown], here, value)
                    if unknown == PHI:
                        size += change * change
        for unknown in range(unknowns):
            wrap(new[unknown], level, start)
    record_sum(level, slab, 11, size)
