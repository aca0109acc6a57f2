"""The wide differences of `numerics.differences`, on vectors.

Each reads a *window* of seven cells along an axis. The tables of `reach` say where those lie, and
so one loop serves every axis. Where a window holds only ordinary cells, the filters take a shorter
form. A row's windows along x are its own affair, so a stage refreshes their ghost cells itself.
"""

from typing import NamedTuple

from chhs_core.numerics.kernels.records import (
    KINDS,
    KINDS_VARY,
    PER_REACH,
    Level,
    Step,
)
from chhs_core.numerics.kernels.simd import (
    Field,
    Pack,
    field64,
    heads,
    integers,
    load_components,
    load_window,
    tails,
    where,
)
from chhs_core.numerics.kernels.stencil import (
    inline,
    row_start,
)

Filter = tuple[float, float]


class Line(NamedTuple):
    """A half row's windows along one axis. Positions are in vectors."""

    own: int
    reach: int  # the address of its row of the axis's table
    factors: int  # the address of `kind_factors`, or zero


@inline
def line_at(level: Level, step: Step, place: tuple[int, int, int], axis: int) -> Line:
    slab, row, parity = place
    index = parity if axis == 0 else slab if axis == 1 else row
    own = 2 * (row_start(level, slab, row) + parity * level.odd)
    return Line(own, step.reach[axis] + 8 * PER_REACH * index, step.kind_factors)


@inline
def window(field: Field, line: Line, n: int) -> Pack:
    return load_window(field, line.own + n, line.reach)


@inline
def kinds_in(line: Line, n: int) -> Pack:
    table = integers(line.reach)
    kinds = load_components(field64(table[KINDS], table[KINDS_VARY]), n)
    return kinds * window(field64(line.factors, 1), line, n) if line.factors else kinds


@inline
def inner(values: Pack) -> Pack:
    return heads(tails(values))


@inline
def falls(values: Pack) -> Pack:
    return heads(values) - tails(values)


@inline
def masks(kinds: Pack) -> tuple[Pack, Pack]:
    """One on the open faces between these cells, and in the ordinary cells between those."""
    return where(heads(kinds) * tails(kinds), 1.0), where(inner(kinds) - 1.0, 1.0)


@inline
def second_difference(faces: Pack, open_: Pack, linked: Pack) -> Pack:
    """T, which is two faces shorter."""
    return inner(open_) * falls(linked * falls(faces))


@inline
def filtered(c: Filter, faces: Pack, open_: Pack, linked: Pack) -> Pack:
    """1 + c₀ T + c₁ T², which is four faces shorter."""
    faces = open_ * faces
    once = second_difference(faces, open_, linked)
    twice = second_difference(once, inner(open_), inner(linked))
    return inner(inner(faces)) + c[0] * inner(once) + c[1] * twice


@inline
def filtered_freely(c: Filter, five: Pack) -> Pack:
    """The same, away from every wall."""
    three = inner(five)
    near, far = heads(heads(three)) + tails(tails(three)), heads(heads(heads(heads(five))))
    far += tails(tails(tails(tails(five))))
    return (1 - 2 * c[0] + 6 * c[1]) * inner(three) + (c[0] - 4 * c[1]) * near + c[1] * far


@inline
def outflow(c: Filter, six: Pack, line: Line, n: int, rough: int) -> Pack:
    """Of a filtered flux, from the faces of a window."""
    if rough:
        open_, linked = masks(kinds_in(line, n))
        return 0.0 - falls(filtered(c, six, open_, linked))
    return filtered_freely(c, tails(six) - heads(six))


@inline
def curvature(c: Filter, cells: Pack, line: Line, n: int, rough: int) -> Pack:
    """One axis's part of −h² Δ."""
    return outflow(c, falls(cells), line, n, rough)
