"""The `global` lines of an XPPAUT .ode file, as a threshold with its reset, or as events."""

import re
from collections.abc import Collection, Mapping
from typing import NamedTuple

from femphase.formats.xppaut.formulas import names_needed
from femphase.formats.xppaut.syntax import Formula, GlobalLine, OdeFile
from femphase.model import expression as graphs
from femphase.model.expression import ZERO, Node, apply, numbers_for, symbol
from femphase.runtime.errors import InputError, warn


class Flag(NamedTuple):
    """XPPAUT's word for a global line. It has only the assignments that the equations feel."""

    sign: str
    condition: Formula
    assignments: list[Formula]


class SpikeRule(NamedTuple):
    variable: str
    comparison: str
    level: Node


def is_constant(equation: Formula) -> bool:
    return bool(re.fullmatch(r"0+\.?0*", equation.text.strip()))


def flags_of(file: OdeFile, noisy: Collection[str], frozen: Collection[str]) -> list[Flag]:
    """Those that matter. An event may also keep books, as by counting the spikes, which no equation reads."""
    moving = {key for key, equation in file.equations.items() if not is_constant(equation) or key in noisy}
    set_by_each = [names for line in file.resets if (names := _variables_set(file, line))]
    if len(set_by_each) == 1 and (noisy or file.wieners):
        moving |= set_by_each[0]  # The paths of a noisy neuron may be simulated for the sake of its counter.
    wanted, felt = [file.equations[key] for key in moving], set[str]()
    while True:
        known = file.equations.keys() | file.parameters.keys()
        reached = (moving | names_needed(file, wanted)) & known - set(frozen)
        flags = [flag for line in file.resets if (flag := _flag(line, reached)).assignments]
        if reached == felt:
            return flags
        felt = reached
        wanted += [formula for flag in flags for formula in (flag.condition, *flag.assignments)]


def _variables_set(file: OdeFile, line: GlobalLine) -> set[str]:
    return {target.name.lower() for target in line.assignments} & file.equations.keys()


def _flag(line: GlobalLine, felt: set[str]) -> Flag:
    targets = (target._replace(name=target.name.lower()) for target in line.assignments)
    return Flag(
        line.sign, Formula("global", line.condition, line.line), [one for one in targets if one.name in felt]
    )


def require_known_targets(file: OdeFile, frozen: Collection[str]) -> None:
    """Of the quantities that the equations use, an event may set only variables and parameters."""
    needed = names_needed(file, list(file.equations.values())) - set(frozen)
    for line in file.resets:
        for name in (target.name for target in line.assignments):
            if name.lower() in needed - file.equations.keys() - file.parameters.keys():
                raise InputError(
                    f"line {line.line}: global cannot be solved: it changes {name}, which is neither a "
                    f"variable nor a parameter. Remove it, or hold {name} with «freeze={name}=0»."
                )


def condition_of(file: OdeFile, flag: Flag, resolved: Mapping[Formula, Node]) -> Node:
    """A path that starts with the formula at zero has not crossed it."""
    if flag.sign not in ("1", "+1", "-1"):
        why = f"its sign is {flag.sign}, with which XPPAUT fires only if a step lands exactly on zero"
        raise _refusal(f"{why}; a crossing needs 1 or -1", flag)
    if graphs.symbols(resolved[one] for one in (flag.condition, *flag.assignments)) & file.wieners.keys():
        raise _refusal("its condition or its reset is random", flag)
    gap = resolved[flag.condition]
    return apply("<=", gap, 0) if flag.sign == "-1" else apply("<=", 0, gap)


def spike_rule(
    flags: list[Flag], resolved: Mapping[Formula, Node], values: Mapping[str, float]
) -> SpikeRule | None:
    """For a single event that resets the one variable in which its condition is linear."""
    if len(flags) != 1:
        return None
    flag, condition = flags[0], resolved[flags[0].condition]
    variables = sorted(graphs.symbols([condition]) - values.keys())
    if len(variables) != 1 or variables[0] not in (target.name for target in flag.assignments):
        return None
    slope = graphs.derivative(condition, variables[0])
    steepness = graphs.substitute(slope, numbers_for(values))
    if steepness is ZERO or graphs.symbols([steepness]) or variables[0] in graphs.step_arguments([condition]):
        return None
    level = -graphs.substitute(condition, {symbol(variables[0]): ZERO}) / slope
    return SpikeRule(variables[0], ">" if float(flag.sign) * steepness.value > 0 else "<", level)


def warn_of_start(file: OdeFile, rule: SpikeRule, start: float, values: Mapping[str, float]) -> None:
    """XPPAUT fires only at a crossing, so from such a start it may never fire."""
    level = graphs.substitute(rule.level, numbers_for(values))
    if start >= level.value if rule.comparison == ">" else start <= level.value:
        name, _, line, _ = file.initial.get(rule.variable, file.equations[rule.variable])
        warn(
            f"line {line}: {name} starts at {start:g}, on or beyond the threshold {level.value:g}. XPPAUT "
            f"fires only once {name} has come back and crosses it, which may be never, but here the model "
            f"starts with a reset. Give {name} an init short of the threshold."
        )


def _refusal(why: str, flag: Flag) -> InputError:
    name = flag.assignments[0].name
    return InputError(
        f"line {flag.condition.line}: global cannot be solved: {why}. Rewrite or remove it, or hold {name} "
        f"with «freeze={name}=0»."
    )
