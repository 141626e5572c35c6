"""What each quantity of an SBML model is at the start."""

import math
from collections.abc import Collection, Mapping
from typing import NamedTuple

from femphase.formats.sbml.contents import Contents
from femphase.formats.sbml.mathml import TIME
from femphase.model.expression import ZERO, Node, symbol
from femphase.model.scope import Definition, Scope


class FirstValues(NamedTuple):
    """The graphs are in the parameters. What has no value stays a symbol."""

    parameters: dict[str, float]
    others: dict[str, Node]
    formulas: dict[str, Node]  # of the numbers in those two that depend on other parameters
    sizes: dict[str, Node]  # of the compartments that have a rule and hold a species


def first_values(contents: Contents, changing: Collection[str]) -> FirstValues:
    stated = {name: value for name, value in contents.stated.items() if name not in contents.rules}
    first = {name: value for name, value in contents.first.items() if name in stated}
    unset = [name for name, value in stated.items() if value is None and name not in first]
    known = {name: Definition(value, f"In the value of {name}") for name, value in stated.items() if value}

    def scope(free: Collection[str], fixed: Mapping[str, Node]) -> Scope:
        given = {name: value for name, value in known.items() if name not in free}
        given |= {name: Definition(value, "") for name, value in fixed.items() if name not in free}
        at_start = {TIME: Definition(ZERO, "In the time")} | contents.rules | first
        # Most rules are not needed for any first value, and may well divide by a species that starts at 0.
        return Scope([*unset, *free], given | at_start, is_strict=False)

    evaluated = scope((), {})
    plain = {name: evaluated.resolve(symbol(name)) for name in known if name not in first}
    numbers = {name: x for name, x in plain.items() if x.op == "number" and math.isfinite(x.value)}
    parameters = {name: value.value for name, value in numbers.items() if name not in changing}
    # A species that is stated as an amount has a concentration that depends on its compartment's size.
    exact, as_numbers = scope(parameters, {}), scope(parameters, numbers)
    formulas = {
        name: exact.resolve(known[name].body) for name in parameters if known[name].body.op != "number"
    }
    others = {name: exact.resolve(symbol(name)) for name in stated if name not in parameters}
    for name in changing:
        if (value := as_numbers.resolve(symbol(name))).op == "number" and value is not others[name]:
            formulas[name], others[name] = others[name], value
    sizes = {place: exact.resolve(symbol(place)) for _, place in contents.diluted.values()}
    return FirstValues(parameters, others, formulas, sizes)
