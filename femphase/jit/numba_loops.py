"""Loops with branches, compiled by numba and kept on disk. Importing this module imports numba."""

from collections.abc import Callable
from typing import Any

import numba
from numba.core.compiler_lock import global_compiler_lock

from femphase.forking import awaited_by_fork
from femphase.jit.ir import MachineCode

awaited_by_fork(global_compiler_lock)


def _cached(decorator: Callable[..., Any], function: Callable[..., Any]) -> Any:
    try:
        return decorator(cache=True, error_model="numpy")(function)
    except RuntimeError:  # No writable folder for the cache.
        return decorator(error_model="numpy")(function)


def compiled(function: Callable[..., Any]) -> Any:
    """The cache watches only the function's own file, so it may call nothing from another."""
    return _cached(lambda **options: numba.njit(nogil=True, **options), function)


def routine_code(function: Callable[..., int]) -> MachineCode:
    """For a kernel to call, with the arguments of a routine."""
    signature = numba.int32(numba.types.CPointer(numba.float64), numba.int64, numba.int64)
    callback = _cached(lambda **options: numba.cfunc(signature, **options), function)
    return MachineCode(callback.address, callback)
