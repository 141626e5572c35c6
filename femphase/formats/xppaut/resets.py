"""The `global` line of an XPPAUT .ode file, as a threshold and a reset."""

from collections.abc import Mapping
from typing import NamedTuple

from femphase.formats.xppaut.syntax import Formula, GlobalLine, OdeFile
from femphase.model import expression as graphs
from femphase.model.expression import ZERO, Node, number, symbol
from femphase.runtime.errors import InputError, warn


class SpikeRule(NamedTuple):
    variable: str
    comparison: str
    level: Node
    new_values: dict[str, Node]


def event_formulas(file: OdeFile) -> list[Formula]:
    """The condition of the one event that moves a variable, and then its assignments; or none."""
    events = [event for event in file.resets if _assignments(event, file)]
    if not events:
        return []
    if len(events) > 1:
        raise _refusal("it is a second event, and one threshold is the limit", events[1], file)
    targets = [target._replace(name=target.name.lower()) for target in _assignments(events[0], file)]
    return [Formula("global", events[0].condition, events[0].line), *targets]


def require_constant(file: OdeFile, needed: set[str]) -> None:
    """An event may change what the equations do not use, but no parameter that they do."""
    for event in file.resets:
        for target in event.assignments:
            if target.name.lower() in needed - file.equations.keys():
                raise InputError(
                    f"line {event.line}: global cannot be solved: it changes {target.name}, which is not a "
                    f"variable. Remove it, or hold {target.name} with «freeze={target.name}=0»."
                )


def firing(
    file: OdeFile, formulas: list[Formula], resolved: Mapping[Formula, Node], values: Mapping[str, float]
) -> SpikeRule:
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
    return SpikeRule(
        variables[0],
        ">" if float(event.sign) * steepness.value > 0 else "<",
        -graphs.substitute(condition, {symbol(variables[0]): ZERO}) / slope,
        {formula.name: root for formula, root in zip(formulas[1:], new_values)},
    )


def warn_of_start(file: OdeFile, rule: SpikeRule, start: float, values: Mapping[str, float]) -> None:
    """XPPAUT fires only at a crossing, so from such a start it may never fire."""
    level = graphs.substitute(rule.level, {symbol(name): number(value) for name, value in values.items()})
    if start >= level.value if rule.comparison == ">" else start <= level.value:
        name, _, line, _ = file.initial.get(rule.variable, file.equations[rule.variable])
        warn(
            f"line {line}: {name} starts at {start:g}, on or beyond the threshold {level.value:g}. XPPAUT "
            f"fires only once {name} has come back and crosses it, which may be never, but here the model "
            f"starts with a reset. Give {name} an init short of the threshold."
        )


def _assignments(event: GlobalLine, file: OdeFile) -> list[Formula]:
    return [target for target in event.assignments if target.name.lower() in file.equations]


def _refusal(why: str, event: GlobalLine, file: OdeFile) -> InputError:
    name = _assignments(event, file)[0].name
    return InputError(
        f"line {event.line}: global cannot be solved: {why}. Rewrite or remove it, or hold {name} with "
        f"«freeze={name}=0»."
    )
