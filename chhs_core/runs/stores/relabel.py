"""A run's units. They are no part of its id, so they may change after it was computed."""

import json
from collections.abc import MutableMapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from chhs_core.runs.files import replacing
from chhs_core.runs.loop.dataset import unit_note
from chhs_core.spec.cases.case import Case
from chhs_core.spec.files.zarr_store import METADATA

if TYPE_CHECKING:
    import xarray as xr


def _label(notes: MutableMapping[Any, Any], name: str, case: Case) -> None:
    notes.pop("units", None)
    notes.update(unit_note(name, case))


def as_case(run: "xr.Dataset", case: Case) -> "xr.Dataset":
    """The run with the units and paths of this case. Its store has those of any study's."""
    run.attrs["case"] = case.to_json()
    for name, variable in run.variables.items():
        _label(variable.attrs, str(name), case)
    return run


def relabel(store: Path, case: Case) -> None:
    """Give a finished store this case's units, for programs that read it directly."""
    root = json.loads((store / METADATA).read_bytes())
    stored, units = json.loads(root["attributes"]["case"]), case.to_dict().get("units")
    if stored.pop("units", None) == units:
        return
    root["attributes"]["case"] = json.dumps(
        stored | ({"units": units} if units else {}), sort_keys=True
    )
    arrays = root["consolidated_metadata"]["metadata"]
    for name, array in arrays.items():
        _label(array["attributes"], name, case)
    # The root comes last, so that an interruption leaves the store due.
    for folder, metadata in (*arrays.items(), ("", root)):
        with replacing(store / folder / METADATA, durable=True) as file:
            file.write(json.dumps(metadata).encode())
