"""Numbers that a reader worked out from parameters, and that must follow when those change.

A table has a formula for each such parameter or first value, and for any parts that the formulas share.
"""

from collections.abc import Mapping

from femphase.model.expression import Node, numbers_for, substituted, symbol
from femphase.model.parser import parse
from femphase.model.scope import Definition, Scope


def derived_graphs(formulas: Mapping[str, str], parameters: Mapping[str, float]) -> dict[str, Node]:
    """In the parameters that have no formula."""
    definitions = {
        name: Definition(parse(text), f"In the value of {name}") for name, text in formulas.items()
    }
    scope = Scope(parameters.keys() - formulas.keys(), definitions)
    return {name: scope.resolve(symbol(name)) for name in formulas}


def derived_values(formulas: Mapping[str, str], parameters: Mapping[str, float]) -> dict[str, float]:
    graphs = derived_graphs(formulas, parameters)
    table = numbers_for(parameters)
    return {name: node.value for name, node in zip(graphs, substituted(list(graphs.values()), table))}


def with_changes(
    formulas: Mapping[str, str], parameters: Mapping[str, float], changes: Mapping[str, float]
) -> tuple[dict[str, str], dict[str, float]]:
    """The new formulas and parameters. One that is given a value no longer follows the others."""
    left = {name: text for name, text in formulas.items() if name not in changes}
    values = {**parameters, **changes}
    return left, values | {name: x for name, x in derived_values(left, values).items() if name in values}
