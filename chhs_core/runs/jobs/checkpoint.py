"""Checkpoints: the solver's state, and how much of the store belongs to it."""

import json
import logging
import zipfile
from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from chhs_core.runs.files import replacing, sync
from chhs_core.runs.layout import RunFiles
from chhs_core.runs.stores.writer import StoreWriter

_log = logging.getLogger(__name__)
_HEADER = "checkpoint_header"


def save(files: RunFiles, code: str, writer: StoreWriter, state: Mapping[str, np.ndarray]) -> None:
    """Write a checkpoint. At every moment one whole checkpoint stays on the disk."""
    last, previous = files.checkpoints
    header = json.dumps({"run": files.id, "code": code, "store": writer.written()})
    with replacing(last) as file:
        np.savez(file, allow_pickle=False, **state, **{_HEADER: np.array(header)})
        file.flush()
        with suppress(FileNotFoundError):
            last.replace(previous)
    sync(files.work)


def restore(files: RunFiles, code: str, writer: StoreWriter) -> dict[str, np.ndarray] | None:
    """The newest sound state, with ``writer`` wound back to it; or None, and an empty store."""
    for path in files.checkpoints:
        if not path.exists():
            continue
        try:
            # Zip checksums every member, so reading all of them finds any damage.
            with path.open("rb") as file, np.lib.npyio.NpzFile(file) as archive:
                if archive.zip is None or archive.zip.testzip() is not None:
                    raise ValueError("its checksum is wrong")
                state = dict(archive)
            header = json.loads(state.pop(_HEADER).item())
            if (header["run"], header["code"]) != (files.id, code):
                raise ValueError("it comes from other numerical code or another case")
            writer.resume(header["store"])
        except (zipfile.BadZipFile, ValueError, KeyError, EOFError, NotImplementedError) as error:
            _log.warning("Cannot use %s: %s.", path, error)
            path.unlink()
        else:
            return state
    writer.start()
    return None
