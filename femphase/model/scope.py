"""Looking up the names and functions in parsed expressions."""

import graphlib
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial

from femphase.model.expression import (
    BESSEL,
    OPERATIONS,
    Node,
    apply,
    number,
    ordered,
    substitute,
    symbol,
    symbols,
)
from femphase.model.parser import require_finite
from femphase.runtime import limits
from femphase.runtime.errors import InputError, located, unknown

_ARITY = {"where": 3, "min": 2, "max": 2, "atan2": 2, "polygamma": 2, **dict.fromkeys(BESSEL, 2)}
BUILT_INS: dict[str, tuple[int, Callable[..., Node]]] = {
    **{name: (_ARITY.get(name, 1), partial(apply, name)) for name in OPERATIONS if name.isidentifier()},
    **{f"arc{name}": (1, partial(apply, f"a{name}")) for name in ("sin", "cos", "tan")},
    "arctan2": (2, partial(apply, "atan2")),
    "ln": (1, partial(apply, "log")),
    "log10": (1, lambda x: apply("log", x) / math.log(10)),
    "pow": (2, partial(apply, "^")),
    "hypot": (2, lambda x, y: apply("sqrt", x * x + y * y)),
    "sech": (1, lambda x: 1 / apply("cosh", x)),
    "erf": (1, lambda x: 1 - apply("erfc", x)),
    "heav": (1, lambda x: apply("<=", 0, x)),
    "sign": (1, lambda x: apply("<", 0, x) - apply("<", x, 0)),
    "flr": (1, partial(apply, "floor")),
    "ceil": (1, lambda x: -apply("floor", -x)),
    "mod": (2, lambda x, y: x - y * apply("floor", x / y)),
    "not": (1, lambda x: apply("==", x, 0)),
}
# How a published model's infinite constant is written out, as in a branch that is not taken.
_INFINITY = {"infinity": (1, lambda sign: sign * math.inf)}


@dataclass(frozen=True)
class Definition:
    """A named quantity, or a function if it has arguments. `place` says where it was written."""

    body: Node
    place: str
    arguments: tuple[str, ...] = ()


def _slot(index: int) -> Node:
    # No user's name has this form, so an argument never captures a name in another definition.
    return symbol(f"#{index}")


class Scope:
    """Free names plus definitions, in any order, expanded within a fixed budget of work.

    If it `is_strict`, constants whose result is not finite are refused as a slip.
    """

    def __init__(
        self,
        names: Iterable[str],
        definitions: Mapping[str, Definition] | None = None,
        functions: Mapping[str, tuple[int, Callable[..., Node]]] | None = None,
        is_strict: bool = True,
    ) -> None:
        self._is_strict = is_strict
        self._values = {"pi": number(math.pi)} | {name: symbol(name) for name in names}
        self._functions = BUILT_INS | _INFINITY | dict(functions or {})
        self._budget = limits.MODEL_OPERATIONS
        definitions = definitions or {}
        self._defined = set(definitions)
        order = _dependency_order(definitions)
        _require_bounded_calls(definitions, order)
        for name in order:
            definition = definitions[name]
            slots = {argument: _slot(k) for k, argument in enumerate(definition.arguments)}
            with located(definition.place):
                body = self.resolve(definition.body, slots)
            if slots:
                self._functions[name] = (len(slots), partial(self._expand, body, len(ordered([body]))))
            else:
                self._values[name] = body

    def resolve(self, root: Node, local: Mapping[str, Node] | None = None) -> Node:
        """The graph in terms of free names and primitive operations alone."""
        new: dict[Node, Node] = {}
        nodes = ordered([root])
        self._spend(len(nodes))
        for node in nodes:
            if node.op == "call" and node.value not in self._functions:
                self._refuse_delay(node)
        for node in nodes:
            args = [new[arg] for arg in node.args]
            if node.op == "symbol":
                new[node] = (local or {}).get(node.value) or self._value(node.value)
            elif node.op == "call":
                new[node] = self._call(node.value, args)
            else:
                new[node] = apply(node.op, *args) if args else node
            is_meant = node.op == "symbol" or node.value == "infinity"
            if self._is_strict and new[node].op == "number" and not is_meant:
                require_finite(new[node])
        return new[root]

    def _refuse_delay(self, call: Node) -> None:
        """As in delay(x, 10) or x(t - 10)."""
        is_looked_back = call.value in self._values and "t" in symbols(call.args)
        if is_looked_back or call.value.lower() == "delay" and call.value not in self._values:
            raise InputError(
                f"{call.value}(...) is a delay, which femphase cannot follow. Put a chain of steps in its "
                "place."
            )

    def _value(self, name: str) -> Node:
        if name not in self._values:
            error = unknown("name", name, (one for one in self._defined | set(self._values) if one[0] != "#"))
            raise InputError(f"{error} Correct it, or give it a value as a parameter.")
        return self._values[name]

    def _call(self, name: str, args: list[Node]) -> Node:
        if name not in self._functions:
            if name in self._values:
                raise InputError(f"{name!r} is not a function. For a product, write {name}*(...).")
            raise unknown("function", name, self._functions)
        arity, build = self._functions[name]
        if len(args) != arity:
            raise InputError(f"{name} takes {arity} argument(s), not {len(args)}.")
        order = args[0].value if args[0].op == "number" else 0
        if name in BESSEL and build is BUILT_INS[name][1] and order % 1:
            raise InputError(f"The order of {name} must be a whole number, not {order}.")
        return build(*args)

    def _expand(self, body: Node, size: int, *args: Node) -> Node:
        self._spend(size)
        return substitute(body, {_slot(k): arg for k, arg in enumerate(args)})

    def _spend(self, operations: int) -> None:
        self._budget -= operations
        if self._budget < 0:
            raise _too_many_operations()


def _too_many_operations() -> InputError:
    return InputError(
        f"The model expands to more than the limit of {limits.MODEL_OPERATIONS} operations. "
        "Look for functions that call each other many times over."
    )


def _require_bounded_calls(definitions: Mapping[str, Definition], order: list[str]) -> None:
    """By counting, before any function is written out."""
    sizes: dict[str, int] = {}
    total = 0
    for name in order:
        nodes = ordered([definitions[name].body]) if definitions[name].arguments else []
        sizes[name] = sum(sizes.get(node.value, 1) if node.op == "call" else 1 for node in nodes if node.args)
        if (total := total + sizes[name]) > limits.MODEL_OPERATIONS:
            with located(definitions[name].place):
                raise _too_many_operations()


def _dependency_order(definitions: Mapping[str, Definition]) -> list[str]:
    def needs(definition: Definition) -> list[str]:
        return [
            node.value
            for node in ordered([definition.body])
            if node.value in definitions
            and (node.op == "call") == bool(definitions[node.value].arguments)
            and (node.op == "call" or node.value not in definition.arguments)
        ]

    try:
        graph = {name: needs(definition) for name, definition in definitions.items()}
        return list(graphlib.TopologicalSorter(graph).static_order())
    except graphlib.CycleError as error:
        cycle = error.args[1]
        raise InputError(
            f"{definitions[cycle[0]].place}: circular definition ({' -> '.join(cycle[:12])}). "
            "Define one of these without the others."
        ) from None
