"""The numbers and arrays of compiled loops, and the instructions that work on them."""

import math
from collections.abc import Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from femphase.runtime.jit.faults import FIRST_STATUS, Fault
from femphase.runtime.jit.ir import Function, bits_of

ELEMENTS = {
    np.dtype(np.float64): "double",
    np.dtype(np.float32): "float",
    np.dtype(np.int64): "i64",
    np.dtype(np.int32): "i32",
}
# For whole numbers, and for reals.
_ARITHMETIC = {
    "+": ("add nsw", "fadd"),
    "-": ("sub nsw", "fsub"),
    "*": ("mul nsw", "fmul"),
    "/": (None, "fdiv"),
    "&": ("and", None),
}
_COMPARISONS = {
    "<": ("slt", "olt"),
    "<=": ("sle", "ole"),
    ">": ("sgt", "ogt"),
    ">=": ("sge", "oge"),
    "==": ("eq", "oeq"),
    "!=": ("ne", "une"),
}
_CONVERSIONS = {
    ("i1", "i64"): "zext",
    ("i1", "double"): "uitofp",
    ("i32", "i64"): "sext",
    ("i64", "i32"): "trunc",
    ("i64", "double"): "sitofp",
    ("double", "i64"): "fptosi",
    ("float", "double"): "fpext",
    ("double", "float"): "fptrunc",
}


class Fixed(int):
    """An argument that is compiled in, so that loops over it unroll. Each value gets its own code."""


class ArrayKind(NamedTuple):
    element: str
    ndim: int


class TupleKind(NamedTuple):
    fields: tuple[str, ...]
    kinds: tuple["Kind", ...]


Kind = str | Fixed | ArrayKind | TupleKind


class Number(NamedTuple):
    """In a register: "i1" for a truth, "i64" or "double"."""

    kind: str
    name: str

    def __str__(self) -> str:
        return f"{self.kind} {self.name}"


Numeric = Number | int | float


class Array(NamedTuple):
    """Contiguous, with the last index running fastest."""

    element: str
    address: str
    shape: tuple[Numeric, ...]
    end: str = ""  # the address just past the whole array, of which this may be a part


def as_number(value: Numeric) -> Number:
    if isinstance(value, Number):
        return value
    if not isinstance(value, int | float):
        raise TypeError("Only numbers can be worked with, and arrays only entry by entry.")
    if isinstance(value, float):
        return Number("double", f"0x{bits_of(value) % 2**64:016X}")
    return Number("i1" if isinstance(value, bool) else "i64", str(int(value)))


class Instructions(Function):
    """A function that is written in numbers and arrays. `place` is the source that is being translated."""

    def __init__(self, name: str, arguments: str, is_checked: bool) -> None:
        super().__init__(name, arguments)
        self.is_checked, self.place = is_checked, ""
        self.faults: list[Fault] = []

    def require(self, truth: Number, kind: type[Exception], message: str) -> None:
        self.return_if(self.let(f"xor {truth}, true"), FIRST_STATUS + len(self.faults))
        self.faults.append(Fault(kind, f"{message}, in {self.place}."))

    def chosen(self, truth: Number, a: Numeric, b: Numeric) -> Number:
        a, b = self._alike(a, b)
        return Number(a.kind, self.let(f"select {truth}, {a}, {b}"))

    def array_at(self, element: str, address: str, shape: Sequence[Numeric]) -> Array:
        whole = Array(element, address, tuple(shape))
        return whole._replace(end=self.moved(whole._replace(shape=()), self.size(shape)))

    def converted(self, value: Numeric, kind: str) -> Number:
        number = as_number(value)
        if number.kind == kind:
            return number
        if kind == "i1":
            return self.compared("!=", number, 0)
        return Number(kind, self.let(f"{_CONVERSIONS[number.kind, kind]} {number} to {kind}"))

    def _alike(self, a: Numeric, b: Numeric, as_reals: bool = False) -> tuple[Number, Number]:
        kind = "double" if as_reals or "double" in (as_number(a).kind, as_number(b).kind) else "i64"
        return self.converted(a, kind), self.converted(b, kind)

    def arithmetic(self, operator: str, a: Numeric, b: Numeric, in_any_order: bool = False) -> Number:
        a, b = self._alike(a, b, operator == "/")
        if operator in ("//", "%", "&") and a.kind != "i64":
            raise TypeError(f"{operator} takes only whole numbers.")
        if operator in ("//", "%"):
            return self._floor_divided(a, b)[operator == "%"]
        on_whole, on_reals = _ARITHMETIC[operator]
        instruction = on_whole if a.kind == "i64" else f"{on_reals} contract{' reassoc' * in_any_order}"
        return Number(a.kind, self.let(f"{instruction} {a}, {b.name}"))

    def _floor_divided(self, a: Number, b: Number) -> tuple[Number, Number]:
        """As Python's divmod. The processor rounds toward zero, and ends the process on a divisor of 0."""
        self.require(self.compared("!=", b, 0), ZeroDivisionError, "A whole number is divided by zero")
        quotient, rest = (Number("i64", self.let(f"{name} {a}, {b.name}")) for name in ("sdiv", "srem"))
        have_other_signs = self.compared("<", Number("i64", self.let(f"xor {rest}, {b.name}")), 0)
        is_too_high = self.arithmetic("&", have_other_signs, self.compared("!=", rest, 0))
        excess = self.arithmetic("*", is_too_high, b)
        return self.arithmetic("-", quotient, is_too_high), self.arithmetic("+", rest, excess)

    def compared(self, operator: str, a: Numeric, b: Numeric) -> Number:
        a, b = self._alike(a, b)
        on_whole, on_reals = _COMPARISONS[operator]
        instruction = f"icmp {on_whole}" if a.kind == "i64" else f"fcmp {on_reals}"
        return Number("i1", self.let(f"{instruction} {a}, {b.name}"))

    def extreme(self, operator: str, a: Numeric, b: Numeric) -> Number:
        """As Python's min and max: b if it compares so with a, and else a."""
        return self.chosen(self.compared(operator, b, a), b, a)

    def size(self, shape: Sequence[Numeric]) -> Numeric:
        return reduce(lambda total, length: self.arithmetic("*", total, length), shape, as_number(1))

    def moved(self, array: Array, steps: Numeric) -> str:
        """The address that lies so many steps along the first axis."""
        count = self.arithmetic("*", steps, self.size(array.shape[1:]))
        return self.let(f"getelementptr inbounds {array.element}, {array.element}* {array.address}, {count}")

    def read(self, entry: Array) -> Number:
        number = Number(entry.element, self.let(f"load {entry.element}, {entry.element}* {entry.address}"))
        return self.converted(number, {"float": "double", "i32": "i64"}.get(entry.element, entry.element))

    def write(self, entry: Array, value: Numeric) -> None:
        if entry.shape:
            raise TypeError("A row or a slice cannot be set at once. Set each entry in a loop.")
        if as_number(value).kind == "double" and entry.element.startswith("i"):
            raise TypeError("A real would be cut to a whole number. Start its variable at 0.0, or use int().")
        wide = {"float": "double", "i32": "i64"}.get(entry.element, entry.element)
        number = self.converted(self.converted(value, wide), entry.element)
        self.do(f"store {number}, {entry.element}* {entry.address}")

    def on_stack(self, element: str, *shape: int) -> Array:
        if not all(isinstance(length, int) and length >= 0 for length in shape):
            raise TypeError("A new array needs a shape that is known when compiling.")
        address = self.let_at_start(f"alloca {element}, i64 {math.prod(shape)}")
        return self.array_at(element, address, shape) if shape else Array(element, address, ())

    def by_reference(self, value: Any) -> str:
        """As Fortran takes its arguments."""
        if not isinstance(value, Array):
            if isinstance(value, str):
                value = Number("i8", str(ord(value)))
            kind = as_number(value).kind
            cell = self.on_stack("i32" if kind == "i64" else kind)
            self.write(cell, value)
            value = cell
        return "i8* " + self.let(f"bitcast {value.element}* {value.address} to i8*")
