"""``chhs job``: what the workflow's ``simulate`` rule calls. Internal."""

import argparse
import gc
import logging
import os

_THREAD_LIMITS = ("NUMBA", "OMP", "OPENBLAS", "MKL", "NUMEXPR")


def add_parser(subparsers: argparse._SubParsersAction) -> None:
    parser = subparsers.add_parser("job", description="Compute one frozen run. Internal.")
    parser.add_argument("id")
    parser.add_argument("--threads", type=int, default=1)
    parser.set_defaults(run=_run)


def _run(args: argparse.Namespace) -> int:
    # A cluster node may have more cores than this job was given. These libraries size their
    # pools on import, so the limit comes first.
    os.environ.update({f"{name}_NUM_THREADS": str(args.threads) for name in _THREAD_LIMITS})
    logging.basicConfig(format="%(asctime)s %(message)s", datefmt="%F %T")
    logging.getLogger("chhs_core").setLevel(logging.INFO)
    logging.raiseExceptions = False  # On a full disk the log fails too.
    # Most of a small job is imports, whose objects the collector would scan again and again.
    gc.set_threshold(200_000)

    from chhs_core.runs.jobs.job import run_job
    from chhs_core.runs.layout import RunFiles

    finished = run_job(RunFiles(args.id), args.threads)
    gc.freeze()  # Nor need it scan them on exit.
    return 0 if finished else os.EX_TEMPFAIL
