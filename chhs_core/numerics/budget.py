"""A step's energies and their rates, from the sums that the kernels leave."""

from typing import NamedTuple

from chhs_core.numerics.coefficients import Coefficients
from chhs_core.numerics.convex_part import ConvexPart
from chhs_core.numerics.history import History
from chhs_core.numerics.kernels.records import MU, PHI, P, Sums
from chhs_core.numerics.medium import Medium


class Diagnostics(NamedTuple):
    energy: float
    modified_energy: float
    mass: float
    dissipation: float
    dissipation_diffusion: float
    dissipation_flow: float
    power: float
    mass_input: float  # so far
    mass_correction: float  # so far
    cycles: int
    residual: float


class Budget:
    """Of so many fluid cells. `volume` is theirs at the medium's `gap`."""

    def __init__(self, medium: Medium, cells: int, convex: ConvexPart | None) -> None:
        self._case, self._cells, self._driven = medium.case, cells, medium.case.driven
        self._convex, self._concave = convex, medium.case.free_energy.landscape.concave
        self.volume = cells * medium.geometry.cell_volume * medium.gap

    def terms(
        self, means: Sums, history: History, coefficients: Coefficients | None, lags: bool
    ) -> tuple[float, ...]:
        """The fields of Diagnostics from `energy` to `power`, for the attempted solution."""
        case, volume, new = self._case, self.volume, history[-1]
        faces, cell, friction = volume / case.h**2, volume / self._cells, means.friction
        plates, bulk = coefficients.plates if coefficients else None, volume * means.bulk
        if self._convex:
            bulk = cell * self._convex.total(new[PHI], plates.live if plates else None)
        energy = bulk + faces * case.epsilon**2 * means.jumps_phi / 2
        beyond, pressing = plates.budget(history) if plates else (0.0, 0.0)
        if coefficients:
            energy += cell * (coefficients.wall_energy(new[PHI]) + beyond)
            friction += coefficients.outlet_friction(new[MU], new[P]) / self._cells
        lag = volume * self._concave * means.change / 4
        lag += faces * case.epsilon**2 * means.jumps_change / 8
        diffusion = faces * means.diffusion
        flow = faces * friction / case.gamma if case.gamma else 0.0
        power = flow + faces * means.work + cell * pressing if self._driven else 0.0
        modified = energy + lag * lags
        return energy, modified, volume * means.mass, diffusion + flow, diffusion, flow, power
