"""From the texts of a model's expressions to their graphs."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from femphase.model.expression import (
    ZERO,
    Node,
    number,
)
from femphase.model.parser import parse
from femphase.model.scope import Definition, Scope
from femphase.model.spellings import respelled
from femphase.model.time_course import TIME
from femphase.runtime import checks, limits
from femphase.runtime.errors import InputError, located


def graph_builder(names: list[str], defined: Mapping[str, str | float]) -> Callable[[str, object], Node]:
    """A function from an expression's role and text to its graph, in these names and the time."""
    declared = [*names, *defined]
    time = [TIME] * (TIME not in declared)
    scope = Scope(
        [*names, *time], {name: _definition(name, text, declared) for name, text in defined.items()}
    )
    return partial(_graph, scope, declared)


def _parsed(expression: object, declared: list[str]) -> Node:
    if isinstance(expression, str):
        return parse(respelled(expression, declared))
    return number(checks.finite("An expression that is not text", expression))


def _definition(name: str, expression: object, declared: list[str]) -> Definition:
    place = f"In the definition of {name}"
    with located(place):
        return Definition(_parsed(expression, declared), place)


def _graph(scope: Scope, declared: list[str], role: str, expression: object) -> Node:
    if not isinstance(expression, bool) and expression in (0, "0"):
        return ZERO
    with located(f"In the {role}"):
        return scope.resolve(_parsed(expression, declared))


def noise_rows(graph: Callable[[str, object], Node], noise: Any, names: tuple[str, ...]) -> list[list[Node]]:
    if noise is None:
        raise InputError(
            "The noise must be a number, an expression, a function, or a dict keyed by variable, such as "
            f"{{{names[0]!r}: 0.3}}. For no noise, leave it out."
        )
    if not isinstance(noise, Mapping):
        noise = dict.fromkeys(names, noise)
    for name in noise:
        checks.choice("variable in the noise:", name, names)
    lengths = {len(row) if isinstance(row, tuple) else None for row in noise.values()}
    if len(lengths) > 1:
        raise InputError("Give the noise as one expression per variable, or as lists of equal length.")
    if lengths == {None}:
        noisy = [name for name in names if name in noise]
        noise = {x: tuple(noise[x] if x == y else 0.0 for y in noisy) for x in noisy}
    sources = max(map(len, noise.values()), default=0)
    if sources > limits.NOISE_SOURCES:
        raise InputError(f"The model has {sources} noise sources; the limit is {limits.NOISE_SOURCES}.")
    return [
        [graph(f"noise of {name}", g) for g in noise.get(name, ())] or [ZERO] * max(sources, 1)
        for name in names
    ]
