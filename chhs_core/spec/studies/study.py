"""A study file, checked and expanded into its distinct runs."""

import json
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from chhs_core.spec.backend import load_matplotlib
from chhs_core.spec.cases.case import Case, resolution_warning, stored_case
from chhs_core.spec.cases.identity import run_id
from chhs_core.spec.cases.initial_check import InitialChecker
from chhs_core.spec.errors import (
    InputError,
    KeyProblem,
    Location,
    blaming,
    dotted,
    problems,
    suggestion,
)
from chhs_core.spec.files.paths import locate
from chhs_core.spec.files.yaml_file import YamlFile
from chhs_core.spec.formula import substituted
from chhs_core.spec.measures import checked_measure
from chhs_core.spec.studies.labels import describe
from chhs_core.spec.studies.study_keys import Output, StudyKeys
from chhs_core.spec.studies.sweep import Axis, points, read_axes

MANIFEST_VERSION = 1
_MOST_MESSAGES = 10


@dataclass(frozen=True)
class Run:
    """One distinct case, and the value of each swept key there."""

    id: str
    case: Case
    parameters: dict[str, Any]
    # The values here of the study's own `parameters`, swept or not.
    constants: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Study:
    """Runs in the order of the sweep. No two share an id."""

    name: str
    title: str
    axes: dict[str, list[Any]]
    runs: list[Run]
    output: Output = field(default_factory=Output)
    # Neither changes a result, so neither is in the manifest.
    checkpoint_seconds: float = field(
        default=StudyKeys.model_fields["checkpoint_seconds"].default, compare=False
    )
    warnings: list[str] = field(default_factory=list, compare=False)
    measures: dict[str, str] = field(default_factory=dict)

    def measures_of(self, run: Run) -> dict[str, str]:
        """The measures with this run's parameters put in, as ``measure`` takes them."""
        return {name: substituted(text, run.constants) for name, text in self.measures.items()}

    def to_json(self) -> str:
        """The manifest: all that aggregation needs to know of the study."""
        manifest = {
            "format_version": MANIFEST_VERSION,
            "name": self.name,
            "title": self.title,
            "axes": self.axes,
            "output": self.output.model_dump(mode="json"),
            "measures": self.measures,
            "runs": [vars(run) | {"case": run.case.to_dict()} for run in self.runs],
        }
        return json.dumps(manifest) + "\n"

    @classmethod
    def from_json(cls, text: str) -> "Study":
        """Read back a manifest, without opening any input file."""
        try:
            manifest = json.loads(text)
            if (version := manifest["format_version"]) > MANIFEST_VERSION:
                raise InputError(
                    f"The study's manifest has format {version}, and this version of chhs reads "
                    f"up to {MANIFEST_VERSION}. Upgrade chhs."
                )
            return cls(
                manifest["name"],
                manifest["title"],
                manifest["axes"],
                [Run(**run | {"case": stored_case(run["case"])}) for run in manifest["runs"]],
                Output.model_validate(manifest["output"]),
                measures=manifest.get("measures", {}),
            )
        except (json.JSONDecodeError, KeyError, TypeError, ValidationError):
            raise InputError(
                "The study's manifest, study.json, is damaged. Run the study again to rewrite it."
            ) from None


def load_study(path: str | os.PathLike[str]) -> Study:
    """Read a study file and validate every one of its cases."""
    path = Path(path)
    file = YamlFile(path)
    name = study_name(path)
    try:
        keys = StudyKeys.model_validate(file.data)
        axes = read_axes(keys.sweep)
        output = _with_style_located(keys.output, path.parent)
    except ValidationError as error:
        raise _refusal([_message(file, at, why) for at, why in problems(error)]) from None
    except KeyProblem as problem:
        raise InputError(_message(file, problem.location, str(problem))) from None

    runs, warnings = _expand(file, keys.case, axes, InitialChecker(path.parent))
    # Values that only repeated an earlier case have no run.
    used = {
        axis.key: list(
            {repr(r.parameters[axis.key]): r.parameters[axis.key] for r in runs}.values()
        )
        for axis in axes
    }
    try:
        _check_measures(keys.measures, runs)
    except KeyProblem as problem:
        raise InputError(_message(file, problem.location, str(problem))) from None
    title = keys.title or name
    return Study(name, title, used, runs, output, keys.checkpoint_seconds, warnings, keys.measures)


def _check_measures(measures: dict[str, str], runs: list[Run]) -> None:
    # Runs with the same names to offer are alike to a formula.
    unlike = {tuple(run.case.numbers): run for run in runs} if measures else {}
    for name, formula in measures.items():
        with blaming("measures", name):
            if name in ("run", "time", *runs[0].parameters):
                raise InputError("the tables have a column of this name already. Rename it.")
            for run in unlike.values():
                checked_measure(formula, run.case, ("t", *run.constants))


def study_name(path: Path) -> str:
    """The file's stem, which names a folder under results/."""
    name = path.stem
    if name.lower() == "runs" or name.startswith("."):
        reason = "results/runs holds the stores, and names that start with a dot are reserved"
    elif not name.isprintable() or name != name.strip() or set(name) & set("{}"):
        reason = (
            "Snakemake cannot use braces, control characters or outer spaces in a folder's name"
        )
    else:
        return name
    raise InputError(f"{path}: a study cannot be named {name!r}: {reason}. Rename the file.")


def _message(file: YamlFile, location: Location, text: str) -> str:
    return f"{file.place(location)}: {dotted(location) or 'study'}: {text}"


def _first_few(messages: list[str]) -> list[str]:
    messages = list(dict.fromkeys(messages))
    more = len(messages) - _MOST_MESSAGES
    return messages[:_MOST_MESSAGES] + ([f"... and {more} more."] if more > 0 else [])


def _refusal(messages: list[str]) -> InputError:
    return InputError("\n".join(_first_few(messages)))


def _with_style_located(output: Output, folder: Path) -> Output:
    style = output.style
    if style is None:
        return output
    if style.endswith(".mplstyle") or "/" in style:
        try:
            return output.model_copy(update={"style": str(locate(style, folder))})
        except InputError as error:
            raise KeyProblem(str(error), "output", "style") from None
    load_matplotlib()
    import matplotlib.style

    if style not in (known := ["default", *matplotlib.style.library]):
        remedy = suggestion(style, [name for name in known if not name.startswith("_")])
        raise KeyProblem(f"Matplotlib has no style {style!r}. {remedy}", "output", "style")
    return output


def _expand(
    file: YamlFile, base: dict[str, Any], axes: list[Axis], checker: InitialChecker
) -> tuple[list[Run], list[str]]:
    runs: dict[str, Run] = {}
    # One fault shows at many points of a sweep. It is told once, with the first of them.
    faults: dict[tuple[Location, str], list[dict[str, Any]]] = {}
    warnings: list[str] = []

    swept = {axis.key for axis in axes}
    for key, other in (("dt", "dt_over_h"), ("dt_over_h", "dt")):
        if key in swept and other in base:
            base = {name: value for name, value in base.items() if name != other}
            warnings.append(_message(file, ("case", other), f"unused, as '{key}' is swept."))

    for point in points(axes):
        try:
            case = Case.model_validate(point.applied_to(base), context=checker)
        except ValidationError as error:
            for location, text in problems(error):
                faults.setdefault((point.source(location, base), text), []).append(point.parameters)
            continue
        warnings += (_message(file, point.source(at, base), why) for at, why in checker.warnings)
        checker.warnings.clear()
        run = Run(run_id(case), case, point.parameters)
        if (first := runs.setdefault(run.id, run)) is not run:
            twin = "" if first.parameters == run.parameters else describe(first.parameters)
            text = f"{describe(run.parameters)} repeats {twin or 'an earlier point'}; it runs once."
            warnings.append(_message(file, ("sweep",), text))
        elif warning := resolution_warning(case):
            warnings.append(_message(file, point.source(("epsilon",), base), warning))

    if faults:
        total = sum(1 for _ in points(axes))
        raise _refusal(
            [
                _message(file, location, text)
                + (f" (At {describe(at[0])}.)" if len(at) < total and location[0] == "case" else "")
                for (location, text), at in faults.items()
            ]
        )
    return list(runs.values()), _first_few(warnings)
