"""Formulas that take a snapshot to a number: ``measures`` and ``stop_when``."""

from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from chhs_core.spec.errors import InputError
from chhs_core.spec.formula import canonical_formula, evaluate, is_condition, variables_in

if TYPE_CHECKING:
    from chhs_core.spec.cases.case import Case

FIELDS = ("phi", "mu", "p", "u_x", "u_y", "u_z", "speed", "x", "y", "z")
# Fields too, unless the user has a parameter of that name.
YIELDING_FIELDS = ("P",)
# What `stop_when` knows of the step just taken, besides its fields.
STEP_VALUES = ("t", "energy", "dissipation")


def physical_pressure(gamma: float, fields: Mapping[Any, Any]) -> np.ndarray:
    """P = p + γφμ, which a gauge would read. It jumps across a curved interface, and p does not."""
    p, phi, mu = (np.asarray(fields[name], dtype=float) for name in ("p", "phi", "mu"))
    return p + gamma * phi * mu


def checked_measure(formula: str, case: "Case", others: Collection[str] = ("t",)) -> str:
    """The canonical spelling of a formula in the fields, the case's numbers and ``others``."""
    used = variables_in(formula)
    if len(case.cells) == 2 and (spatial := sorted(used & {"z", "Lz", "u_z"})):
        raise InputError(
            f"the formula uses {spatial[0]}, but the box is 2D. Remove it, or add a third length."
        )
    fields = (*FIELDS, *(name for name in YIELDING_FIELDS if name not in others))
    text = canonical_formula(formula, (*fields, *case.numbers, *others), reductions=True)
    for name in sorted(variables_in(formula, unreduced=True).intersection(fields)):
        raise InputError(
            f"{name} has a value in every cell, and the formula must give one number. "
            f"Put it inside mean(), integral(), min() or max(), as in max({name})."
        )
    return text


def checked_condition(formula: str, case: "Case") -> str:
    """The canonical spelling of a ``stop_when``."""
    text = checked_measure(formula, case, STEP_VALUES)
    if not is_condition(formula):
        raise InputError("the formula must be true or false. Compare it, as in mean(phi) > 0.5.")
    return text


def measure(formula: str, case: "Case", fields: Mapping[str, Any], **values: float) -> float:
    """The value of a checked formula at one snapshot. A condition gives 1 or 0.

    ``fields`` is as stored: velocities on faces, and NaN in solid cells. Only those that the
    formula needs are looked up. ``values`` gives ``t``, ``energy`` and ``dissipation``.
    """
    used = variables_in(formula).intersection((*FIELDS, *YIELDING_FIELDS))
    centred = {name: _at_centres(name, case, fields) for name in used}

    def reduced(name: str, field: np.ndarray) -> float:
        solid = np.isnan(centred["phi"] if "phi" in centred else _at_centres("phi", case, fields))
        field = np.broadcast_to(field, case.shape)
        fluid = field[~solid] if solid.any() else field
        return fluid.sum() * case.h**field.ndim if name == "integral" else getattr(fluid, name)()

    return float(evaluate(formula, case.numbers | values | centred, reduced))


def _at_centres(name: str, case: "Case", fields: Mapping[str, Any]) -> np.ndarray:
    axes = "xyz"[: len(case.cells)]
    if name in ("x", "y", "z"):
        axis = axes.index(name)
        return ((np.arange(case.cells[axis]) + 0.5) * case.h).reshape(-1, *[1] * axis)
    if name == "P":
        return physical_pressure(case.gamma, fields)
    if name == "speed":
        return np.sqrt(sum(_at_centres(f"u_{axis}", case, fields) ** 2 for axis in axes))
    field = np.asarray(fields[name], dtype=float)
    if name.startswith("u_"):
        across = -1 - axes.index(name[-1])
        faces = field.swapaxes(across, -1)
        return ((faces[..., 1:] + faces[..., :-1]) / 2).swapaxes(across, -1)
    return field
