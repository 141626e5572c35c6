"""The threshold and the reset of an integrate-and-fire model."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from femphase.model.expression import Node, substitute, symbol, symbols
from femphase.model.parser import NAME
from femphase.model.program import Program
from femphase.runtime import checks
from femphase.runtime.errors import InputError, quoted

_COMPARISON = re.compile(r"([^<>=]+)([<>])=?([^<>=]+)")
_STATEMENT = re.compile(rf"\s*({NAME})\s*([-+*/]?)=(?!=)(.+)")


@dataclass(frozen=True, eq=False)
class Reset:
    """When variable `axis` reaches `level`, the state x becomes R(x), after the `refractory` time."""

    axis: int
    level: float
    sense: int  # 1 if the variable rises to the level, and -1 if it falls
    refractory: float
    new_state: Sequence[Node]  # R, in the symbols `names`
    names: Sequence[str]
    is_noisy: bool  # whether noise is known to act on variable `axis`

    @cached_property
    def _program(self) -> Program:
        return Program(self.new_state, self.names)

    def __call__(self, states: np.ndarray) -> np.ndarray:
        """R at states (n, dim), which are first put on the threshold."""
        return self._program(*self.on_threshold(states).T).T

    def on_threshold(self, states: np.ndarray) -> np.ndarray:
        return np.where(np.arange(states.shape[1]) == self.axis, self.level, states)

    def gap(self, states: np.ndarray) -> np.ndarray:
        """How far states (n, dim) lie short of the threshold."""
        return self.sense * (self.level - states[:, self.axis])

    def landings(self, states: np.ndarray) -> np.ndarray:
        """R, checked."""
        landed = self(states)
        bad = ~(self.gap(landed) > 0) | ~np.isfinite(landed).all(axis=1)
        if bad.any():
            raise self._refusal(self.on_threshold(states)[bad.argmax()], landed[bad.argmax()])
        return landed

    def _refusal(self, source: np.ndarray, target: np.ndarray) -> InputError:
        jump = f"The reset takes {checks.format_point(source)} to {checks.format_point(target)}, which is"
        if not np.isfinite(target).all():
            return InputError(f"{jump} not finite. Correct its expressions.")
        jump += " on or beyond the threshold"
        remedy = f"Reset {self.names[self.axis]} to a value short of the threshold."
        # A noisy path that starts on a level crosses it again at once, and infinitely often.
        if self.is_noisy and target[self.axis] == self.level:
            return InputError(f"{jump}; so with its noise the model would fire without end. {remedy}")
        moved = [name for name, new in zip(self.names, self.new_state) if new is not symbol(name)]
        if moved and self.names[self.axis] not in moved:
            remedy = (
                "Write the jump as a continuous term of the drift, or drop the event by holding "
                f"{' and '.join(moved)} fixed with «freeze»."
            )
        return InputError(
            f"{jump}. Such an event is a crossing in one direction, after which the state stays beyond the "
            f"threshold, and femphase covers only states short of it. {remedy}"
        )


@dataclass(frozen=True)
class ResetGraphs:
    """The same, with the parameters still as names."""

    axis: int
    sense: int
    level: Node
    refractory: Node
    new_state: list[Node]

    @property
    def roots(self) -> list[Node]:
        return [self.level, self.refractory, *self.new_state]

    def with_values(self, values: Mapping[Node, Node], names: Sequence[str], is_noisy: bool) -> Reset:
        level, refractory, *new_state = (substitute(root, values) for root in self.roots)
        if checks.finite("The refractory time", refractory.value) < 0:
            raise InputError(f"The refractory time must not be negative, but is {refractory.value:g}.")
        level_value = checks.finite("The threshold", level.value)
        return Reset(self.axis, level_value, self.sense, refractory.value, new_state, names, is_noisy)


def assignments(reset: object, names: Sequence[str]) -> dict[str, object]:
    """The new value of each variable, from a table or from statements such as "v = 0; a += 1"."""
    if not isinstance(reset, str):
        return checks.table("reset", reset, names)
    found: dict[str, object] = {}
    for statement in filter(str.strip, re.split(r"[;\n]", reset)):
        match = _STATEMENT.fullmatch(statement)
        if not match or set(re.findall(NAME, match[3])) & found.keys() or match[1] in found:
            raise InputError(
                f"{quoted(statement)} is not a reset that stands by itself. Give a table, such as "
                '{"v": "0", "a": "a + 1"}, whose expressions all use the values from before the spike.'
            )
        found[match[1]] = f"{match[1]} {match[2]} ({match[3]})" if match[2] else match[3].strip()
    return checks.table("reset", found, names)


def reset_graphs(
    graph: Callable[[str, object], Node],
    threshold: object,
    reset: Mapping[str, object],
    refractory: object,
    names: Sequence[str],
) -> ResetGraphs:
    match = _COMPARISON.fullmatch(threshold) if isinstance(threshold, str) else None
    variables = [symbol(name) for name in names]
    if match:
        left, right, sense = (
            graph("threshold", match[1]),
            graph("threshold", match[3]),
            1 if match[2] == ">" else -1,
        )
        variable, level, sense = (left, right, sense) if left in variables else (right, left, -sense)
    if not match or variable not in variables or symbols([level]) & set(names):
        raise InputError(
            f'The threshold must set one variable against a constant, as in "{names[0]} > 1", and '
            f"{quoted(threshold)} does not. For a moving threshold, take the distance to it as the variable."
        )
    waiting = graph("refractory time", refractory)
    if symbols([waiting]) & set(names):
        raise InputError("The refractory time must be a constant, and may not depend on the variables.")
    new_state = [graph(f"reset of {name}", reset.get(name, name)) for name in names]
    return ResetGraphs(variables.index(variable), sense, level, waiting, new_state)
