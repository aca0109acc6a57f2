"""Stages between the float64 solution and the finest level's float32 problem and correction."""

from typing import Any

from numba.np.unsafe.ndarray import to_fixed_tuple

from chhs_core.numerics.kernels.records import (
    CORRECTION,
    DEFECT,
    GEOMETRY,
    LINEAR,
    MAX_HISTORY,
    MU,
    PHI,
    QUADRATIC,
    RESIDUALS,
    SQUARES,
    VALUES,
    Level,
    P,
    Step,
    Variant,
)
from chhs_core.numerics.kernels.residuals import (
    Solution,
    Sums,
    potential,
    solution,
    transport,
    visit_row,
)
from chhs_core.numerics.kernels.simd import (
    Field,
    Pack,
    component,
    field32,
    field64,
    load,
    load_as64,
    low_faces,
    store,
    store_as32,
    to64,
    unstack,
    where,
)
from chhs_core.numerics.kernels.stencil import (
    HalfRow,
    clear_row,
    half_row,
    inline,
    measures,
    record_sum,
    row_start,
    rows_in_slab,
    wrap,
)

# An array would be read again after every store, in case that had changed it.
_as_tuple: Any = to_fixed_tuple


@inline
def predict(level: Level, coarse: Level, step: Step, slab: int, variant: Variant) -> None:
    """The first guess: a weighted sum of past solutions. It may replace the oldest.

    Sums: VALUES, SQUARES.
    """
    live, weights = field64(step.x_geometry, GEOMETRY), _as_tuple(step.weights, MAX_HISTORY)
    for unknown in range(len(variant.unknowns)):
        new, sources = field64(step.new[unknown], 1), _as_tuple(step.sources[unknown], MAX_HISTORY)
        values = squares = to64(0.0)
        for row in range(rows_in_slab(level, variant)):
            start = row_start(level, slab, row)
            for half in (0, 2 * level.odd):
                for n in range(half, half + 2 * level.blocks):
                    # The weights sum to one, so weighting differences adds the least round-off.
                    here = 2 * start + n
                    base = load(field64(sources[0], 1), here)
                    change = weights[1] * (base - load(field64(sources[1], 1), here))
                    for age in range(2, len(variant.history)):
                        change += weights[age] * (base - load(field64(sources[age], 1), here))
                    value = where(load(live, n), base - change)
                    store(new, here, value)
                    values, squares = values + value, squares + value * value
            wrap(new, level, start)
        record_sum(level, slab, VALUES + unknown, values)
        record_sum(level, slab, SQUARES + unknown, squares)


@inline
def _pose_transport(data: tuple[Solution, Field, Field], at: HalfRow, n: int, sums: Sums) -> Sums:
    v, problem, faces = data
    r_phi, r_p, a, _ = transport(v, at, n)
    store_as32(component(problem, DEFECT + PHI), at.own + n, r_phi)
    if v.flow:
        store_as32(component(problem, DEFECT + P), at.own + n, r_p)
        means = unstack(low_faces(a))
        for axis in range(len(means)):
            store_as32(component(faces, 2 * axis), at.own + n, means[axis])
    return sums[0] + r_phi * r_phi, sums[1] + r_p * r_p


@inline
def _pose_potential(data: tuple[Solution, Field, Field], at: HalfRow, n: int, sums: Sums) -> Sums:
    v, problem, _ = data
    r_mu, linear, quadratic = potential(v, at, n)
    store_as32(component(problem, LINEAR), at.own + n, linear)
    store_as32(component(problem, QUADRATIC), at.own + n, quadratic)
    store_as32(component(problem, DEFECT + MU), at.own + n, r_mu)
    return (sums[0] + r_mu * r_mu,)


@inline
def _weigh_faces(level: Level, gamma: float, at: HalfRow) -> None:
    """From a on each cell's low faces, make w a and w (1 + γa²)."""
    faces, x_geometry = field32(level.faces, len(at.faces)), field32(level.x_geometry, GEOMETRY)
    for block in range(level.blocks):
        conductances = unstack(low_faces(measures(x_geometry, at, block)[1]))
        for axis in range(len(conductances)):
            w, a = conductances[axis], load(component(faces, 2 * axis), at.own + block)
            store(component(faces, 2 * axis), at.own + block, w * a)
            store(component(faces, 2 * axis + 1), at.own + block, w + w * a * (gamma * a))


@inline
def pose(level: Level, coarse: Level, step: Step, slab: int, variant: Variant) -> None:
    """Pose the finest level's problem and faces from the solution so far, and start from e = 0.

    Sums: RESIDUALS.
    """
    v, unknowns = solution(step, variant), len(variant.unknowns)
    faces = field32(level.faces, len(variant.faces))
    data = v, field32(level.problem, DEFECT + unknowns), faces
    first: Sums = (to64(0.0), to64(0.0))
    second: Sums = (to64(0.0),)
    for row in range(rows_in_slab(level, variant)):
        first = visit_row(_pose_transport, data, first, level, slab, row, variant)
        second = visit_row(_pose_potential, data, second, level, slab, row, variant)
        start = row_start(level, slab, row)
        clear_row(field32(level.correction, unknowns), level, start)
        if v.flow:
            for parity in range(2):
                _weigh_faces(level, v.gamma, half_row(level, slab, row, parity, variant))
            wrap(faces, level, start)
    record_sum(level, slab, RESIDUALS + PHI, first[0])
    record_sum(level, slab, RESIDUALS + P, first[1])
    record_sum(level, slab, RESIDUALS + MU, second[0])


@inline
def _add(field: Field, here: int, live: Pack, change: Pack) -> Pack:
    value = live * (load(field, here) + change)
    store(field, here, value)
    return value


@inline
def update(level: Level, coarse: Level, step: Step, slab: int, variant: Variant) -> None:
    """Add the correction to the solution, and `p_shift` to p.

    Sums: SQUARES, CORRECTION, and the VALUES of φ and p.
    """
    v, e = solution(step, variant), field32(level.correction, len(variant.unknowns))
    p_shift = step.p_shift
    mass = pressure = phi2 = mu2 = p2 = e2 = to64(0.0)
    for row in range(rows_in_slab(level, variant)):
        start = row_start(level, slab, row)
        for half in (0, 2 * level.odd):
            for n in range(half, half + 2 * level.blocks):
                here, live = 2 * start + n, load(v.x_geometry, n)
                change = live * load_as64(e, here)
                phi = _add(v.phi, here, live, change)
                mu = _add(v.mu, here, live, load_as64(component(e, MU), here))
                mass, phi2, mu2 = mass + phi, phi2 + phi * phi, mu2 + mu * mu
                e2 += change * change
                if v.flow:
                    p = _add(v.p, here, live, load_as64(component(e, P), here) + p_shift)
                    pressure, p2 = pressure + p, p2 + p * p
        for unknown in range(len(variant.unknowns)):
            wrap(field64(step.new[unknown], 1), level, start)
    record_sum(level, slab, VALUES + PHI, mass)
    record_sum(level, slab, VALUES + P, pressure)
    record_sum(level, slab, SQUARES + PHI, phi2)
    record_sum(level, slab, SQUARES + MU, mu2)
    record_sum(level, slab, SQUARES + P, p2)
    record_sum(level, slab, CORRECTION, e2)
