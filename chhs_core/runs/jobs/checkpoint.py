"""Checkpoints: the solver's state, how much of the store belongs to it, and the run so far."""

import json
import logging
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from chhs_core.runs.files import naming, replacing, sync
from chhs_core.runs.layout import RunFiles
from chhs_core.runs.loop.dataset import Record, provenance
from chhs_core.runs.loop.watch import State
from chhs_core.runs.stores.writer import StoreWriter
from chhs_core.spec.cases.identity import code_fingerprint

if TYPE_CHECKING:
    from chhs_core.runs.loop.simulation import Simulation

_log = logging.getLogger(__name__)
_Arrays = dict[str, np.ndarray]
_HEADER = "checkpoint_header"
# In a finished store: the state after the last step, from which a longer run continues.
FINAL_STATE = "solver_state.npz"


class Progress(NamedTuple):
    """A run up to a checkpoint."""

    time: float
    fields: _Arrays  # at that time
    record: Record
    written: dict[str, Any]  # the snapshots, as StoreWriter describes them


def save(files: RunFiles, writer: StoreWriter, simulation: "Simulation", now: State) -> None:
    """Write a checkpoint. At every moment one whole checkpoint stays on the disk."""
    last, previous = files.checkpoints
    header = {
        "run": files.id,
        "code": code_fingerprint(),
        "store": writer.written(),
        "time": now.time,
        "warnings": simulation.warnings,
        "origin": provenance(),
    }
    parts: dict[str, Mapping[str, Any]] = {
        "state": simulation.state(),
        "fields": now.fields,
        "series": simulation.series(),
        "constants": simulation.constants(),
    }
    arrays = {f"{part}/{name}": parts[part][name] for part in parts for name in parts[part]}
    with replacing(last) as file:
        np.savez(file, allow_pickle=False, **arrays, **{_HEADER: np.array(json.dumps(header))})
        file.flush()
        with suppress(FileNotFoundError):
            last.replace(previous)
    sync(files.work)


def restore(files: RunFiles, writer: StoreWriter) -> _Arrays | None:
    """The newest sound state, with ``writer`` wound back to it; or None, and an empty store."""
    for path in files.checkpoints:
        if not path.exists():
            continue
        try:
            with _opened(path, verify=True) as archive:
                header, state = _header(archive), _part(archive, "state")
                if (header["run"], header["code"]) != (files.id, code_fingerprint()):
                    raise ValueError("it comes from other numerical code or another case")
                writer.resume(header["store"])
        except ValueError as error:
            _log.warning("Cannot use %s: %s.", path, error)
            path.unlink()
        else:
            return state
    writer.start()
    return None


def can_be_opened(files: RunFiles) -> bool:
    """Whether ``progress`` has something to read."""
    for path in files.checkpoints:
        with suppress(FileNotFoundError, ValueError), _opened(path) as archive:
            if "fields/phi" in archive:
                return True
    return False


def progress(files: RunFiles) -> Progress | None:
    """What the newest sound checkpoint holds. A job may be writing the next one meanwhile."""
    for path in files.checkpoints:
        with suppress(FileNotFoundError, ValueError), _opened(path) as archive:
            header, series = _header(archive), _part(archive, "series")
            constants = _part(archive, "constants")
            record = Record(series, constants, header["warnings"], origin=header["origin"])
            return Progress(header["time"], _part(archive, "fields"), record, header["store"])
    return None


def save_final_state(store: Path, state: Mapping[str, Any]) -> None:
    """Put the state into a store in the making. A run is not lost for want of room for it."""
    path = store / FINAL_STATE
    try:
        with naming(path):
            np.savez(path, allow_pickle=False, **state)
    except OSError as error:
        path.unlink(missing_ok=True)
        _log.warning("Cannot keep the solver's state, so a longer run will start anew: %s", error)


def final_state(store: Path) -> _Arrays:
    """Raises ValueError if the state is damaged."""
    with _opened(store / FINAL_STATE, verify=True) as archive:
        return dict(archive)


@contextmanager
def _opened(path: Path, verify: bool = False) -> Iterator[Mapping[str, np.ndarray]]:
    """An archive of arrays. Any damage to it becomes a ValueError."""
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file) as archive:
            # Zip checksums every member, so reading all of them finds any damage.
            if verify and (archive.zip is None or archive.zip.testzip() is not None):
                raise ValueError("its checksum is wrong")
            yield archive
    except (zipfile.BadZipFile, KeyError, EOFError, NotImplementedError) as error:
        raise ValueError(str(error)) from None


def _header(archive: Mapping[str, np.ndarray]) -> dict[str, Any]:
    return json.loads(archive[_HEADER].item())


def _part(archive: Mapping[str, np.ndarray], part: str) -> _Arrays:
    prefix = f"{part}/"
    return {key.removeprefix(prefix): archive[key] for key in archive if key.startswith(prefix)}
