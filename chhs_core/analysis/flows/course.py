"""Where the fluid of a run enters and leaves, which way it goes, and which phase advances."""

from functools import cached_property

import numpy as np
import xarray as xr

from chhs_core.analysis.flows.roles import inlets_and_outlets, invader_of
from chhs_core.spec.cases.case import Case
from chhs_core.spec.cases.geometry import Geometry, Port, label_connected
from chhs_core.spec.cases.physics import Well
from chhs_core.spec.cases.timeline import Timeline
from chhs_core.spec.studies.output import Output


def along(field: np.ndarray, axis: int, sense: int = 1) -> np.ndarray:
    """A view whose last index runs along an array axis; backwards for the sense −1."""
    return np.moveaxis(field, axis, -1)[..., ::sense]


def share(phi: np.ndarray) -> np.ndarray:
    """The share of a cell that +1 fills, by the scaled φ. It is flat at ±1, which drops shift."""
    c = phi.clip(-1, 1)
    return 0.5 + (3 * c - c**3) / 4


class Course:
    """The layout of a driven run. Axes are in array order, ``([z,] y, x)``.

    ``output`` may name the inlets and the invader, which is a sign of φ.
    """

    def __init__(self, run: xr.Dataset, output: Output | None = None) -> None:
        self.run, self.case = run, Case.from_json(run.attrs["case"])
        self.h, self.times = self.case.h, run["time"].values
        self.geometry = Geometry(self.case)
        # The run knows its solid and its initial field, whose files may be gone.
        start, output = self.phi(0), output or Output()
        self.fluid = self.geometry.fluid = ~np.isnan(start)
        ports = self.geometry.ports
        self.inlets, self.outlets = inlets_and_outlets(self.case, ports, start, output.inlet)
        self.invader = output.invader or invader_of(self.case, self.inlets, start)

    def phi(self, index: int) -> np.ndarray:
        """φ at one snapshot."""
        return self.run["phi"][index].values

    def scaled(self, index: int) -> np.ndarray:
        """The same, with the two fluids at ±1."""
        return self.case.free_energy.scaled(self.phi(index))

    def flow_time(self, index: int) -> float:
        """When formulas were taken for a snapshot's μ, p and u: in the step that ends there."""
        ends = self.run["step_time"].values
        step = int(np.abs(ends - self.times[index]).argmin())
        end = ends[step]
        if self.case.scheme != "bdf":
            return (end + ends[max(step - 1, 0)]) / 2
        # An adaptive step that ends on a jump takes the values from before it.
        jumps = step and self.case.adaptive and self._timeline.jumps_at(end)
        return end - self._timeline.margin(end) if jumps else end

    @cached_property
    def _timeline(self) -> Timeline:
        return Timeline(self.case)

    def length(self, axis: int) -> float:
        """The side of the box."""
        return self.case.length[-1 - axis]

    def outflow(self, opening: Port, index: int) -> np.ndarray:
        """The outward velocity through the face of each of an opening's cells."""
        name = f"u_{'xyz'[self.fluid.ndim - 1 - opening.axis]}"
        faces = list(np.unravel_index(opening.cells, self.case.shape))
        faces[opening.axis] = faces[opening.axis] + (opening.sign > 0)
        return opening.sign * self.run[name][index].values[tuple(faces)]

    @cached_property
    def blocked(self) -> bool:
        """Whether the solid cuts every inlet off from every outlet."""
        reached = self.joined(self.fluid, self.inlets)
        return not any(reached.take(port.cells).any() for port in self.outlets)

    @cached_property
    def heading(self) -> tuple[int, int] | None:
        """The axis and sense in which a front moves: from the only inlet, or else with buoyancy."""
        if self.inlets:
            inlet, *others = self.inlets
            return (inlet.axis, -inlet.sign) if inlet.sign and not others else None
        force = (self.case.buoyancy or ())[::-1]
        axes = np.flatnonzero(force)
        if len(axes) != 1 or self.case.periodic[axes[0]]:
            return None
        return int(axes[0]), 1 if self.invader * force[axes[0]] > 0 else -1

    @cached_property
    def centre(self) -> tuple[float, ...] | None:
        """x, y[, z] of the well from which a front spreads, if it is the only inlet."""
        given = self.inlets[0].given if len(self.inlets) == 1 else None
        return given.center if isinstance(given, Well) else None

    def sides_around(self, point: tuple[float, ...]) -> tuple[int, float]:
        """How many walls pass through a point, and its distance from the nearest other side."""
        gaps = [
            (abs(c - end), wraps)
            for c, side, wraps in zip(
                point, self.case.length, self.case.periodic[::-1], strict=True
            )
            for end in (0, side)
        ]
        others = [gap for gap, wraps in gaps if wraps or gap > 1e-6 * self.h]
        return len(gaps) - len(others), min(others)

    def joined(self, cells: np.ndarray, ports: list[Port]) -> np.ndarray:
        """Those of the cells that have a path through the others to one of the ports."""
        labels, count = label_connected(cells, self.case.periodic)
        reached = np.zeros(count + 1, bool)
        for port in ports:
            reached[labels.take(port.cells)] = True
        return reached[labels] & cells
