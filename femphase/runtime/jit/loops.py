"""Plain loops over arrays, written in a small part of Python and run as machine code, outside Python's lock.

numba does this too, but importing it and compiling with it takes longer than most solves. A function marked
`@compiled` may use only what translation.py lists. It makes no arrays for its caller. It checks its
indices only if the environment variable FEMPHASE_CHECK_INDICES is 1.
"""

import ctypes
import operator
from collections.abc import Callable
from functools import cache
from typing import Any, Generic, NamedTuple, ParamSpec

import numpy as np

from femphase.runtime.jit.faults import FIRST_STATUS, LARGEST_RESULT, Fault, checks_indices
from femphase.runtime.jit.machine_code import MachineCode, machine_code
from femphase.runtime.jit.translation import translated
from femphase.runtime.jit.values import ELEMENTS, ArrayKind, Fixed, Kind, TupleKind

P = ParamSpec("P")


class compiled(Generic[P]):
    """The function returns nothing, or a whole number. It is compiled for each kind of its arguments."""

    def __init__(self, function: Callable[P, int | None]) -> None:
        self.function = function

    def __call__(self, *arguments: P.args, **named: P.kwargs) -> int:
        if named:
            raise TypeError("Compiled loops take their arguments by position.")
        passed: list[Any] = []
        kinds = tuple(_flatten(argument, passed) for argument in arguments)
        entry = _entry(self.function, kinds, checks_indices())
        if (status := entry.call(*passed)) < -LARGEST_RESULT:
            kind, message = entry.faults[status - FIRST_STATUS]
            raise kind(message)
        return status

    def code(self, *kinds: Kind) -> MachineCode:
        """For other machine code to call. An array is passed as its address and then its shape."""
        return _entry(self.function, kinds, checks_indices()).code


def _flatten(argument: Any, passed: list[Any]) -> Kind:
    """The argument's kind. Its addresses and numbers join `passed`."""
    if isinstance(argument, np.ndarray):
        if not (argument.flags.c_contiguous and argument.flags.aligned and argument.dtype in ELEMENTS):
            raise TypeError(
                "Compiled loops need contiguous arrays of 32 or 64 bits, in this machine's byte order."
            )
        passed += [argument.ctypes.data, *argument.shape]
        return ArrayKind(ELEMENTS[argument.dtype], argument.ndim)
    if isinstance(argument, Fixed):
        return argument
    if isinstance(argument, tuple):
        return TupleKind(argument._fields, tuple(_flatten(part, passed) for part in argument))  # type: ignore[attr-defined]
    if isinstance(argument, float | np.floating):
        passed.append(float(argument))
        return "double"
    passed.append(np.int64(argument if isinstance(argument, np.bool_) else operator.index(argument)))
    return "i64"


def _c_types(kind: Kind) -> list[Any]:
    if isinstance(kind, ArrayKind):
        return [ctypes.c_void_p, *[ctypes.c_int64] * kind.ndim]
    if isinstance(kind, TupleKind):
        return [entry for part in kind.kinds for entry in _c_types(part)]
    return [] if isinstance(kind, Fixed) else [ctypes.c_double if kind == "double" else ctypes.c_int64]


class _Entry(NamedTuple):
    code: MachineCode
    call: Callable[..., int]
    faults: list[Fault]


@cache
def _entry(function: Callable[..., Any], kinds: tuple[Kind, ...], is_checked: bool) -> _Entry:
    source, faults = translated(function, kinds, is_checked)
    try:
        code = machine_code(source, "loops")
    except RuntimeError as error:
        if "does not dominate" not in str(error):
            raise
        raise SyntaxError(f"{function.__qualname__} uses an array outside the block that names it.") from None
    return _Entry(
        code, ctypes.CFUNCTYPE(ctypes.c_int32, *_c_types(TupleKind((), kinds)))(code.address), faults
    )
