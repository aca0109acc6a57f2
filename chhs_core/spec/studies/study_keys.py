"""The top-level keys of a study file."""

import re
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    TypeAdapter,
    ValidationError,
    model_validator,
)

from chhs_core.spec import limits
from chhs_core.spec.cases.case import Case
from chhs_core.spec.cases.scope import DERIVED, VARYING
from chhs_core.spec.errors import KeyProblem, shown
from chhs_core.spec.formula import CONSTANTS, is_name
from chhs_core.spec.studies.ranges import Sample
from chhs_core.spec.studies.run import Check
from chhs_core.spec.values import (
    Model,
    NonNegative,
    Positive,
    Real,
    Text,
    as_list,
    one_of,
    one_or_list,
)

_Comparison = Literal[
    "paper",
    "pfhub_1a",
    "pfhub_1b",
    "pfhub_1c",
    "dispersion",
    "finger_width",
    "bubble_speed",
    "radial_mode",
]
_Flow = Literal["arrows", "streamlines"]
# Never add to these. Any other key of a case yields its name to a user's parameter, in formulas and
# sweeps, so that a new key breaks no study.
_RESERVED_KEYS = (
    *("gamma", "epsilon", "length", "cells", "dt", "dt_over_h", "t_end", "initial", "snapshots"),
    *("boundary", "scheme", "order", "start", "adaptive", "solver", "viscosity", "mobility"),
    *("buoyancy", "openings", "wells", "source", "expansion", "permeability", "solid"),
    *("contact_angle", "stop_when"),
)


def _pairs(value: Any) -> Any:
    if value is not None and not isinstance(value, dict):
        raise ValueError(
            f"expected indented 'key: value' lines, with a space after each colon, "
            f"not {shown(value)}."
        )
    return value or {}


def _none_or_list(value: Any) -> list[Any]:
    return one_or_list([] if value is None else value)


def _checks(value: Any) -> list[Any]:
    return [
        k
        for kind in _none_or_list(value)
        for k in (("time", "space") if kind == "both" else [kind])
    ]


def _window(value: Any) -> list[Any]:
    if len(times := as_list(value)) != 2:
        raise ValueError("give two times, as [t0, t1].")
    return times


def _flow(value: Any) -> Any:
    if value in get_args(_Flow):
        return value
    try:
        return TypeAdapter(bool).validate_python(value)
    except ValidationError:
        raise ValueError(
            f"{shown(value)} is not known. Write true or false, arrows or streamlines."
        ) from None


def _port(value: Any) -> str:
    if not re.fullmatch(
        r"[xyz]_(low|high)|wells\.\d+", name := str(value).removeprefix("openings.")
    ):
        raise ValueError(
            f"{shown(value)} is no opening or well. Name a side, as in x_low, or a well by its "
            "place in the list, as in wells.0."
        )
    return name


def _fluid(value: Any) -> int:
    signs = {"plus": 1, "1": 1, "+1": 1, "1.0": 1, "minus": -1, "-1": -1, "-1.0": -1}
    if str(value) not in signs:
        raise ValueError(f"{shown(value)} is neither fluid. Give its phi, as 1 or -1.")
    return signs[str(value)]


def _pictured_times(value: Any) -> list[Any]:
    if len(times := one_or_list(value)) > limits.PICTURED_TIMES:
        raise ValueError(f"a page has room for {limits.PICTURED_TIMES} times. List fewer.")
    return times


class Output(Model):
    """Choices for the tables and figures. Changing them reruns no simulation."""

    style: Text | None = Field(
        default=None,
        description="A Matplotlib style: its name, or a `.mplstyle` file relative to the study.",
    )
    flow: Annotated[bool | _Flow, BeforeValidator(_flow)] = Field(
        default=False, description="Draw the flow over the snapshots. `true` means `arrows`."
    )
    color_by: Text | None = Field(
        default=None,
        description="The swept key that colours curves. Without it, the one with the most values.",
    )
    select: Annotated[dict[str, Any], BeforeValidator(_pairs)] = Field(
        default_factory=dict,
        description="Swept keys, each with the value or values to draw. Tables keep every run.",
    )
    times: Annotated[tuple[NonNegative, ...], BeforeValidator(_pictured_times)] = Field(
        default=(), description="The times to picture, each by its nearest snapshot."
    )
    movies: bool = Field(default=False, description="Render each run as a movie.")
    morphology: bool = Field(
        default=True, description="Measure structure factors, lengths, domains and coarsening."
    )
    fit_window: Annotated[tuple[NonNegative, NonNegative], BeforeValidator(_window)] | None = Field(
        default=None,
        description="`[t0, t1]` for fitting coarsening exponents. Without it, automatic.",
    )
    inlet: Annotated[
        tuple[Annotated[str, BeforeValidator(_port)], ...],
        BeforeValidator(_none_or_list, json_schema_input_type=str | list[str] | None),
    ] = Field(
        default=(),
        description="The inlet of a driven flow, such as `x_low` or `wells.0`, or a list of them. "
        "Without it, the case decides.",
    )
    invader: Annotated[Literal[1, -1], BeforeValidator(_fluid)] | None = Field(
        default=None,
        description="The φ of the fluid whose saturation and front are measured. "
        "Without it, what the inlet brings.",
    )
    compare_with: Annotated[_Comparison, BeforeValidator(one_of(_Comparison))] | None = Field(
        default=None, description="Published values to show beside the results."
    )

    @model_validator(mode="after")
    def _ordered_window(self) -> Self:
        if self.fit_window and self.fit_window[0] >= self.fit_window[1]:
            raise KeyProblem("the window is empty. Put the earlier time first.", "fit_window")
        return self


class StudyKeys(Model):
    """A study: one case, and the values to sweep it over."""

    title: Text | None = Field(
        default=None,
        description="Shown above figures, and in the report, which otherwise has the file's name.",
    )
    parameters: Annotated[
        dict[str, Any],
        BeforeValidator(_pairs, json_schema_input_type=dict[str, Real | None] | None),
    ] = Field(
        default_factory=dict,
        description="Names of your own for numbers. Formulas may use them, and they can be swept.",
    )
    # Swept keys may be missing here, so each point of the sweep is validated instead.
    case: Annotated[dict[str, Any], BeforeValidator(_pairs, json_schema_input_type=Case)] = Field(
        description="The simulation. Swept keys may be left out."
    )
    sweep: Annotated[dict[str, Any], BeforeValidator(_pairs)] = Field(
        default_factory=dict,
        description="Parameters, or keys of `case`, dotted if nested, each with a list or a range "
        "of values. Every combination runs.",
    )
    sample: Sample | None = Field(default=None, description="Points that fill a box of ranges.")
    skip: Text | None = Field(
        default=None, description="A condition. Points of the sweep where it holds do not run."
    )
    verify: Annotated[
        tuple[Annotated[Check, BeforeValidator(one_of(Check))], ...],
        BeforeValidator(_checks, json_schema_input_type=Check | list[Check] | None),
        AfterValidator(lambda kinds: tuple(kind for kind in get_args(Check) if kind in kinds)),
    ] = Field(
        default=(),
        description="Also run each case with finer steps, finer cells or another ε, to estimate "
        "errors. `both` means `[time, space]`.",
    )
    measures: Annotated[dict[str, Text], BeforeValidator(_pairs)] = Field(
        default_factory=dict,
        description="Your own quantities: a name and a formula each, such as `mean(phi^2)`. "
        "Changing them reruns no simulation.",
    )
    output: Annotated[Output, BeforeValidator(_pairs, json_schema_input_type=Output | None)] = (
        Field(default_factory=Output, description="Choices for the tables and figures.")
    )
    checkpoint_seconds: Positive = Field(
        default=600.0, description="The wall time between the checkpoints of a run."
    )

    @model_validator(mode="after")
    def _one_line_title(self) -> Self:
        if self.title is not None:
            if len(self.title) > limits.TITLE_CHARACTERS:
                raise KeyProblem(f"shorten it to {limits.TITLE_CHARACTERS} characters.", "title")
            # In double quotes YAML turns the \a of \alpha, or the \t of \tau, into a control code.
            title = self.title.strip()
            if any(character < " " for character in title):
                raise KeyProblem(
                    "it holds a line break or a control character. Keep it to one line, and put "
                    "text with backslashes in single quotes.",
                    "title",
                )
            self._resolve(title=title)
        return self

    @model_validator(mode="after")
    def _measures_can_head_columns(self) -> Self:
        for name in self.measures:
            if not (name.strip() and name.isprintable() and len(name) <= limits.NAME_CHARACTERS):
                remedy = f"Name it in one line of up to {limits.NAME_CHARACTERS} characters."
                raise KeyProblem(f"this cannot head a column. {remedy}", "measures", name)
        return self

    @model_validator(mode="after")
    def _parameters_can_stand_in_formulas(self) -> Self:
        if len(self.parameters) > limits.PARAMETERS:
            raise KeyProblem(f"keep to the limit of {limits.PARAMETERS} names.", "parameters")
        for name in self.parameters:
            if name in _RESERVED_KEYS:
                why = "this is a key of 'case', which formulas may use already. Set it there."
            elif name in (*DERIVED, *VARYING, *CONSTANTS, "table", "run", "time", "status"):
                why = "chhs gives this name a meaning of its own. Choose another."
            elif not is_name(name) or len(name) > limits.NAME_CHARACTERS:
                why = (
                    "a formula cannot hold this name. Use letters, digits and _, start with a "
                    "letter, and avoid reserved words such as 'lambda' and 'in'."
                )
            else:
                continue
            raise KeyProblem(why, "parameters", name)
        return self

    @classmethod
    def _remedy(cls, key: str, value: Any) -> str:
        if key in Case.model_fields:
            return "It belongs under 'case': indent it there."
        return super()._remedy(key, value)
