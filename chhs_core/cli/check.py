"""``chhs check``: validate studies and list what their runs will cost."""

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from chhs_core.spec.errors import InputError

if TYPE_CHECKING:
    from chhs_core.spec.cases.case import Case
    from chhs_core.spec.studies.study import Study


def add_parser(subparsers: argparse._SubParsersAction) -> None:
    parser = subparsers.add_parser(
        "check",
        usage="chhs check STUDY [STUDY ...] [--draw [PICTURE]]",
        help="validate a study, and list its runs with their memory, disk and time",
        description="Validate every case of a study, and list the runs with estimates of memory, "
        "disk and time. Runs nothing, and writes nothing but what --draw asks for.",
    )
    parser.add_argument("studies", nargs="*", type=Path, metavar="STUDY", help="a study file")
    parser.add_argument(
        "--draw",
        nargs="?",
        const=True,
        type=Path,
        metavar="PICTURE",
        help="draw the solid, openings, wells and initial field (default: <study>-setup.png)",
    )
    parser.set_defaults(run=_run)


def _run(args: argparse.Namespace) -> int:
    from chhs_core.pipeline.products import products
    from chhs_core.spec.studies.study import load_study

    if isinstance(args.draw, Path) and args.draw.suffix.lower() in (".yaml", ".yml"):
        args.studies, args.draw = [args.draw, *args.studies], True
    if not args.studies:
        raise InputError("Name a study file, as in `chhs check my.yaml`.")
    if isinstance(args.draw, Path) and len(args.studies) > 1:
        raise InputError("One picture cannot show several studies. Give --draw without a name.")
    code = 0
    for index, path in enumerate(args.studies):
        try:
            study = load_study(path)
            products(study)  # refuses a comparison that no run fits
        except InputError as error:
            print(error, file=sys.stderr)
            code = 2
            continue
        print("\n" * bool(index) + _report(study), flush=True)
        for warning in study.warnings:
            print(f"Warning: {warning}", file=sys.stderr)
        if args.draw:
            from chhs_core.figures.preview import write_geometry

            picture = Path(f"{study.name}-setup.png") if args.draw is True else args.draw
            print("Drew", ", ".join(map(str, write_geometry(study, picture))))
    return code


def _porosity(case: "Case", known: dict[str, str]) -> str:
    """The fluid's share of the cells. Most sweeps keep their solid, which is then read once."""
    from chhs_core.spec.cases.geometry import Geometry

    key = repr((case.solid, case.cells, case.length, isinstance(case.solid, str) and case.numbers))
    if key not in known:
        known[key] = f"{Geometry(case).fluid.mean():.3f}"
    return known[key]


def _report(study: "Study") -> str:
    from chhs_core.pipeline.machine import memory_bytes, size
    from chhs_core.runs.jobs.status import duration
    from chhs_core.spec.cases.estimate import estimate
    from chhs_core.spec.studies.labels import describe

    costs = [estimate(run.case) for run in study.all_runs]
    porous = any(run.case.solid is not None for run in study.runs)
    headings = ["steps", "snapshots", "threads", "memory", "disk", "time"] + ["porosity"] * porous
    rows = [["run", *headings, ""]]
    porosities: dict[str, str] = {}
    for run, cost in zip(study.all_runs, costs, strict=True):
        rows.append(
            [
                run.id,
                str(run.case.steps or "adaptive"),
                str(len(run.case.snapshot_times)),
                str(cost.threads),
                size(cost.memory_bytes),
                size(cost.disk_bytes),
                duration(cost.seconds),
                *([_porosity(run.case, porosities)] if porous else []),
                describe(run.parameters, "="),
            ]
        )
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [f"{study.title}: {len(costs)} run{'s' * (len(costs) > 1)}, all valid"]
    for name, *numbers, swept in rows:
        cells = [name.ljust(widths[0]), *map(str.rjust, numbers, widths[1:]), swept]
        lines.append(("  " + "  ".join(cells)).rstrip())
    memory = max(cost.memory_bytes for cost in costs)
    lines.append(
        f"Estimated: up to {size(memory)} of memory per run, "
        f"{size(sum(cost.disk_bytes for cost in costs))} of disk, and roughly "
        f"{duration(sum(cost.seconds for cost in costs))} one after another."
    )
    # Only a note: this may be a login node, and the jobs may get larger machines.
    if memory > (here := memory_bytes()):
        lines.append(f"This machine has only {size(here)} of memory. Use a larger one.")
    return "\n".join(lines)
