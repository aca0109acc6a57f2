"""The fields' compiled loops, over flat arrays.

A cell holds the values of its low faces. Every axis wraps around, and a wall is a face that passes
nothing. Along an axis, neighbours are `stride` apart, and its lines repeat after `period`.

The multigrid's levels lie end to end. A row of `levels` has one's first cell, nx, ny and nz. Its
operator is, for each field, the flux w₀ c_low − w₁ c_high across each face, and in each cell a
`leak` to a fixed value; and in each cell a block that joins the fields.
"""

from typing import Any

import numba
import numpy as np

from chhs_core.numerics.compiling import OPTIONS, compiled
from chhs_core.numerics.grid import Array, Integers

# A level needs no coarser one if its cells follow their neighbours by less than this.
_LOCAL = 0.5
_helper = numba.njit(forceinline=True, **OPTIONS)
_index = np.uintp  # which spares the test for a negative one
_ONE = _index(1)


@_helper
def _wrapped(start: int, place: int, period: int) -> Any:
    return _index(start + place + (period if place < 0 else -period if place >= period else 0))


@compiled("(f8[::1], f8[::1], f8[::1], b1[::1], f8[::1], i8, i8, f8[::1])")
def carry(
    c: Array, volume: Array, k: Array, opened: Any, wide: Array, stride: int, period: int, rate: Any
) -> None:
    """Add to `rate` what the flux volume × mean − k × jump brings, or `wide` if that is given.

    Above a Péclet number of 2, the diffusion that k lacks to keep c within its bounds is added,
    and a limiter of third order takes it back wherever c is smooth.
    """
    for start in range(0, len(c), period):
        for place in range(period):
            high, low = _index(start + place), _wrapped(start, place - stride, period)
            jump, half = c[high] - c[low], abs(volume[high]) / 2
            flux = volume[high] * (c[low] + jump / 2) - k[high] * jump
            if half > k[high]:
                if volume[high] > 0:
                    before = (c[low] - c[_wrapped(start, place - 2 * stride, period)]) * opened[low]
                else:
                    higher = _wrapped(start, place + stride, period)
                    before = (c[higher] - c[high]) * opened[higher]
                smooth = 3 * before * jump / (jump + 2 * before) if before * jump > 0 else 0.0
                flux -= (half - k[high]) * (jump - smooth)
            if len(wide):
                flux += (wide[high] - flux) * (k[high] / half if half > k[high] else 1.0)
            rate[high] += flux
            rate[low] -= flux


@compiled("(f8[::1], f8[::1], f8, i8, f4[:, ::1])")
def weigh(volume: Array, k: Array, span: float, axis: int, weights: Any) -> None:
    """The same flux on the finest level, without the limiter."""
    for cell in range(len(k)):
        spread = max(k[cell], abs(volume[cell]) / 2)
        weights[cell, 2 * axis] = span * (spread + volume[cell] / 2)
        weights[cell, 2 * axis + 1] = span * (spread - volume[cell] / 2)


@_helper
def _around(level: Any, i: int, j: int, k: int) -> Any:
    """A cell, then its low and its high neighbour along x, y and z."""
    first, nx, ny, nz = level
    cell, plane = first + (k * ny + j) * nx + i, nx * ny
    return (
        _index(cell),
        _index(cell - 1 if i else cell + nx - 1),
        _index(cell + 1 if i < nx - 1 else cell - nx + 1),
        _index(cell - nx if j else cell + plane - nx),
        _index(cell + nx if j < ny - 1 else cell - plane + nx),
        _index(cell - plane if k else cell + plane * (nz - 1)),
        _index(cell + plane if k < nz - 1 else cell - plane * (nz - 1)),
    )


@_helper
def _level(levels: Integers, depth: int) -> Any:
    return levels[depth, 0], levels[depth, 1], levels[depth, 2], levels[depth, 3]


@_helper
def _parent(coarse: Any, i: int, j: int, k: int) -> Any:
    return _index(coarse[0] + ((k >> 1) * coarse[2] + (j >> 1)) * coarse[1] + (i >> 1))


@_helper
def _outflow(w: Any, a: int, near: Any) -> float:
    cell = near[0]
    total = np.float64(w[a, cell, 1]) + w[a, near[2], 0] + w[a, cell, 3] + w[a, near[4], 2]
    return total + w[a, cell, 5] + w[a, near[6], 4] if w.shape[2] > 4 else total


@compiled("(i8[:, ::1], i8, f4[:, :, ::1], f4[:, ::1], f8[:, :, ::1], f8[:, :, ::1])")
def invert(levels: Integers, depth: int, w: Any, leak: Any, blocks: Array, inverse: Array) -> bool:
    """Each cell's own equations, on one level. Returns whether that needs a coarser one."""
    level, fields, follows = _level(levels, depth), len(w), 0.0
    for k in range(level[3]):
        for j in range(level[2]):
            for i in range(level[1]):
                near = _around(level, i, j, k)
                cell = near[0]
                if fields == 1:
                    out = _outflow(w, 0, near)
                    pivot = blocks[0, 0, cell] + leak[0, cell] + out
                    inverse[0, 0, cell] = scale = 1 / pivot if pivot else 0.0
                    follows = max(follows, abs(scale) * out)
                    continue
                for a in range(fields):
                    for b in range(fields):
                        inverse[a, b, cell] = blocks[a, b, cell]
                    inverse[a, a, cell] += leak[a, cell] + _outflow(w, a, near)
                for a in range(fields):  # Gauss and Jordan's elimination, in place
                    scale = 1 / inverse[a, a, cell] if inverse[a, a, cell] else 0.0
                    inverse[a, a, cell] = 1
                    for b in range(fields):
                        inverse[a, b, cell] *= scale
                    for other in range(fields):
                        if other != a:
                            factor, inverse[other, a, cell] = inverse[other, a, cell], 0
                            for b in range(fields):
                                inverse[other, b, cell] -= factor * inverse[a, b, cell]
                for a in range(fields):
                    total = 0.0
                    for b in range(fields):
                        total += abs(inverse[a, b, cell]) * _outflow(w, b, near)
                    follows = max(follows, total)
    return follows > _LOCAL


@compiled("(i8[:, ::1], i8, f4[:, :, ::1], f4[:, ::1], f8[:, :, ::1])")
def coarsen(levels: Integers, depth: int, w: Any, leak: Any, blocks: Array) -> None:
    """Add a level's operator to the next one's. Diffusion there has twice as far to go."""
    level, coarse = _level(levels, depth), _level(levels, depth + 1)
    for a in range(len(w)):
        for k in range(level[3]):
            for j in range(level[2]):
                for i in range(level[1]):
                    near, parent = _around(level, i, j, k), _parent(coarse, i, j, k)
                    cell = near[0]
                    for b in range(len(w)):
                        blocks[a, b, parent] += blocks[a, b, cell]
                    odd = (i & 1) + 2 * (j & 1) + 4 * (k & 1)
                    for axis in range(w.shape[2] // 2):
                        if not odd >> axis & 1 and levels[depth + 1, axis + 1] > 1:
                            up, down = w[a, cell, 2 * axis], w[a, cell, 2 * axis + 1]
                            w[a, parent, 2 * axis] += up - min(up, down) / 2
                            w[a, parent, 2 * axis + 1] += down - min(up, down) / 2
                    own = leak[a, cell]
                    if own > 0:
                        # In series with half a cell more, which a small hole hardly notices.
                        half = 4 * _outflow(w, a, near) / w.shape[2]
                        leak[a, parent] += own * max(0.5, half / (half + own))


@_helper
def _gain(w: Any, x: Array, a: int, near: Any, total: float) -> float:
    cell = near[0]
    if w.shape[2] > 4:
        total += w[a, cell, 4] * x[a, near[5]] + w[a, near[6], 5] * x[a, near[6]]
    total += w[a, cell, 2] * x[a, near[3]] + w[a, near[4], 3] * x[a, near[4]]
    return total + (w[a, cell, 0] * x[a, near[1]] + w[a, near[2], 1] * x[a, near[2]])


@_helper
def _later(w: Any, x: Array, a: int, near: Any) -> float:
    """The gain from the cells that a sweep reaches after this one."""
    cell, total = near[0], 0.0
    for axis in range(3):
        low, high = near[2 * axis + 1], near[2 * axis + 2]
        if low > cell:
            total += w[a, cell, 2 * axis] * x[a, low]
        if high > cell:
            total += w[a, high, 2 * axis + 1] * x[a, high]
    return total


@_helper
def _sweep_row(near: Any, nx: int, back: bool, w: Any, inverse: Array, b: Array, x: Array) -> None:
    """Of a single field. One product alone waits for the cell before."""
    first, last = near[0], _index(nx - 1)
    newest = x[first if back else first + last]
    for count in range(_index(nx)):
        i = last - _index(count) if back else _index(count)
        cell = first + i
        low, high = cell - _ONE if i else first + last, cell + _ONE if i < last else first
        rest = b[cell] + w[cell, 2] * x[near[3] + i] + w[near[4] + i, 3] * x[near[4] + i]
        if w.shape[1] > 4:
            rest += w[cell, 4] * x[near[5] + i] + w[near[6] + i, 5] * x[near[6] + i]
        rest += w[cell, 0] * x[low] if back else w[high, 1] * x[high]
        weight = w[high, 1] if back else w[cell, 0]
        x[cell] = newest = inverse[cell] * weight * newest + inverse[cell] * rest


@numba.njit(**OPTIONS)
def _sweep(level: Any, way: int, w: Any, inverse: Array, b: Array, x: Array) -> None:
    """Gauss and Seidel's, forward or backward."""
    gains, (_, nx, ny, nz), back = np.empty(len(w)), level, way < 0
    for k in range(back * (nz - 1), -1 if back else nz, way):
        for j in range(back * (ny - 1), -1 if back else ny, way):
            if len(w) == 1:
                _sweep_row(_around(level, 0, j, k), nx, back, w[0], inverse[0, 0], b[0], x[0])
                continue
            for count in range(nx):
                near = _around(level, nx - 1 - count if back else count, j, k)
                for a in range(len(w)):
                    gains[a] = _gain(w, x, a, near, b[a, near[0]])
                for a in range(len(w)):
                    total = 0.0
                    for other in range(len(w)):
                        total += inverse[a, other, near[0]] * gains[other]
                    x[a, near[0]] = total


@compiled("(i8[:, ::1], f4[:, :, ::1], f8[:, :, ::1], f8[:, ::1], f8[:, ::1])")
def cycle(levels: Integers, w: Any, inverse: Array, b: Array, x: Array) -> None:
    """A V-cycle for x. It starts as zero, and so does b beyond the finest level."""
    for visit in range(2 * len(levels)):
        down = visit < len(levels)
        depth = visit if down else 2 * len(levels) - 1 - visit
        level = _level(levels, depth)
        if down:
            _sweep(level, np.int64(1), w, inverse, b, x)
        for a in range(len(w) if depth + 1 < len(levels) else 0):
            coarse = _level(levels, depth + 1)
            for k in range(level[3]):
                for j in range(level[2]):
                    parents, first = _parent(coarse, 0, j, k), _around(level, 0, j, k)[0]
                    if down:  # After one sweep from zero, that is the residual.
                        for i in range(level[1]):
                            near = _around(level, i, j, k)
                            b[a, parents + _index(i >> 1)] += _later(w, x, a, near)
                    else:
                        for i in range(level[1]):
                            x[a, first + _index(i)] += x[a, parents + _index(i >> 1)]
        if not down:
            _sweep(level, np.int64(-1), w, inverse, b, x)
