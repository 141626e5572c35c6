"""The `global` line of an XPPAUT .ode file, as a threshold and a reset."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from femphase.errors import InputError
from femphase.formats.xppaut.syntax import Formula, OdeFile, Reset
from femphase.model import expression as graphs
from femphase.model.expression import ZERO, Node, number, symbol
from femphase.model.parser import NAME

_WORD = re.compile(rf"(?<![\w.]){NAME}")


class Firing(NamedTuple):
    variable: str
    comparison: str
    level: Node
    new_values: dict[str, Node]


def event_formulas(file: OdeFile) -> list[Formula]:
    """The condition of the one event that moves a variable, and then its assignments; or none.

    XPPAUT assigns in order, so a formula sees the new values of the variables before it. Fixed quantities
    keep the values that they had before the event.
    """
    events = [event for event in file.resets if _assignments(event, file)]
    if not events:
        return []
    if len(events) > 1:
        raise _refusal("it is a second event, and one threshold is the limit", events[1], file)
    texts: dict[str, str] = {}
    for target in _assignments(events[0], file):
        texts[target.name.lower()] = _WORD.sub(
            lambda word: f"({texts[word[0]]})" if word[0] in texts else word[0], target.text.lower()
        )
    line = events[0].line
    return [Formula("global", events[0].condition, line), *(Formula(*pair, line) for pair in texts.items())]


def require_constant(file: OdeFile, needed: set[str]) -> None:
    """An event may change what the equations do not use, but no parameter that they do."""
    for event in file.resets:
        for target in event.assignments:
            if target.name.lower() in needed - file.equations.keys():
                raise InputError(
                    f"line {event.line}: global cannot be solved: it changes {target.name}, which is not a "
                    f"variable. Remove it, or hold {target.name} with freeze={{{target.name!r}: 0}}."
                )


def firing(
    file: OdeFile, formulas: list[Formula], resolved: Mapping[Formula, Node], values: Mapping[str, float]
) -> Firing:
    event = next(event for event in file.resets if _assignments(event, file))
    condition, *new_values = (resolved[formula] for formula in formulas)
    variables = sorted(graphs.symbols([condition]) - values.keys())
    slope = graphs.derivative(condition, variables[0]) if len(variables) == 1 else ZERO
    steepness = graphs.substitute(slope, {symbol(name): number(value) for name, value in values.items()})
    is_linear = steepness is not ZERO and not graphs.symbols([steepness])
    if (
        not is_linear
        or variables[0] not in file.equations
        or graphs.step_arguments([condition]) & {*variables}
    ):
        why = "its condition is not one variable less a constant, as in v-1"
        raise _refusal(why, event, file)
    if event.sign not in ("1", "+1", "-1"):
        raise _refusal(f"its sign is {event.sign}, and a threshold needs 1 or -1", event, file)
    if graphs.symbols(new_values) & file.wieners.keys():
        raise _refusal("its reset is random", event, file)
    _require_plain_order(file, event, formulas[1:], new_values)
    return Firing(
        variables[0],
        ">" if float(event.sign) * steepness.value > 0 else "<",
        -graphs.substitute(condition, {symbol(variables[0]): ZERO}) / slope,
        {formula.name: root for formula, root in zip(formulas[1:], new_values)},
    )


def _require_plain_order(file: OdeFile, event: Reset, formulas: list[Formula], roots: list[Node]) -> None:
    """A function may read a variable behind the formula's back, and would then see its new value."""
    functions = {key for key, formula in file.formulas.items() if formula.arguments}
    for position, (formula, root) in enumerate(zip(formulas, roots)):
        earlier = {before.name for before in formulas[:position]}
        if functions & {*_WORD.findall(formula.text)} and earlier & graphs.symbols([root]):
            why = f"the reset of {formula.name} calls a function after a variable that it needs has changed"
            raise _refusal(why, event, file)


def _assignments(event: Reset, file: OdeFile) -> list[Formula]:
    return [target for target in event.assignments if target.name.lower() in file.equations]


def _refusal(why: str, event: Reset, file: OdeFile) -> InputError:
    name = _assignments(event, file)[0].name
    return InputError(
        f"line {event.line}: global cannot be solved: {why}. Rewrite or remove it, or hold {name} with "
        f"freeze={{{name!r}: 0}}."
    )
