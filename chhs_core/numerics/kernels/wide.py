"""The `model` with the wide differences of `numerics.differences`.

A flux reaches three cells to each side, and a divergence three faces, so the fluxes are kept
between two stages. Each reads a *window* of seven cells along an axis. The tables of `reach` say
where those lie, and so one loop serves every axis. Where a window holds only ordinary cells, the
filters take a shorter form.
"""

from typing import NamedTuple

from chhs_core.numerics.kernels.faces import faces_of, weigh_carried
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
    KINDS,
    KINDS_VARY,
    LINEAR,
    MU,
    PER_REACH,
    PHI,
    QUADRATIC,
    SUM,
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
    heads,
    integers,
    load,
    load_components,
    load_window,
    store,
    store_as32,
    tails,
    to64,
    where,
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

_Filter = tuple[float, float]


class Line(NamedTuple):
    """A half row's windows along one axis. Positions are in vectors."""

    own: int
    reach: int  # the address of its row of the axis's table
    factors: int  # the address of `kind_factors`, or zero


@inline
def _line(level: Level, step: Step, place: tuple[int, int, int], axis: int) -> Line:
    slab, row, parity = place
    index = parity if axis == 0 else slab if axis == 1 else row
    own = 2 * (row_start(level, slab, row) + parity * level.odd)
    return Line(own, step.reach[axis] + 8 * PER_REACH * index, step.kind_factors)


@inline
def _window(field: Field, line: Line, n: int) -> Pack:
    return load_window(field, line.own + n, line.reach)


@inline
def _kinds(line: Line, n: int) -> Pack:
    table = integers(line.reach)
    kinds = load_components(field64(table[KINDS], table[KINDS_VARY]), n)
    return kinds * _window(field64(line.factors, 1), line, n) if line.factors else kinds


@inline
def _inner(values: Pack) -> Pack:
    return heads(tails(values))


@inline
def _drops(values: Pack) -> Pack:
    return heads(values) - tails(values)


@inline
def _masks(kinds: Pack) -> tuple[Pack, Pack]:
    """One on the open faces between these cells, and in the ordinary cells between those."""
    return where(heads(kinds) * tails(kinds), 1.0), where(_inner(kinds) - 1.0, 1.0)


@inline
def _second(faces: Pack, open_: Pack, linked: Pack) -> Pack:
    """T, which is two faces shorter."""
    return _inner(open_) * _drops(linked * _drops(faces))


@inline
def _filter(c: _Filter, faces: Pack, open_: Pack, linked: Pack) -> Pack:
    """1 + c₀ T + c₁ T², which is four faces shorter."""
    faces = open_ * faces
    once = _second(faces, open_, linked)
    twice = _second(once, _inner(open_), _inner(linked))
    return _inner(_inner(faces)) + c[0] * _inner(once) + c[1] * twice


@inline
def _filter_freely(c: _Filter, five: Pack) -> Pack:
    """The same, away from every wall."""
    three = _inner(five)
    near, far = heads(heads(three)) + tails(tails(three)), heads(heads(heads(heads(five))))
    far += tails(tails(tails(tails(five))))
    return (1 - 2 * c[0] + 6 * c[1]) * _inner(three) + (c[0] - 4 * c[1]) * near + c[1] * far


@inline
def _outflow(c: _Filter, six: Pack, line: Line, n: int, rough: int) -> Pack:
    """Of a filtered flux, from the faces of a window."""
    if rough:
        open_, linked = _masks(_kinds(line, n))
        return 0.0 - _drops(_filter(c, six, open_, linked))
    return _filter_freely(c, tails(six) - heads(six))


@inline
def _wrap_solution(v: Solution, level: Level, start: int) -> None:
    """A row's windows along x are its own affair, so it refreshes its ghost cells itself."""
    wrap_widely(v.phi, level, start)
    wrap_widely(v.mu, level, start)
    if v.flow:
        wrap_widely(v.p, level, start)


@inline
def find_means(level: Level, coarse: Level, step: Step, slab: int, variant: Variant) -> None:
    """Leave a on each axis's low faces. In the paper's model, pose the float32 faces from it."""
    v, (first, second) = solution(step, variant), step.mean_filter
    for row in range(rows_in_slab(level, variant)):
        start = row_start(level, slab, row)
        wrap_widely(v.current, level, start)
        wrap_widely(v.previous, level, start)
        for axis in range(len(variant.faces) // 2):
            means, singles = (
                field64(step.carried[axis], 1),
                component(faces_of(level, variant), 2 * axis),
            )
            for parity in range(2):
                line = _line(level, step, (slab, row, parity), axis)
                for n in range(2 * level.blocks):
                    current = heads(_window(v.current, line, n))
                    star = current + v.extrapolation * (
                        current - heads(_window(v.previous, line, n))
                    )
                    open_, linked = _masks(heads(_kinds(line, n)))
                    drops = open_ * _drops(star)
                    bends = _drops(first * _inner(drops) + second * _second(drops, open_, linked))
                    pair = _inner(_inner(star)) + _inner(linked) * bends
                    a = 0.5 * (heads(pair) + tails(pair))
                    store(means, line.own + n, a)
                    if not len(variant.general):
                        store_as32(singles, line.own + n, a)
        if not len(variant.general):
            weigh_carried(level, v.gamma, slab, row, variant)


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
        _wrap_solution(v, level, start)
        for axis in range(axes):
            fluxes, volumes = field64(step.fluxes[axis], 1), field64(step.volumes[axis], 1)
            means = field64(step.carried[axis], 1)
            for parity in range(2):
                line = _line(level, step, (slab, row, parity), axis)
                fluid = component(live_cells(step, start), 2 * parity * level.odd)
                for n in range(2 * level.blocks):
                    here, live = line.own + n, load(fluid, n)
                    k, m, b = _laws(v, axis, here)
                    along_p = along_mu = _drops(heads(_window(v.mu, line, n)))
                    if v.flow:
                        along_p = _drops(heads(_window(v.p, line, n)))
                    if roughs[here] >> axis & 1:
                        open_, linked = _masks(heads(_kinds(line, n)))
                        mu, p = (
                            _filter(c, along_mu, open_, linked),
                            _filter(c, along_p, open_, linked),
                        )
                        # b is the gradient of b·x, and is filtered like p's, which balances it.
                        force = b * _filter(c, open_, open_, linked)
                    else:
                        mu, p, force = (
                            _filter_freely(c, along_mu),
                            _filter_freely(c, along_p),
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
def _curvature(c: _Filter, cells: Pack, line: Line, n: int, rough: int) -> Pack:
    """One axis's part of −h² Δ."""
    return _outflow(c, _drops(cells), line, n, rough)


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
                        _line(level, step, (slab, row, parity), axis),
                        roughs[here] >> axis & 1,
                    )
                    phi += _outflow(
                        c, tails(_window(field64(step.fluxes[axis], 1), line, n)), line, n, rough
                    )
                    if v.flow:
                        volumes = tails(_window(field64(step.volumes[axis], 1), line, n))
                        volume += _outflow(c, volumes, line, n, rough)
                    new += _curvature(narrow, _window(v.phi, line, n), line, n, rough)
                    if v.old_h2:
                        old += _curvature(narrow, _window(v.previous, line, n), line, n, rough)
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
                line = _line(level, step, (slab, row, parity), axis)
                fluid = component(live_cells(step, start), 2 * parity * level.odd)
                for n in range(2 * level.blocks):
                    change = _window(new, line, n) - _window(current, line, n)
                    bend = _curvature(narrow, change, line, n, roughs[line.own + n] >> axis & 1)
                    jumps += load(fluid, n) * bend * _inner(_inner(_inner(change)))
    record_sum(level, slab, SUM.jumps_change, jumps)
