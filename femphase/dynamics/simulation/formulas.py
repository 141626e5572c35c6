"""The words in which a step is written. A step is one expression graph, which stands for every path at once.

A condition is 1 or 0, so a product is "and". Vectors are lists, and sparse rows are dicts.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial, reduce

from femphase.model.expression import ZERO, Node, apply, as_node, opaque, symbol

Value = Node | float
Vector = list[Node]
SparseRows = list[dict[int, Node]]
# Keeps a divisor off zero.
TINY = 1e-300


def where(condition: Value, if_true: Value, if_false: Value) -> Node:
    return apply("where", condition, if_true, if_false)


def least(first: Value, *others: Value) -> Node:
    """Of the others, any that is NaN is passed over."""
    return reduce(partial(_bounded, "at_most", min), [x for x in others if x != math.inf], as_node(first))


def greatest(first: Value, *others: Value) -> Node:
    """Of the others, any that is NaN is passed over."""
    return reduce(partial(_bounded, "at_least", max), others, as_node(first))


def _bounded(operation: str, choose: Callable[[float, float], float], value: Node, bound: Value) -> Node:
    """These are not a model's min and max, which pass a NaN on."""
    bound = as_node(bound)
    if value.op == bound.op == "number":
        return as_node(choose(value.value, bound.value))
    return opaque(operation, (value, bound), None)


def sqrt(x: Value) -> Node:
    return apply("sqrt", x)


def total(terms: Iterable[Node]) -> Node:
    """Equal terms are counted, since cells that are coupled through their mean have thousands of them."""
    return sum((count * term for term, count in Counter(terms).items()), ZERO)


def all_finite(values: Iterable[Node]) -> Node:
    return abs(total(values)) < math.inf


def dot(row: Mapping[int, Node] | Sequence[Node], vector: Sequence[Node]) -> Node:
    return total(
        entry * vector[k] for k, entry in (row.items() if isinstance(row, Mapping) else enumerate(row))
    )


def times(matrix: SparseRows | list[Vector], vector: Vector) -> Vector:
    return [dot(row, vector) for row in matrix]


def plus(*vectors: Vector) -> Vector:
    return [total(entries) for entries in zip(*vectors)]


def minus(first: Vector, second: Vector) -> Vector:
    return [a - b for a, b in zip(first, second)]


def scaled(factor: Value, vector: Vector) -> Vector:
    return [factor * entry for entry in vector]


def rows_of(entries: Sequence[Node], length: int) -> list[Vector]:
    return [list(entries[k : k + length]) for k in range(0, len(entries), length)]


def named(name: str, size: int) -> Vector:
    """A vector that each path carries from step to step. `columns` gives it its values."""
    return [symbol(f"{name}.{k}") for k in range(size)]


def columns(name: str, entries: Iterable[object]) -> dict:
    return {f"{name}.{k}": entry for k, entry in enumerate(entries)}


class Draws:
    """Independent random numbers for one step, from each path's own stream."""

    def __init__(self) -> None:
        self._stream, self._count = symbol("stream"), 0

    def uniform(self) -> Node:
        self._count += 1
        return opaque("uniform", (self._stream,), self._count)

    def normals(self, count: int) -> Vector:
        """By Box and Muller's transform. The tails reach 8.5 standard deviations."""
        found = []
        for _ in range(0, count, 2):
            radius, angle = sqrt(-2 * apply("log", self.uniform())), 2 * math.pi * self.uniform()
            found += [radius * apply("cos", angle), radius * apply("sin", angle)]
        return found[:count]

    def signs(self, count: int) -> Vector:
        return [where(self.uniform() < 0.5, -1, 1) for _ in range(count)]

    @property
    def assignment(self) -> dict[str, Node]:
        """Moves the stream past all that was drawn."""
        return {"stream": opaque("advanced", (self._stream,), self._count)}
