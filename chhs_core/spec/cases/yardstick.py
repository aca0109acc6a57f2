"""A case's own scales of speed, pressure and time, so that no test depends on the user's units."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from chhs_core.spec.cases.laws import Laws
from chhs_core.spec.cases.physics import formulas_of
from chhs_core.spec.formula import variables_in

# In ε: the size of the smallest features, which tension drives the fastest.
_FEATURE = 5
# A drive counts as at least this share of what tension drives. The tail of a pulse is no scale.
_FAINTEST = 1e-6
_TIMES = 33


class Scales(NamedTuple):
    pressure: float
    time: float  # in which the flow crosses the box; zero if nothing can flow
    diffusivity: float  # k times that pressure, which is h u across a cell


class Yardstick:
    """Measures what drives a flow, against the case's typical k = K/η and its size."""

    def __init__(self, laws: Laws) -> None:
        self._laws, self._case, geometry = laws, laws.geometry.case, laws.geometry

        def log_mean(values: Any) -> float:
            if not np.size(values) > 1:
                return float(np.log(values).sum())
            return float(
                np.broadcast_to(np.log(values), geometry.fluid.shape)[geometry.fluid].mean()
            )

        viscosities = (
            laws.values("viscosity", geometry.position(), 0.0, np.array([phi]), geometry.fluid)
            for phi in (-1.0, 1.0)
        )
        logarithm = log_mean(geometry.permeability) - sum(map(log_mean, viscosities)) / 2
        self.conductance, self._width = math.exp(logarithm), min(self._case.length)

    def speed(self, pressures: Sequence[np.ndarray], inflows: Sequence[np.ndarray]) -> float:
        """The typical speed that buoyancy, the openings' pressures and these q drive."""
        case = self._case
        drop = np.ptp(np.concatenate(pressures)) if pressures else 0.0
        force = max(drop / max(case.length), math.hypot(*case.buoyancy or ()))
        rate = max((np.abs(q).sum() for q in inflows), default=0.0) * case.h ** len(case.cells)
        return float(max(self.conductance * force, rate / self._width ** (len(case.cells) - 1)))

    def peak_speed(self, end: float) -> float:
        """The largest `speed` at some times up to the end, with q taken in both fluids."""
        laws, speeds = self._laws, [0.0]
        timed = any("t" in variables_in(law) for law in formulas_of(self._case).values())
        for time in np.linspace(0, end, _TIMES if timed else 1):
            ports = laws.geometry.ports
            pressures = [laws.pressure(port, time) for port in ports if port.has_pressure]
            inflows = [laws.inflow(port, time) for port in ports if not port.has_pressure]
            if laws.has("expansion"):
                inflows += [laws.in_cells("expansion", phi, time) for phi in (-1.0, 1.0)]
            speeds.append(self.speed(pressures, inflows))
        return max(speeds)

    def scales(self, speed: float) -> Scales:
        """For a run that has so far been driven at up to this speed."""
        case, k = self._case, self.conductance
        rate = k * case.gamma / (_FEATURE * case.epsilon) ** 2
        if speed:
            rate = max(speed / self._width, _FAINTEST * rate)
        pressure = max(case.gamma, speed * self._width / k) or 1 / k
        return Scales(pressure, 1 / rate if rate else 0.0, k * pressure)
