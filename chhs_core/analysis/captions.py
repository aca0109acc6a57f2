"""Parameters in words, for tables, figures and the report. Imports nothing heavy."""

import re
from collections.abc import Mapping
from typing import Any

from chhs_core.spec.studies.study import Run, Study

SYMBOLS = {"gamma": "γ", "epsilon": "ε", "initial.seed": "seed"}
_MOST_VALUES = 12


def show(value: Any) -> str:
    """A swept value on one line. Numbers keep enough digits to stay distinct."""
    if isinstance(value, float):
        return f"{value:.10g}"
    if isinstance(value, Mapping):
        kept = (f"{key}: {show(item)}" for key, item in value.items() if item is not None)
        return "{" + ", ".join(kept) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(show, value)) + "]"
    return "none" if value is None else " ".join(str(value).split())


def describe(parameters: Mapping[str, Any]) -> str:
    """``γ = 2, ε = 0.03``"""
    return ", ".join(f"{SYMBOLS.get(key, key)} = {show(v)}" for key, v in parameters.items())


def describe_run(run: Run) -> str:
    """The case of one run, as a reStructuredText paragraph."""
    return _rst(f"Parameters: {describe(_settings(run))}.")


def describe_study(study: Study) -> str:
    """The title, the sweep and what all runs share, as a reStructuredText paragraph."""
    first, *others = (_settings(run) for run in study.runs)
    shared = {key: v for key, v in first.items() if all(o.get(key) == v for o in others)}
    text = f"Study: {show(study.title)}."
    for key, values in study.axes.items():
        listed = [show(value) for value in values]
        if len(listed) > _MOST_VALUES:
            listed[3:-1] = [f"… ({len(values)} values)"]
        text += f" Swept: {SYMBOLS.get(key, key)} = {', '.join(listed)}."
    return _rst(f"{text} All runs have {describe(shared)}.")


def category(study: Study) -> str:
    """The study's heading in the report, which also serves as a link target there."""
    return re.sub(r"[^\w .-]", " ", study.name).strip("_ ") or "study"


def _settings(run: Run) -> dict[str, Any]:
    case = run.case.to_dict()
    case |= {f"initial.{key}": value for key, value in case.pop("initial").items()}
    case["dt_over_h"] = float(f"{run.case.dt / run.case.h:.10g}")
    if all(key not in run.parameters for key in ("cells", "dt_over_h")):
        del case["dt_over_h"]
    return {k: v for k, v in case.items() if v is not None and k not in ("snapshots", "solver")}


def _rst(text: str) -> str:
    # The report pastes parameters into a <script>, so "</" and "<!" must not survive either.
    return re.sub(r"([\\*`_|<>@!/]|:(?! ))", r"\\\1", text)
