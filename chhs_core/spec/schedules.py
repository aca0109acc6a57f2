"""The tables behind ``interp``.

A resolved formula names a table by the hash of its values, so the run's id holds them and no path.
A case carries its tables as text, and hands them in here whenever it is read.
"""

import hashlib
import re
import zlib
from base64 import b64decode, b64encode
from collections.abc import Callable
from functools import cache

import numpy as np

from chhs_core.spec.errors import InputError

NAME = re.compile(r"schedule_[0-9a-f]{20}")
# In a formula as it is written: a file's name, in quotes, as the last argument of a call.
QUOTED_FILE = re.compile(r""",\s*['"‘“](?P<file>[^'"’”]+)['"’”](?=\s*\))""")
_KNOWN: dict[str, tuple[np.ndarray, str]] = {}


def as_text(columns: np.ndarray) -> str:
    return b64encode(zlib.compress((columns + 0.0).astype("<f8").tobytes())).decode()


@cache
def hand_in(text: str) -> str:
    """Make a table known, and return its name."""
    try:
        data = zlib.decompress(b64decode(text))
        columns = np.frombuffer(data, "<f8").reshape(2, -1).copy()
    except (ValueError, zlib.error):
        raise InputError("this schedule is damaged. Name its file in interp() again.") from None
    name = f"schedule_{hashlib.sha256(data).hexdigest()[:20]}"
    _KNOWN[name] = columns, text
    return name


def named_in(formulas: Callable[[], str]) -> tuple[str, ...]:
    """The text of each table that these formulas name. Most studies have none, and are not read."""
    names = set(NAME.findall(formulas())) if _KNOWN else set()
    return tuple(_KNOWN[name][1] for name in sorted(names & _KNOWN.keys()))


def columns_of(name: str) -> np.ndarray:
    if name not in _KNOWN:
        raise InputError(f"the values of {name} are not at hand. Name its file in interp().")
    return _KNOWN[name][0]


def interp(at: np.ndarray, name: str) -> np.ndarray:
    """Straight between the rows, and level beyond them. Two rows at one time make a jump."""
    return np.interp(at, *columns_of(name))
