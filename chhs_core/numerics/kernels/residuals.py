"""The scheme, stated in float64 on the finest level.

    r_φ = φᵐ − φ + s (∇·(M ∇μ − a u) + S)
    r_μ = χ(φ) − ε² Δ(w φ + (1 − w) φᵐ⁻¹) − μ
    r_p = h² (q − ∇·u),      u = −k (∇p + γ a ∇μ − a b)

The paper's model has M = k = 1 and S = q = b = 0, and is compiled apart, with no field for them.

The float32 levels only propose corrections, so they decide how fast a step converges and never
what it converges to. Stages loop over `transport` and `potential` separately, because the two
together do not fit in 16 registers.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

from chhs_core.numerics.kernels.potential import Cubic, cubic_of, expand, well_terms, with_wall
from chhs_core.numerics.kernels.records import (
    EXPANSION,
    G0,
    G1,
    G2,
    GAIN,
    GEOMETRY,
    HIGH,
    LOW,
    MU,
    PER_PORT,
    PHI,
    Level,
    P,
    Step,
    Variant,
)
from chhs_core.numerics.kernels.simd import (
    Field,
    Pack,
    component,
    field64,
    integers,
    load,
    low_faces,
    stack,
    to64,
    total,
    where,
)
from chhs_core.numerics.kernels.stencil import (
    HalfRow,
    by_model,
    drops,
    has_flow,
    inline,
    neighbours,
    on_faces,
    visit_half_row,
)

Packs: TypeAlias = tuple[Pack, ...]


class Coefficients(NamedTuple):
    """The general model's fields. Those on faces go by axis."""

    conductance: tuple[Field, Field, Field]  # k, which is zero on every wall
    mobility: tuple[Field, Field, Field]
    buoyancy: tuple[float, float, float]
    gain: Field
    expansion: Field
    wall: Field
    live: Field
    live_varies: int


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
    per_unit: float
    new_h2: float
    old_h2: float
    extrapolation: float
    chi: Cubic
    flow: bool
    general: Any  # the Coefficients, or an empty tuple


class Transport(NamedTuple):
    """Two residuals, a on each face, and each cell's share of the `Sums` of these names."""

    r_phi: Pack
    r_p: Pack
    a: Pack
    diffusion: Pack
    friction: Pack
    work: Pack
    gain: Pack
    darcy_terms: Pack


@inline
def _field(pair: Any) -> Field:
    return field64(pair[0], pair[1])


def _no_coefficients(variant: Variant, step: Step) -> tuple[()]:
    return ()


def _read_coefficients(variant: Variant, step: Step) -> Coefficients:
    k, m, varies = step.conductance, step.mobility, step.mobility_varies
    return Coefficients(
        (field64(k[0], 1), field64(k[1], 1), field64(k[2], 1)),
        (field64(m[0], varies), field64(m[1], varies), field64(m[2], varies)),
        (step.buoyancy[0], step.buoyancy[1], step.buoyancy[2]),
        _field(step.gain),
        _field(step.expansion),
        _field(step.wall),
        field64(step.live[0], 1),
        step.live[1],
    )


_coefficients = by_model(_no_coefficients, _read_coefficients)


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
        1 / step.unit,
        step.new_h2,
        step.old_h2,
        step.extrapolation,
        cubic_of(step),
        has_flow(variant),
        _coefficients(variant, step),
    )


@inline
def visit_row(
    visit: Callable[..., Packs],
    data: Any,
    sums: Packs,
    level: Level,
    slab: int,
    row: int,
    variant: Variant,
) -> Packs:
    """`visit_half_row` for both halves of a row of float64 vectors."""
    sums = visit_half_row(visit, data, sums, level, (slab, row, 0), variant, 2)
    return visit_half_row(visit, data, sums, level, (slab, row, 1), variant, 2)


def _no_ports(v: Solution, step: Step, slab: int) -> None:
    pass


def _refresh_ports(v: Solution, step: Step, slab: int) -> None:
    """What leaves through an outlet depends on p and μ, and counts as a negative source."""
    starts, cells = integers(step.port_starts), integers(step.port_cells)
    table = field64(step.port_values, 1)[0]
    for port in range(starts[slab], starts[slab + 1]):
        cell, row = cells[port], port * PER_PORT
        p, mu = v.p[0][cell], v.gamma * v.mu[0][cell]
        g0, g1, g2 = table[row + G0], table[row + G1], table[row + G2]
        v.general.gain[0][cell] = table[row + GAIN] - (g1 * p + g2 * mu)
        v.general.expansion[0][cell] = table[row + EXPANSION] - (g0 * p + g1 * mu)


refresh_ports = by_model(_no_ports, _refresh_ports)


def _box_apertures(v: Solution, at: HalfRow, n: int) -> tuple[Pack, Pack]:
    """Only walls along x need a zero weight. Beyond the others a cell finds itself."""
    here, one = at.in_row + n, to64(1.0)
    live = left = right = one
    if not at.regular:
        live, left = load(v.x_geometry, here), load(component(v.x_geometry, LOW), here)
        right = load(component(v.x_geometry, HIGH), here)
    return live, stack((left, right, one, one, one, one), at.faces)


def _pore_apertures(v: Solution, at: HalfRow, n: int) -> tuple[Pack, Pack]:
    c = v.general
    live = load(c.live, (at.own - at.in_row) * c.live_varies + at.in_row + n)
    return live, where(on_faces(c.conductance, v.x_geometry, at, n), 1.0)


# One in the fluid's cells and else zero, then a weight for the drop across each face.
apertures = by_model(_box_apertures, _pore_apertures)


@inline
def once_per_face(live: Pack, values: Pack) -> Pack:
    """The sum over each cell's low faces."""
    return live * total(low_faces(values))


@inline
def carried(v: Solution, at: HalfRow, n: int) -> Pack:
    """a: the mean of φ* on each face."""
    new, old = 0.5 + 0.5 * v.extrapolation, -0.5 * v.extrapolation  # half of φ*'s weights
    own = new * load(v.current, at.own + n) + old * load(v.previous, at.own + n)
    return new * neighbours(v.current, at, n) + (old * neighbours(v.previous, at, n) + own)


@inline
def _drive(v: Solution, at: HalfRow, n: int, a: Pack, force: Pack) -> Pack:
    """Darcy's law: h times the outward velocity, over k. `force` is γ δμ + h b·n."""
    return drops(v.p, at, n) + force * a


def _uniform_transport(v: Solution, at: HalfRow, n: int) -> Transport:
    here, zero = at.own + n, to64(0.0)
    live, w = apertures(v, at, n)
    outflow = drop = drops(v.mu, at, n)
    a, r_p, friction = drop, zero, zero  # without flow, a only needs a type
    if v.flow:
        a = carried(v, at, n)
        velocity = _drive(v, at, n, a, v.gamma * drop)
        outflow += a * velocity
        r_p -= live * total(w * velocity)
        friction = once_per_face(live, w * velocity * velocity)
    r_phi = live * (load(v.current, here) - load(v.phi, here) - v.dt_h2 * total(w * outflow))
    diffusion = once_per_face(live, w * drop * drop)
    return Transport(r_phi, r_p, a, diffusion, friction, zero, zero, zero)


def _general_transport(v: Solution, at: HalfRow, n: int) -> Transport:
    here, c, live = at.own + n, v.general, apertures(v, at, n)[0]
    x, slab, row = to64(c.buoyancy[0]), to64(c.buoyancy[1]), to64(c.buoyancy[2])
    buoyancy = stack((0.0 - x, x, 0.0 - slab, slab, 0.0 - row, row), at.faces)
    k, a = on_faces(c.conductance, v.x_geometry, at, n), carried(v, at, n)
    drop = drops(v.mu, at, n)
    drive = _drive(v, at, n, a, v.gamma * drop + buoyancy)
    velocity = k * drive
    diffused = where(k, on_faces(c.mobility, v.x_geometry, at, n)) * drop
    gain, mu = live * load(c.gain, here), load(v.mu, here)
    net = v.dt_h2 * (gain - total(diffused + a * velocity))
    mean_k = total(k) * (1 / len(at.faces))
    p, capillary = mean_k * load(v.p, here), mean_k * v.gamma * mu
    return Transport(
        live * (load(v.current, here) - load(v.phi, here) + net),
        live * (load(c.expansion, here) - total(velocity)),
        a,
        once_per_face(live, diffused * drop),
        once_per_face(live, velocity * drive),
        gain * mu - once_per_face(live, a * velocity * drop),
        gain,
        live * (p * p + capillary * capillary),
    )


transport = by_model(_uniform_transport, _general_transport)


def _dry(v: Solution, terms: Any, here: int) -> Any:
    return terms


def _wetted(v: Solution, terms: Any, here: int) -> Any:
    return with_wall(v.chi, terms, load(v.current, here), load(v.general.wall, here))


_with_walls = by_model(_dry, _wetted)


@inline
def potential(v: Solution, at: HalfRow, n: int) -> tuple[Pack, Pack, Pack]:
    """r_μ, then the first two Taylor coefficients of χ about φ."""
    here = at.own + n
    live, w = apertures(v, at, n)
    current = load(v.current, here)
    star = current + v.extrapolation * (current - load(v.previous, here))
    terms = _with_walls(v, well_terms(v.chi, current, star), here)
    chi, linear, quadratic = expand(v.chi, terms, load(v.phi, here))
    r_mu = chi - load(v.mu, here) + v.new_h2 * total(w * drops(v.phi, at, n))
    if v.old_h2:
        r_mu += v.old_h2 * total(w * drops(v.previous, at, n))
    return live * r_mu, live * linear, live * quadratic
