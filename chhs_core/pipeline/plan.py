"""The one object that the rules consult: which runs exist, which are due, and what each needs."""

import gc
import inspect
import signal
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

from snakemake.logging import logger
from snakemake.settings.enums import RerunTrigger

from chhs_core.pipeline import locks, resources
from chhs_core.pipeline.settings import Settings, load_studies
from chhs_core.runs.files import replacing
from chhs_core.runs.jobs.frozen import freeze, thaw
from chhs_core.runs.jobs.publish import clear_work, republish
from chhs_core.runs.jobs.status import Origin, explain, origin, run_status
from chhs_core.runs.layout import UNFINISHED, RunFiles, manifest_path
from chhs_core.spec.cases.estimate import Estimate, estimate
from chhs_core.spec.cases.identity import code_fingerprint
from chhs_core.spec.errors import InputError
from chhs_core.spec.studies.labels import describe
from chhs_core.spec.studies.study import Study

if TYPE_CHECKING:
    from chhs_core.pipeline.progress import ProgressBar


def frozen_manifest(study_name: str) -> Path:
    """The manifest as of the workflow's start, which a rule copies into place."""
    return UNFINISHED / f"{study_name}.json"


def quick(method: Callable[..., Any]) -> Callable[..., Any]:
    """``method`` with its signature worked out once. Snakemake asks for it twice in every call."""
    function = partial(method)
    function.__signature__ = inspect.signature(method)  # type: ignore[attr-defined]
    return function


class Plan:
    """The studies of one call of Snakemake. ``workflow`` is the Snakefile's global of that name."""

    def __init__(self, workflow: Any, config: Mapping[str, Any]) -> None:
        # A large job graph is millions of long-lived objects, which the collector would rescan.
        gc.set_threshold(100_000)
        self._workflow = workflow
        self.on_cluster = (
            not workflow.is_main_process or workflow.resource_settings.nodes is not None
        )
        self._code = code_fingerprint()
        self._estimates: dict[str, Estimate] = {}
        self._held: list[BinaryIO] = []
        self._bar: ProgressBar | None = None
        self._prepared = False
        with _without_traceback():
            self._settings = Settings.parse(config)
            self.studies = self._load() if workflow.is_main_process else self._load_in_job()
        self._runs = {run.id: run for study in self.studies.values() for run in study.runs}
        self._stores = {run: RunFiles(run).store for run in self._runs}

    def _load(self) -> dict[str, Study]:
        studies = load_studies(self._settings.studies)
        for study in studies.values():
            for warning in study.warnings:
                print(warning, file=sys.stderr)
        return studies

    def _load_in_job(self) -> dict[str, Study]:
        """A cluster job reads the Snakefile again, when the study files may have changed."""
        # The warning before the time limit reaches every process of the job. If Snakemake died of
        # it, Slurm would kill the run in the middle of its checkpoint.
        signal.signal(signal.SIGUSR1, lambda *_: None)
        paths = [frozen_manifest(path.stem) for path in self._settings.studies]
        studies = [Study.from_json(path.read_text(encoding="utf-8")) for path in paths]
        return {study.name: study for study in studies}

    def prepare(self, wildcards: Any) -> list[str]:
        """Claim the studies and mark what is out of date. Returns no files.

        This is an input function because nothing else in a Snakefile runs after the job graph
        exists and before Snakemake takes its lock. The stores and manifests themselves say what
        is out of date, since Snakemake's records vanish with ``.snakemake/``.
        """
        if not self._workflow.is_main_process:
            # Snakemake does not hand --keep-going on to a cluster job that holds several runs.
            self._workflow.execution_settings.keep_going = True
            return []
        if self._prepared:
            return []
        self._prepared = True
        if self._executes:
            with _without_traceback():
                self._held = locks.claim(self.studies)
        due = [self._stores[run] for run in self._due]
        for name, study in self.studies.items():
            path = manifest_path(name)
            if path.exists() and path.read_bytes() != study.to_json().encode():
                due.append(path)
        self._workflow.dag.forcefiles.update(str(path) for path in due if path.exists())
        if old := sum(self._makers[run] is not None for run in self._due):
            print(
                f"{old} finished run(s) are due again: chhs has revised its results. "
                "To keep them: chhs run --keep-old-runs, or snakemake --config keep_old_runs=true",
                file=sys.stderr,
            )
        return []

    @property
    def _executes(self) -> bool:
        return self._workflow.executor_plugin is not None and not self._workflow.dryrun

    @cached_property
    def _makers(self) -> dict[str, Origin | None]:
        return {run: origin(store) for run, store in self._stores.items()}

    @cached_property
    def _due(self) -> list[str]:
        keep = self._settings.keep_old_runs
        keep = keep or RerunTrigger.CODE not in self._workflow.rerun_triggers
        return [
            run
            for run, maker in self._makers.items()
            if maker is None or (maker == "outdated" and not keep)
        ]

    @cached_property
    def _due_seconds(self) -> float:
        return sum(self._estimate(run).seconds for run in self._due)

    def _estimate(self, run: str) -> Estimate:
        if run not in self._estimates:
            # A queued job may outlive its place in the study.
            case = self._runs[run].case if run in self._runs else thaw(RunFiles(run))[0]
            self._estimates[run] = estimate(case)
        return self._estimates[run]

    def threads(self, wildcards: Any, attempt: int) -> int:
        needs, workflow = self._estimate(wildcards.run), self._workflow
        if self.on_cluster:
            return resources.cluster_threads(needs, attempt)
        return resources.local_threads(
            needs, workflow.resource_settings.cores or 1, self._due_seconds
        )

    def memory_mb(self, wildcards: Any, attempt: int) -> int:
        return resources.memory_mb(self._estimate(wildcards.run), attempt)

    def runtime(self, wildcards: Any, attempt: int) -> int:
        limit = self._settings.max_job_minutes
        return resources.runtime_minutes(self._estimate(wildcards.run), attempt, limit)

    def priority(self, wildcards: Any) -> int:
        """Longest first, so that no core idles at the end while one long run finishes."""
        return 1 + round(10 * self._estimate(wildcards.run).seconds)

    def group(self, wildcards: Any) -> str | None:
        return "tiny" if resources.is_tiny(self._estimate(wildcards.run)) else None

    def start(self) -> None:
        """Freeze all that the jobs will read."""
        jobs = self._workflow.dag.needrun_jobs()
        starting = {job.wildcards.run for job in jobs if job.rule.name == "simulate"}
        # A run that several studies share gets the shortest interval, which is written last.
        studies = sorted(self.studies.values(), key=lambda study: -study.checkpoint_seconds)
        with _without_traceback():
            UNFINISHED.mkdir(parents=True, exist_ok=True)
            for study in studies:
                with replacing(frozen_manifest(study.name), durable=False) as file:
                    file.write(study.to_json().encode())
                for run in study.runs:
                    if run.id in starting:
                        freeze(RunFiles(run.id), run.case, study.checkpoint_seconds)
        if starting and sys.stderr.isatty():
            from chhs_core.pipeline.progress import ProgressBar

            self._bar = ProgressBar({run: self._estimate(run).seconds for run in starting}, logger)
            self._bar.start()

    def succeed(self) -> None:
        """Delete the working files, and say where the results are."""
        self._close_bar()
        for run in self._runs:
            clear_work(RunFiles(run))
        for name in self.studies:
            frozen_manifest(name).unlink(missing_ok=True)
            print(f"Results are in {manifest_path(name).parent}", file=sys.stderr)

    def fail(self) -> None:
        """Name each run that did not finish, and why."""
        self._close_bar()
        lines, done = [], 0
        for run in self._runs:
            files = RunFiles(run)
            with _without_traceback():
                republish(files, self._code)
            status = run_status(files)
            done += status.state == "done"
            if status.state != "done" and status.note:
                swept = describe(self._runs[run].parameters, "=")
                lines += [f"{status.state}: {run}" + (f" ({swept})" if swept else "")]
                lines += [f"    {status}", f"    log: {files.log}"]
        lines.append(f"{done} of {len(self._runs)} runs are done, and are kept.")
        if done == len(self._runs):
            lines.append("The tables and figures are not complete: their logs are in results/logs.")
        lines.append("Repeat the command to continue from here.")
        print("", *lines, sep="\n", file=sys.stderr)

    def _close_bar(self) -> None:
        if self._bar is not None:
            self._bar.close()


@contextmanager
def _without_traceback() -> Iterator[None]:
    """Snakemake would wrap the message in a traceback through the Snakefile."""
    try:
        yield
    except (InputError, OSError) as error:
        print(explain(error), file=sys.stderr)
        raise SystemExit(2) from None
