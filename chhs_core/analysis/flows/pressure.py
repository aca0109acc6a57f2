"""The pressure that a flow needs, and the permeability that this implies."""

import numpy as np

from chhs_core.analysis.flows.course import Course
from chhs_core.analysis.flows.roles import ROUND_OFF, values_at
from chhs_core.spec.cases.geometry import Port
from chhs_core.spec.cases.laws import Laws
from chhs_core.spec.errors import InputError
from chhs_core.spec.fields import at_centres

# The most by which φ or the viscosity may vary, as a share, in what counts as one fluid.
_UNIFORM = 0.02


def resistance(course: Course, index: int) -> dict[str, float]:
    """The drop in P = p + γφμ from the inlets to the outlets, and the effective permeability."""
    case, laws, phi = course.case, Laws(course.geometry), course.phi(index)
    pressure = at_centres("P", case, course.run.isel(time=index))
    time = course.flow_time(index)

    def mean_at(ports: list[Port]) -> float:
        values = [_at_port(course, laws, port, index, time, phi, pressure) for port in ports]
        return float(np.concatenate(values).mean())

    drop = mean_at(course.inlets) - mean_at(course.outlets)
    return {"pressure_drop": drop} | _permeability(course, laws, index, time, phi, drop)


def _force(course: Course, axis: int) -> float:
    return course.case.buoyancy[-1 - axis] if course.case.buoyancy else 0.0


def _at_port(
    course: Course,
    laws: Laws,
    port: Port,
    index: int,
    time: float,
    phi: np.ndarray,
    pressure: np.ndarray,
) -> np.ndarray:
    """P in the cells of a well, or on the faces of an opening."""
    if port.has_pressure:
        return laws.pressure(port, time)
    own = pressure.take(port.cells)
    if not port.sign:
        return own
    try:
        permeability = np.broadcast_to(course.geometry.permeability, phi.shape).flat[port.cells]
    except InputError:  # Its array or file is gone, so the next cell's slope must do.
        inner = np.roll(pressure, port.sign, port.axis).take(port.cells)
        return own + np.nan_to_num(own - inner) / 2
    # Darcy's law over the half cell to the opening.
    a = phi.take(port.cells)
    drag = laws.values("viscosity", port.position, time, a) / permeability
    push = a * port.sign * _force(course, port.axis)
    return own + course.h / 2 * (push - drag * course.outflow(port, index))


def _permeability(
    course: Course, laws: Laws, index: int, time: float, phi: np.ndarray, drop: float
) -> dict[str, float]:
    """The K of an empty box that would pass the same flow."""
    case, inlet, outlet = course.case, course.inlets[0], course.outlets[0]
    opposite = inlet.sign and (inlet.axis, inlet.sign) == (outlet.axis, -outlet.sign)
    if not opposite or len(course.geometry.ports) > 2 or laws.has("expansion"):
        return {}
    if course.blocked:
        return {"effective_permeability": 0.0}
    pores = course.joined(course.fluid, [inlet])
    viscosity = laws.values(
        "viscosity", course.geometry.position(), time, np.nan_to_num(phi), pores
    )
    viscosity, phi = np.broadcast_to(viscosity, phi.shape)[pores], phi[pores]
    # Without tension or buoyancy, φ is only a dye.
    two_fluids = np.ptp(phi) > _UNIFORM and (case.gamma > 0 or case.buoyancy)
    if two_fluids or np.ptp(viscosity) > _UNIFORM * viscosity.mean():
        return {}
    faces = course.fluid.size / case.shape[inlet.axis]
    # A given velocity is exact, while the flow through the other end has the solver's error.
    given = outlet if inlet.has_pressure and not outlet.has_pressure else inlet
    flux = given.sign * outlet.sign * course.outflow(given, index).sum() / faces
    weight = inlet.sign * _force(course, inlet.axis) * course.length(inlet.axis)
    push = drop - weight * phi.mean()
    # While the drive rests, both the flow and what pushes it are noise.
    for port in (inlet, outlet):
        key = "pressure" if port.has_pressure else "velocity"
        most = values_at(case, port, key).size.max()
        now, scale = (push, most + abs(weight)) if port.has_pressure else (flux, most)
        if abs(now) <= ROUND_OFF * scale:
            return {}
    return {"effective_permeability": viscosity.mean() * flux * course.length(inlet.axis) / push}
