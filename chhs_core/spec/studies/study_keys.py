"""The top-level keys of a study file."""

from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BeforeValidator, Field, TypeAdapter, ValidationError, model_validator

from chhs_core.spec import limits
from chhs_core.spec.cases.case import Case
from chhs_core.spec.errors import KeyProblem, shown
from chhs_core.spec.values import Model, NonNegative, Positive, Text, as_list, one_of, one_or_list

_Comparison = Literal["paper", "pfhub_1a", "pfhub_1b"]
_Flow = Literal["arrows", "streamlines"]


def _pairs(value: Any) -> Any:
    if value is not None and not isinstance(value, dict):
        raise ValueError(
            f"expected indented 'key: value' lines, with a space after each colon, "
            f"not {shown(value)}."
        )
    return value or {}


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
    # Swept keys may be missing here, so each point of the sweep is validated instead.
    case: Annotated[dict[str, Any], BeforeValidator(_pairs, json_schema_input_type=Case)] = Field(
        description="The simulation. Swept keys may be left out."
    )
    sweep: Annotated[dict[str, Any], BeforeValidator(_pairs)] = Field(
        default_factory=dict,
        description="Keys of `case`, dotted if nested, each with a list of values. "
        "Every combination runs.",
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

    @classmethod
    def _remedy(cls, key: str, value: Any) -> str:
        if key in Case.model_fields:
            return "It belongs under 'case': indent it there."
        return super()._remedy(key, value)
