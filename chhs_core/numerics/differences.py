"""Differences of higher order, as filters on the plain ones. `kernels.wide` computes the same.

Along an axis, let D be the plain difference across each face, zero where the face is closed, and
T the second difference of values on faces. Then

    the gradient       G = F D,       F = 1 − T/24 + 3T²/640
    the divergence     −Gᵀ
    the Laplacian      −Dᵀ N D,       N = 1 − T/12 + T²/90

Order 4 drops T². T is symmetric, so sums by parts hold, and with them the mass and the energy law.
It takes a closed face's value as zero: each wall is a mirror, and nothing reaches across it. Nor
does it link the two faces of a cell beside an opening, so that a uniform flow stays as it is, or
beside a jump in permeability, where p has a kink. The order is 2 there.
"""

from typing import NamedTuple

import numpy as np

from chhs_core.numerics.grid import Array, Grid
from chhs_core.spec.cases.geometry import Geometry

# What a cell is to the filters along an axis. Solid cells, and those beyond the box, are 0.
UNLINKED, ORDINARY = 1, 2
_JUMP = 2  # the ratio of two neighbours' permeabilities


class Filters(NamedTuple):
    """The coefficients of T and T² in each."""

    gradient: tuple[float, float]
    laplacian: tuple[float, float]
    mean: tuple[float, float]


FILTERS = {
    4: Filters((-1 / 24, 0.0), (-1 / 12, 0.0), (-1 / 8, 0.0)),
    6: Filters((-1 / 24, 3 / 640), (-1 / 12, 1 / 90), (-1 / 8, 3 / 128)),
}


def kinds_along(geometry: Geometry, axis: int) -> np.ndarray:
    """Of the cells of a row that has no solid."""
    kinds = np.full(geometry.case.shape[axis], ORDINARY, np.int8)
    for port in geometry.ports:
        if port.sign and port.axis == axis:
            kinds[-(port.sign > 0)] = UNLINKED
    return kinds


def kind_factors(grid: Grid, geometry: Geometry) -> Array | None:
    """By which the solid and the permeability multiply those kinds, if they are fields."""
    fluid, permeability = geometry.fluid, geometry.permeability
    if not np.ndim(permeability):
        return fluid.astype(float) if geometry.has_solid else None
    factors = fluid.astype(float)
    for axis in range(fluid.ndim):
        ratios = np.abs(grid.across_faces(np.subtract, np.log(permeability), axis))
        jumps = ((ratios > np.log(_JUMP) + 1e-9) & geometry.open_faces(axis)).swapaxes(0, axis)
        factors.swapaxes(0, axis)[jumps[1:] | jumps[:-1]] = UNLINKED / ORDINARY
    return factors


class Differences:
    """Along one axis, at the case's order. Results lie on the faces."""

    def __init__(self, grid: Grid, geometry: Geometry, axis: int) -> None:
        self._grid, self._axis = grid, axis
        self._filters = FILTERS.get(geometry.case.space_order)
        if self._filters:
            shape = [-1 if other == axis else 1 for other in range(len(grid.shape))]
            kinds, factors = (
                kinds_along(geometry, axis).reshape(shape),
                kind_factors(grid, geometry),
            )
            self.ordinary = (kinds if factors is None else kinds * factors) == ORDINARY
            self._open = geometry.open_faces(axis)

    def _across(self, cell: Array) -> Array:
        faces = self._grid.across_faces(np.subtract, cell, self._axis)
        faces *= self._open
        return faces

    def _second(self, faces: Array) -> Array:
        return self._across(self.ordinary * np.diff(faces, axis=self._axis))

    def filtered(self, faces: Array | float) -> Array | float:
        """F times these values, taken as zero on closed faces."""
        if not self._filters:
            return faces
        faces, (first, second) = faces * self._open, self._filters.gradient
        faces += self._second(first * faces + second * self._second(faces))
        return faces

    def gradient(self, cell: Array) -> Array:
        return np.asarray(self.filtered(self._grid.gradient_at_faces(cell, self._axis)))

    def mean(self, cell: Array) -> Array:
        if self._filters:
            drops, (first, second) = self._across(cell), self._filters.mean
            bends = np.diff(first * drops + second * self._second(drops), axis=self._axis)
            cell = cell + self.ordinary * bends
        return self._grid.average_at_faces(cell, self._axis)
