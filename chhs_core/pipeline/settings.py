"""The workflow's configuration, and the studies that it names."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cache
from pathlib import Path
from typing import Any

from chhs_core.spec.errors import InputError
from chhs_core.spec.studies.study import Study, load_study


@dataclass(frozen=True)
class Settings:
    """The keys of config/config.yaml and of ``--config``."""

    studies: tuple[Path, ...]
    keep_old_runs: bool
    max_job_minutes: int

    @classmethod
    def parse(cls, config: Mapping[str, Any]) -> "Settings":
        known = [field.name for field in fields(cls)]
        for key in config:
            if key not in known:
                raise InputError(
                    f"Unknown configuration key '{key}'. The keys are {', '.join(known)}. "
                    "Cases and sweeps belong in a study file: --config studies=my.yaml"
                )
        studies = config.get("studies")
        studies = [studies] if isinstance(studies, str) else studies
        if not (studies and isinstance(studies, list) and all(isinstance(s, str) for s in studies)):
            raise InputError("Name a study file or a list of them: --config studies=my.yaml")
        # As text, because --config leaves some values as text.
        keep = str(config.get("keep_old_runs", False)).lower()
        if keep not in ("true", "false"):
            raise InputError(f"keep_old_runs must be true or false, not '{keep}'.")
        minutes = str(config.get("max_job_minutes", 24 * 60))
        if not minutes.isdecimal() or int(minutes) < 3:
            raise InputError(f"max_job_minutes must be a whole number from 3 up, not '{minutes}'.")
        return cls(tuple(Path(s).expanduser() for s in studies), keep == "true", int(minutes))


@cache
def load_studies(paths: tuple[Path, ...]) -> dict[str, Study]:
    """Validate every study, and return them by name. `chhs run` asks before the Snakefile does."""
    studies: dict[str, Study] = {}
    sources: dict[str, Path] = {}
    for path in paths:
        study = load_study(path)
        first = sources.setdefault(study.name, path)
        if not first.samefile(path):
            raise InputError(
                f"{first} and {path} would both write to results/{study.name}. Rename one of them."
            )
        studies[study.name] = study
    return studies
