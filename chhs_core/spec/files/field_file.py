"""Reading an initial field from an array file, a text matrix or an earlier run's store."""

import hashlib
import math
import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from chhs_core.spec import limits
from chhs_core.spec.errors import InputError
from chhs_core.spec.files.matrix import read_matrix
from chhs_core.spec.files.text_file import decode

# Text far larger than the grid needs is refused unread.
_TEXT_BYTES_PER_CELL = 128
_TEXT_BYTES_SPARE = 2**24


def locate(written: str, base_dir: Path) -> Path:
    """The absolute path of a file that a study names."""
    try:
        path = base_dir / Path(written).expanduser()
        if not path.exists():
            path = _respelt(base_dir, written)
        if path.exists():
            return path.resolve()
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"{written!r} cannot be opened ({error}). Check the path.") from None
    raise InputError(
        f"{path} does not exist. Check the path; a relative one starts at {base_dir.resolve()}."
    )


def _respelt(path: Path, written: str) -> Path:
    """Studies travel between systems, which differ in slashes and in how they store accents."""
    for part in Path(written.replace("\\", "/")).expanduser().parts:
        spellings = (path / unicodedata.normalize(form, part) for form in ("NFC", "NFD"))
        path = next(filter(Path.exists, spellings), path / part)
    return path


def field_hash(field: np.ndarray) -> str:
    """Depends on the values alone: not on the file's format, name, times or other contents."""
    return hashlib.sha256(np.ascontiguousarray(field, dtype="<f8").data).hexdigest()


def read_field(
    path: Path, shape: tuple[int, ...], time: float | None
) -> tuple[np.ndarray, float | None]:
    """A finite float64 field of this shape, and its time if it comes from a store."""
    try:
        if path.is_dir():
            array, time = _read_store(path, time)
        elif time is not None:
            raise InputError(f"{path} is not a run's store, so it has no times. Remove 'time'.")
        elif not path.is_file():
            raise InputError(f"{path} is missing or is not a regular file. Check the path.")
        else:
            array = _read_array(path, shape)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error}. Check it and its permissions.") from None
    except Exception as error:  # each format's library has its own errors for a damaged file
        raise InputError(
            f"{path} is damaged or holds no plain array ({error}). Save the field again."
        ) from None
    return _checked(array, path, shape), time


def _read_array(path: Path, shape: tuple[int, ...]) -> np.ndarray:
    with path.open("rb") as stream:
        magic = stream.read(16)
    if magic.startswith(b"\x93NUMPY"):
        return np.load(path, mmap_mode="r", allow_pickle=False)
    if magic.startswith(b"MATLAB 7.3"):
        raise InputError(f"{path} is a version 7.3 MAT-file. Save it with save(..., '-v7').")
    if magic.startswith(b"MATLAB 5.0 MAT"):
        from scipy.io import loadmat

        return _only_array(loadmat(path, appendmat=False), path)
    if path.suffix.lower() == ".npz":
        with np.load(path, allow_pickle=False) as archive:
            return _only_array(archive, path)
    if magic.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path} is a workbook or an archive. Save the sheet as CSV.")
    cells = math.prod(shape)
    if path.stat().st_size > _TEXT_BYTES_PER_CELL * cells + _TEXT_BYTES_SPARE:
        raise InputError(f"{path} is far too large for {cells:,} cells. Check 'cells' and 'path'.")
    stacked = (cells // shape[-1], shape[-1])
    matrix = read_matrix(decode(path.read_bytes(), str(path)), str(path), *stacked)
    return matrix.reshape(shape) if matrix.shape == stacked else matrix


def _only_array(arrays: Mapping[str, Any], path: Path) -> np.ndarray:
    names = [name for name in arrays if not name.startswith("__")]
    if "phi" not in names and len(names) != 1:
        raise InputError(
            f"{path} holds the arrays {names}, and any may be the field. "
            "Name the field 'phi', or save it alone."
        )
    return np.asarray(arrays["phi" if "phi" in names else names[0]])


def _read_store(path: Path, time: float | None) -> tuple[np.ndarray, float]:
    import zarr

    # A store's metadata is consolidated last of all, so an unfinished one has none.
    try:
        store: Any = zarr.open_group(path, mode="r", use_consolidated=True)
        times, phi = store["time"][:], store["phi"]
    except (ValueError, KeyError, FileNotFoundError):
        raise InputError(
            f"{path} is not the store of a finished run. Name a folder such as "
            "results/runs/<id>.zarr; the 'path' column of runs.csv lists them."
        ) from None
    index = len(times) - 1 if time is None else int(np.abs(times - time).argmin())
    field = phi[index]
    # Zarr reads a missing file as the fill value, NaN.
    if np.isnan(times).any() or np.isnan(field).any():
        raise InputError(f"{path} is damaged: some of its files are missing. Copy or run it again.")
    if time is not None and not math.isclose(times[index], time, rel_tol=1e-9):
        nearest = ", ".join(f"{t:.12g}" for t in times[max(index - 2, 0) : index + 3])
        raise InputError(f"{path} has no snapshot at time {time:.12g}. The nearest are: {nearest}.")
    return field, float(times[index])


def _checked(array: np.ndarray, path: Path, shape: tuple[int, ...]) -> np.ndarray:
    if array.dtype.kind not in "fiub":
        raise InputError(f"{path} holds {array.dtype} values. Save an array of real numbers.")
    if array.shape != shape:
        remedy = "Change 'cells' or the file, and leave out any coordinates or labels."
        if array.shape == shape[::-1]:
            remedy = "It looks transposed: save its transpose."
        elif path.suffix.lower() in (".csv", ".txt") and array.shape == (shape[0], 2 * shape[-1]):
            remedy = "If it has decimal commas, separate the values with semicolons."
        order = "(ny, nx)" if len(shape) == 2 else "(nz, ny, nx)"
        raise InputError(
            f"{path} has shape {array.shape}, but the grid needs {order} = {shape}. {remedy}"
        )
    field = np.array(array, dtype=float, order="C")
    usable = np.abs(field) <= limits.MAGNITUDE
    if not usable.all():
        index = tuple(map(int, np.unravel_index(usable.argmin(), shape)))
        raise InputError(
            f"{path} holds {field[index]:g} at index {index}. Give every cell a finite value."
        )
    field += 0.0  # text formats differ on whether they keep the sign of zero
    return field
