"""A function in a small part of Python, as LLVM's intermediate representation.

    values        int, float, bool, contiguous arrays, and named tuples of those as arguments
    statements    assignment, if, while, for over a range, break, continue, return
    expressions   + - * / // % &, comparisons, and, or, not, a if c else b; a[i, j], a[i], a[i:j]; .shape
    calls         len, int, float, abs, min, max, math.sqrt, math.floor, .reshape, and np.empty of a fixed
                  shape; `doubles_at`; a `Fortran` routine; another function that returns only at its end

All of it means what it does in Python, for whole numbers of 64 bits and NumPy's reals, except that `+=` on a
variable may add up in any order. A variable that starts as a whole number stays one. One that holds an array
is only a name for it, so set it once. Anything else is a SyntaxError or a TypeError.

This language is frozen. Add to it only for a need that a profile shows.
"""

import ast
import builtins
import ctypes
import inspect
import math
import operator
import textwrap
from collections import ChainMap
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial, reduce
from types import FunctionType, SimpleNamespace
from typing import Any

import numpy as np

from femphase.runtime.jit.faults import LARGEST_RESULT, Fault
from femphase.runtime.jit.fortran import Fortran
from femphase.runtime.jit.indexing import require_room, reshaped, row_of, slice_of
from femphase.runtime.jit.values import (
    ELEMENTS,
    Array,
    ArrayKind,
    Fixed,
    Instructions,
    Kind,
    Number,
    TupleKind,
    as_number,
)

# With the operation itself, for numbers that are known when compiling.
_OPERATORS: dict[type, tuple[str, Callable[[Any, Any], Any]]] = {
    ast.Add: ("+", operator.add),
    ast.Sub: ("-", operator.sub),
    ast.Mult: ("*", operator.mul),
    ast.Div: ("/", operator.truediv),
    ast.FloorDiv: ("//", operator.floordiv),
    ast.Mod: ("%", operator.mod),
    ast.BitAnd: ("&", operator.and_),
}
_COMPARISONS = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="}
_INTRINSICS: dict[Any, str] = {math.sqrt: "sqrt", math.floor: "floor", abs: "fabs"}


def doubles_at(address: int, count: int) -> np.ndarray:
    """The reals that start at an address, which must hold so many."""
    return np.ctypeslib.as_array((ctypes.c_double * count).from_address(address))


@dataclass(frozen=True)
class _Local:
    place: Array


def translated(
    function: Callable[..., Any], kinds: tuple[Kind, ...], is_checked: bool
) -> tuple[str, list[Fault]]:
    """A module whose `main` takes the numbers, addresses and shapes of such arguments, in order; and the
    faults that its statuses stand for.
    """
    parameters: list[str] = []
    arguments = [_argument(kind, parameters) for kind in kinds]
    code = Instructions("main", ", ".join(parameters), is_checked)
    _Translator(code, function, [_with_end(code, one) for one in arguments]).block(_definition(function).body)
    return str(code), code.faults


def _with_end(code: Instructions, argument: Any) -> Any:
    if isinstance(argument, SimpleNamespace):
        return SimpleNamespace(**{name: _with_end(code, part) for name, part in vars(argument).items()})
    return code.array_at(*argument[:3]) if isinstance(argument, Array) else argument


def _argument(kind: Kind, parameters: list[str]) -> Any:
    def parameter(type_name: str) -> str:
        name = f"%argument{len(parameters)}"
        parameters.append(f"{type_name} {name}")
        return name

    if isinstance(kind, Fixed):
        return kind
    if isinstance(kind, TupleKind):
        return SimpleNamespace(**{name: _argument(part, parameters) for name, part in zip(*kind)})
    if isinstance(kind, ArrayKind):
        address = parameter(f"{kind.element}*")
        return Array(kind.element, address, tuple(Number("i64", parameter("i64")) for _ in range(kind.ndim)))
    return Number(kind, parameter(kind))


@cache
def _definition(function: Callable[..., Any]) -> ast.FunctionDef:
    definition = ast.parse(textwrap.dedent(inspect.getsource(function))).body[0]
    assert isinstance(definition, ast.FunctionDef)
    return definition


def _is_known(value: Any) -> bool:
    return isinstance(value, int | float)


class _Translator:
    """One call of one function. Calls of others are written out in place."""

    def __init__(self, code: Instructions, function: Any, arguments: list[Any]) -> None:
        self._code, self._name = code, function.__qualname__
        cells = (cell.cell_contents for cell in function.__closure__ or ())
        enclosing = dict(zip(function.__code__.co_freevars, cells))
        self._outer = ChainMap(enclosing, function.__globals__, vars(builtins))
        definition = _definition(function)
        self._names = dict(zip((arg.arg for arg in definition.args.args), arguments, strict=True))
        stores = [n.id for n in ast.walk(definition) if isinstance(n, ast.Name) and type(n.ctx) is ast.Store]
        stores += self._names
        self._locals = set(stores)
        self._changing = {name for name in stores if stores.count(name) > 1}
        for name in sorted(self._changing & self._names.keys()):
            self._bind(name, self._names.pop(name))
        self._loops: list[tuple[str, str]] = []  # where `continue` and `break` lead

    def _unknown(self, node: ast.AST) -> SyntaxError:
        return SyntaxError(f"{self._name} cannot be compiled at: {ast.unparse(node)}")

    def block(self, statements: list[ast.stmt]) -> None:
        for statement in statements:
            self._statement(statement)

    def _statement(self, node: ast.stmt) -> None:
        code = self._code
        code.place = f"{self._name} at: {ast.unparse(node).splitlines()[0]}"
        match node:
            case ast.Expr(value):
                self._value(value)
            case ast.Assign(targets, value):
                found = self._value(value)
                for target in targets:
                    self._assign(target, found)
            case ast.AugAssign(ast.Name(name) as target, op, value) if type(op) in _OPERATORS:
                sign, is_sum = _OPERATORS[type(op)][0], isinstance(op, ast.Add | ast.Sub)
                self._bind(name, code.arithmetic(sign, self._value(target), self._value(value), is_sum))
            case ast.AugAssign(ast.Subscript(owner) as target, op, value) if type(op) in _OPERATORS:
                place = self._place(self._value(owner), target)
                code.write(
                    place, code.arithmetic(_OPERATORS[type(op)][0], code.read(place), self._value(value))
                )
            case ast.If(test, body, orelse):
                self._branch(self._truth(test), partial(self.block, body), partial(self.block, orelse))
            case ast.While(test, body, []):
                self._loop(partial(self._truth, test), partial(self.block, body), lambda: None)
            case ast.For(ast.Name(name), ast.Call(ast.Name("range"), bounds, []), body, []):
                self._for(name, [self._value(bound) for bound in bounds], body)
            case ast.Continue() | ast.Break():
                code.leave(f"br label %{self._loops[-1][isinstance(node, ast.Break)]}")
            case ast.Return(value):
                self._return(self._value(value) if value else 0)
            case _:
                raise self._unknown(node)

    def _return(self, value: Any) -> None:
        code = self._code
        if as_number(value).kind == "double":
            raise TypeError("A compiled loop returns only a whole number. Write a real into an array.")
        for sign, bound in ((">=", -LARGEST_RESULT), ("<=", LARGEST_RESULT)):
            code.require(code.compared(sign, value, bound), OverflowError, "The result is too large")
        code.leave(f"ret {code.converted(code.converted(value, 'i64'), 'i32')}")

    def _assign(self, target: ast.expr, value: Any) -> None:
        match target:
            case ast.Name(name):
                self._bind(name, value)
            case ast.Tuple(targets) if not isinstance(value, Array | Number):
                for part, entry in zip(targets, value, strict=True):
                    self._assign(part, entry)
            case ast.Subscript(owner):
                self._code.write(self._place(self._value(owner), target), value)
            case _:
                raise self._unknown(target)

    def _bind(self, name: str, value: Any) -> None:
        is_constant = _is_known(value) and name not in self._changing
        if is_constant or not (isinstance(value, Number) or _is_known(value)):
            if name in self._changing:
                raise SyntaxError(f"{self._name} sets the array {name} twice. Give each its own name.")
            self._names[name] = value
            return
        if name not in self._names:
            # A truth is kept as a whole number, since the next value may be one.
            self._names[name] = _Local(self._code.on_stack(as_number(value).kind.replace("i1", "i64")))
        self._code.write(self._names[name].place, value)

    def _branch(self, test: Any, if_true: Callable[[], None], if_false: Callable[[], None]) -> None:
        code = self._code
        first, second, end = code.label(), code.label(), code.label()
        code.do(f"br {code.converted(test, 'i1')}, label %{first}, label %{second}")
        for label, write in ((first, if_true), (second, if_false)):
            code.do(f"{label}:")
            write()
            code.do(f"br label %{end}")
        code.do(f"{end}:")

    def _loop(
        self, goes_on: Callable[[], Any], body: Callable[[], None], advance: Callable[[], None]
    ) -> None:
        code = self._code
        test, start, following, end = (code.label() for _ in range(4))
        code.do(f"br label %{test}\n{test}:")
        code.do(f"br {code.converted(goes_on(), 'i1')}, label %{start}, label %{end}\n{start}:")
        self._loops.append((following, end))
        body()
        self._loops.pop()
        code.do(f"br label %{following}\n{following}:")
        advance()
        code.do(f"br label %{test}\n{end}:")

    def _for(self, name: str, bounds: list[Any], body: list[ast.stmt]) -> None:
        code, counter = self._code, self._code.on_stack("i64")
        start, stop, step = (0, *bounds, 1) if len(bounds) == 1 else (*bounds, 1)[:3]
        if not isinstance(step, int) or not step or as_number(stop).kind == "double":
            raise TypeError("A range takes whole numbers, and a step that is known when compiling.")
        code.write(counter, start)

        def each() -> None:
            self._bind(name, code.read(counter))
            self.block(body)

        self._loop(
            lambda: code.compared("<" if step > 0 else ">", code.read(counter), stop),
            each,
            lambda: code.write(counter, code.arithmetic("+", code.read(counter), step)),
        )

    def _truth(self, node: ast.expr) -> Number:
        """Here the operands of `and` and `or` may be of different kinds."""
        if isinstance(node, ast.BoolOp):
            node = ast.BoolOp(
                node.op, [ast.UnaryOp(ast.Not(), ast.UnaryOp(ast.Not(), x)) for x in node.values]
            )
        return self._code.converted(self._value(node), "i1")

    def _value(self, node: ast.expr) -> Any:
        code = self._code
        match node:
            case ast.Constant(constant):
                return constant
            case ast.Name(name) if name in self._names or name not in self._locals:
                found = self._names[name] if name in self._names else self._outer[name]
                return code.read(found.place) if isinstance(found, _Local) else found
            case ast.Attribute(owner, name):
                return getattr(self._value(owner), name)
            case ast.Tuple(parts):
                return [self._value(part) for part in parts]
            case ast.Subscript(owner, index):
                if not isinstance(found := self._value(owner), Array | Number):
                    return found[self._value(index)]
                place = self._place(found, node)
                return place if place.shape else code.read(place)
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                return self._arithmetic(type(op), self._value(left), self._value(right))
            case ast.UnaryOp(ast.USub(), operand):
                return self._arithmetic(ast.Mult, -1, self._value(operand))
            case ast.UnaryOp(ast.Not(), operand):
                return code.compared("==", self._truth(operand), 0)
            case ast.Compare(left, ops, rights) if all(type(op) in _COMPARISONS for op in ops):
                return self._chain(self._value(left), ops, rights)
            case ast.BoolOp(op, [first, *others]):
                found, rest = self._value(first), ast.BoolOp(op, others) if others[1:] else others[0]
                arms: list[Callable[[], Any]] = [lambda: found, partial(self._value, rest)]
                return self._either(found, *(arms if isinstance(op, ast.Or) else arms[::-1]))
            case ast.IfExp(test, if_true, if_false):
                return self._either(
                    self._truth(test), partial(self._value, if_true), partial(self._value, if_false)
                )
            case ast.Call(ast.Attribute(array, "reshape"), shape, []):
                return reshaped(code, self._value(array), [self._value(length) for length in shape])
            case ast.Call(function, arguments, []):
                return self._call(node, self._value(function), [self._value(part) for part in arguments])
        raise self._unknown(node)

    def _arithmetic(self, op: type, a: Any, b: Any) -> Any:
        sign, operation = _OPERATORS[op]
        return operation(a, b) if _is_known(a) and _is_known(b) else self._code.arithmetic(sign, a, b)

    def _chain(self, left: Any, ops: list[ast.cmpop], rights: list[ast.expr]) -> Number:
        right = self._value(rights[0])
        truth = self._code.compared(_COMPARISONS[type(ops[0])], left, right)
        rest = partial(self._chain, right, ops[1:], rights[1:])
        return self._either(truth, rest, lambda: False) if ops[1:] else truth

    def _either(self, test: Any, if_true: Callable[[], Any], if_false: Callable[[], Any]) -> Number:
        """Only the chosen one is evaluated."""
        name = self._code.label()
        self._changing.add(name)
        self._branch(test, lambda: self._bind(name, if_true()), lambda: self._bind(name, if_false()))
        return self._value(ast.Name(name))

    def _place(self, array: Any, node: ast.Subscript) -> Array:
        for index in _indices(node):
            if isinstance(index, ast.Slice):
                ends = [self._value(end) if end else None for end in (index.lower, index.upper)]
                array = slice_of(self._code, array, *ends)
            else:
                array = row_of(self._code, array, self._value(index))
        return array

    def _call(self, node: ast.Call, function: Any, arguments: list[Any]) -> Any:
        code, first = self._code, arguments[0] if arguments else None
        if function is len:
            return first.shape[0]  # type: ignore[union-attr]
        if function in (int, float, abs, *_INTRINSICS) and len(arguments) == 1:
            return self._of_one_number(function, as_number(arguments[0]))
        if function in (min, max) and len(arguments) > 1:
            return reduce(partial(code.extreme, "<" if function is min else ">"), arguments)
        if function is np.empty:
            element = ELEMENTS[np.dtype(arguments[1] if arguments[1:] else float)]
            return code.on_stack(element, *(first if isinstance(first, list) else [first]))
        if function is doubles_at:
            return code.array_at("double", code.let(f"inttoptr {first} to double*"), arguments[1:])
        if isinstance(function, Fortran):
            for extent in function.extents(*arguments) if code.is_checked else ():
                require_room(code, *extent)
            code.declare(f"void @{function.linked()}({', '.join(['i8*'] * len(arguments))})")
            return code.do(f"call void @{function.linked()}({', '.join(map(code.by_reference, arguments))})")
        if isinstance(function, FunctionType):
            place, result = (
                code.place,
                _Translator(code, function, arguments).inlined(_definition(function).body),
            )
            code.place = place
            return result
        raise self._unknown(node)

    def _of_one_number(self, function: Any, x: Number) -> Number:
        code = self._code
        if function is abs and x.kind != "double":
            return code.extreme(">", x, code.arithmetic("-", 0, x))
        if function is int and x.kind == "double" and code.is_checked:
            is_held = code.compared("<", self._of_one_number(abs, x), 2.0**63)
            code.require(is_held, ValueError, "A real is too large for a whole number, or is NaN")
        if function in (int, float):
            return code.converted(x, "i64" if function is int else "double")
        name = f"@llvm.{_INTRINSICS[function]}.f64"
        code.declare(f"double {name}(double)")
        return Number("double", code.let(f"call double {name}({code.converted(x, 'double')})"))

    def inlined(self, body: list[ast.stmt]) -> Any:
        """The value that the function returns."""
        last = body[-1]
        body, result = (body[:-1], last.value) if isinstance(last, ast.Return) else (body, None)
        if early := [node for part in body for node in ast.walk(part) if isinstance(node, ast.Return)]:
            raise self._unknown(early[0])
        self.block(body)
        return self._value(result) if result else None


def _indices(node: ast.Subscript) -> Iterator[ast.expr]:
    *leading, last = node.slice.elts if isinstance(node.slice, ast.Tuple) else [node.slice]
    if any(isinstance(index, ast.Slice) for index in leading) or isinstance(last, ast.Slice) and last.step:
        raise SyntaxError(f"{ast.unparse(node)} is not contiguous, so it cannot be compiled.")
    yield from (*leading, last)
