"""The general model's coefficients, packed where the kernels read them."""

from typing import Any

import numpy as np

from chhs_core.numerics.grid import Array, Integers
from chhs_core.numerics.kernels.records import PER_PORT, Step
from chhs_core.numerics.kernels.simd import LANES
from chhs_core.numerics.medium import Medium, Passage
from chhs_core.numerics.multigrid.levels import Layout, Level, address, aligned_zeros


class Coefficients:
    """Points `step` at its fields. Call `pose` before each solve."""

    def __init__(self, medium: Medium, layout: Layout, levels: list[Level], step: Step) -> None:
        self._medium, self._layout, self._step = medium, layout, step
        case, geometry, laws = medium.case, medium.geometry, medium.laws
        self._kept: list[Array] = []
        self._posed = False
        # The kernels' axes are x, across slabs and across rows.
        self._axes = [layout.order[-1], *layout.order[:-1]]
        step["buoyancy"][: len(self._axes)] = [case.h * medium.buoyancy[a] for a in self._axes]

        self._conductance = [self._field() for _ in self._axes]
        step["mobility_varies"] = varies = not isinstance(case.mobility, float)
        self._mobility = [self._field(None if varies else case.mobility) for _ in self._axes]
        self.largest_mobility = 0.0 if varies else case.mobility
        for name, fields in (("conductance", self._conductance), ("mobility", self._mobility)):
            step[name] = np.resize([address(field) for field in fields], 3)

        self.gain = self._named("gain", laws.has("source") or bool(geometry.ports))
        self._expansion = self._named("expansion", laws.has("expansion") or bool(geometry.ports))
        self._sources = {"source": self.gain, "expansion": self._expansion}
        self._walls, self._wetting = np.zeros(0, np.int64), np.zeros(0)
        wall = self._named("wall", case.contact_angle != 90)
        if case.contact_angle != 90:
            layout.pack(wetting := medium.wetting(), wall)
            self._walls = layout.places(cells := np.flatnonzero(wetting))
            self._wetting = wetting.take(cells)
        if geometry.has_solid:
            layout.pack(geometry.fluid, self._named("live", True))
        _set_volumes(layout.as_rows(geometry.fluid), levels)

        self._places = [layout.places(port.cells) for port in geometry.ports]
        self._passages: list[Passage] = []
        self._set_port_table()
        self._outlets = _Outlets(medium, layout, levels)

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
        none, layout = np.zeros(0, np.int64), self._layout
        places = np.concatenate([none, *self._places])
        self._port_places, first, self._rows = np.unique(places, True, True)
        self._port_cells = np.concatenate([none, *(p.cells for p in self._medium.geometry.ports)])[
            first
        ]
        bounds = np.arange(layout.slabs + 1) * (layout.size // layout.slabs)
        self._starts = np.searchsorted(self._port_places, bounds)
        self._table = np.zeros((len(first), PER_PORT))
        self._beneath = np.zeros((len(first), 2))  # what `source` and `expansion` add there
        self._step["port_starts"] = address(self._starts)
        self._step["port_cells"] = address(self._port_places)
        self._step["port_values"] = address(self._table)

    def _due(self, key: str) -> bool:
        return not self._posed or self._medium.laws.changes(key)

    def pose(self, star: Array, time: float) -> None:
        """Evaluate whatever depends on φ* or on the time."""
        self._pose_faces(star, time)
        self._pose_sources(star, time)
        self._posed = True

    def _pose_faces(self, star: Array, time: float) -> None:
        medium, pack = self._medium, self._layout.pack
        darcy, diffusion = self._due("viscosity"), self._due("mobility")
        diffusion = diffusion and bool(self._step["mobility_varies"])
        if diffusion:
            self.largest_mobility = 0.0
        for index, axis in enumerate(self._axes if darcy or diffusion else ()):
            a, low = medium.grid.average_at_faces(star, axis), (slice(None),) * axis + (slice(-1),)
            if diffusion:
                mobility = np.broadcast_to(medium.mobility(a, time, axis), a.shape)
                self.largest_mobility = max(self.largest_mobility, float(mobility.max()))
                pack(mobility[low], self._mobility[index])
            if darcy:
                pack(medium.conductance(a, time, axis)[low], self._conductance[index])

    def _pose_sources(self, star: Array, time: float) -> None:
        medium, laws, area = self._medium, self._medium.laws, self._medium.grid.h**2
        ports, rates = medium.geometry.ports, {}
        for column, (key, field) in enumerate(self._sources.items()):
            if laws.has(key):
                rates[key] = laws.in_cells(key, star, time)
                self._layout.pack(area * rates[key], field)
                self._beneath[:, column] = area * rates[key].take(self._port_cells)
        self._passages = [medium.passage(port, star, time) for port in ports]
        laws.check_balance([each.supply for each in self._passages], rates.get("expansion"), time)
        if ports:
            a, supply, g = map(np.concatenate, zip(*self._passages, strict=True))
            for column, values in enumerate(
                (area * a * supply, area * supply, g, g * a, g * a * a)
            ):
                self._table[:, column] = np.bincount(self._rows, values)
            self._table[:, :2] += self._beneath
            self._outlets.pose(self._passages)

    def outflows(self, mu: Array, p: Array) -> list[Array]:
        """For each port, the outward velocity that the packed μ and p give it."""
        return [
            self._medium.outflow(passage, mu[places], p[places])
            for passage, places in zip(self._passages, self._places, strict=True)
        ]

    def outlet_friction(self, mu: Array, p: Array) -> float:
        """Σ (h u)² / k over the pressure openings, each of which counts as half a face."""
        medium, total = self._medium, 0.0
        for number in self._outlets.chosen:
            passage, places = self._passages[number], self._places[number]
            total += (medium.outflow(passage, mu[places], p[places]) ** 2 / passage.g).sum()
        return medium.grid.h**2 * float(total)

    def wall_energy(self, phi: Array) -> float:
        beside = phi[self._walls]
        return self._medium.grid.cell_volume * float(
            (self._wetting * beside * (beside**2 - 3)).sum()
        )


def _set_volumes(fluid: Array, levels: list[Level]) -> None:
    volume = fluid.astype(np.float32)
    for level in levels:
        rows = level.arrays["volume"].reshape(level.slabs, level.rows, -1)
        rows[..., level.position(np.arange(level.cells))] = volume
        for axis, size in enumerate(volume.shape):
            volume = np.add.reduceat(volume, np.arange(0, size, 2), axis)


class _Outlets:
    """The pressure openings, as each level sees them: one more face of the cells beside them."""

    def __init__(self, medium: Medium, layout: Layout, levels: list[Level]) -> None:
        self._gamma, ports = medium.case.gamma, medium.geometry.ports
        self.chosen = [number for number, port in enumerate(ports) if port.has_pressure]
        self._targets: list[tuple[Array, Integers, Integers, slice]] = []
        rows, shares, count = [], [], 0
        for depth, level in enumerate(levels if self.chosen else ()):
            places = []
            for port in (ports[number] for number in self.chosen):
                places.append(level.place(*(each >> depth for each in layout.indices(port.cells))))
                widths = [level.widths[0], *level.widths[4 - len(layout.order) :]]
                width = widths[layout.order.index(port.axis)][0 if port.sign < 0 else -1]
                shares.append(np.full(len(port.cells), 1 / width))
            cells, row = np.unique(np.concatenate(places), return_inverse=True)
            blocks = level.arrays["outlets"].reshape(-1, 3, LANES)
            self._targets.append(
                (blocks, *np.divmod(cells, LANES), slice(count, count + len(cells)))
            )
            rows.append(count + row)
            count += len(cells)
        if self.chosen:
            self._rows = np.concatenate(rows)
            self._shares = np.concatenate(shares).reshape(len(levels), -1)

    def pose(self, passages: list[Passage]) -> None:
        if not self.chosen:
            return
        a, _, g = map(np.concatenate, zip(*(passages[n] for n in self.chosen), strict=True))
        g0, g1, g2 = (
            np.bincount(self._rows, (self._shares * (g * a**n)).ravel()) for n in range(3)
        )
        faces = np.column_stack([g0, g1 / g0, self._gamma * np.maximum(g2 - g1 * g1 / g0, 0)])
        for blocks, block, lane, part in self._targets:
            blocks[block, :, lane] = faces[part]
