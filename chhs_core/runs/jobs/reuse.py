"""Taking what a finished run has already computed: a case that differs only in its times."""

import json
import logging
import os
import shutil
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from chhs_core.runs.files import replacing
from chhs_core.runs.jobs.checkpoint import FINAL_STATE, final_state
from chhs_core.runs.jobs.status import origin
from chhs_core.runs.layout import RunFiles
from chhs_core.runs.loop.dataset import Record, provenance
from chhs_core.runs.stores.store import contents
from chhs_core.runs.stores.writer import StoreWriter
from chhs_core.spec.cases.case import Case
from chhs_core.spec.cases.identity import run_id
from chhs_core.spec.errors import InputError
from chhs_core.spec.files.zarr_store import Store

_log = logging.getLogger(__name__)
# In results/: the lineage of each store, so that a job need not read thousands of them.
_LINEAGES = ".lineages.json"
_WORTH_NOTING = 16


@dataclass(frozen=True)
class Donor:
    """A finished run that has all of a case's snapshots, as far as it goes."""

    store: Store
    snapshots: dict[float, int]  # the case's times, each with its place in the store
    end: float  # where the donor ends
    whole: bool  # Nothing is left to compute.


def lineage(case: Case) -> str:
    """What cases share if they differ only in ``t_end`` and ``snapshots``."""
    timeless = case.model_copy(update={"t_end": 1.0, "snapshots": ()})
    in_a_formula = timeless.to_json().count("t_end") > 1
    return run_id(case.model_copy(update={"snapshots": ()}) if in_a_formula else timeless)


def best_donor(files: RunFiles, case: Case) -> Donor | None:
    """The finished run that leaves the least to compute."""
    donors = []
    for path in _relatives(files, lineage(case)):
        with suppress(InputError):
            donors.append(_as_donor(Store(path), case))
    return max(filter(None, donors), key=lambda donor: (donor.whole, donor.end), default=None)


def take_over(
    files: RunFiles, case: Case, writer: StoreWriter
) -> Record | dict[str, np.ndarray] | None:
    """Write the snapshots that another run has, if one does.

    Returns the record if that is the whole run, and otherwise the state to continue from.
    """
    if (donor := best_donor(files, case)) is None:
        return None
    name = donor.store.path.stem
    try:
        variables = contents(donor.store)[0]
        fields = {key: array for key, (on, array, _) in variables.items() if "time" in on}
        rest = _record(donor, files.draft) if donor.whole else final_state(donor.store.path)
        for time, index in donor.snapshots.items():
            writer.append(time, {key: array[index] for key, array in fields.items()})
    except (ValueError, FileNotFoundError) as error:
        _log.warning("Cannot use the run %s: %s.", name, str(error).rstrip("."))
        writer.start()
        return None
    if case.adaptive:  # Its steps landed on the donor's times, so the case alone does not fix them.
        writer.attributes["derived_from"] = name
    _log.info("Took %s from the run %s.", "everything" if donor.whole else "the start", name)
    return rest


def _relatives(files: RunFiles, wanted: str) -> Iterator[Path]:
    """The other stores of this lineage."""
    folder, notes = files.store.parent, files.results / _LINEAGES
    label = files.id.rpartition("-")[0]
    try:
        names = [name for name in os.listdir(folder) if name.startswith(label)]  # noqa: PTH208
    except FileNotFoundError:
        return
    known: dict[str, str] = {}
    with suppress(OSError, ValueError, TypeError):
        known.update(json.loads(notes.read_bytes()))
    before = len(known)
    for name in names:
        if name not in known:
            with suppress(InputError, OSError, KeyError):
                known[name] = _lineage_of(Store(folder / name))
    # A store's name fixes its lineage, so a note is never stale, and a lost one only costs time.
    if len(known) > max(before, _WORTH_NOTING):
        with suppress(OSError), replacing(notes, durable=False) as file:
            file.write(json.dumps(known).encode())
    yield from (
        folder / name
        for name in sorted(names)
        if known.get(name) == wanted and name != files.store.name
    )


def _lineage_of(store: Store) -> str:
    return lineage(Case.from_json(store.attributes["case"]))


def _as_donor(store: Store, case: Case) -> Donor | None:
    def moment(time: float) -> float:
        return time if case.adaptive else round(time / case.dt)

    made_by = origin(store.path)
    if made_by == "outdated" or _lineage_of(store) != lineage(case):
        return None
    times = store.arrays["time"][:].tolist()
    places, end = {moment(time): index for index, time in enumerate(times)}, times[-1]
    wanted = {moment(time): time for time in case.snapshot_times if moment(time) <= moment(end)}
    whole = moment(case.t_end) <= moment(end)
    if not whole and "stopped_by" in store.attributes:
        wanted.setdefault(moment(end), end)
        whole = True
    # Only the code that wrote a state knows what it holds.
    continues = made_by == "this code" and (store.path / FINAL_STATE).exists()
    if not (wanted.keys() <= places.keys() and (whole or continues)):
        return None
    return Donor(store, {time: places[at] for at, time in wanted.items()}, end, whole)


def _record(donor: Donor, draft: Path) -> Record:
    """The donor's record up to the case's end. If that is all of it, its state is shared too."""
    variables, coordinates, attributes = contents(donor.store)
    step_times = coordinates["step_time"][1]
    steps = 1 + int(np.abs(step_times - max(donor.snapshots)).argmin())
    series = {name: array[:steps] for name, (on, array, _) in variables.items() if on == ["step"]}
    constants = {
        name: array[:]
        for name, (on, array, _) in variables.items()
        if on[0] not in ("step", "time")
    }
    warnings, stopped_by = json.loads(attributes["warnings"]), attributes.get("stopped_by")
    if steps < len(step_times):
        warnings, stopped_by = [f"In a run to t = {donor.end:g}: {text}" for text in warnings], None
    elif (state := donor.store.path / FINAL_STATE).exists():
        try:
            os.link(state, draft / FINAL_STATE)
        except OSError:
            shutil.copyfile(state, draft / FINAL_STATE)
    made_by = {name: attributes[name] for name in provenance() if name in attributes}
    series = {"step_time": step_times[:steps], **series}
    return Record(series, constants, warnings, stopped_by, made_by)
