"""``chhs init``: write a commented study to start from."""

import argparse
import shlex
from importlib.resources import files
from pathlib import Path

from chhs_core.spec.errors import InputError


def add_parser(subparsers: argparse._SubParsersAction) -> None:
    parser = subparsers.add_parser(
        "init",
        help="write a commented study file",
        description="Write a small commented study, and beside it a JSON Schema that gives "
        "editors completion and help. Never overwrites a study.",
    )
    parser.add_argument(
        "path",
        nargs="?",
        type=Path,
        default=Path("study.yaml"),
        metavar="FILE",
        help="the file to write, whose stem names the study (default: %(default)s)",
    )
    parser.set_defaults(run=_run)


def _run(args: argparse.Namespace) -> int:
    from chhs_core.spec.studies.schema import schema_text
    from chhs_core.spec.studies.study import study_name

    path = args.path / "study.yaml" if args.path.is_dir() else args.path
    if path.suffix.lower() not in (".yaml", ".yml"):
        path = path.with_name(f"{path.name}.yaml")
    study_name(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        with path.open("xb") as file:
            file.write(files("chhs_core.spec.studies").joinpath("template.yaml").read_bytes())
    except FileExistsError:
        raise InputError(
            f"{path} already exists. Give another name, as in `chhs init other.yaml`."
        ) from None
    path.with_name("study.schema.json").write_text(schema_text(), encoding="utf-8")
    word = shlex.quote(f"./{path}" if str(path).startswith("-") else str(path))
    print(f"Wrote {path}. Edit it, then:\n  chhs check {word}\n  chhs run {word} --cores 2")
    return 0
