"""Telling a live workflow from a dead one.

Snakemake's locks outlive a killed owner, and do not say whose they are. Every workflow therefore
also holds kernel locks, which end with it, and signs the locks that it takes from Snakemake.
"""

import json
import uuid
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from snakemake.exceptions import LockException

from chhs_core.runs.files import lock
from chhs_core.runs.layout import LOCKS, manifest_path
from chhs_core.spec.errors import InputError

_SIGNATURES = Path(".snakemake/chhs-locks")
_LOCK_FILES = Path(".snakemake/locks")


def claim(study_names: Collection[str]) -> list[BinaryIO]:
    """Claim the studies for as long as the returned files are open."""
    held = []
    for name in study_names:
        if (file := lock(LOCKS / f"{name}.study")) is None:
            raise InputError(
                f"The study '{name}' is already running in this folder. Wait for that workflow "
                "to end, or stop it. `chhs status` shows its progress."
            )
        held.append(file)
    if alone := lock(LOCKS / "folder"):
        with alone:
            _clear_unsigned(study_names)
    present = lock(LOCKS / "folder", shared=True, wait=True)
    assert present is not None
    return [*held, present]


@contextmanager
def signed_lock(persistence: Any) -> Iterator[None]:
    """Snakemake's lock, without its way of deleting everybody's locks at the end.

    The signature is the name of a file, which lists what is locked and is itself locked by the
    kernel for as long as the workflow lives.
    """
    for signature in {key for _, key in persistence._read_locks()}:
        if signature.startswith(f"{_SIGNATURES}/") and (file := lock(Path(signature))):
            with file:
                _unlock(persistence, signature)
    if persistence.locked:
        raise LockException
    signature = str(_SIGNATURES / uuid.uuid4().hex)
    wanted = {"input": persistence.all_inputfiles(), "output": persistence.all_outputfiles()}
    keys = {kind: [signature, *set(map(str, files))] for kind, files in wanted.items()}
    file = lock(Path(signature), wait=True)
    assert file is not None
    with file:
        file.write(json.dumps(keys).encode())
        file.flush()
        try:
            for kind in keys:
                persistence._write_locks(kind, keys[kind])
            yield
        finally:
            _unlock(persistence, signature)


def _unlock(persistence: Any, signature: str) -> None:
    for path, keys in _lock_files().items():
        if signature in keys:
            path.unlink(missing_ok=True)
    # The database backend can only delete all locks, so the others are written again.
    locks = Counter(persistence._read_locks())
    if signed := {kind for kind, key in locks if key == signature}:
        listed = json.loads(Path(signature).read_bytes() or b"{}")
        locks -= Counter((kind, key) for kind in signed for key in listed.get(kind, [signature]))
        persistence._delete_locks()
        for kind in ("input", "output"):
            persistence._write_locks(kind, [key for found, key in locks if found == kind])
    Path(signature).unlink(missing_ok=True)


def _clear_unsigned(study_names: Collection[str]) -> None:
    """Clear what a killed workflow of chhs 0.1.0 left. Only chhs has a store as its output."""
    manifests = {str(manifest_path(name)) for name in study_names}
    files = _lock_files()
    for path, keys in files.items():
        partner = path.with_name(path.name.replace("output", "input"))
        ours = any(key.startswith("results/runs/") and key.endswith(".zarr") for key in keys)
        if ours and partner != path:
            path.unlink(missing_ok=True)
            if not manifests.isdisjoint(files.get(partner, ())):
                partner.unlink(missing_ok=True)


def _lock_files() -> dict[Path, list[str]]:
    found = {}
    for path in _LOCK_FILES.glob("*.lock"):
        with suppress(FileNotFoundError):
            found[path] = path.read_text(errors="replace").split("\n")
    return found
