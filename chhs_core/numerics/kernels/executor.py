"""Compile the stages, and run lists of calls to them on one thread or several."""

import os
import threading
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple, TypeAlias

import numba
import numpy as np
from llvmlite import ir
from numba import prange, types
from numba.core import cgutils
from numba.extending import register_jitable
from numpy.typing import NDArray

from chhs_core.numerics.kernels import diagnostics, mixing, smoother, solution, transfer
from chhs_core.numerics.kernels.cache import kernel_cache
from chhs_core.numerics.kernels.records import LEVEL, STEP, Level, Step, Variant
from chhs_core.numerics.kernels.simd import intrinsic

Stage: TypeAlias = Callable[[Level, Level, Step, int, Variant], None]
Integers: TypeAlias = NDArray[np.int64]

_STAGES: tuple[Stage, ...] = (
    solution.predict,
    solution.pose_faces,
    solution.evaluate,
    solution.update,
    smoother.relax_red,
    smoother.relax_black,
    transfer.restrict,
    transfer.restrict_red,
    transfer.restrict_fresh,
    transfer.prolong,
    transfer.coarsen_faces,
    mixing.probe,
    mixing.mix,
    diagnostics.shift_phi,
    diagnostics.measure,
)


class Program(NamedTuple):
    """Calls to stages, in phases. A phase has a list of calls for each thread."""

    calls: Integers  # rows of: addresses of the stage and its three records, first and end slab
    phases: Integers  # rows of: where each thread's calls start in `calls`, and the last one's end


def _compile(stage: Stage, variant: Variant, name: str) -> Any:
    faces, unknowns = variant

    def over_slabs(level: Level, coarse: Level, step: Step, first: int, end: int) -> None:
        for slab in range(first, end):
            stage(level, coarse, step, slab, Variant(faces, unknowns))

    # The name becomes a symbol and a cache file, so no two may share it.
    over_slabs.__qualname__ = f"{stage.__name__}_{name}"
    level, step = numba.from_dtype(LEVEL), numba.from_dtype(STEP)
    signature = types.void(level, level, step, types.int64, types.int64)
    return numba.cfunc(signature, cache=True, error_model="numpy")(over_slabs)


@cache
def compiled_stages(dimension: int, flow: bool) -> dict[Stage, Any]:
    """Each stage as a C function, for this kind of problem only."""
    name = f"{dimension}d_{'flow' if flow else 'still'}"
    with kernel_cache(name):
        return {stage: _compile(stage, Variant.of(dimension, flow), name) for stage in _STAGES}


@intrinsic
def _call(_: Any, address: Any, arguments: Any) -> tuple[Any, Callable[..., None]]:
    def generate(_: Any, builder: Any, signature: Any, args: Any) -> None:
        kind = ir.FunctionType(ir.VoidType(), [args[0].type] * len(arguments))
        function = builder.inttoptr(args[0], kind.as_pointer())
        builder.call(function, cgutils.unpack_tuple(builder, args[1]))

    return types.void(address, arguments), generate


@register_jitable
def _run_calls(calls: Integers, first: int, end: int) -> None:
    for n in range(first, end):
        _call(calls[n, 0], (calls[n, 1], calls[n, 2], calls[n, 3], calls[n, 4], calls[n, 5]))


def _in_turn(calls: Integers, phases: Integers) -> None:
    for phase in range(len(phases)):
        _run_calls(calls, phases[phase, 0], phases[phase, -1])


def _in_parallel(calls: Integers, phases: Integers) -> None:
    for phase in range(len(phases)):
        if phases[phase, 1] == phases[phase, -1]:
            _run_calls(calls, phases[phase, 0], phases[phase, 1])
        else:
            for thread in prange(phases.shape[1] - 1):
                _run_calls(calls, phases[phase, thread], phases[phase, thread + 1])


@cache
def _runner(parallel: bool) -> Callable[[Integers, Integers], None]:
    table = types.int64[:, ::1]
    with kernel_cache("common"):
        jit = numba.njit(types.void(table, table), cache=True, nogil=True, parallel=parallel)
        return jit(_in_parallel if parallel else _in_turn)


# Numba's thread pools survive neither two callers at once nor a fork. Whoever cannot have the
# pool runs the same calls in turn, with the same result.
_pool = threading.Lock()
os.register_at_fork(after_in_child=lambda: _pool.acquire(blocking=False))


def available_threads() -> int:
    """The CPUs that this process may use, or NUMBA_NUM_THREADS if that is set."""
    return int(numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]


def run(program: Program) -> None:
    threads = program.phases.shape[1] - 1
    if threads == 1 or not _pool.acquire(blocking=False):
        _runner(False)(*program)
        return
    try:
        users_own = numba.get_num_threads()
        numba.set_num_threads(min(threads, available_threads()))
        _runner(True)(*program)
        numba.set_num_threads(users_own)
    finally:
        _pool.release()
