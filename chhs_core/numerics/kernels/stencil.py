"""Finding a block's neighbours, in the layout that `records` describes.

Packs over faces are ordered low, high along x, then across slabs, then (in 3D) across rows.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

from numba.extending import register_jitable

from chhs_core.numerics.kernels.records import GEOMETRY, HIGH, LOW, WIDTH, Level, Variant
from chhs_core.numerics.kernels.simd import (
    LANES,
    Field,
    Pack,
    component,
    field64,
    lanes_after,
    lanes_before,
    load,
    stack,
    sum_lanes,
    where,
)

_Function = TypeVar("_Function", bound=Callable[..., Any])


def inline(function: _Function) -> _Function:
    """Make a function callable from kernels, at no cost at run time."""
    return register_jitable(forceinline=True, error_model="numpy", _nrt=False)(function)


class HalfRow(NamedTuple):
    """The even or the odd cells of a row. Positions are in blocks from the array's start."""

    parity: int
    own: int
    other: int  # the row's other half, which holds the neighbours along x
    beside: tuple[int, int, int, int]  # this half in the neighbouring slabs and rows
    onward: tuple[int, int]  # this half in the next slab and row, wrapping even at a wall
    in_row: int  # `own`, from the row's start
    section: float  # the cells' cross-section normal to x
    conductance: tuple[float, float, float, float]  # towards `beside`, per unit width along x
    faces: tuple[int, ...]


@inline
def has_flow(variant: Variant) -> bool:
    return len(variant.unknowns) == 3


@inline
def rows_in_slab(level: Level, variant: Variant) -> int:
    return level.rows if len(variant.faces) == 6 else 1


@inline
def row_start(level: Level, slab: int, row: int) -> int:
    return (slab * level.rows + row) * level.pitch


@inline
def geometry(table: int, index: int, component: int) -> float:
    return field64(table, 1)[0][index * GEOMETRY + component]


@inline
def _along(table: int, index: int, size: int) -> tuple[float, float, float, int, int]:
    """A cell's width, inverse distances and neighbours. Beyond a wall it finds itself."""
    low, high = geometry(table, index, LOW), geometry(table, index, HIGH)
    below = index - 1 if index > 0 else size - 1 if low > 0 else index
    above = index + 1 if index + 1 < size else 0 if high > 0 else index
    return geometry(table, index, WIDTH), low, high, below, above


@inline
def half_row(level: Level, slab: int, row: int, parity: int, variant: Variant) -> HalfRow:
    thickness, down, up, below, above = _along(level.slab_geometry, slab, level.slabs)
    depth, front, back, before, behind = 1.0, 0.0, 0.0, 0, 0
    if len(variant.faces) == 6:
        depth, front, back, before, behind = _along(level.row_geometry, row, level.rows)
    start, half = row_start(level, slab, row), parity * level.odd
    return HalfRow(
        parity,
        start + half,
        start + level.odd - half,
        (
            row_start(level, below, row) + half,
            row_start(level, above, row) + half,
            row_start(level, slab, before) + half,
            row_start(level, slab, behind) + half,
        ),
        (
            row_start(level, above if up > 0 else 0, row) + half,
            row_start(level, slab, behind if back > 0 else 0) + half,
        ),
        half,
        thickness * depth,
        (down * depth, up * depth, front * thickness, back * thickness),
        variant.faces,
    )


@inline
def _left(field: Field, at: HalfRow, block: int) -> Pack:
    facing = load(field, at.other + block)
    return facing if at.parity else lanes_before(load(field, at.other + block - 1), facing)


@inline
def _right(field: Field, at: HalfRow, block: int) -> Pack:
    facing = load(field, at.other + block)
    return lanes_after(facing, load(field, at.other + block + 1)) if at.parity else facing


@inline
def neighbours(field: Field, at: HalfRow, block: int) -> Pack:
    """A cell-centred field beyond each face. Beyond a wall it is finite and meaningless."""
    below, above, before, behind = at.beside
    return stack(
        (
            _left(field, at, block),
            _right(field, at, block),
            load(field, below + block),
            load(field, above + block),
            load(field, before + block),
            load(field, behind + block),
        ),
        at.faces,
    )


@inline
def jumps(field: Field, at: HalfRow, block: int) -> Pack:
    """The neighbour's value less the cell's, across each face."""
    return neighbours(field, at, block) - load(field, at.own + block)


@inline
def on_faces(x: Field, x_geometry: Field, at: HalfRow, block: int) -> Pack:
    """A coefficient on each face, from its values on the low faces. It is zero on walls."""
    slab, row = component(x, 2), component(x, 4)
    is_open = load(component(x_geometry, HIGH), at.in_row + block)
    return stack(
        (
            load(x, at.own + block),
            where(is_open, _right(x, at, block)),
            load(slab, at.own + block),
            load(slab, at.onward[0] + block),
            load(row, at.own + block),
            load(row, at.onward[1] + block),
        ),
        at.faces,
    )


@inline
def measures(x_geometry: Field, at: HalfRow, block: int) -> tuple[Pack, Pack]:
    """Cell volumes, zero in the padding, and each face's area over the distance it bridges."""
    here = at.in_row + block
    width = load(x_geometry, here)
    down, up, front, back = at.conductance
    left = load(component(x_geometry, LOW), here) * at.section
    right = load(component(x_geometry, HIGH), here) * at.section
    faces = (left, right, width * down, width * up, width * front, width * back)
    return width * at.section, stack(faces, at.faces)


@inline
def _cell(field: Field, start: int, odd: int, cell: int) -> int:
    index = cell >> 1
    return (start + (cell & 1) * odd + index // LANES) * field[1] * LANES + index % LANES


@inline
def wrap(field: Field, level: Level, start: int) -> None:
    """Refresh the ghost cells of every component in the row at `start`, if x is periodic."""
    odd, cells = level.odd, level.cells
    if odd > level.blocks:
        for index in range(field[1]):
            values = component(field, index)[0]
            values[_cell(field, start, odd, -1)] = values[_cell(field, start, odd, cells - 1)]
            values[_cell(field, start, odd, cells)] = values[_cell(field, start, odd, 0)]


@inline
def record_sum(level: Level, slab: int, index: int, values: Pack) -> None:
    """Sums are kept per slab, so that their order does not depend on the number of threads."""
    field64(level.sums, 1)[0][index * level.slabs + slab] = sum_lanes(values)
