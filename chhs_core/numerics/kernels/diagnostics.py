"""Stages that close a step: check its residuals, restore its mass and sum its energies."""

from chhs_core.numerics.kernels.records import (
    BULK,
    CHANGE,
    JUMPS_CHANGE,
    JUMPS_MU,
    JUMPS_PHI,
    MASS,
    MU,
    PHI,
    RESIDUALS,
    SPEED,
    Level,
    P,
    Step,
    Variant,
)
from chhs_core.numerics.kernels.residuals import (
    Solution,
    Sums,
    openings,
    potential,
    solution,
    transport,
    visit_row,
)
from chhs_core.numerics.kernels.simd import Pack, load, low_faces, store, to64, total
from chhs_core.numerics.kernels.stencil import (
    HalfRow,
    drops,
    inline,
    record_sum,
    row_start,
    rows_in_slab,
    wrap,
)


@inline
def _squares(v: Solution, at: HalfRow, n: int, on_faces: Pack) -> Pack:
    """Summed over the low faces, so that each face counts once."""
    live, w = openings(v, at, n)
    return live * total(low_faces(w * on_faces * on_faces))


@inline
def _verify_transport(v: Solution, at: HalfRow, n: int, sums: Sums) -> Sums:
    r_phi2, r_p2, d_mu, speed = sums
    r_phi, r_p, _, velocity = transport(v, at, n)
    if v.flow:
        r_p2, speed = r_p2 + r_p * r_p, speed + _squares(v, at, n, velocity)
    return r_phi2 + r_phi * r_phi, r_p2, d_mu + _squares(v, at, n, drops(v.mu, at, n)), speed


@inline
def _verify_potential(v: Solution, at: HalfRow, n: int, sums: Sums) -> Sums:
    r_mu2, d_phi, d_change = sums
    r_mu, drop = potential(v, at, n)[0], drops(v.phi, at, n)
    d_change += _squares(v, at, n, drop - drops(v.current, at, n))
    return r_mu2 + r_mu * r_mu, d_phi + _squares(v, at, n, drop), d_change


@inline
def verify(level: Level, coarse: Level, step: Step, slab: int, variant: Variant) -> None:
    """Evaluate a solution that should be final, and so pose no problem.

    Sums: RESIDUALS, and those over faces, which `shift_phi` will not change.
    """
    v, zero = solution(step, variant), to64(0.0)
    first: Sums = (zero, zero, zero, zero)
    second: Sums = (zero, zero, zero)
    for row in range(rows_in_slab(level, variant)):
        first = visit_row(_verify_transport, v, first, level, slab, row, variant)
        second = visit_row(_verify_potential, v, second, level, slab, row, variant)
    record_sum(level, slab, RESIDUALS + PHI, first[0])
    record_sum(level, slab, RESIDUALS + P, first[1])
    record_sum(level, slab, JUMPS_MU, first[2])
    record_sum(level, slab, SPEED, first[3])
    record_sum(level, slab, RESIDUALS + MU, second[0])
    record_sum(level, slab, JUMPS_PHI, second[1])
    record_sum(level, slab, JUMPS_CHANGE, second[2])


@inline
def shift_phi(level: Level, coarse: Level, step: Step, slab: int, variant: Variant) -> None:
    """Add the constant `phi_shift` to φ. Sums: MASS, BULK, CHANGE."""
    v, shift = solution(step, variant), step.phi_shift
    mass = bulk = change = to64(0.0)
    for row in range(rows_in_slab(level, variant)):
        start = row_start(level, slab, row)
        for half in (0, 2 * level.odd):
            for n in range(half, half + 2 * level.blocks):
                here, live = 2 * start + n, load(v.x_geometry, n)
                phi = live * (load(v.phi, here) + shift)
                d, square = phi - live * load(v.current, here), phi * phi
                store(v.phi, here, phi)
                mass, bulk = mass + phi, bulk + square * (0.25 * square - 0.5)
                change += d * d
        wrap(v.phi, level, start)
    record_sum(level, slab, MASS, mass)
    record_sum(level, slab, BULK, bulk)
    record_sum(level, slab, CHANGE, change)
