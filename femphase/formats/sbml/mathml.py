"""libSBML's formulas as expression graphs, with their names not yet looked up."""

import math
from collections.abc import Callable, Mapping
from functools import cache, partial, reduce
from itertools import pairwise
from typing import Any

from femphase.formats.sbml.document import library
from femphase.model.expression import ONE, ZERO, Node, apply, call, number, symbol
from femphase.model.scope import BUILT_INS
from femphase.runtime.errors import InputError

# No identifier has this form.
TIME = "#time"


def _built_in(name: str, *args: Node | float) -> Node:
    return BUILT_INS[name][1](*args)


def _truth(value: Node) -> Node:
    return value if value.op in ("<", "<=", "==") else 1 - apply("==", value, 0)


def _chain(compare: Callable[[Node, Node], Node]) -> Callable[..., Node]:
    return lambda *args: math.prod((compare(a, b) for a, b in pairwise(args)), start=ONE)


def _piecewise(*args: Node) -> Node:
    value = args[-1] if len(args) % 2 else ZERO
    for piece, condition in reversed(list(zip(args[::2], args[1::2]))):
        value = apply("where", condition, piece, value)
    return value


def _root(degree: Node, x: Node) -> Node:
    return apply("sqrt", x) if degree is number(2) else apply("^", x, 1 / degree)


def _quotient(a: Node, b: Node) -> Node:
    return _built_in("sign", a / b) * apply("floor", abs(a / b))


_ONE_ARGUMENT: dict[str, Callable[..., Node]] = {
    **{name: partial(_built_in, name) for name in ("abs", "exp", "ln", "floor", "sin", "cos", "tan")},
    **{name: partial(_built_in, name) for name in ("sinh", "cosh", "tanh", "arcsin", "arccos", "arctan")},
    "ceiling": partial(_built_in, "ceil"),
    "factorial": lambda x: apply("exp", apply("lgamma", x + 1)),
    "arcsinh": lambda x: apply("log", x + apply("sqrt", x * x + 1)),
    "arccosh": lambda x: apply("log", x + apply("sqrt", x * x - 1)),
    "arctanh": lambda x: apply("log", (1 + x) / (1 - x)) / 2,
}
_RECIPROCALS = {"sec": "cos", "csc": "sin", "cot": "tan", "sech": "cosh", "csch": "sinh", "coth": "tanh"}
# By libSBML's name for each kind of node, less its AST_.
_OPERATIONS: dict[str, Callable[..., Node]] = {
    **{f"function_{name}": build for name, build in _ONE_ARGUMENT.items()},
    **{f"function_{name}": partial(lambda f, x: 1 / apply(f, x), of) for name, of in _RECIPROCALS.items()},
    **{
        f"function_arc{name}": partial(lambda f, x: f(1 / x), _ONE_ARGUMENT[f"arc{of}"])
        for name, of in _RECIPROCALS.items()
    },
    "plus": lambda *args: sum(args, ZERO),
    "times": lambda *args: math.prod(args, start=ONE),
    "minus": lambda a, b=None: -a if b is None else a - b,
    "divide": lambda a, b: a / b,
    "power": lambda a, b: apply("^", a, b),
    "function_power": lambda a, b: apply("^", a, b),
    "function_root": _root,
    "function_log": lambda base, x: apply("log", x) / apply("log", base),
    "function_piecewise": _piecewise,
    "function_min": lambda *args: reduce(partial(apply, "min"), args),
    "function_max": lambda *args: reduce(partial(apply, "max"), args),
    "function_quotient": _quotient,
    "function_rem": lambda a, b: a - b * _quotient(a, b),
    "relational_eq": _chain(partial(apply, "==")),
    "relational_neq": lambda a, b: 1 - apply("==", a, b),
    "relational_lt": _chain(lambda a, b: a < b),
    "relational_leq": _chain(lambda a, b: a <= b),
    "relational_gt": _chain(lambda a, b: a > b),
    "relational_geq": _chain(lambda a, b: a >= b),
    "logical_not": lambda a: apply("==", a, 0),
    "logical_and": lambda *args: math.prod(map(_truth, args), start=ONE),
    "logical_or": lambda *args: sum(map(_truth, args), ZERO) > 0,
    "logical_xor": lambda *args: _built_in("mod", sum(map(_truth, args), ZERO), number(2)),
    "logical_implies": lambda a, b: _truth(a) <= _truth(b),
    "constant_e": lambda: number(math.e),
    "constant_pi": lambda: number(math.pi),
    "constant_true": lambda: ONE,
    "constant_false": lambda: ZERO,
    "name_avogadro": lambda: number(6.02214179e23),  # The value that SBML fixes.
    "name_time": lambda: symbol(TIME),
}


@cache
def _by_kind() -> dict[int, Callable[..., Node]]:
    libsbml = library("libsbml")
    return {getattr(libsbml, f"AST_{name.upper()}"): build for name, build in _OPERATIONS.items()}


def graph_from(formula: Any, local: Mapping[str, str] | None = None) -> Node:
    """`local` renames some identifiers."""
    if formula is None:
        raise InputError("It has no formula. Give it one, or remove it.")
    waiting, visited = [formula], []
    while waiting:
        visited.append(node := waiting.pop())
        waiting += map(node.getChild, range(node.getNumChildren()))
    done: list[Node] = []
    for node in reversed(visited):
        first = len(done) - node.getNumChildren()
        done[first:] = [_translated(node, done[first:], local or {})]
    return done[0]


def _translated(node: Any, args: list[Node], local: Mapping[str, str]) -> Node:
    libsbml, kind = library("libsbml"), node.getType()
    if node.isNumber():
        return number(node.getValue())
    if kind in (libsbml.AST_NAME, libsbml.AST_FUNCTION):
        return call(node.getName(), args) if args else symbol(local.get(node.getName(), node.getName()))
    if kind == libsbml.AST_FUNCTION_DELAY:
        raise InputError("It has a delay, which femphase cannot follow. Put a chain of steps in its place.")
    name = "rateOf" if kind == libsbml.AST_FUNCTION_RATE_OF else node.getName() or node.getOperatorName()
    if kind not in _by_kind():
        raise InputError(f"It uses {name}, which femphase does not have. Write the formula without it.")
    try:
        return _by_kind()[kind](*args)
    except TypeError:
        raise InputError(f"{name} cannot take {len(args)} argument(s). Correct the formula.") from None
