"""The routines of BLAS and LAPACK that SciPy brings, for compiled loops to call."""

import ctypes
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np

from femphase.runtime.errors import SolverError
from femphase.runtime.jit.machine_code import link

# An array, with the rows, the columns and the leading dimension of the matrix that a routine sees in it.
Extent = tuple[Any, Any, Any, Any]


@dataclass(frozen=True)
class Fortran:
    """It takes the arguments that its manual lists. To it, each of our matrices looks transposed."""

    library: str
    name: str
    extents: Callable[..., list[Extent]]

    def __call__(self, *arguments: Any) -> None:
        """From plain Python, as a loop's `.function` does."""
        _require_32_bit_integers()
        _call(self.library, self.name, *map(_as_array, arguments))

    def linked(self) -> str:
        _require_32_bit_integers()
        link(f"femphase_{self.name}", _address(self.library, self.name))
        return f"femphase_{self.name}"


def _as_array(value: Any) -> np.ndarray:
    if isinstance(value, np.ndarray):
        return value
    if isinstance(value, str):
        return np.array(value, "S1")
    return np.array(value, float if isinstance(value, float) else np.int32)


def _call(library: str, name: str, *arrays: np.ndarray, result: Any = None) -> Any:
    routine = ctypes.CFUNCTYPE(result, *[ctypes.c_void_p] * len(arrays))(_address(library, name))
    return routine(*(array.ctypes.data for array in arrays))


@cache
def _address(library: str, name: str) -> int:
    capsule = import_module(f"scipy.linalg.cython_{library}").__pyx_capi__[name]
    get_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
    get_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", ctypes.pythonapi)
    )
    return get_pointer(capsule, get_name(capsule))


@cache
def _require_32_bit_integers() -> None:
    """A build of SciPy may take 64. To that one, the length in this product is negative, and the result 0."""
    length, stride, vector = np.array([1, -1], np.int32), np.array([1, 0], np.int32), np.array([2.0])
    if _call("blas", "ddot", length, vector, stride, vector, stride, result=ctypes.c_double) != 4:
        raise SolverError(
            "This SciPy was built for a BLAS with 64-bit integers, and femphase needs the usual 32. Install "
            "SciPy's own wheel, or conda-forge's build."
        )


def _gemm(first: str, second: str, m: Any, n: Any, k: Any, *rest: Any) -> list[Extent]:
    _, a, lda, b, ldb, _, c, ldc = rest
    left = (a, m, k, lda) if first == "N" else (a, k, m, lda)
    return [left, (b, k, n, ldb) if second == "N" else (b, n, k, ldb), (c, m, n, ldc)]


def _gemv(how: str, m: Any, n: Any, *rest: Any) -> list[Extent]:
    _, a, lda, x, x_stride, _, y, y_stride = rest
    inputs, outputs = (n, m) if how == "N" else (m, n)
    return [(a, m, n, lda), (x, 1, inputs, x_stride), (y, 1, outputs, y_stride)]


def _getrf(m: Any, n: Any, a: Any, lda: Any, pivots: Any, status: Any) -> list[Extent]:
    return [(a, m, n, lda), (pivots, n, 1, n), (status, 1, 1, 1)]


def _getrs(_: str, n: Any, count: Any, a: Any, lda: Any, pivots: Any, *rest: Any) -> list[Extent]:
    b, ldb, status = rest
    return [*_getrf(n, n, a, lda, pivots, status), (b, n, count, ldb)]


dgemm, dgemv = Fortran("blas", "dgemm", _gemm), Fortran("blas", "dgemv", _gemv)
dgetrf, dgetrs = Fortran("lapack", "dgetrf", _getrf), Fortran("lapack", "dgetrs", _getrs)
