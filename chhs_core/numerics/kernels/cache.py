"""Where compiled kernels are kept, and safe access for jobs that start together."""

import atexit
import hashlib
import os
import shutil
import tempfile
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from filelock import FileLock
from llvmlite import binding
from numba.core import codegen
from numba.core.caching import UserProvidedCacheLocator
from platformdirs import user_cache_path


def _key() -> str:
    """Numba notices edits only to a function's own file, so hash them all, with the CPU."""
    digest = hashlib.sha256()
    for source in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(source.read_bytes())
    machine = (
        numba.__version__,
        binding.get_host_cpu_name(),
        codegen.get_host_cpu_features(),
    )
    digest.update(repr(machine).encode())
    return digest.hexdigest()[:16]


@cache
def _folder() -> Path:
    root = Path(os.environ.get("CHHS_CACHE_DIR") or user_cache_path("chhs"))
    folder = root / f"kernels-{_key()}"
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    if os.access(folder, os.W_OK):
        return folder
    # Slow, since each process then compiles, but a read-only home must not stop a run.
    warnings.warn(
        f"Cannot write compiled kernels to {root}, so each process compiles its own. "
        "Set CHHS_CACHE_DIR to a writable folder.",
        stacklevel=1,
    )
    private = tempfile.mkdtemp(prefix="chhs-")
    atexit.register(shutil.rmtree, private, ignore_errors=True)
    return Path(private)


class Locator(UserProvidedCacheLocator):
    """Numba would key by each source's path and date, and so compile again for every install."""

    def get_cache_path(self) -> str:
        return str(_folder())

    def get_source_stamp(self) -> str:
        return _folder().name

    @classmethod
    def from_function(cls, py_func: Callable[..., Any], py_file: str) -> "Locator":
        return cls(py_func, py_file)


_compiling = threading.Lock()


@contextmanager
def kernel_cache(name: str) -> Iterator[None]:
    """Functions compiled with ``cache=True`` in here go to our cache, under the lock `name`.

    The first process compiles while the others wait, and they then load its work.
    """
    config: Any = numba.config
    with _compiling, FileLock(_folder() / f"{name}.lock"):
        users_own = config.CACHE_LOCATOR_CLASSES
        config.CACHE_LOCATOR_CLASSES = f"{__name__}.Locator"
        try:
            yield
        finally:
            config.CACHE_LOCATOR_CLASSES = users_own
