"""The routines of BLAS and LAPACK that SciPy brings, for compiled loops to call."""

import ctypes
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from typing import Any

from femphase.jit.machine_code import link


@dataclass(frozen=True)
class Fortran:
    """It takes the arguments that its manual lists. To it, each of our matrices looks transposed."""

    library: str
    name: str

    def __call__(self, *arguments: Any) -> None:
        raise TypeError(f"Only compiled loops can call {self.name}.")

    def linked(self) -> str:
        return _linked(self.library, self.name)


@cache
def _linked(library: str, name: str) -> str:
    capsule = import_module(f"scipy.linalg.cython_{library}").__pyx_capi__[name]
    get_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
    get_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", ctypes.pythonapi)
    )
    link(f"femphase_{name}", get_pointer(capsule, get_name(capsule)))
    return f"femphase_{name}"


dgemm, dgemv = Fortran("blas", "dgemm"), Fortran("blas", "dgemv")
dgetrf, dgetrs = Fortran("lapack", "dgetrf"), Fortran("lapack", "dgetrs")
