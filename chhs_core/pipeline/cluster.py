"""Keeping what a cluster is asked for true to the plan, whatever options the user adds."""

import json
import re
import sys
import uuid
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from snakemake.iocontainers import ResourceList
from snakemake.jobs import GroupJob

from chhs_core.pipeline.engine import kind

TINY = "tiny"
_EARLY_WARNING = "--signal=USR1@60"


class Cluster:
    """Adapts one job graph. ``group_minutes`` gives the time that tiny runs need in a row."""

    def __init__(
        self, workflow: Any, limit: int, group_minutes: Callable[[list[str], int], int]
    ) -> None:
        self._workflow, self._limit, self._group_minutes = workflow, limit, group_minutes
        # Here and not in the profile, whose list a user's --resources would replace.
        if workflow.global_resources.get("runs_at_once").value is None:
            workflow.register_resource("runs_at_once", 1)
        workflow.resource_scopes["runs_at_once"] = "local"
        for rule in workflow.rules:
            rule.expand_resources = partial(self._resources, rule.expand_resources, kind(rule))
        workflow.dag.dag_processors.append(self)
        mend_job_states()

    def process(self) -> None:
        """Snakemake calls this once it has formed the groups."""
        dag = self._workflow.dag
        for job in dag.needrun_jobs():
            if group := dag.get_job_group(job):
                group.__class__, group.minutes = _Group, self._minutes
            if kind(job.rule) == "product" and "get_wait_for_files" not in vars(job):
                job.get_wait_for_files = partial(_plain_paths, job.get_wait_for_files)

    def _resources(self, original: Any, rule_kind: str | None, *args: Any, **options: Any) -> Any:
        wanted = dict(original(*args, **options).items())
        if isinstance(wanted.get("runtime"), int):
            wanted["runtime"] = min(wanted["runtime"], self._limit)
        # As a resource of the rule it would displace the user's, or be displaced by it.
        extra = wanted.get("slurm_extra", "")
        if rule_kind in ("run", "search") and "--signal" not in extra:
            wanted["slurm_extra"] = f"{extra} {_EARLY_WARNING}".strip()
        return ResourceList(fromdict=wanted)

    def _minutes(self, group: Any, total: int) -> int:
        """Snakemake adds up the members' times, each with its own margin for starting."""
        if group.groupid == TINY and all(kind(job.rule) == "run" for job in group.jobs):
            in_a_row = self._group_minutes([job.wildcards.run for job in group.jobs], group.attempt)
            total = max(in_a_row, *(job.resources.runtime for job in group.jobs))
        return min(total, self._limit)


class _Group(GroupJob):
    __slots__ = ()

    @property
    def resources(self) -> Any:
        wanted = dict(super().resources.items())
        if "runtime" in wanted:
            wanted["runtime"] = self.minutes(self, wanted["runtime"])
        return ResourceList(fromdict=wanted)


def pass_config_as_file(workflow: Any) -> Path:
    """Snakemake misquotes much punctuation in a job's command line, so --config stays out of it."""
    settings = workflow.config_settings
    path = Path(".snakemake", f"chhs-config-{uuid.uuid4().hex}.json").absolute()
    path.write_text(json.dumps(dict(settings.config), default=str))
    settings.configfiles, settings.config_args = [*settings.configfiles, path], []
    return path


def _plain_paths(original: Callable[..., list[str]], **options: Any) -> list[str]:
    """The files that a job waits for are on its command line too."""
    return [path for path in original(**options) if re.fullmatch(r"[\w./+-]+", path)]


def mend_job_states() -> None:
    """The Slurm plugin waits for ever on a job whose state it does not know to be an end.

    It knows only bare words, and sacct adds to them, as in "CANCELLED by 1000" or "CANCELLED+".

    It also waits for a pre-empted job to be requeued, and some partitions never do. A job that is
    still pre-empted at the next poll counts as cancelled, and so is submitted again. Should Slurm
    requeue it after all, the run's lock makes one of the two jobs wait for the other.
    """
    plugin: Any = sys.modules.get("snakemake_executor_plugin_slurm")
    if (original := getattr(plugin, "query_job_status", None)) is None:
        return
    before: set[str] = set()

    async def query(*args: Any, **options: Any) -> Any:
        nonlocal before
        states, seconds = await original(*args, **options)
        if states is not None:
            states = {job: re.split("[ +]", state)[0] for job, state in states.items()}
            now = {job for job, state in states.items() if state == "PREEMPTED"}
            states, before = states | dict.fromkeys(now & before, "CANCELLED"), now
        return states, seconds

    plugin.query_job_status = query
