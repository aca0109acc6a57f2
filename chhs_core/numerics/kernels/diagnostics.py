"""Stages that close a solved step: restore its mass, then sum its energies."""

from chhs_core.numerics.kernels.records import GEOMETRY, PHI, Level, Step, Variant
from chhs_core.numerics.kernels.simd import Pack, field64, load, low_faces, store, to64, total
from chhs_core.numerics.kernels.solution import Solution, darcy_flux, solution
from chhs_core.numerics.kernels.stencil import (
    HalfRow,
    half_row,
    has_flow,
    inline,
    jumps,
    measures,
    record_sum,
    row_start,
    rows_in_slab,
    wrap,
)


@inline
def shift_phi(level: Level, coarse: Level, step: Step, slab: int, variant: Variant) -> None:
    """Add the constant `phi_shift` to φ."""
    phi, width = field64(step.new[PHI], 1), field64(step.x_geometry, GEOMETRY)
    shift = step.phi_shift
    for row in range(rows_in_slab(level, variant)):
        start = row_start(level, slab, row)
        for half in (0, level.odd):
            for block in range(half, half + level.blocks):
                store(phi, start + block, load(phi, start + block) + shift * load(width, block))
        wrap(phi, level, start)


@inline
def _measure_half_row(
    v: Solution, at: HalfRow, blocks: int, flow: bool, sums: tuple[Pack, ...]
) -> tuple[Pack, ...]:
    mass, bulk, change, d_phi, d_change, d_mu, speed = sums
    for block in range(blocks):
        live, w = measures(v.x_geometry, at, block)
        phi = live * load(v.phi, at.own + block)
        d, square = phi - live * load(v.current, at.own + block), phi * phi
        mass, change, bulk = mass + phi, change + d * d, bulk + square * (0.25 * square - 0.5)
        jump = jumps(v.phi, at, block)
        d_phi += total(low_faces(w * jump * jump))
        jump -= jumps(v.current, at, block)
        d_change += total(low_faces(w * jump * jump))
        jump = jumps(v.mu, at, block)
        d_mu += total(low_faces(w * jump * jump))
        if flow:
            darcy = darcy_flux(v, at, block)[1]
            speed += total(low_faces(w * darcy * darcy))
    return mass, bulk, change, d_phi, d_change, d_mu, speed


@inline
def measure(level: Level, coarse: Level, step: Step, slab: int, variant: Variant) -> None:
    """With d = φ − φᵐ, sums 0 to 2 over cells: φ, φ⁴/4 − φ²/2, d².

    Sums 3 to 6 over faces, each once: the squared jumps of φ, d and μ, and (h u)².
    """
    v, blocks, flow, zero = solution(step), level.blocks, has_flow(variant), to64(0.0)
    sums: tuple[Pack, ...] = (zero, zero, zero, zero, zero, zero, zero)
    for row in range(rows_in_slab(level, variant)):
        sums = _measure_half_row(v, half_row(level, slab, row, 0, variant), blocks, flow, sums)
        sums = _measure_half_row(v, half_row(level, slab, row, 1, variant), blocks, flow, sums)
    for index in range(len(sums)):
        record_sum(level, slab, index, sums[index])
