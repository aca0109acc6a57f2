"""`mobility: immiscible`: the law of M with which fluids neither dissolve nor tear."""

import numpy as np

from chhs_core.spec.cases.typical import Typical
from chhs_core.spec.errors import KeyProblem

# Of M in the fluids, over ε times the mean speed. A flood then dissolves about 0.1% of what it has
# trapped with each pore volume. Less takes more steps.
_FLOOR = 0.003
_BEND = 7  # the radius of a tight meniscus, in widths. Less would damp short waves.
_MOST = 100  # times the drive. At twice that, a fluid seeps through a meniscus at an outlet.


def immiscible_law(typical: Typical) -> str:
    """M is ε times the top speed within an interface, which keeps its profile.

    Curvature shifts φ in the fluids, so M is at its floor within 5% of either. Further beyond, it
    rises again, to mend the overshoots that a sharp corner makes.
    """
    case, energy = typical.case, typical.case.free_energy
    energy.need_phases("immiscible", "mobility")
    capillary, speeds = case.gamma * energy.sigma / typical.drag, typical.speeds
    if not speeds.any():
        speeds = speeds + capillary / min(case.length) ** 2
    if not speeds.any():
        raise KeyProblem(
            "immiscible takes its speed from the flow, and with gamma: 0 and no drive nothing "
            "flows. Give a tension, or a number here.",
            "mobility",
        )
    scaled = "phi"
    if energy.phases != (-1, 1):
        scaled = f"((phi - {energy.unscaled(0):.12g}) / {energy.half:.12g})"
    # M f″ is the diffusivity, whatever the potential.
    scale = case.epsilon * 2 / energy.landscape.stiffness
    # In a slow flood the menisci jump from pore to pore, far faster than the drive moves them.
    top = np.clip(capillary / (_BEND * energy.width) ** 2, speeds.max(), _MOST * speeds.max())
    floor, peak = _FLOOR * scale * speeds.mean(), case.epsilon * top
    bumps = f"max(1 - 1.1 * {scaled}^2, 2 * {scaled}^2 - 2.2, 0)^2"
    return f"{floor:.12g} + {peak:.12g} * {bumps}"
