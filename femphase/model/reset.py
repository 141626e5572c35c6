"""The threshold and the reset of an integrate-and-fire model, in the form that a mesh needs: a level."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from femphase.model.expression import Node, symbol, symbols
from femphase.model.parser import NAME
from femphase.model.program import Program
from femphase.runtime import checks
from femphase.runtime.errors import InputError, quoted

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


def level_of(condition: Node, names: Sequence[str]) -> tuple[int, int, Node] | None:
    """The axis, the sense and the level of a condition that sets one variable against a constant."""
    variables = [symbol(name) for name in names]
    if condition.op not in ("<", "<="):
        return None
    for sense, (level, variable) in ((1, condition.args), (-1, condition.args[::-1])):
        if variable in variables and not symbols([level]) & set(names):
            return variables.index(variable), sense, level
    return None


def assignments(reset: object, names: Sequence[str], role: str = "reset") -> dict[str, object]:
    """The new value of each variable, from a table or from statements such as "v = 0; a += 1"."""
    if not isinstance(reset, str):
        return checks.table(role, reset, names)
    found: dict[str, object] = {}
    for statement in filter(str.strip, re.split(r"[;\n]", reset)):
        match = _STATEMENT.fullmatch(statement)
        if not match or set(re.findall(NAME, match[3])) & found.keys() or match[1] in found:
            raise InputError(
                f"{quoted(statement)} is not a reset that stands by itself. Give a table, such as "
                '{"v": "0", "a": "a + 1"}, whose expressions all use the values from before the spike.'
            )
        found[match[1]] = f"{match[1]} {match[2]} ({match[3]})" if match[2] else match[3].strip()
    return checks.table(role, found, names)
