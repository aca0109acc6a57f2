"""Telling a live workflow from a dead one.

Snakemake's locks are plain files that outlive a killed owner. Every workflow therefore also holds
kernel locks, which do not.
"""

from collections.abc import Collection
from pathlib import Path
from typing import BinaryIO

from chhs_core.runs.files import lock
from chhs_core.runs.layout import RESULTS
from chhs_core.spec.errors import InputError

_OURS = RESULTS / ".locks"
_SNAKEMAKES = Path(".snakemake/locks")


def claim(study_names: Collection[str]) -> list[BinaryIO]:
    """Claim the studies for as long as the returned files are open, and clear stale locks."""
    held = []
    for name in study_names:
        if (file := lock(_OURS / f"{name}.study")) is None:
            raise InputError(
                f"The study '{name}' is already running in this folder. Wait for that workflow "
                "to end, or stop it. `chhs status` shows its progress."
            )
        held.append(file)
    if alone := lock(_OURS / "folder"):
        with alone:
            _clear_stale_locks(study_names)
    present = lock(_OURS / "folder", shared=True, wait=True)
    assert present is not None
    return [*held, present]


def _clear_stale_locks(study_names: Collection[str]) -> None:
    # Locks on other files may belong to somebody else's workflow in the same folder.
    folders = tuple(f"{RESULTS / name}/" for name in ("runs", *study_names))
    for path in _SNAKEMAKES.glob("*.lock"):
        if any(line.startswith(folders) for line in path.read_text(errors="replace").split("\n")):
            path.unlink()
