"""The account of φ's mass. A solve conserves it only to its tolerance, and that would add up."""

from typing import NamedTuple

from chhs_core.numerics.equations import Equations
from chhs_core.numerics.grid import Array
from chhs_core.numerics.kernels.records import MAX_HISTORY, PHI, P
from chhs_core.numerics.pores import MinorPores
from chhs_core.numerics.scheme import Scheme


class Mass(NamedTuple):
    """As it stands after a step."""

    initial: float = 0.0
    inputs: tuple[float, ...] = (0.0,)  # by its end, and by that of each step before
    correction: float = 0.0  # so far

    def carried(self, scheme: Scheme) -> float:
        """The input that the next step inherits, before it takes in anything itself."""
        newest = self.inputs[0]
        pairs = zip(scheme.base, self.inputs, strict=False)
        return newest + sum(weight * (each - newest) for weight, each in pairs)

    def after(self, total_input: float, corrected: float) -> "Mass":
        inputs = (total_input, *self.inputs[: MAX_HISTORY - 1])
        return Mass(self.initial, inputs, self.correction + corrected)


def mend(
    new: Array, lack: float, dt_h2: float, equations: Equations, pores: MinorPores | None
) -> float:
    """Settle each minor pore of the packed solution. Returns what all of φ is still to get."""
    plates, posed = equations.plates, equations.coefficients
    shift = lack / plates.fill if plates else lack
    if pores and posed:
        stock, live = (plates.stock, plates.live) if plates else (equations.posing.base, None)
        if dt_h2:
            shift = pores.restore_mass(new[PHI], stock, live, (posed.gain, dt_h2), lack)
        pores.level(new[P])
    return shift
