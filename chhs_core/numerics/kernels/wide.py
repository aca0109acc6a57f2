"""The `model` with wide differences.

A flux reaches three cells to each side, and a divergence three faces, so the fluxes are kept
between two stages.
"""

from chhs_core.numerics.kernels.model import (
    NOTHING,
    Solution,
    balances,
    chemistry,
    darcy_terms,
    flows,
    refresh_ports,
    solution,
)
from chhs_core.numerics.kernels.records import (
    DEFECT,
    LINEAR,
    MU,
    PHI,
    QUADRATIC,
    SUM,
    Level,
    P,
    Step,
    Variant,
)
from chhs_core.numerics.kernels.simd import (
    Pack,
    component,
    field32,
    field64,
    heads,
    integers,
    load,
    store,
    store_as32,
    tails,
    to64,
)
from chhs_core.numerics.kernels.stencil import (
    add_to_sum,
    by_model,
    clear_row,
    inline,
    live_cells,
    record_sum,
    row_start,
    rows_in_slab,
    wrap_widely,
)
from chhs_core.numerics.kernels.windows import (
    curvature,
    falls,
    filtered,
    filtered_freely,
    inner,
    kinds_in,
    line_at,
    masks,
    outflow,
    window,
)


def _uniform_laws(v: Solution, axis: int, here: int) -> tuple[Pack, Pack, float]:
    return to64(1.0), to64(1.0), NOTHING


def _general_laws(v: Solution, axis: int, here: int) -> tuple[Pack, Pack, float]:
    c = v.general
    return load(c.conductance[axis], here), load(c.mobility[axis], here), c.buoyancy[axis]


# k, M and h b on the low faces.
_laws = by_model(_uniform_laws, _general_laws)


@inline
def find_fluxes(level: Level, coarse: Level, step: Step, slab: int, variant: Variant) -> None:
    """Leave the `flows` of φ and of volume on each axis's low faces.

    Sums: diffusion, friction, darcy_terms, and the faces' part of work.
    """
    v, axes = solution(step, variant), len(variant.faces) // 2
    c, roughs = (step.gradient_filter[0], step.gradient_filter[1]), integers(step.rough)
    diffusion = friction = work = terms = to64(0.0)
    for row in range(rows_in_slab(level, variant)):
        start = row_start(level, slab, row)
        for unknown in range(len(variant.unknowns)):
            wrap_widely(field64(step.new[unknown], 1), level, start)
        for axis in range(axes):
            fluxes, volumes = field64(step.fluxes[axis], 1), field64(step.volumes[axis], 1)
            means = field64(step.carried[axis], 1)
            for parity in range(2):
                line = line_at(level, step, (slab, row, parity), axis)
                fluid = component(live_cells(step, start), 2 * parity * level.odd)
                for n in range(2 * level.blocks):
                    here, live = line.own + n, load(fluid, n)
                    k, m, b = _laws(v, axis, here)
                    along_p = along_mu = falls(heads(window(v.mu, line, n)))
                    if v.flow:
                        along_p = falls(heads(window(v.p, line, n)))
                    if roughs[here] >> axis & 1:
                        open_, linked = masks(heads(kinds_in(line, n)))
                        mu, p = (
                            filtered(c, along_mu, open_, linked),
                            filtered(c, along_p, open_, linked),
                        )
                        # b is the gradient of b·x, and is filtered like p's, which balances it.
                        force = b * filtered(c, open_, open_, linked)
                    else:
                        mu, p, force = (
                            filtered_freely(c, along_mu),
                            filtered_freely(c, along_p),
                            to64(b),
                        )
                    out = flows(v, mu, p, load(means, here) if v.flow else mu, k, m, force)
                    store(fluxes, here, out.phi)
                    diffusion += live * out.diffusion
                    if v.flow:
                        store(volumes, here, out.volume)
                        friction += live * out.friction
                    if len(v.general):
                        work -= live * out.work
                        terms += live * darcy_terms(v, here, k)
    record_sum(level, slab, SUM.diffusion, diffusion)
    record_sum(level, slab, SUM.friction, friction)
    record_sum(level, slab, SUM.work, work)
    record_sum(level, slab, SUM.darcy_terms, terms * (1 / axes))


@inline
def pose_widely(level: Level, coarse: Level, step: Step, slab: int, variant: Variant) -> None:
    """After `find_fluxes`: pose the finest level's problem, and start from e = 0.

    Sums: the residuals, gain, jumps_phi, and the cells' part of work.
    """
    v, unknowns, roughs = solution(step, variant), len(variant.unknowns), integers(step.rough)
    problem, zero = field32(level.problem, DEFECT + unknowns), to64(0.0)
    c = step.gradient_filter[0], step.gradient_filter[1]
    narrow = step.laplacian_filter[0], step.laplacian_filter[1]
    r_phi2 = r_mu2 = r_p2 = gained = work = jumps = zero
    per_unit = v.per_unit / level.stiffening
    refresh_ports(v, step, slab)
    for row in range(rows_in_slab(level, variant)):
        start = row_start(level, slab, row)
        wrap_widely(field64(step.fluxes[0], 1), level, start)
        if v.flow:
            wrap_widely(field64(step.volumes[0], 1), level, start)
        if v.old_h2:
            wrap_widely(v.previous, level, start)
        for parity in range(2):
            fluid = component(live_cells(step, start), 2 * parity * level.odd)
            own = 2 * (start + parity * level.odd)
            for n in range(2 * level.blocks):
                here, live, phi, volume, new, old = own + n, load(fluid, n), zero, zero, zero, zero
                for axis in range(len(variant.faces) // 2):
                    line, rough = (
                        line_at(level, step, (slab, row, parity), axis),
                        roughs[here] >> axis & 1,
                    )
                    phi += outflow(
                        c, tails(window(field64(step.fluxes[axis], 1), line, n)), line, n, rough
                    )
                    if v.flow:
                        volumes = tails(window(field64(step.volumes[axis], 1), line, n))
                        volume += outflow(c, volumes, line, n, rough)
                    new += curvature(narrow, window(v.phi, line, n), line, n, rough)
                    if v.old_h2:
                        old += curvature(narrow, window(v.previous, line, n), line, n, rough)
                r_phi, r_p, gain = balances(v, here, live, phi, volume)
                r_mu, linear, quadratic = chemistry(v, here, live, new, old)
                store_as32(component(problem, LINEAR), here, linear)
                store_as32(component(problem, QUADRATIC), here, quadratic)
                store_as32(component(problem, DEFECT + PHI), here, r_phi)
                store_as32(component(problem, DEFECT + MU), here, r_mu)
                r_phi2, r_mu2 = r_phi2 + r_phi * r_phi, r_mu2 + r_mu * r_mu
                jumps += live * new * load(v.phi, here)
                if v.flow:
                    store_as32(component(problem, DEFECT + P), here, per_unit * r_p)
                    r_p2 += r_p * r_p
                if len(v.general):
                    gained, work = gained + gain, work + gain * load(v.mu, here)
        clear_row(field32(level.correction, unknowns), level, start)
    record_sum(level, slab, SUM.r_phi, r_phi2)
    record_sum(level, slab, SUM.r_mu, r_mu2)
    record_sum(level, slab, SUM.r_p, r_p2)
    record_sum(level, slab, SUM.gain, gained)
    record_sum(level, slab, SUM.jumps_phi, jumps)
    add_to_sum(level, slab, SUM.work, work)


@inline
def sum_changes(level: Level, coarse: Level, step: Step, slab: int, variant: Variant) -> None:
    """Sums: jumps_change, by parts."""
    new, current, roughs = field64(step.new[PHI], 1), field64(step.past[0], 1), integers(step.rough)
    narrow, jumps = (step.laplacian_filter[0], step.laplacian_filter[1]), to64(0.0)
    for row in range(rows_in_slab(level, variant)):
        start = row_start(level, slab, row)
        wrap_widely(current, level, start)
        for axis in range(len(variant.faces) // 2):
            for parity in range(2):
                line = line_at(level, step, (slab, row, parity), axis)
                fluid = component(live_cells(step, start), 2 * parity * level.odd)
                for n in range(2 * level.blocks):
                    change = window(new, line, n) - window(current, line, n)
                    bend = curvature(narrow, change, line, n, roughs[line.own + n] >> axis & 1)
                    jumps += load(fluid, n) * bend * inner(inner(inner(change)))
    record_sum(level, slab, SUM.jumps_change, jumps)
