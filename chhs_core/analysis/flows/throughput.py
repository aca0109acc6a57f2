"""The volume that passes through the inlets. A run stores no such series, so it is inferred."""

import numpy as np

from chhs_core.analysis.flows.course import Course
from chhs_core.analysis.flows.roles import given_inflow, values_at
from chhs_core.runs.loop.accuracy import over_steps

# Beyond this scaled φ, a port holds one fluid and no part of an interface.
_PURE = 0.9


def given_flow(course: Course, times: np.ndarray) -> np.ndarray | None:
    """The volume per time at any times, if the case sets it at the inlets or at all other ports."""
    inlets = {port.key for port in course.inlets}
    others = [port for port in course.geometry.ports if port.key not in inlets]
    for sign, ports in ((1, course.inlets), (-1, others))[: 1 if course.swells else 2]:
        if not any(port.has_pressure for port in ports):
            return sign * sum((given_inflow(course.geometry, p, times) for p in ports), 0 * times)
    return None


def pressed_flow(course: Course) -> np.ndarray | None:
    """The same in each step, between two uniform pressures: γ × power is the drop times the flow.

    It is NaN while there is no drop.
    """
    case, ports = course.case, [*course.inlets, *course.outlets]
    other_work = case.buoyancy or case.force or case.drift or case.source != 0
    other_work = other_work or case.plate_angle is not None
    if other_work or course.swells or not case.gamma or "power" not in course.run:
        return None
    if not len(ports) == len(course.geometry.ports) == 2:
        return None
    high, low = (values_at(case, port, "pressure", course.flow_times) for port in ports)
    if (high.least < high.most).any() or (low.least < low.most).any():
        return None
    drop = high.mean - low.mean
    return case.gamma * course.run["power"].values / np.where(drop != 0, drop, np.nan)


def injected(course: Course) -> tuple[np.ndarray, bool]:
    """The net volume up to each snapshot, and whether part of it rests on the snapshots' flows."""
    ends = course.run["step_time"].values
    steps = np.diff(ends)
    # Gauss's two points, neither of which lies on a jump at the end of a step.
    flows = given_flow(course, (ends[:-1] + np.outer(0.5 + np.r_[-1, 1] / 12**0.5, steps)).ravel())
    by_step = np.full(len(steps), np.nan)
    if flows is not None:
        by_step = steps * flows.reshape(2, -1).mean(axis=0)
    elif (flows := pressed_flow(course)) is not None:
        by_step = over_steps(course.case, {"step_time": ends, "flow": flows}, "flow")
    volumes, rough = [0.0], False
    for index in range(1, len(course.times)):
        volume = by_step[slice(*course.steps[index - 1 : index + 1])].sum()
        if np.isnan(volume) and np.isnan(volume := _by_mass(course, index)):
            pair = [index - 1, index]
            inflows = [-sum(course.discharge(p, i).sum() for p in course.inlets) for i in pair]
            volume, rough = np.trapezoid(inflows, course.times[pair]), True
        volumes.append(volume)
    return np.cumsum(volumes), rough


def _by_mass(course: Course, index: int) -> float:
    """Since the snapshot before, if only the invader entered and only the other fluid left."""
    case, pair, entering = course.case, [index - 1, index], course.entering
    if entering is None or not course.outlets or "mass_input" not in course.run:
        return np.nan
    cells = np.concatenate([port.cells for port in course.outlets])
    leaving = np.array([course.phi(i).take(cells) for i in pair])
    if (case.free_energy.scaled(entering) * case.free_energy.scaled(leaving) > -_PURE).any():
        return np.nan
    before, after = course.run["mass_input"].values[course.steps[pair]]
    return float((after - before) / (entering - leaving.mean()))
