"""Moving a finished store into place, and clearing up after it.

Snakemake deletes a finished store if it did not see the job end well: when it was killed itself,
or when another run in the same cluster job failed. So a store is published as hard links, which
take no space, and its draft is kept until the whole workflow has succeeded.
"""

import os
import shutil
from pathlib import Path

from chhs_core.runs.files import lock, sync
from chhs_core.runs.layout import RunFiles
from chhs_core.runs.stores.store import made_by


def publish(files: RunFiles) -> None:
    """Make the finished draft appear as the store, all at once. The caller holds the lock."""
    links, replaced = files.work / "links", files.work / "replaced"
    _remove(links, replaced)
    try:
        shutil.copytree(files.draft, links, copy_function=os.link)
    except shutil.Error:  # A file system without hard links.
        _remove(links)
        links = files.draft
    files.store.parent.mkdir(parents=True, exist_ok=True)
    if files.store.exists():
        files.store.rename(replaced)
    links.rename(files.store)
    sync(files.store.parent)
    _remove(replaced)
    for checkpoint in files.checkpoints:
        checkpoint.unlink(missing_ok=True)


def republish(files: RunFiles, code: str) -> None:
    """Put back a finished store that Snakemake has deleted."""
    if not files.store.exists() and made_by(files.draft) == code and (held := lock(files.lock)):
        with held:
            publish(files)


def clear_work(files: RunFiles) -> None:
    """Delete the working files of a run whose store is in place, unless a job is using them."""
    if files.work.exists() and made_by(files.store) is not None and (held := lock(files.lock)):
        with held:
            _remove(files.work)


def _remove(*folders: Path) -> None:
    for folder in folders:
        # On NFS a folder cannot go while a file in it is open, as the lock is.
        shutil.rmtree(folder, ignore_errors=True)
