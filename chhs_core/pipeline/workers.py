"""Computing many tiny runs in a few processes, since starting one costs more than such a run.

Each run stays a job of Snakemake's, with its own store, log, failure and checkpoints. Only its
shell command is replaced, by a request to a process that runs ``chhs job`` again and again.
"""

import inspect
import threading
from collections.abc import Callable
from functools import wraps
from typing import Any

from snakemake.exceptions import SpawnedJobError

from chhs_core.pipeline.engine import kind
from chhs_core.runs.jobs.worker import Worker

_OWN_SOFTWARE = ("conda_env", "container_img", "env_modules")


class Workers:
    """Adapts one job graph whose jobs run on this machine."""

    def __init__(self, workflow: Any, is_tiny: Callable[[str], bool]) -> None:
        self._workflow, self._is_tiny = workflow, is_tiny
        self._waiting: set[str] = set()
        self._idle: list[Worker] = []
        self._lock = threading.Lock()
        for rule in workflow.rules:
            if kind(rule) == "run":
                rule.run_func = self._instead_of(rule.run_func)
        workflow.dag.dag_processors.append(self)

    def process(self) -> None:
        """Snakemake calls this once it knows which jobs are due."""
        jobs = self._workflow.dag.needrun_jobs()
        runs = [job.wildcards.run for job in jobs if kind(job.rule) == "run"]
        tiny = set(filter(self._is_tiny, runs))
        # With a core for each there is no start to save. A cluster job runs one at a time.
        if len(tiny) > (self._workflow.cores if self._workflow.is_main_process else 1):
            self._waiting = tiny

    def _instead_of(self, shell: Callable[..., None]) -> Callable[..., None]:
        names = list(inspect.signature(shell).parameters)

        @wraps(shell)
        def run(*values: Any) -> None:
            job = dict(zip(names, values, strict=False))
            plain = job["threads"] == 1 and not any(job[name] for name in _OWN_SOFTWARE)
            if plain and job["wildcards"].run in self._waiting:
                self._compute(job["wildcards"].run, job["log"][0], job["bench_record"])
            else:
                shell(*values)

        return run

    def _compute(self, run: str, log: str, benchmark: Any) -> None:
        worker = self._take()
        answer = worker.compute(run, log)
        with self._lock:
            self._waiting.discard(run)
            if answer:
                self._idle.append(worker)
            spare = [] if answer else [worker]
            while self._idle and not self._waiting:
                spare.append(self._idle.pop())
        for process in spare:
            process.communicate()  # The end of its input ends it.
        code, seconds, cpu_seconds = answer or (1, 0, 0)
        if code:
            raise SpawnedJobError  # Snakemake then reports the job and its log, with no traceback.
        if benchmark is not None:  # The process's memory is not this run's, and so is left out.
            benchmark.running_time, benchmark.data_collected = seconds, True
            benchmark.cpu_time, benchmark.cpu_usage = cpu_seconds, 100 * cpu_seconds

    def _take(self) -> Worker:
        with self._lock:
            while self._idle:
                if (worker := self._idle.pop()).poll() is None:
                    return worker
        return Worker()
