"""Each operation of an expression graph, as vector instructions."""

import operator
from collections.abc import Callable

from femphase.model.expression import Node
from femphase.runtime.jit import elementary
from femphase.runtime.jit.ir import Real

_INSTRUCTIONS: dict[str, Callable[..., Real]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": elementary.power,
    "<": operator.lt,
    "<=": operator.le,
    "==": Real.equals,
    "where": Real.choose,
    "min": lambda a, b: b.equals(b).choose(a.at_most(b), b),
    "max": lambda a, b: b.equals(b).choose(a.at_least(b), b),
    "at_most": Real.at_most,
    "at_least": Real.at_least,
    "abs": operator.abs,
    "sqrt": lambda x: x.intrinsic("sqrt"),
    "floor": lambda x: x.intrinsic("floor"),
    "sin": lambda x: elementary.sin_and_cos(x)[0],
    "cos": lambda x: elementary.sin_and_cos(x)[1],
    **{name: getattr(elementary, name) for name in ("exp", "log", "tan", "sinh", "cosh", "tanh")},
}
# Up to this exponent, products are both quicker and more accurate than exp and log.
_LARGEST_WHOLE_POWER = 64


def has_instructions(operation: str) -> bool:
    """The rest, such as Bessel's functions, are left to NumPy and SciPy."""
    return operation in _INSTRUCTIONS


def lowered(node: Node, value_of: Callable[[Node], Real], constant: Callable[[float], Real]) -> Real:
    """A node's value, given how to get those of its arguments and of any further constant."""
    first, last = node.args[0], node.args[-1]
    if node.op == "uniform":
        return elementary.uniform(value_of(first), node.value)
    if node.op == "advanced":
        return elementary.advanced(value_of(first), node.value)
    if node.op == "/" and last.op == "number" and 1e-300 < abs(last.value) < 1e300:
        return value_of(first) * constant(1 / last.value)
    if node.op == "^" and last.op == "number" and abs(last.value) <= _LARGEST_WHOLE_POWER:
        if last.value % 1 == 0:
            return elementary.whole_power(value_of(first), int(last.value))
        if last.value % 1 == 0.5 and last.value > 0:
            return elementary.whole_power(value_of(first).intrinsic("sqrt"), int(2 * last.value))
    return _INSTRUCTIONS[node.op](*map(value_of, node.args))
