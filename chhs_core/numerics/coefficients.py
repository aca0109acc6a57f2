"""The general model's coefficients, packed where the kernels read them."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from chhs_core.numerics.grid import Array, Integers
from chhs_core.numerics.kernels.faces import find_carried
from chhs_core.numerics.kernels.records import EXPANSION, GAIN, MU, PER_PORT, VOLUME, P
from chhs_core.numerics.kernels.simd import LANES
from chhs_core.numerics.kernels.wide_faces import find_means
from chhs_core.numerics.medium import Faces, Medium
from chhs_core.numerics.multigrid.levels import Layout, Level, address, aligned_zeros
from chhs_core.numerics.multigrid.outlets import Outlets
from chhs_core.numerics.multigrid.solver import Multigrid
from chhs_core.numerics.reach import Reach
from chhs_core.spec.cases.physics import DRIVING_KEYS, formulas_of
from chhs_core.spec.formula import variables_in

# Laws are evaluated on so many faces at a time, so that their temporaries stay in the cache.
_PIECE = 12_000


class Coefficients:
    """Points the multigrid's step at its fields. Call `pose` before each solve."""

    def __init__(
        self, medium: Medium, layout: Layout, multigrid: Multigrid, reach: Reach | None
    ) -> None:
        self._reach = reach
        self._medium, self._layout, self._multigrid = medium, layout, multigrid
        self._step = step = multigrid.step
        case, geometry, laws = medium.case, medium.geometry, medium.laws
        self._kept: list[Array] = []
        axes = layout.axes
        step["buoyancy"][: len(axes)] = [case.h * medium.buoyancy[axis] for axis in axes]

        self._pieces = [list(_packed_pieces(medium.faces(axis), axis, layout)) for axis in axes]
        step["mobility_varies"] = varies = isinstance(case.mobility, str)
        self._due = ["mobility"] * varies + ["viscosity"]  # the laws that the next step evaluates
        self._conductance = [self._field() for _ in axes]
        self._mobility = [self._field(None if varies else case.mobility) for _ in axes]
        self.largest_mobility = 0.0 if isinstance(case.mobility, str) else case.mobility
        step["conductance"] = np.resize(list(map(address, self._conductance)), 3)
        step["mobility"] = np.resize(list(map(address, self._mobility)), 3)

        self.gain = self._named("gain", laws.has("source") or bool(geometry.ports))
        expansion = self._named("expansion", laws.has("expansion") or bool(geometry.ports))
        sources = ("source", GAIN, self.gain), ("expansion", EXPANSION, expansion)
        self._sources = [each for each in sources if laws.has(each[0])]
        self._walls, self._wetting = np.zeros(0, np.int64), np.zeros(0)
        wall = self._named("wall", case.contact_angle != 90)
        if case.contact_angle != 90:
            layout.pack(wetting := medium.wetting(), wall)
            self._walls = layout.places(cells := np.flatnonzero(wetting))
            self._wetting = wetting.take(cells)
        if geometry.has_solid:
            self._named("live", True)[layout.places(np.flatnonzero(geometry.fluid))] = 1
        elif not (varies or reach):
            multigrid.levels[0].record["mobility"] = case.mobility
        _set_volumes(layout.as_rows(geometry.fluid), multigrid.levels)

        self._places = layout.places(medium.ports.cells)
        self.speed = 0.0  # what the posed step drives
        drives = (law for key, law in formulas_of(case).items() if key[0] in DRIVING_KEYS)
        self._drive_due = True
        self._drive_changes = any(variables_in(law) & {"phi", "t"} for law in drives)
        self._set_port_table()
        self._outlets = Outlets(medium.ports, layout, multigrid.levels)

    def _field(self, constant: Any = None) -> Array:
        field = aligned_zeros((self._layout.size if constant is None else 2 * LANES,), np.float64)
        if constant is not None:
            field[:] = constant
        self._kept.append(field)
        return field

    def _named(self, name: str, varies: bool) -> Array:
        field = self._field(None if varies else 0.0)
        self._step[name] = address(field), varies
        return field

    def _set_port_table(self) -> None:
        """A row for each cell of any port, in the order of the slabs."""
        layout, places = self._layout, self._places
        self._port_places, self._rows = np.unique(places, return_inverse=True)
        bounds = np.arange(layout.slabs + 1) * (layout.size // layout.slabs)
        self._starts = np.searchsorted(self._port_places, bounds)
        self._table = np.zeros((len(self._port_places), PER_PORT))
        self._step["port_starts"] = address(self._starts)
        self._step["port_cells"] = address(self._port_places)
        self._step["port_values"] = address(self._table)

    def pose(self, star: Callable[[Any], Array], time: float, ways: Integers) -> None:
        """Evaluate whatever depends on the time, or on φ*, which `star` gives at packed places.

        `ways` are those of the medium's `ports`.
        """
        if self._reach:
            self._multigrid.apply(find_means)
        if self._due:
            self._pose_faces(time)
            self._due = list(filter(self._medium.laws.changes, self._due))
        self._pose_sources(star, time, ways)

    def _pose_faces(self, time: float) -> None:
        medium, darcy = self._medium, "viscosity" in self._due
        if self._reach:
            means = self._reach.means
        else:  # a goes where k or M is about to take its place.
            means = self._conductance if darcy else self._mobility
            self._step["carried"] = self._step["conductance" if darcy else "mobility"]
            self._multigrid.apply(find_carried)
        peaks = []
        by_axis = zip(self._pieces, means, self._conductance, self._mobility, strict=True)
        for pieces, mean, k, m in by_axis:
            for part, faces in pieces:
                a = mean[part].reshape(faces.open.shape)
                if "mobility" in self._due:
                    mobility = m[part].reshape(a.shape)
                    np.multiply(medium.mobility(faces, a, time), faces.open, out=mobility)
                    peaks.append(mobility.max())
                if darcy:
                    medium.conductance(faces, a, time, k[part].reshape(a.shape))
        self.largest_mobility = float(max(peaks, default=self.largest_mobility))

    def _pose_sources(self, star: Callable[[Any], Array], time: float, ways: Integers) -> None:
        medium, layout, area, rates = self._medium, self._layout, self._medium.grid.h**2, {}
        self._table[:] = 0
        for key, column, field in self._sources:
            rates[key] = medium.laws.in_cells(key, layout.unpack(star(slice(None))), time)
            layout.pack(area * rates[key], field)
            self._table[:, column] = field[self._port_places]
        self._star, self._time, drive = star(self._places), time, medium.ports.drive(time)
        if self._drive_due:
            self.speed = medium.speed(drive, rates.get("expansion"))
            medium.check_balance(drive, rates.get("expansion"), time)
            self._drive_due = self._drive_changes
        a, supply, g = self._passage = medium.ports.passage(self._star, time, ways)
        supply, ga = area * supply, g * a
        for column, values in enumerate((a * supply, supply, g, ga, ga * a)):
            self._table[:, column] += np.bincount(self._rows, values)

    def pose_outlets(self) -> None:
        """Show the pressure openings to the float32 levels, once the step has its `unit`."""
        a, _, g = self._passage
        self._outlets.pose(g / self._step["unit"], a, self._medium.case.gamma)

    def turned(self, new: Array, ways: Integers, turns: int) -> tuple[Integers, float]:
        """`Ports.turned`, for a packed solution."""
        solved = self._star, new[MU, self._places], new[P, self._places]
        return self._medium.ports.turned(solved, self._time, ways, turns)

    def outlet_friction(self, mu: Array, p: Array) -> float:
        return self._medium.ports.friction(self._passage, mu[self._places], p[self._places])

    def wall_energy(self, phi: Array) -> float:
        beside = phi[self._walls]
        return self._medium.geometry.cell_volume * float(
            (self._wetting * beside * (beside**2 - 3)).sum()
        )


def _packed_pieces(faces: Faces, axis: int, layout: Layout) -> Iterator[tuple[slice, Faces]]:
    """The low faces, a few slabs at a time, with the part of a packed field that they fill."""
    low = (slice(None),) * axis + (slice(-1),)

    def packed(field: Array) -> Array:
        result = np.zeros(layout.size, field.dtype)
        layout.pack(field[low], result)
        return result.reshape(layout.slabs, layout.rows, -1)

    def slabs(values: Any, part: slice) -> Any:
        return values[part] if np.ndim(values) and len(values) > 1 else values

    open_ = packed(faces.open)
    permeability = packed(faces.permeability) if np.ndim(faces.permeability) else faces.permeability
    position = {name: layout.pack_coordinate(values) for name, values in faces.position.items()}
    size = open_[0].size
    count = -(-_PIECE // size)
    for first in range(0, layout.slabs, count):
        part = slice(first, min(first + count, layout.slabs))
        where = {name: slabs(values[:, : layout.rows], part) for name, values in position.items()}
        yield (
            slice(part.start * size, part.stop * size),
            Faces(where, open_[part], slabs(permeability, part)),
        )


def _set_volumes(fluid: Array, levels: list[Level]) -> None:
    volume = fluid.astype(np.float32)
    for level in levels:
        block, lane = np.divmod(level.position(np.arange(level.cells)), LANES)
        level.arrays["centres"][:, :, block, VOLUME, lane] = volume
        for axis, size in enumerate(volume.shape):
            volume = np.add.reduceat(volume, np.arange(0, size, 2), axis)
