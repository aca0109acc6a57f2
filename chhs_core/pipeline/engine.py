"""Where chhs departs from Snakemake's habits, by overriding methods of one workflow's objects.

Snakemake deletes a job's outputs before it starts and after it fails, reruns it when its rule's
text changes, gives up on all that depends on a failed job, and calls hooks only for the main
Snakefile. None of that suits results that took days, and no option turns it off. The rules and
jobs of a user's own Snakefile are left as they are.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, Literal, Protocol

from chhs_core.pipeline import locks

Kind = Literal["run", "search", "manifest", "product"]
_COMMANDS: dict[str, Kind] = {
    "-m chhs_core job ": "run",
    "-m chhs_core search ": "search",
    "cp {params.frozen:q} ": "manifest",
    "-m chhs_core aggregate ": "product",
}
_RECORDED_CHANGES = ("code_changed", "params_changed", "input_changed", "software_stack_changed")


class Observer(Protocol):
    """Hears of a workflow that really executes, in its main process."""

    def starting(self, jobs: list[Any]) -> None:
        """These jobs of ours are due, and none has started."""

    def succeeded(self, job: Any) -> None: ...

    def worth_retrying(self, job: Any) -> bool: ...

    def failed(self, job: Any) -> None:
        """The job's last attempt has failed."""

    def ended(self, success: bool) -> None: ...


def kind(rule: Any) -> Kind | None:
    """Which of our rules this is. By its command, since a user's `use rule` may rename it."""
    return next((kind for text, kind in _COMMANDS.items() if text in (rule.shellcmd or "")), None)


class Engine:
    """Adapts one job graph. ``observer`` is None in a dry run, a report or a cluster job."""

    def __init__(self, workflow: Any, observer: Observer | None) -> None:
        self._workflow, self._dag, self._observer = workflow, workflow.dag, observer
        self._kinds = {rule: kind(rule) for rule in workflow.rules}
        self._adopted: set[Any] = set()
        self._started = False
        # Profiles do not reach a module, nor this option a cluster job that holds several runs.
        workflow.execution_settings.keep_going = True
        self._dag.dag_processors.append(self)

        persistence = workflow.persistence
        for name in _RECORDED_CHANGES:
            setattr(persistence, name, partial(self._changed, getattr(persistence, name)))
        persistence.incomplete = partial(self._incomplete, persistence.incomplete)
        if observer is not None:
            signed = partial(locks.signed_lock, persistence)
            lock = signed if workflow.execution_settings.lock else persistence.lock
            persistence.lock = partial(self._session, lock, observer)

    def process(self) -> None:
        """Snakemake calls this once it knows which jobs are due, and after each checkpoint rule."""
        due = self._dag.needrun_jobs()
        jobs = [job for job in due if self._kinds[job.rule] and job not in self._adopted]
        self._adopted.update(jobs)
        for job in jobs:
            if self._kinds[job.rule] != "manifest":
                # Our jobs put only whole files in place, and know which files are theirs.
                job.remove_existing_output = job.cleanup = _nothing
            if self._observer is not None:
                job.postprocess = partial(self._postprocess, job.postprocess, job, self._observer)
        if self._observer is not None:
            self._observer.starting(jobs)
            self._started = True

    def _changed(self, original: Callable[..., Any], job: Any, **options: Any) -> Any:
        """A store says itself whether it is current."""
        return () if self._kinds[job.rule] == "run" else original(job, **options)

    async def _incomplete(self, original: Callable[..., Any], job: Any) -> list[Any]:
        """A store says itself whether it is whole. Our other jobs need no --rerun-incomplete."""
        if self._kinds[job.rule] is None:
            return await original(job)
        if self._kinds[job.rule] != "run":
            self._dag.forcefiles.update(await original(job))
        return []

    @contextmanager
    def _session(self, lock: Callable[[], Any], observer: Observer) -> Iterator[None]:
        """Snakemake holds its lock around all the work, whichever Snakefile is the main one."""
        success = False
        with lock():
            try:
                yield
                success = True
            finally:
                if self._started:
                    observer.ended(success)

    async def _postprocess(
        self,
        original: Callable[..., Any],
        job: Any,
        observer: Observer,
        error: bool = False,
        **options: Any,
    ) -> None:
        await original(error=error, **options)
        if not error:
            observer.succeeded(job)
            return
        group = self._dag.get_job_group(job)
        unit = group or job
        if unit.attempt <= unit.restart_times:
            members = group.jobs if group else [job]
            if any(not self._kinds[one.rule] or observer.worth_retrying(one) for one in members):
                return
            unit.attempt = unit.restart_times + 1
        observer.failed(job)
        self._go_on_without(job)

    def _go_on_without(self, failed: Any) -> None:
        """Let our tables and figures start with what there is."""
        missing = {file for file in failed.output if not Path(file).exists()}
        for job in self._dag.depending[failed]:
            if self._kinds[job.rule] == "product" and self._dag.needrun(job):
                # Its named inputs are those that it cannot do without.
                if missing & {job.input.manifest, job.input.get("store")}:
                    continue
                job.input[:] = [file for file in job.input if file not in missing]
                self._dag._n_until_ready[job] -= 1
                self._dag.update_ready([job])


async def _nothing(*_: Any) -> None:
    pass
