"""Work that is no formula of one lane, called from a kernel: NumPy functions, and other machine code.

A routine gets the address and the shape of its rows of doubles, first the inputs and then the outputs; and
the `count` of lanes in use. It returns 0, unless it has failed.
"""

import ctypes
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from femphase.model.expression import Node, as_node, opaque
from femphase.runtime.jit.ir import Function, module_of
from femphase.runtime.jit.machine_code import MachineCode, machine_code

ARGUMENTS = "double* noalias %rows, i64 %height, i64 %width, i64 %count"
_SIGNATURE = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_void_p, *[ctypes.c_int64] * 3)


@dataclass(frozen=True, eq=False)
class Routine:
    """`code` is machine code, or a function from an array (inputs, lanes) to one (outputs, lanes)."""

    code: MachineCode | Callable[[np.ndarray], np.ndarray]
    outputs: int

    def call(self, inputs: Sequence[Node | float]) -> Node:
        return opaque("routine", tuple(map(as_node, inputs)), self)

    def __call__(self, inputs: Sequence[Node | float]) -> list[Node]:
        call = self.call(inputs)
        return [opaque("output", (call,), k) for k in range(self.outputs)]


def called_back(routine: Routine, rows: np.ndarray, failures: list[BaseException]) -> MachineCode:
    """A NumPy function that works on these rows, for machine code to call. What it raises joins
    `failures`.
    """
    function, inputs = routine.code, len(rows) - routine.outputs
    assert callable(function)

    def callback(_address: int, _height: int, _width: int, count: int) -> int:
        try:
            with np.errstate(all="ignore"):
                rows[inputs:, :count] = function(rows[:inputs, :count])
        except BaseException as error:
            failures.append(error)
            return 1
        return 0

    pointer = _SIGNATURE(callback)
    return MachineCode(ctypes.cast(pointer, ctypes.c_void_p).value or 0, pointer)


def address_of(table: np.ndarray) -> int:
    """Of an array of reals whose rows have no gaps, for `write` and `read`."""
    if table.dtype != float or not table[0].flags.c_contiguous or not table.flags.aligned:
        raise TypeError("Compiled code needs an array of reals with contiguous rows.")
    return table.ctypes.data


def write(address: Node, values: Sequence[Node | float]) -> Node:
    """An effect: each lane writes its values to memory from its own address on, unless that is 0.

    An address is a whole number below 2⁵³, so a double holds it exactly.
    """
    return _writer(len(values)).call([address, *values])


@cache
def _writer(size: int) -> Routine:
    code = Function("main", ARGUMENTS)
    with code.loop("%count") as lane:
        column = code.offset("%rows", lane)
        address = code.let(f"fptosi double {code.load_one(column)} to i64")
        with code.only_if(code.let(f"icmp ne i64 {address}, 0")):
            target = code.let(f"inttoptr i64 {address} to double*")
            for k in range(size):
                value = code.load_one(code.offset(column, "%width", k + 1))
                code.do(f"store double {value}, double* {code.offset(target, k)}")
    return Routine(machine_code(module_of(code)), outputs=0)


def read(address: Node, size: int) -> list[Node]:
    """For each lane, this many doubles from its own address on."""
    return _reader(size)([address])


@cache
def _reader(size: int) -> Routine:
    code = Function("main", ARGUMENTS)
    with code.loop("%count") as lane:
        column = code.offset("%rows", lane)
        address = code.let(f"fptosi double {code.load_one(column)} to i64")
        source = code.let(f"inttoptr i64 {address} to double*")
        for k in range(size):
            value = code.load_one(code.offset(source, k))
            code.do(f"store double {value}, double* {code.offset(column, '%width', k + 1)}")
    return Routine(machine_code(module_of(code)), outputs=size)
