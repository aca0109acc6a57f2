"""The general model's coefficients, packed where the kernels read them."""

from collections.abc import Callable, Iterator
from functools import reduce
from typing import Any

import numpy as np

from chhs_core.numerics.grid import Array, Integers
from chhs_core.numerics.kernels.faces import find_carried
from chhs_core.numerics.kernels.records import EXPANSION, GAIN, MU, PER_PORT, P
from chhs_core.numerics.kernels.simd import LANES
from chhs_core.numerics.kernels.wide_faces import find_means
from chhs_core.numerics.medium import Faces, Flow, Medium
from chhs_core.numerics.multigrid.levels import PIECE, Layout, address, aligned_zeros, set_volumes
from chhs_core.numerics.multigrid.outlets import Outlets
from chhs_core.numerics.multigrid.solver import Multigrid
from chhs_core.numerics.plates import Plates
from chhs_core.numerics.reach import Reach
from chhs_core.spec.cases.physics import DRIVING_KEYS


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

        self._cut(0.0)
        step["mobility_varies"] = varies = isinstance(case.mobility, str) or medium.layered
        pushed = bool(case.force) or (case.plate_angle is not None and bool(np.ndim(geometry.gap)))
        # The laws that the next step evaluates, and those that every step does.
        self._due = ["viscosity"] + ["mobility"] * varies + ["force"] * pushed
        self._changing = [
            key
            for key in self._due
            if case.plates_move
            or laws.changes(key)
            or (key == "force" and case.plate_angle is not None)
        ]
        self._push, self._force = [self._field() for _ in axes if pushed], 0.0
        if pushed:
            step["push"] = np.resize(list(map(address, self._push)), 3)
        self._conductance = [self._field() for _ in axes]
        self._mobility = [self._field(None if varies else case.mobility) for _ in axes]
        self.largest_mobility = 0.0 if isinstance(case.mobility, str) else case.mobility
        step["conductance"] = np.resize(list(map(address, self._conductance)), 3)
        step["mobility"] = np.resize(list(map(address, self._mobility)), 3)

        fed, swells = (
            laws.has("source") or bool(case.drift),
            laws.has("expansion") or case.plates_move,
        )
        self.gain = self._named("gain", fed or bool(geometry.ports))
        self._expansion = self._named("expansion", swells or bool(geometry.ports))
        self._walls = layout.places(medium.walls)
        wetted = len(self._walls) > 0 and not case.potential  # Otherwise `ConvexPart` has them.
        wall = self._named("wall", wetted)
        if wetted:
            wall[self._walls] = medium.wetting
        if geometry.has_solid or medium.layered:
            live = self._named("live", True)
            live[layout.places(np.flatnonzero(geometry.fluid))] = 1
        elif not (varies or reach):
            multigrid.levels[0].record["mobility"] = case.mobility
        set_volumes(layout.as_rows(geometry.fluid), multigrid.levels)
        self.plates = Plates(medium, layout, multigrid, live) if medium.layered else None

        self._places = layout.places(medium.ports.cells)
        self.speed = 0.0  # what the posed step drives
        self._drive_due, self._driven = True, case.driven
        self._drive_changes = any(map(laws.changes, (*DRIVING_KEYS, "gap")))
        self._set_port_table()
        self._outlets = Outlets(medium.ports, layout, multigrid.levels, case.scheme == "bdf")

    def _cut(self, time: float) -> None:
        layout, self._cut_at = self._layout, time
        self._pieces = [
            list(_packed_pieces(self._medium.faces(axis, time), axis, layout))
            for axis in layout.axes
        ]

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
        if self._medium.case.plates_move and time != self._cut_at:
            self._cut(time)
        if self._due:
            self._pose_faces(time)
            self._due = self._changing
        self._pose_sources(star, time, ways)

    def _pose_faces(self, time: float) -> None:
        medium, due = self._medium, self._due
        if self._reach:
            means = self._reach.means
        else:  # a goes where the last of the laws is about to take its place.
            fields = {
                "viscosity": self._conductance,
                "mobility": self._mobility,
                "force": self._push,
            }
            means = fields[due[0]]
            self._step["carried"][: len(means)] = list(map(address, means))
            self._multigrid.apply(find_carried)
        peaks, forces = [], []
        for number, axis in enumerate(self._layout.axes):
            seen = medium.seen_on_faces(axis, *due)
            seen = {name: _packed(c, axis, self._layout).ravel() for name, c in seen.items()}
            for part, faces in self._pieces[number]:
                if seen:
                    own = {name: c[part].reshape(faces.open.shape) for name, c in seen.items()}
                    faces = faces._replace(position={**faces.position, **own})
                a = means[number][part].reshape(faces.open.shape)
                if "force" in due:
                    push = medium.push(faces, axis, a, time) * faces.open
                    self._push[number][part] = push.ravel()
                    forces.append(np.abs(push).max() / medium.grid.h)
                if "mobility" in due:
                    mobility = self._mobility[number][part].reshape(a.shape)
                    np.multiply(medium.mobility(faces, a, time), faces.open, out=mobility)
                    peaks.append(mobility.max())
                if "viscosity" in due:
                    medium.conductance(
                        faces, a, time, self._conductance[number][part].reshape(a.shape)
                    )
        self.largest_mobility = float(max(peaks, default=self.largest_mobility))
        self._force = float(max(forces, default=self._force))

    def _pose_sources(self, star: Callable[[Any], Array], time: float, ways: Integers) -> None:
        medium, layout, area = self._medium, self._layout, self._medium.grid.h**2
        keys = [key for key in ("source", "expansion") if medium.laws.has(key)]
        drift = medium.case.drift
        phi = layout.unpack(star(slice(None))) if keys or drift else np.zeros(0)
        swellings = {key: medium.rate(key, phi, time) for key in keys}
        gains = [swellings.pop("source")] if "source" in keys else []
        if drift:
            gains.append(medium.drifted(("drift",), drift, {"phi": phi, **medium.seen}, time))
        if self.plates and medium.case.plates_move:
            swellings["gap"] = medium.geometry.fluid * self.plates.squeezing
        self._table[:] = 0
        for column, field, rates in (
            (GAIN, self.gain, gains),
            (EXPANSION, self._expansion, swellings.values()),
        ):
            if rates:
                layout.pack(area * reduce(np.add, rates), field)
                self._table[:, column] = field[self._port_places]
        self._star, self._time, drive = star(self._places), time, medium.ports.drive(time)
        if self._drive_due:
            self.speed = medium.speed(drive, swellings, self._force)
            medium.check_balance(drive, swellings, time)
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

    def flow(self, star: Array, new: Array) -> Flow:
        """Of the posed step, from its packed φ* and solution."""
        medium, unpack, h = self._medium, self._layout.unpack, self._medium.grid.h
        if not (medium.case.gamma or self._driven):
            return medium.still
        star, mu, p = unpack(star), unpack(new[MU]), unpack(new[P])
        faces = np.empty_like(medium.still.faces)
        for number, axis in enumerate(self._layout.axes):
            pull = medium.pull(medium.along[axis].mean(star), mu, p, axis)
            pull = pull[(slice(None),) * axis + (slice(-1),)]
            if self._push:
                pull += unpack(self._push[number]) / h
            np.multiply(pull, unpack(self._conductance[number]), out=faces[axis])
        faces /= h
        solved = new[MU, self._places], new[P, self._places]
        return Flow(faces, medium.ports.outflow(self._passage, *solved) / h)

    def outlet_friction(self, mu: Array, p: Array) -> float:
        return self._medium.ports.friction(self._passage, mu[self._places], p[self._places])

    def wall_energy(self, phi: Array) -> float:
        """Σ over the cells."""
        energies = self._medium.wall_energies(phi[self._walls])
        return float((energies * self.plates.live[self._walls] if self.plates else energies).sum())


def _packed(field: Any, axis: int, layout: Layout) -> Any:
    """The low faces, or a number."""
    if not np.ndim(field):
        return field
    result = np.zeros(layout.size, field.dtype)
    layout.pack(field[(slice(None),) * axis + (slice(-1),)], result)
    return result.reshape(layout.slabs, layout.rows, -1)


def _packed_pieces(faces: Faces, axis: int, layout: Layout) -> Iterator[tuple[slice, Faces]]:
    """The low faces, a few slabs at a time, with the part of a packed field that they fill."""

    def slabs(values: Any, part: slice) -> Any:
        return values[part] if np.ndim(values) and len(values) > 1 else values

    fields = [_packed(field, axis, layout) for field in faces[1:]]
    position = {name: layout.pack_coordinate(values) for name, values in faces.position.items()}
    size = layout.size // layout.slabs
    count = -(-PIECE // size)
    for first in range(0, layout.slabs, count):
        part = slice(first, min(first + count, layout.slabs))
        where = {name: slabs(values[:, : layout.rows], part) for name, values in position.items()}
        yield (
            slice(part.start * size, part.stop * size),
            Faces(where, *(slabs(field, part) for field in fields)),
        )
