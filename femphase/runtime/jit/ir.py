"""LLVM's intermediate representation (IR), written through Python's operators.

Every value is a vector of `LANES` doubles, which LLVM maps to whatever registers the processor has.
The IR holds only operations and numbers; no name or text of a user's goes into it.
"""

from __future__ import annotations

import itertools
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

LANES = 8
REAL, INTEGER, MASK = (f"<{LANES} x {kind}>" for kind in ("double", "i64", "i1"))
_DECLARATIONS = [
    *(f"declare {REAL} @llvm.{name}.v{LANES}f64({REAL})" for name in ("sqrt", "fabs", "floor", "rint")),
    f"declare double @llvm.vector.reduce.fmax.v{LANES}f64({REAL})",
]


def bits_of(number: float) -> int:
    return struct.unpack("q", struct.pack("d", number))[0]


class Function:
    """The text of one function. It returns 0, unless a line returns another status first."""

    def __init__(self, name: str, arguments: str) -> None:
        self._head = [f"define i32 @{name}({arguments}) nounwind {{"]
        self._lines: list[str] = []
        self._declared: set[str] = set()
        self._numbers = itertools.count()

    def __str__(self) -> str:
        return "\n".join([*sorted(self._declared), *self._head, *self._lines, "ret i32 0", "}"])

    def declare(self, signature: str) -> None:
        self._declared.add(f"declare {signature}")

    def do(self, instruction: str) -> None:
        self._lines.append(instruction)

    def let(self, instruction: str) -> str:
        """The name of the instruction's result."""
        name = f"%v{next(self._numbers)}"
        self._lines.append(f"{name} = {instruction}")
        return name

    def let_at_start(self, instruction: str) -> str:
        name = self.let(instruction)
        self._head.append(self._lines.pop())
        return name

    def label(self) -> str:
        return f"label{next(self._numbers)}"

    def leave(self, instruction: str) -> None:
        """A jump or a return. What follows it is never reached."""
        self.do(f"{instruction}\n{self.label()}:")

    def real(self, value: Real | float) -> Real:
        if isinstance(value, Real):
            return value
        return Real(self, "<" + ", ".join([f"double 0x{bits_of(value) % 2**64:016X}"] * LANES) + ">")

    def offset(self, base: str, index: str | int, stride: int = 1) -> str:
        """The address of base[index * stride], in doubles."""
        count = index * stride if isinstance(index, int) else self.let(f"mul i64 {index}, {stride}")
        return self.let(f"getelementptr double, double* {base}, i64 {count}")

    def load(self, address: str) -> Real:
        pointer = self.let(f"bitcast double* {address} to {REAL}*")
        return Real(self, self.let(f"load {REAL}, {REAL}* {pointer}, align 8"))

    def splat(self, scalar: str) -> Real:
        first = self.let(f"insertelement {REAL} undef, double {scalar}, i32 0")
        pattern = f"<{LANES} x i32> zeroinitializer"
        return Real(self, self.let(f"shufflevector {REAL} {first}, {REAL} undef, {pattern}"))

    def load_one(self, address: str) -> str:
        return self.let(f"load double, double* {address}")

    def store(self, value: Real, address: str) -> None:
        pointer = self.let(f"bitcast double* {address} to {REAL}*")
        self.do(f"store {REAL} {value.name}, {REAL}* {pointer}, align 8")

    def largest(self, value: Real) -> str:
        """The largest lane, as a scalar double."""
        return self.let(f"call double @llvm.vector.reduce.fmax.v{LANES}f64({REAL} {value.name})")

    @contextmanager
    def loop(self, stop: str | int, step: int = 1) -> Iterator[str]:
        """for index in range(0, stop, step)."""
        label = f"loop{next(self._numbers)}"
        index, following = f"%{label}.index", f"%{label}.following"
        self.do(f"br label %{label}.enter\n{label}.enter:\nbr label %{label}.test\n{label}.test:")
        self.do(f"{index} = phi i64 [0, %{label}.enter], [{following}, %{label}.next]")
        goes_on = self.let(f"icmp slt i64 {index}, {stop}")
        self.do(f"br i1 {goes_on}, label %{label}.body, label %{label}.end\n{label}.body:")
        yield index
        self.do(f"br label %{label}.next\n{label}.next:\n{following} = add i64 {index}, {step}")
        self.do(f"br label %{label}.test\n{label}.end:")

    @contextmanager
    def only_if(self, condition: str) -> Iterator[None]:
        label = f"if{next(self._numbers)}"
        self.do(f"br i1 {condition}, label %{label}.then, label %{label}.end\n{label}.then:")
        yield
        self.do(f"br label %{label}.end\n{label}.end:")

    def call(self, callee: str, arguments: str) -> None:
        """Call a function, and pass its status on at once unless that is 0."""
        status = self.let(f"call i32 {callee}({arguments})")
        self.return_if(self.let(f"icmp ne i32 {status}, 0"), status)

    def return_if(self, condition: str, status: str | int) -> None:
        with self.only_if(condition):
            self.leave(f"ret i32 {status}")


@dataclass(frozen=True, eq=False)
class Real:
    """A vector of doubles. That of a comparison is 1 or 0, and also keeps the processor's own `mask`."""

    function: Function
    name: str
    mask: str | None = None

    def _arithmetic(self, instruction: str, first: Real | float, second: Real | float) -> Real:
        a, b = self.function.real(first), self.function.real(second)
        # `contract` allows a fused multiply-add, and changes nothing else.
        return Real(self.function, self.function.let(f"{instruction} contract {REAL} {a.name}, {b.name}"))

    def __add__(self, other: Real | float) -> Real:
        return self._arithmetic("fadd", self, other)

    def __sub__(self, other: Real | float) -> Real:
        return self._arithmetic("fsub", self, other)

    def __rsub__(self, other: float) -> Real:
        return self._arithmetic("fsub", other, self)

    def __mul__(self, other: Real | float) -> Real:
        if self.mask and isinstance(other, Real) and other.mask:
            return self._truth(f"and {MASK} {self.mask}, {other.mask}")
        return self._arithmetic("fmul", self, other)

    def __truediv__(self, other: Real | float) -> Real:
        return self._arithmetic("fdiv", self, other)

    def __rtruediv__(self, other: float) -> Real:
        return self._arithmetic("fdiv", other, self)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> Real:
        return Real(self.function, self.function.let(f"fneg {REAL} {self.name}"))

    def __abs__(self) -> Real:
        return self.intrinsic("fabs")

    def __lt__(self, other: Real | float) -> Real:
        return self._compared("olt", other)

    def __le__(self, other: Real | float) -> Real:
        return self._compared("ole", other)

    def __gt__(self, other: Real | float) -> Real:
        return self._compared("ogt", other)

    def equals(self, other: Real | float) -> Real:
        return self._compared("oeq", other)

    def _compared(self, predicate: str, other: Real | float) -> Real:
        return self._truth(f"fcmp {predicate} {REAL} {self.name}, {self.function.real(other).name}")

    def _truth(self, instruction: str) -> Real:
        mask = self.function.let(instruction)
        return Real(self.function, Real(self.function, "", mask).choose(1.0, 0.0).name, mask)

    def choose(self, if_true: Real | float, if_false: Real | float) -> Real:
        """Lane by lane, as np.where does."""
        mask = self.mask or self._compared("une", 0.0).mask
        a, b = self.function.real(if_true), self.function.real(if_false)
        return Real(
            self.function, self.function.let(f"select {MASK} {mask}, {REAL} {a.name}, {REAL} {b.name}")
        )

    def at_most(self, other: Real | float) -> Real:
        """The lesser; this one, if either is NaN."""
        return (self > other).choose(other, self)

    def at_least(self, other: Real | float) -> Real:
        return (self < other).choose(other, self)

    def intrinsic(self, name: str) -> Real:
        return Real(
            self.function, self.function.let(f"call {REAL} @llvm.{name}.v{LANES}f64({REAL} {self.name})")
        )

    @property
    def bits(self) -> Bits:
        return Bits(self.function, self.function.let(f"bitcast {REAL} {self.name} to {INTEGER}"))


@dataclass(frozen=True, eq=False)
class Bits:
    """A vector of 64-bit words, whose arithmetic wraps round."""

    function: Function
    name: str

    def _with(self, instruction: str, other: Bits | int) -> Bits:
        if isinstance(other, Bits):
            operand = other.name
        else:
            operand = "<" + ", ".join([f"i64 {(other + 2**63) % 2**64 - 2**63}"] * LANES) + ">"
        return Bits(self.function, self.function.let(f"{instruction} {INTEGER} {self.name}, {operand}"))

    def __add__(self, other: Bits | int) -> Bits:
        return self._with("add", other)

    def __mul__(self, other: int) -> Bits:
        return self._with("mul", other)

    def __and__(self, other: int) -> Bits:
        return self._with("and", other)

    def __or__(self, other: int) -> Bits:
        return self._with("or", other)

    def __xor__(self, other: Bits) -> Bits:
        return self._with("xor", other)

    def __lshift__(self, places: int) -> Bits:
        return self._with("shl", places)

    def __rshift__(self, places: int) -> Bits:
        return self._with("lshr", places)

    @property
    def real(self) -> Real:
        return Real(self.function, self.function.let(f"bitcast {INTEGER} {self.name} to {REAL}"))


def module_of(*functions: Function) -> str:
    return "\n".join([*_DECLARATIONS, *map(str, functions)])
