"""The keys that make a real cell of the paper's: fluids, forces, openings, wells and geometry."""

from collections.abc import Callable, Mapping
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, Tag, model_validator

from chhs_core.spec.errors import KeyProblem, Location
from chhs_core.spec.files.source import Source, as_source
from chhs_core.spec.formula import VARIABLES, canonical_formula
from chhs_core.spec.values import Model, Positive, Real, as_list, plain, read_number

# The keys of `Case` that the paper's model has at their defaults. The first five drive a flow.
DRIVING_KEYS = ("buoyancy", "openings", "wells", "source", "expansion")
PHYSICS_KEYS = (*DRIVING_KEYS, "viscosity", "mobility", "permeability", "solid", "contact_angle")


def formulas_of(case: Model) -> dict[Location, str]:
    """Every formula among a case's physical keys, by its place."""
    values: dict[Location, Any] = {(key,): getattr(case, key) for key in PHYSICS_KEYS}
    for side, opening in values["openings",] or ():
        values |= {("openings", side, name): value for name, value in opening or ()}
    return {key: value for key, value in values.items() if isinstance(value, str)}


def _formula(*variables: str) -> Any:
    checked = AfterValidator(lambda text: canonical_formula(text, (*variables, *VARIABLES)))
    return Annotated[str, checked, Tag("<formula>")]


def _form(mapping: str = "<number>") -> Callable[[Any], str]:
    def form(value: Any) -> str:
        if isinstance(value, Mapping | Model):
            return mapping
        return "<formula>" if isinstance(value, str) and read_number(value) is None else "<number>"

    return form


_Number = Annotated[Real, Tag("<number>")]
_Positive = Annotated[Positive, Tag("<number>")]
_File = Annotated[Source, Tag("<file>")]
_InPosition: Any = _formula()
_InTime: Any = _formula("t")
_InPhi: Any = _formula("phi", "t")

_Boundary = Annotated[_Number | _InTime, Discriminator(_form())]


class Mixture(Model):
    """The viscosity of two fluids: η = minus × (plus/minus)^(1/2 + (3c − c³)/4), where c is φ
    clipped to [−1, 1]."""

    minus: Positive = Field(description="The viscosity of φ = −1.")
    plus: Positive = Field(description="The viscosity of φ = +1.")


class Opening(Model):
    """An open side. Each value is a number, or a formula in position and `t`."""

    velocity: _Boundary | None = Field(default=None, description="The inward velocity.")
    pressure: _Boundary | None = Field(
        default=None, description="The physical pressure, P = p + γφμ. Give this or `velocity`."
    )
    phi: _Boundary | None = Field(
        default=None,
        description="What enters. Without it, or where the flow leaves, the fluid that is there.",
    )

    @model_validator(mode="after")
    def _one_condition(self) -> Self:
        if (self.velocity is None) == (self.pressure is None):
            raise ValueError("give exactly one of 'velocity' and 'pressure', as in {pressure: 0}.")
        return self


class Openings(Model):
    """The sides through which fluid may pass. The others are walls."""

    x_low: Opening | None = Field(default=None, description="The side x = 0.")
    x_high: Opening | None = Field(default=None, description="The side x = Lx.")
    y_low: Opening | None = Field(default=None, description="The side y = 0.")
    y_high: Opening | None = Field(default=None, description="The side y = Ly.")
    z_low: Opening | None = Field(default=None, description="The side z = 0.")
    z_high: Opening | None = Field(default=None, description="The side z = Lz.")


class Well(Model):
    """A hole in the plate, which feeds or drains the cells whose centres it covers, evenly."""

    center: Annotated[tuple[Real, ...], BeforeValidator(as_list)] = Field(
        description="`[x, y]` or `[x, y, z]`."
    )
    radius: Positive = Field(description="Its radius.")
    rate: Real = Field(
        description="The area (in 3D, volume) per time that enters. Negative drains."
    )
    phi: Real | None = Field(
        default=None,
        description="What enters. Without it, or if the well drains, the fluid that is there.",
    )


def _one_fluid(value: Any) -> Any:
    return value.minus if isinstance(value, Mixture) and value.minus == value.plus else value


def _no_solid(value: Any) -> Any:
    if isinstance(value, float) and value > 0:
        raise ValueError("a positive number makes every cell solid. Give a formula or a file.")
    return None if isinstance(value, float) else value


def _angle(degrees: float) -> float:
    if not 20 <= degrees <= 160:
        raise ValueError(f"{degrees:g} is out of range. Give an angle from 20 to 160, in degrees.")
    return degrees


def _list_or_none(value: Any) -> Any:
    if isinstance(value, Mapping):
        raise KeyProblem("this takes a list. Put a dash before each item, or write [{...}].")
    return None if plain(value) in (None, []) else as_list(value)


Viscosity = Annotated[
    _Positive | _InPhi | Annotated[Mixture, Tag("<mixture>")],
    Discriminator(_form("<mixture>")),
    AfterValidator(_one_fluid),
]
Mobility = Annotated[_Positive | _InPhi, Discriminator(_form())]
Rate = Annotated[_Number | _InPhi, Discriminator(_form())]
Permeability = Annotated[
    _Positive | _InPosition | _File, Discriminator(_form("<file>")), BeforeValidator(as_source)
]
Solid = Annotated[
    Annotated[_Number | _InPosition | _File, Discriminator(_form("<file>"))] | None,
    BeforeValidator(as_source),
    AfterValidator(_no_solid),
]
Angle = Annotated[Real, AfterValidator(_angle)]
Force = Annotated[tuple[Real, ...] | None, BeforeValidator(_list_or_none)]
Wells = Annotated[tuple[Well, ...] | None, BeforeValidator(_list_or_none)]
