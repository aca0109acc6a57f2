"""Reading a run's Zarr store, and telling a finished one from anything else.

Only ``open_run`` imports xarray: a dry run inspects thousands of stores.
"""

import json
import math
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from chhs_core.spec.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

METADATA = "zarr.json"
RAW = {"name": "bytes", "configuration": {"endian": "little"}}


def open_run(path: str | os.PathLike[str]) -> "xr.Dataset":
    """Open a finished run lazily. Raises InputError for a partial, damaged or newer store."""
    import xarray as xr

    from chhs_core.runs.loop.dataset import FORMAT_VERSION

    found = read_attributes(Path(path))["format_version"]
    if found > FORMAT_VERSION:
        raise InputError(
            f"{path} has format {found}, and this version of chhs reads up to format "
            f"{FORMAT_VERSION}. Upgrade chhs."
        )
    # Absolute, so that lazy reads survive a change of directory.
    return xr.open_dataset(Path(path).absolute(), engine="zarr", consolidated=True, cache=False)


def read_attributes(path: Path) -> dict[str, Any]:
    """The attributes of a finished store. Raises InputError for anything else."""
    if not path.exists():
        raise InputError(f"{path} does not exist. `chhs status` shows which runs are done.")
    remedy = "Repeat `chhs run` to compute it."
    try:
        root = json.loads((path / METADATA).read_bytes())
        attributes, arrays = root["attributes"], root["consolidated_metadata"]["metadata"]
        attributes["format_version"] = int(attributes["format_version"])
        sizes = {data_file(name, array): _data_size(array) for name, array in arrays.items()}
    except (FileNotFoundError, NotADirectoryError, ValueError, LookupError, TypeError):
        raise InputError(f"{path} is not the store of a finished run. {remedy}") from None
    # Zarr reads a missing chunk as fill values without a word, as after an interrupted copy.
    for name, size in sizes.items():
        if size is not None and size != file_size(f"{path}/{name}"):
            raise InputError(f"{path} is damaged: {name} is missing or cut short. {remedy}")
    return attributes


def made_by(path: Path) -> str | None:
    """The fingerprint of the code that made a store; None unless the store is finished."""
    try:
        return read_attributes(path).get("code_fingerprint", "")
    except InputError:
        return None


def data_file(name: str, array: dict[str, Any]) -> str:
    """The one file that holds an array's values, relative to the store."""
    return f"{name}/c" + ".0" * len(array["shape"])


def file_size(path: str | Path) -> int:
    """The size in bytes; 0 if there is no such file."""
    try:
        return os.stat(path).st_size  # noqa: PTH116 (a Path for each costs more than the call)
    except FileNotFoundError:
        return 0


def _data_size(array: dict[str, Any]) -> int | None:
    """The size of an array's data file; None if another program chose its layout."""
    shape, codecs = array["shape"], array["codecs"]
    if array["chunk_key_encoding"]["configuration"]["separator"] != ".":
        return None
    values = math.prod(shape) * int(array["data_type"].lstrip("abcdefghijklmnopqrstuvwxyz")) // 8
    if codecs == [RAW]:
        return values
    if codecs[0].get("configuration", {}).get("codecs") == [RAW]:
        return values + 16 * shape[0] + 4  # A shard ends with its index and that index's checksum.
    return None
