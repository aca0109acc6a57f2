"""Reading Zarr stores.

The zarr library reads a file that is missing as fill values, without a word, and its import takes
longer than a small run. chhs writes raw values, so they are read here, and every read is checked.
The library decodes only what another program may have written.
"""

import base64
import json
import math
import os
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from chhs_core.spec.errors import InputError

METADATA = "zarr.json"
RAW = {"name": "bytes", "configuration": {"endian": "little"}}
_FOR_XARRAY = ("coordinates", "_FillValue")  # Attributes that say how to decode an array.


@dataclass(frozen=True)
class StoredArray:
    """An array on disk. Index it along its first axis, with a number or a slice."""

    file: Path
    shape: tuple[int, ...]
    dtype: np.dtype
    dimensions: list[str]
    attributes: dict[str, Any]
    modified: int | None = None  # The file's time when it was opened, unless it is still growing.
    raw: bool = True

    def __getitem__(self, index: int | slice) -> np.ndarray:
        rows = range(self.shape[0])[index]
        try:
            if not self.raw:
                import zarr

                return np.asarray(zarr.open_array(self.file.parent, mode="r")[index])
            if isinstance(rows, int):
                return self._read(rows, 1)[0]
            first, last = sorted((rows[0], rows[-1])) if rows else (0, -1)
            return self._read(first, last + 1 - first)[:: rows.step]
        except (FileNotFoundError, NotADirectoryError):
            raise self._lost("moved or deleted") from None

    def _read(self, first: int, count: int) -> np.ndarray:
        values = np.empty((count, *self.shape[1:]), self.dtype)
        with self.file.open("rb") as file:
            file.seek(first * math.prod(self.shape[1:]) * self.dtype.itemsize)
            if file.readinto(values.data) < values.nbytes:
                raise self._lost("cut short")
            if self.modified not in (None, os.fstat(file.fileno()).st_mtime_ns):
                raise self._lost("replaced")
        return values

    def _lost(self, how: str) -> InputError:
        return InputError(f"{self.file.parent} was {how} after its run was opened. Open it again.")


class Store:
    """The store of a finished run. Raises InputError for anything else."""

    def __init__(self, path: Path) -> None:
        if not path.exists():
            raise InputError(f"{path} does not exist. `chhs status` shows which runs are done.")
        # Absolute, so that later reads survive a change of directory.
        self.path = path.absolute()
        remedy = "Repeat `chhs run` to compute it."
        try:
            root = json.loads((path / METADATA).read_bytes())
            self.attributes: dict[str, Any] = root["attributes"]
            self.attributes["format_version"] = int(self.attributes["format_version"])
            self._metadata = root["consolidated_metadata"]["metadata"]
            sizes = {name: _data_size(array) for name, array in self._metadata.items()}
        except (FileNotFoundError, NotADirectoryError, ValueError, LookupError, TypeError):
            raise InputError(f"{path} is not the store of a finished run. {remedy}") from None
        self._modified = {}
        for name, size in sizes.items():
            if size is None:
                continue
            file = data_file(name, len(self._metadata[name]["shape"]))
            found = _stat(f"{path}/{file}")
            if found is None or found.st_size != size:
                raise InputError(f"{path} is damaged: {file} is missing or cut short. {remedy}")
            self._modified[name] = found.st_mtime_ns

    @cached_property
    def arrays(self) -> dict[str, StoredArray]:
        return {
            name: StoredArray(
                self.path / data_file(name, len(array["shape"])),
                tuple(array["shape"]),
                np.dtype(array["data_type"]).newbyteorder("<"),
                array["dimension_names"],
                {k: v for k, v in array["attributes"].items() if k not in _FOR_XARRAY},
                self._modified.get(name),
                raw=name in self._modified,
            )
            for name, array in self._metadata.items()
        }


def arrays_of_any_store(path: Path) -> Iterator[tuple[str, Any, dict[str, Any], Any]]:
    """Each array of an input store: its name, itself, its attributes and its dimensions' names."""
    import zarr

    # A store's metadata is consolidated last of all, so an unfinished one has none.
    try:
        group: Any = zarr.open_group(path, mode="r", use_consolidated=True)
    except (ValueError, KeyError, FileNotFoundError):
        raise InputError(
            f"{path} is not the store of a finished run. Name a folder such as "
            "results/runs/<id>.zarr; the 'path' column of runs.csv lists them. "
            f"For a folder of pictures, write a pattern such as {path.name}/*.png."
        ) from None
    if "format_version" in group.attrs:
        Store(path)  # which refuses a damaged one
    for name, array in group.arrays():
        names = getattr(array.metadata, "dimension_names", None)
        yield name, array, _attributes(array), names or array.attrs.get("_ARRAY_DIMENSIONS", ())


def _attributes(array: Any) -> dict[str, Any]:
    """With ``_FillValue`` as a number, from where xarray keeps it in either version of Zarr."""
    attributes = dict(array.attrs)
    fill = attributes.get("_FillValue")
    if isinstance(fill, str) and array.dtype.kind == "f":
        packed = fill.endswith("=")
        fill = np.frombuffer(base64.b64decode(fill), "<f8")[0] if packed else float(fill)
    elif fill is None and array.metadata.zarr_format == 2 and "_ARRAY_DIMENSIONS" in attributes:
        # 0 is also what the zarr library writes when nothing is missing.
        fill = array.fill_value if array.fill_value or "scale_factor" in attributes else None
    return attributes if fill is None else attributes | {"_FillValue": fill}


def data_file(name: str, dimensions: int) -> str:
    """The one file that holds an array's values, relative to the store."""
    return f"{name}/c" + ".0" * dimensions


def file_size(path: Path) -> int:
    """The size in bytes; 0 if there is no such file."""
    return found.st_size if (found := _stat(path)) else 0


def _stat(path: str | Path) -> os.stat_result | None:
    try:
        return os.stat(path)  # noqa: PTH116 (a Path for each costs more than the call)
    except FileNotFoundError:
        return None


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
