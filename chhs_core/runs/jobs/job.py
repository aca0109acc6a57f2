"""One job of the workflow: a frozen case in, a store out, and nothing lost if it is stopped."""

import logging
import signal
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from time import monotonic

from chhs_core.numerics.errors import ConvergenceError
from chhs_core.runs.files import lock
from chhs_core.runs.jobs import checkpoint
from chhs_core.runs.jobs.frozen import thaw
from chhs_core.runs.jobs.publish import publish
from chhs_core.runs.jobs.status import Status, explain, read_report, write_report
from chhs_core.runs.layout import RunFiles
from chhs_core.runs.stores.store import made_by
from chhs_core.runs.stores.writer import StoreWriter
from chhs_core.spec.cases.identity import code_fingerprint
from chhs_core.spec.errors import InputError

_log = logging.getLogger(__name__)
_STOP_SIGNALS = (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT, signal.SIGHUP)
_REPORT_SECONDS = 0.5


def run_job(files: RunFiles, threads: int) -> bool:
    """Compute a run, from its checkpoint if it has one. False if a signal stopped it first."""
    held = lock(files.lock)
    if held is None:
        _log.info("Another process is computing this run. Waiting for it to end.")
        held = lock(files.lock, wait=True)
    assert held is not None
    with held, _catching_stop_signals() as signals:
        earlier = read_report(files)
        if earlier.final:  # A scheduler's retry. Starting the workflow anew clears the report.
            raise ConvergenceError(earlier.note)
        job = _Job(files, Status("running", earlier.fraction), signals)
        try:
            return job.run(threads)
        except Exception as error:
            with suppress(OSError):
                job.report(
                    Status(
                        "failed",
                        job.status.fraction,
                        note=explain(error) or repr(error),
                        final=isinstance(error, ConvergenceError | InputError),
                    )
                )
            raise


class _Job:
    def __init__(self, files: RunFiles, status: Status, signals: list[signal.Signals]) -> None:
        self.files = files
        self.status = status
        self.signals = signals
        self.code = code_fingerprint()

    def report(self, status: Status) -> None:
        self.status = status
        write_report(self.files, status)

    def run(self, threads: int) -> bool:
        self.report(self.status)
        if made_by(self.files.draft) == self.code:
            _log.info("An earlier job finished this run.")
        elif not self._simulate(threads):
            return False
        publish(self.files)
        self.report(Status("done", 1.0))
        return True

    def _simulate(self, threads: int) -> bool:
        from chhs_core.runs.loop.simulation import Simulation

        case, checkpoint_seconds = thaw(self.files)
        writer = StoreWriter(self.files.draft, case)
        state = checkpoint.restore(self.files, self.code, writer)
        simulation = Simulation(case, threads=threads, state=state)
        if state is None:
            _log.info("Starting at step 0 with %d thread(s).", threads)
            writer.append(simulation.fields())
        else:
            _log.info("Resuming at step %d with %d thread(s).", simulation.step, threads)
        del state

        saved = reported = monotonic()
        first: tuple[float, float] | None = None
        writing = 0.0
        while not simulation.done:
            simulation.advance()
            now = monotonic()
            if simulation.snapshot is not None:
                writer.append(simulation.fields())
            # Read once: a signal between the two tests would stop the job without a checkpoint.
            stop = bool(self.signals) and not simulation.done
            if stop or (now - saved >= checkpoint_seconds and not simulation.done):
                checkpoint.save(self.files, self.code, writer, simulation.state())
                _log.info("Checkpoint at step %d (t = %g).", simulation.step, simulation.time)
                saved = monotonic()
            writing += monotonic() - now
            fraction = simulation.time / case.t_end
            if stop:
                note = f"stopped by {self.signals[0].name} at {fraction:.0%}, and will resume there"
                _log.warning("The run was %s.", note)
                self.report(Status("waiting", fraction, note=note))
                return False
            if first is None:  # The pace is taken from here on: the first step loads the kernels.
                first = now, fraction
            elif now - reported >= _REPORT_SECONDS and fraction > first[1]:
                left = (1 - fraction) * (now - first[0]) / (fraction - first[1])
                self.report(Status("running", fraction, left))
                reported = now

        series, now = simulation.series(), monotonic()
        writer.finish(series)
        _log.info(
            "Finished %d steps: %.2f s solving, %.2f s writing.",
            simulation.step,
            series["wall_seconds"].sum(),
            writing + monotonic() - now,
        )
        return True


@contextmanager
def _catching_stop_signals() -> Iterator[list[signal.Signals]]:
    """Collect requests to stop, to be honoured between two steps."""
    caught: list[signal.Signals] = []
    before = {
        number: signal.signal(number, lambda number, _: caught.append(signal.Signals(number)))
        for number in _STOP_SIGNALS
        if signal.getsignal(number) != signal.SIG_IGN  # As under nohup.
    }
    try:
        yield caught
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
