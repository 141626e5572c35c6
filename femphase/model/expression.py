"""Expression graphs with shared subexpressions, and their derivatives.

SymPy is not used: its parser runs `eval`, and its exact arithmetic cannot be bounded in time.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from femphase.runtime.forking import ForkSafeLock


def _special(name: str, *args: Any) -> Any:
    import scipy.special

    return getattr(scipy.special, name)(*args)


def _of_whole_order(name: str, order: Any, x: Any) -> Any:
    # The compiled simulation knows only whole orders, and the two must agree.
    return np.where(order == np.floor(order), _special(name, order, x), np.nan)


def _power(base: Any, exponent: Any) -> Any:
    """NumPy takes a hundred times as long over a cube as over a product."""
    if isinstance(base, np.ndarray) and isinstance(exponent, float) and exponent in range(2, 17):
        half = base if exponent < 4 else _power(base, exponent // 2)
        return half * half * base if exponent % 2 else half * half
    return np.power(base, exponent)


BESSEL = {"besselj": "jv", "bessely": "yv", "besseli": "iv"}


OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": _power,
    "<": lambda a, b: np.less(a, b) * 1.0,
    "<=": lambda a, b: np.less_equal(a, b) * 1.0,
    "==": lambda a, b: np.equal(a, b) * 1.0,
    "where": lambda test, a, b: np.where(test != 0, a, b),
    "min": np.minimum,
    "max": np.maximum,
    "atan2": np.arctan2,
    "erfc": partial(_special, "erfc"),
    "lgamma": partial(_special, "gammaln"),
    "polygamma": partial(_of_whole_order, "polygamma"),
    **{name: partial(_of_whole_order, function) for name, function in BESSEL.items()},
    **{
        name: getattr(np, name)
        for name in ("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh")
        + ("exp", "log", "sqrt", "abs", "floor")
    },
}
# These raise nothing on Python's own floats, and are far quicker there.
_PLAIN_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul}
STEPS = ("<", "<=", "==", "floor")


class Node:
    """One operation. Equal nodes are the same object, so graphs compare and share by identity."""

    __slots__ = ("op", "args", "value", "__weakref__")
    op: str
    args: tuple[Node, ...]
    value: Any

    def __add__(self, other: Node | float) -> Node:
        return apply("+", self, other)

    def __radd__(self, other: float) -> Node:
        return apply("+", other, self)

    def __sub__(self, other: Node | float) -> Node:
        return apply("-", self, other)

    def __rsub__(self, other: float) -> Node:
        return apply("-", other, self)

    def __mul__(self, other: Node | float) -> Node:
        return apply("*", self, other)

    def __rmul__(self, other: float) -> Node:
        return apply("*", other, self)

    def __truediv__(self, other: Node | float) -> Node:
        return apply("/", self, other)

    def __rtruediv__(self, other: float) -> Node:
        return apply("/", other, self)

    def __neg__(self) -> Node:
        return apply("-", 0.0, self)

    def __abs__(self) -> Node:
        return apply("abs", self)

    def __lt__(self, other: Node | float) -> Node:
        return apply("<", self, other)

    def __le__(self, other: Node | float) -> Node:
        return apply("<=", self, other)

    def __gt__(self, other: Node | float) -> Node:
        return apply("<", other, self)

    def __ge__(self, other: Node | float) -> Node:
        return apply("<=", other, self)


_nodes: WeakValueDictionary[tuple[Any, ...], Node] = WeakValueDictionary()
_lock = ForkSafeLock()


def _node(op: str, args: tuple[Node, ...] = (), value: Any = None) -> Node:
    key = (op, value, *map(id, args))
    with _lock:
        node = _nodes.get(key)
        if node is None:
            node = _nodes[key] = Node()
            node.op, node.args, node.value = op, args, value
    return node


def number(value: float) -> Node:
    return _node("number", value=float(value) + 0.0)


def symbol(name: str) -> Node:
    return _node("symbol", value=name)


def call(name: str, args: Sequence[Node]) -> Node:
    """A call of a function that has not been looked up yet."""
    return _node("call", tuple(args), name)


def opaque(op: str, args: tuple[Node, ...], value: Any) -> Node:
    """An operation that only compiled code knows, such as a random draw."""
    return _node(op, args, value)


def as_node(value: Node | float) -> Node:
    return value if isinstance(value, Node) else number(value)


ZERO, ONE = number(0), number(1)


def apply(op: str, *operands: Node | float) -> Node:
    """The node for an operation, with constants folded in floating point and identities removed."""
    args = tuple(map(as_node, operands))
    if all(arg.op == "number" for arg in args):
        if op in _PLAIN_ARITHMETIC:
            return number(_PLAIN_ARITHMETIC[op](args[0].value, args[1].value))
        with np.errstate(all="ignore"):
            return number(OPERATIONS[op](*(np.float64(arg.value) for arg in args)))
    first, last = args[0], args[-1]
    if op in ("+", "-") and last is ZERO or op in ("*", "/", "^") and last is ONE:
        return first
    if op == "+" and first is ZERO or op == "*" and first is ONE:
        return last
    if op == "*" and ZERO in args or op == "/" and first is ZERO or op == "-" and first is last:
        return ZERO
    if op == "^" and last.op == "number" and last.value in (2, 3, 4):
        return first * apply("^", first, last.value - 1)
    if op == "where" and (first.op == "number" or args[1] is last):
        return last if first is ZERO else args[1]
    return _node(op, args)


def ordered(roots: Iterable[Node]) -> list[Node]:
    """Every node under the roots, once, each after its arguments."""
    done: dict[Node, None] = {}
    stack = list(roots)[::-1]
    while stack:
        waiting = [] if stack[-1] in done else [arg for arg in stack[-1].args if arg not in done]
        if waiting:
            stack += waiting[::-1]
        else:
            done[stack.pop()] = None
    return list(done)


def symbols(roots: Iterable[Node]) -> set[str]:
    return {node.value for node in ordered(roots) if node.op == "symbol"}


def numbers_for(values: Mapping[str, float]) -> dict[Node, Node]:
    """The replacements that put these values in."""
    return {symbol(name): number(value) for name, value in values.items()}


def substitute(root: Node, replacements: Mapping[Node, Node]) -> Node:
    return substituted([root], replacements)[0]


def substituted(
    roots: Sequence[Node],
    replacements: Mapping[Node, Node],
    rewrite: Callable[[Node, list[Node]], Node | None] = lambda node, args: None,
) -> list[Node]:
    """`rewrite` may give another node in place of one with these new arguments."""
    new = dict(replacements)
    for node in ordered(roots):
        if node not in new:
            args = [new[arg] for arg in node.args]
            new[node] = rewrite(node, args) or (
                apply(node.op, *args) if node.op in OPERATIONS else _node(node.op, tuple(args), node.value)
            )
    return [new[root] for root in roots]


# The derivative of f(u), given u and f(u).
_SLOPES: dict[str, Callable[[Node, Node], Node]] = {
    "sin": lambda u, f: apply("cos", u),
    "cos": lambda u, f: -apply("sin", u),
    "tan": lambda u, f: 1 + f * f,
    "asin": lambda u, f: 1 / apply("sqrt", 1 - u * u),
    "acos": lambda u, f: -1 / apply("sqrt", 1 - u * u),
    "atan": lambda u, f: 1 / (1 + u * u),
    "sinh": lambda u, f: apply("cosh", u),
    "cosh": lambda u, f: apply("sinh", u),
    "tanh": lambda u, f: 1 - f * f,
    "exp": lambda u, f: f,
    "log": lambda u, f: 1 / u,
    "abs": lambda u, f: apply("<", 0, u) - apply("<", u, 0),
    "lgamma": lambda u, f: apply("polygamma", 0, u),
    "erfc": lambda u, f: -2 / math.sqrt(math.pi) * apply("exp", -u * u),
}


def _chain_rule(node: Node, slopes: list[Node]) -> Node:
    (a, *_), b, (da, *_), db = node.args, node.args[-1], slopes, slopes[-1]
    match node.op:
        case "+" | "-":
            return apply(node.op, da, db)
        case "*":
            return da * b + a * db
        case "/":
            return (da - node * db) / b
        case "^":
            return apply("where", da, b * apply("^", a, b - 1) * da, 0) + node * apply("log", a) * db
        case "sqrt":
            # Where a clipped argument rests at zero the slope is zero, not 0/0.
            return apply("where", da, da / (2 * node), 0)
        case "atan2":
            return (da * b - a * db) / (a * a + b * b)
        case "polygamma":
            return apply("polygamma", a + 1, b) * db
        case "besselj" | "bessely":
            return (apply(node.op, a - 1, b) - apply(node.op, a + 1, b)) / 2 * db
        case "besseli":
            return (apply(node.op, a - 1, b) + apply(node.op, a + 1, b)) / 2 * db
        case "min":
            return apply("where", apply("<", a, b), da, db)
        case "max":
            return apply("where", apply("<", a, b), db, da)
        case "where":
            return apply("where", a, slopes[1], db)
    return ZERO if node.op in STEPS else _SLOPES[node.op](a, node) * da


def derivative(root: Node, name: str) -> Node:
    return gradients([root], [name])[0].get(0, ZERO)


def gradients(roots: Sequence[Node], names: Sequence[str]) -> list[dict[int, Node]]:
    """For each root, its derivatives that are not zero, by the position of their name."""
    slopes: dict[Node, dict[int, Node]] = {symbol(name): {k: ONE} for k, name in enumerate(names)}
    for node in ordered(roots):
        if node not in slopes:
            inner = [slopes[arg] for arg in node.args]
            # A long sum passes its slopes on, and only those of its last term are new.
            found = dict(inner[0]) if node.op in ("+", "-") else {}
            for k in sorted(inner[1] if node.op in ("+", "-") else set().union(*inner)):
                found[k] = _chain_rule(node, [slope.get(k, ZERO) for slope in inner])
            slopes[node] = {k: slope for k, slope in found.items() if slope is not ZERO}
    return [slopes[root] for root in roots]


def step_arguments(roots: Iterable[Node]) -> set[str]:
    """The symbols across whose values the expressions may jump."""
    nodes = ordered(roots)
    return symbols(node for node in nodes if node.op in STEPS)
