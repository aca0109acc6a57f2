"""Checks of a case's fluids, flows and geometry, made before any job starts."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from chhs_core.spec.cases.geometry import Geometry, label_connected
from chhs_core.spec.cases.initial_check import InitialChecker
from chhs_core.spec.cases.initial_field import initial_field
from chhs_core.spec.cases.laws import Laws
from chhs_core.spec.cases.physics import Well, formulas_of
from chhs_core.spec.errors import KeyProblem, Location
from chhs_core.spec.files.source import Source
from chhs_core.spec.formula import variables_in

if TYPE_CHECKING:
    from chhs_core.spec.cases.case import Case

# An interface takes about this many ε to go from φ = −0.9 to 0.9.
_INTERFACE_WIDTH = 4
# φ passes ±1 by about ε/4R beside an interface of radius R, and by more at a fast front.
_OVERSHOOT = 0.1
_LAWS, _RATES = ("viscosity", "mobility"), ("source", "expansion")


def check_box(case: "Case") -> None:
    """That the keys fit the box. This needs no field."""
    axes = len(case.length)
    if case.buoyancy and len(case.buoyancy) != axes:
        raise KeyProblem(f"{len(case.buoyancy)} values for {axes} axes. Give one each.", "buoyancy")
    for side, opening in case.openings or ():
        if opening is None:
            continue
        axis = "xyz".index(side[0])
        if axis == axes:
            raise KeyProblem("the box is 2D. Remove this, or add a third length.", "openings", side)
        if case.boundary[axis] == "periodic":
            raise KeyProblem(
                f"{side[0]} is periodic, so it has no side to open. "
                "Remove the opening, or give that axis the boundary no_flux.",
                "openings",
                side,
            )
    for key, formula in formulas_of(case).items():
        if axes == 2 and variables_in(formula) & {"z", "Lz"}:
            raise KeyProblem("the formula uses z or Lz, but the box is 2D. Remove them.", *key)
    for number, well in enumerate(case.wells or ()):
        inside = (0 <= x <= side for x, side in zip(well.center, case.length, strict=True))
        if len(well.center) != axes or not all(inside):
            raise KeyProblem(
                f"{list(well.center)} lies outside the box, which runs from 0 to "
                f"{list(case.length)}. Give one coordinate per axis, inside it.",
                *("wells", number, "center"),
            )


def checked_fields(case: "Case", checker: InitialChecker) -> dict[str, Any]:
    """The keys that may name files, as read, once all that needs a field has been checked."""
    resolved: dict[str, Any] = {}
    read: dict[str, np.ndarray] = {}
    for key in ("solid", "permeability"):
        if isinstance(source := getattr(case, key), Source):
            resolved[key], read[key] = checker.field(source, case, key)
    geometry = Geometry(case, read)
    solid = (lambda: ~geometry.fluid) if geometry.has_solid else None
    resolved["initial"] = checker.checked(case, solid)
    if not case.general:
        return resolved

    case = case.model_copy(update=resolved)
    geometry = Geometry(case, read)
    # What the checks see. Most sweeps change none of it from case to case. A formula holds the
    # values of the numbers that it names.
    seen = {key: getattr(case, key) for key in ("solid", "permeability", "openings", "wells")}
    seen |= {key: getattr(case, key) for key in _RATES}
    seen |= {key: getattr(case, key) for key in _LAWS if isinstance(getattr(case, key), str)}
    seen |= {"initial": _uses_initial_field(case) and case.initial}
    question = (*seen.items(), case.cells, case.length, case.boundary, case.epsilon)

    def check() -> list[tuple[Location, str]]:
        _check_geometry(geometry)
        _check_laws(geometry)
        warning = geometry.has_solid and _throat_warning(geometry)
        return [*([(("solid",), warning)] if warning else []), *_overshoot_warnings(geometry)]

    checker.once(question, math.prod(case.cells), check)
    return resolved


def _check_geometry(geometry: Geometry) -> None:
    """That there is fluid, that it can flow, and that each well and opening touches it."""
    case = geometry.case
    if geometry.has_solid and not geometry.fluid.any():
        raise KeyProblem(
            "every cell is solid. A formula is solid where it is positive, and a picture where "
            "it is dark, unless 'invert: true'.",
            "solid",
        )
    permeability = np.asarray(geometry.permeability)
    if not permeability.min() > 0:
        raise KeyProblem(
            f"it is {permeability.min():g} at {geometry.place(permeability.argmin())}, and must be "
            "positive. Mark cells that no fluid passes as 'solid'.",
            "permeability",
        )
    for port in geometry.ports:
        if len(port.cells) == 0:
            text = "the solid covers this whole side. Open another, or clear a path."
            if isinstance(port.given, Well):
                text = f"it covers no fluid cell's centre (h = {case.h:g}). Widen it, or move it."
            raise KeyProblem(text, *port.key)


def _check_laws(geometry: Geometry) -> None:
    """That the formulas are fit at t = 0, and that whatever enters can leave."""
    case, laws = geometry.case, Laws(geometry)
    for key in _LAWS:
        if isinstance(law := getattr(case, key), str):
            count = 5 if variables_in(law) & set("xyz") else 41
            low, high = case.free_energy.phases
            for phi in np.linspace(low, high, count if "phi" in variables_in(law) else 1):
                laws.values(key, geometry.position(), 0.0, phi, geometry.fluid)
    inflows = []
    for port in geometry.ports:
        laws.entering(port, 0.0)
        values = (laws.pressure if port.has_pressure else laws.inflow)(port, 0.0)
        inflows.append(values * (not port.has_pressure))
    phi = initial_field(case) if _uses_initial_field(case) else 0.0
    rates = {key: laws.in_cells(key, phi, 0.0) for key in _RATES if laws.has(key)}
    laws.check_balance(inflows, rates.get("expansion"), 0.0)


def _overshoot_warnings(geometry: Geometry) -> Iterator[tuple[Location, str]]:
    """Laws that go bad just beyond ±1. They are not refused, since some runs never get there."""
    laws, phases = Laws(geometry), geometry.case.free_energy.phases
    for key in _LAWS:
        if isinstance(law := getattr(geometry.case, key), str) and "phi" in variables_in(law):
            try:
                for phi in np.outer(1 + _OVERSHOOT * np.array([0.1, 0.5, 1]), phases).flat:
                    laws.values(key, geometry.position(), 0.0, phi, geometry.fluid)
            except KeyProblem as problem:
                yield (key,), f"the run will fail if phi passes ±1, as is usual: {problem}"


def _uses_initial_field(case: "Case") -> bool:
    formulas = [rate for rate in (case.source, case.expansion) if isinstance(rate, str)]
    return any("phi" in variables_in(formula) for formula in formulas)


def _throat_warning(geometry: Geometry) -> str | None:
    """What to say if some passage is narrower than an interface is wide.

    Thickening the walls by half that width then closes it, which parts the fluid or joins solids.
    """
    import scipy

    case, fluid = geometry.case, geometry.fluid
    radius = _INTERFACE_WIDTH * case.epsilon / case.h / 2
    margin = min(math.ceil(radius) + 1, max(case.shape))
    for axis, wraps in enumerate(case.periodic):
        widths = [(margin * (other == axis),) * 2 for other in range(fluid.ndim)]
        fluid = np.pad(fluid, widths, "wrap" if wraps else "edge")
    # Sides of the box act as mirrors, so that only the solid narrows anything.
    inner = (slice(margin, -margin),) * fluid.ndim
    wide = (scipy.ndimage.distance_transform_edt(fluid) - 0.5 >= radius)[inner]

    def regions(mask: np.ndarray) -> tuple[int, int]:
        return label_connected(mask, case.periodic)[1], label_connected(~mask, case.periodic)[1]

    if geometry.fluid.all() or regions(wide) == regions(geometry.fluid):
        return None
    return (
        f"some throats or pores are narrower than an interface, which is {_INTERFACE_WIDTH} "
        f"epsilon = {_INTERFACE_WIDTH * case.epsilon:.3g} wide, so capillary forces in them will "
        "be wrong. Lower epsilon, with more cells if it falls below h."
    )
