"""A step's energies and their rates, from the sums that the kernels leave."""

from typing import NamedTuple

from chhs_core.numerics.coefficients import Coefficients
from chhs_core.numerics.grid import Array
from chhs_core.numerics.kernels.records import MU, PHI, P, Sums
from chhs_core.spec.cases.geometry import Geometry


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
    """Of so many fluid cells."""

    def __init__(self, geometry: Geometry, cells: int) -> None:
        case = geometry.case
        self._case, self._cells, self._driven = case, cells, case.driven
        self.volume = cells * geometry.cell_volume

    def terms(
        self, means: Sums, new: Array, coefficients: Coefficients | None, lags: bool
    ) -> tuple[float, ...]:
        """The fields of Diagnostics from `energy` to `power`, for the packed solution `new`."""
        case, volume = self._case, self.volume
        faces, friction = volume / case.h**2, means.friction
        energy = volume * means.bulk + faces * case.epsilon**2 * means.jumps_phi / 2
        if coefficients:
            energy += coefficients.wall_energy(new[PHI])
            friction += coefficients.outlet_friction(new[MU], new[P]) / self._cells
        lag = volume * means.change / 4 + faces * case.epsilon**2 * means.jumps_change / 8
        diffusion = faces * means.diffusion
        flow = faces * friction / case.gamma if case.gamma else 0.0
        power = flow + faces * means.work if self._driven else 0.0
        modified = energy + lag * lags
        return energy, modified, volume * means.mass, diffusion + flow, diffusion, flow, power
