"""Where a case's fluid is: its cells, their permeability, its pores, wells and openings."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from chhs_core.spec.cases.initial_field import formula_field
from chhs_core.spec.cases.physics import Opening, Well
from chhs_core.spec.cases.staircase import wall_area
from chhs_core.spec.errors import Location, blaming
from chhs_core.spec.files.field_file import Key, load_field
from chhs_core.spec.files.source import Source

if TYPE_CHECKING:
    from chhs_core.spec.cases.case import Case

Position = Mapping[str, np.ndarray]  # x, y and in 3D z, which broadcast together


class Port(NamedTuple):
    """A well or an opening, with its fluid cells numbered in array order."""

    key: Location
    given: Opening | Well
    cells: np.ndarray
    position: Position  # of an opening's faces, or of a well's cells
    axis: int = 0  # an opening's, in array order
    sign: int = 0  # of an opening's outward normal

    @property
    def has_pressure(self) -> bool:
        return isinstance(self.given, Opening) and self.given.pressure is not None


class Pores(NamedTuple):
    """The connected bodies of fluid, numbered from 1. The solid is 0."""

    labels: np.ndarray
    sealed: np.ndarray  # by number: whether no pressure opening reaches it


def label_connected(inside: np.ndarray, periodic: Sequence[bool]) -> tuple[np.ndarray, int]:
    """Number the face-connected regions from 1, joining them across periodic edges."""
    import scipy

    labels, count = scipy.ndimage.label(inside)
    if not any(periodic):
        return labels, count
    seams = np.hstack(
        [
            np.stack([labels.take(0, axis).ravel(), labels.take(-1, axis).ravel()])
            for axis in np.flatnonzero(periodic)
        ]
    )
    seams = seams[:, seams.all(axis=0)]
    graph = scipy.sparse.coo_array((np.ones(seams.shape[1]), tuple(seams)), (count + 1, count + 1))
    # The background, node 0, is visited first and so keeps its number.
    components, merged = scipy.sparse.csgraph.connected_components(graph, directed=False)
    return merged[labels], components - 1


def place(position: Position, shape: tuple[int, ...], index: Any) -> str:
    """``x = 0.5, y = 0.25``, at a flat index of the shape that the position broadcasts to."""
    return ", ".join(
        f"{name} = {np.broadcast_to(values, shape).flat[index]:.6g}"
        for name, values in position.items()
    )


class Geometry:
    """Each part is worked out on first use. `read` has fields that are already read."""

    def __init__(self, case: "Case", read: Mapping[str, np.ndarray] | None = None) -> None:
        self.case, self._read = case, read or {}
        self.has_solid = case.solid is not None
        self._positions: dict[int | None, Position] = {}

    def _field(self, key: Key, given: str | Source) -> np.ndarray:
        if isinstance(given, str):
            with blaming(key):
                return formula_field(given, self.case)
        return self._read[key] if key in self._read else load_field(given, self.case, key)

    @cached_property
    def fluid(self) -> np.ndarray:
        """Whether each cell holds fluid."""
        if not isinstance(self.case.solid, str | Source):
            return np.broadcast_to(True, self.case.shape)
        return ~(self._field("solid", self.case.solid) > 0)

    @cached_property
    def permeability(self) -> Any:
        """A number, or a field that is 1 in the solid."""
        given = self.case.permeability
        if isinstance(given, float):
            return given
        return np.where(self.fluid, self._field("permeability", given), 1.0)

    def open_faces(self, axis: int) -> np.ndarray:
        """Whether fluid lies on both sides of each face across an axis. Openings do not count."""
        cells = self.fluid.swapaxes(0, axis)
        seam = cells[:1] & cells[-1:] & self.case.periodic[axis]
        return np.concatenate([seam, cells[1:] & cells[:-1], seam]).swapaxes(0, axis)

    def position(self, axis: int | None = None) -> Position:
        """Of the cells' centres, or of the faces across an axis in array order."""
        if axis not in self._positions:
            cells, h, position = self.case.cells, self.case.h, {}
            for index, (name, count) in enumerate(zip("xyz", cells, strict=False)):
                on_faces = axis == len(cells) - 1 - index
                along = np.arange(count + 1.0) if on_faces else np.arange(count) + 0.5
                position[name] = (along * h).reshape(-1, *[1] * index)
            self._positions[axis] = position
        return self._positions[axis]

    def place(self, cell: Any) -> str:
        return place(self.position(), self.case.shape, cell)

    def _position_of(self, cells: np.ndarray) -> dict[str, np.ndarray]:
        indices = np.unravel_index(cells, self.case.shape)[::-1]
        return {name: (i + 0.5) * self.case.h for name, i in zip("xyz", indices, strict=False)}

    @cached_property
    def ports(self) -> list[Port]:
        openings = [self._opening(*item) for item in self.case.openings or () if item[1]]
        return openings + [self._well(*item) for item in enumerate(self.case.wells or ())]

    def _opening(self, side: str, opening: Opening) -> Port:
        shape, name, high = self.case.shape, side[0], side.endswith("high")
        axis = len(shape) - 1 - "xyz".index(name)
        index = list(np.nonzero(self.fluid.swapaxes(0, axis)[-high][np.newaxis].swapaxes(0, axis)))
        index[axis] = index[axis] + high * (shape[axis] - 1)
        cells = np.ravel_multi_index(index, shape)
        position = self._position_of(cells)
        position[name] = np.full(len(cells), high * self.case.length[-1 - axis])
        return Port(("openings", side), opening, cells, position, axis, 1 if high else -1)

    def _well(self, number: int, well: Well) -> Port:
        case, squared = self.case, np.zeros(1)
        along = zip(self.position().values(), well.center, case.length, case.boundary, strict=True)
        for x, centre, side, boundary in along:
            gap = x - centre
            squared = squared + (gap - (boundary == "periodic") * side * np.round(gap / side)) ** 2
        # A centre on the rim counts whatever its round-off, or a well could lose its symmetry.
        cells = np.flatnonzero((squared <= well.radius**2 * (1 + 1e-12)) & self.fluid)
        return Port(("wells", number), well, cells, self._position_of(cells))

    @cached_property
    def pores(self) -> Pores:
        labels, count = np.broadcast_to(1, self.case.shape), 1
        if self.has_solid:
            labels, count = label_connected(self.fluid, self.case.periodic)
        sealed = np.arange(count + 1) > 0
        for port in self.ports:
            if port.has_pressure:
                sealed[labels.flat[port.cells]] = False
        return Pores(labels, sealed)

    def wall_area(self) -> np.ndarray:
        """The area of wall beside each cell, in faces."""
        refined = self.case.solid.refine if isinstance(self.case.solid, Source) else None
        area = np.zeros(self.case.shape)
        if self.has_solid:
            area += wall_area(self.fluid, self.case.periodic, refined or 1)
        for axis, end in self.walls():
            area.swapaxes(0, axis)[end] += 1
        return area * self.fluid

    def walls(self) -> list[tuple[int, int]]:
        """The closed sides of the box: each one's axis in array order, and 0 or −1."""
        opened = {(port.axis, port.sign) for port in self.ports}
        return [
            (axis, -(sign > 0))
            for axis, wraps in enumerate(self.case.periodic)
            for sign in (-1, 1)
            if not wraps and (axis, sign) not in opened
        ]
