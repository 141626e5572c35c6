"""Reactions as typed lines, such as "binding: 2 X + Y -> 3 X; k*X^2*Y"."""

import re
from collections import Counter
from collections.abc import Callable, Container, Mapping, Sequence
from typing import Any

from femphase.model.arguments import entries, plain, require_distinct
from femphase.model.expression import Node, number
from femphase.model.graphs import graph_builder
from femphase.model.parser import NAME, require_few_operations
from femphase.model.reactions.network import Network, Reaction, with_time
from femphase.runtime import checks, limits
from femphase.runtime.errors import InputError, located, quoted

_ARROW = re.compile("<->|<=>|-->|->|=>|→|⇌|↔")
# No exponent in the stoichiometry, since 2E1 is two of the species E1.
_TERM = re.compile(rf"([0-9]+(?:\.[0-9]*)?|\.[0-9]+)?\s*(?:\*\s*)?(\$?)({NAME})")
_NOTHING = ("", "0", "∅")
_FORM = 'Write it like "2 X + Y -> 3 X; k*X^2*Y", with an optional name and a colon before it.'


def typed_network(
    lines: object, initial: object, parameters: object, definitions: object, drift: object, noise: object
) -> Network:
    """The arguments are those of `reactions`."""
    start, values, defined, rates, strengths = (
        checks.table(role, {} if given is None else plain(given))
        for role, given in {
            "initial": initial,
            "parameters": parameters,
            "definitions": definitions,
            "drift": drift,
            "noise": noise,
        }.items()
    )
    require_distinct([*start, *values, *defined])
    for name in [*rates, *strengths]:
        if name not in start:
            raise InputError(f"{quoted(name)} has a drift or noise, but no first value. Add it to initial.")
    texts = _statements(lines)
    require_few_operations(entries([[text.partition(";")[2] for text in texts], defined, rates, strengths]))
    graph = graph_builder([*start, *values], defined)
    reactions, names = [], Counter[str]()
    for text in texts:
        with located(f"In the reaction {quoted(text)}"):
            name, reactants, products, rate = _parts(text, start, values | defined)
            names[name] += 1
            numbered = f"{name} ({names[name]})" if names[name] > 1 else name
            reactions.append(Reaction(numbered, reactants, products, graph("rate", rate)))
    network = Network(
        reactions,
        species=[name for name in start if any(reaction.change(name) for reaction in reactions)],
        initial={name: number(checks.finite(f"The initial {name}", value)) for name, value in start.items()},
        parameters={name: checks.finite(f"Parameter {name}", value) for name, value in values.items()},
        outputs={name: graph(f"definition of {name}", name) for name in defined},
        drift={name: graph(f"drift of {name}", text) for name, text in rates.items()},
        noise=_sources(strengths, graph),
    )
    return with_time(network)


def _statements(lines: object) -> list[str]:
    """Without comments and empty lines."""
    listed = [lines] if isinstance(lines, str) else lines
    if not isinstance(listed, Sequence) or not all(isinstance(entry, str) for entry in listed):
        raise InputError(f"The reactions must be a list of lines of text, not {quoted(lines)}.")
    texts = [re.split("#|//", line)[0].strip() for entry in listed for line in entry.splitlines()]
    texts = [text for text in texts if text]
    if not 0 < len(texts) <= limits.NOISE_SOURCES:
        raise InputError(f"There are {len(texts)} reactions. Give from 1 to {limits.NOISE_SOURCES}.")
    return texts


def _parts(
    text: str, variables: Container[str], fixed: Container[str]
) -> tuple[str, dict[str, float], dict[str, float], str]:
    head, _, rate = text.removesuffix(";").partition(";")
    name, _, equation = head.rpartition(":")
    sides = _ARROW.split(equation)
    if len(sides) != 2:
        raise InputError(f"It needs one arrow. {_FORM}")
    if not rate.strip():
        raise InputError(f"It has no rate. {_FORM}")
    reactants, products = (_side(side.strip(), variables, fixed) for side in sides)
    return name.strip() or " ".join(equation.split()), reactants, products, rate


def _side(text: str, variables: Container[str], fixed: Container[str]) -> dict[str, float]:
    side: dict[str, float] = {}
    for term in [] if text in _NOTHING else text.split("+"):
        if not (match := _TERM.fullmatch(term.strip())):
            raise InputError(f"{quoted(term.strip())} is not a species with its number. {_FORM}")
        count, is_marked_fixed, name = match.groups()
        if is_marked_fixed and name in variables:
            raise InputError(f"${name} is a fixed species. Move its value from initial to parameters.")
        if not (is_marked_fixed or name in variables or name in fixed):
            raise InputError(
                f"{name} has no first value. Add it to initial, or to parameters if it is fixed."
            )
        side[name] = side.get(name, 0.0) + checks.finite("A stoichiometry", float(count or 1))
    return side


def _sources(noise: Mapping[str, Any], graph: Callable[[str, object], Node]) -> dict[str, dict[str, Node]]:
    """One strength is a variable's own source, and a list has its strengths in shared ones."""
    sources: dict[str, dict[str, Node]] = {}
    for name, row in noise.items():
        strengths = {f"source {k}": g for k, g in enumerate(row, 1)} if isinstance(row, list) else {name: row}
        for source, strength in strengths.items():
            sources.setdefault(source, {})[name] = graph(f"noise of {name}", strength)
    return sources
