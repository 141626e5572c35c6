"""Plain loops over arrays, written in a small part of Python and run as machine code, outside Python's lock.

numba does this too, but importing it and compiling with it takes longer than most solves. A function marked
`@compiled` may use only what translation.py lists. It makes no arrays for its caller, and checks no index.
"""

import ctypes
from collections.abc import Callable
from functools import cache
from typing import Any, Generic, ParamSpec

import numpy as np

from femphase.jit.machine_code import MachineCode, machine_code
from femphase.jit.translation import translated
from femphase.jit.values import ELEMENTS, ArrayKind, Fixed, Kind, TupleKind

P = ParamSpec("P")


class compiled(Generic[P]):
    """The function returns nothing, or a whole number. It is compiled for each kind of its arguments."""

    def __init__(self, function: Callable[P, int | None]) -> None:
        self.function = function

    def __call__(self, *arguments: P.args, **named: P.kwargs) -> int:
        assert not named, "Compiled loops take their arguments by position."
        passed: list[Any] = []
        kinds = tuple(_flatten(argument, passed) for argument in arguments)
        return _entry(self.function, kinds)[1](*passed)

    def code(self, *kinds: Kind) -> MachineCode:
        """For other machine code to call. An array is passed as its address and then its shape."""
        return _entry(self.function, kinds)[0]


def _flatten(argument: Any, passed: list[Any]) -> Kind:
    """The argument's kind. Its addresses and numbers join `passed`."""
    if isinstance(argument, np.ndarray):
        assert argument.flags.c_contiguous, "Compiled loops need contiguous arrays."
        passed += [argument.ctypes.data, *argument.shape]
        return ArrayKind(ELEMENTS[argument.dtype], argument.ndim)
    if isinstance(argument, Fixed):
        return argument
    if isinstance(argument, tuple):
        return TupleKind(argument._fields, tuple(_flatten(part, passed) for part in argument))  # type: ignore[attr-defined]
    passed.append(argument)
    return "double" if isinstance(argument, float) else "i64"


def _c_types(kind: Kind) -> list[Any]:
    if isinstance(kind, ArrayKind):
        return [ctypes.c_void_p, *[ctypes.c_int64] * kind.ndim]
    if isinstance(kind, TupleKind):
        return [entry for part in kind.kinds for entry in _c_types(part)]
    return [] if isinstance(kind, Fixed) else [ctypes.c_double if kind == "double" else ctypes.c_int64]


@cache
def _entry(function: Callable[..., Any], kinds: tuple[Kind, ...]) -> tuple[MachineCode, Callable[..., int]]:
    code = machine_code(translated(function, kinds), "loops")
    return code, ctypes.CFUNCTYPE(ctypes.c_int32, *_c_types(TupleKind((), kinds)))(code.address)
