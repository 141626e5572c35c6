"""How a model depends on the time in the long run: not at all, or periodically.

Each part of its graphs is a ramp, which is a multiple of t plus something bounded; or it repeats; or it
settles, as a step or a pulse does. A part that settles is replaced by its last value.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from femphase.model.expression import (
    ONE,
    ZERO,
    Node,
    apply,
    number,
    numbers_for,
    ordered,
    substitute,
    substituted,
    symbol,
    symbols,
)
from femphase.model.program import Program
from femphase.runtime.errors import InputError

TIME = "t"
_OWN_PERIODS = {"sin": 2 * math.pi, "cos": 2 * math.pi, "tan": math.pi, "floor": 1.0}
# Two drives share a period if theirs are in a ratio of such small numbers, as nearly as typed digits allow.
_LARGEST_DENOMINATOR, _TYPED = 24, 1e-5
# A part has settled if it has one value at these times, which are past any that a model means.
_LATE = np.array([1e15, 1.37e15, 2.9e16])
_SAMPLES, _MOST_DIVISOR = 97, 12
_ASK = "If it repeats, give its period with «forcing_period». Or hold the time fixed with «frozen=t=0»."


@dataclass(frozen=True)
class TimeCourse:
    settled: Mapping[Node, Node]  # the parts that stop changing, with what they become
    period: Node | None  # in the parameters

    def in_the_long_run(self, roots: Sequence[Node]) -> list[Node]:
        return substituted(roots, self.settled) if self.settled else list(roots)


def time_course(roots: Sequence[Node], values: Mapping[str, float], period: Node | None) -> TimeCourse:
    """A `period` that is given is only checked."""
    analysis = _Asymptotics(values)
    late = [analysis.late(root) for root in roots]
    if period is not None:
        if not 0 < (length := analysis.value(period)) < math.inf:
            raise InputError(f"The forcing period must be a positive constant, but comes to {length:g}.")
        if not analysis.repeat_after(late, length):
            raise InputError(
                f"The equations do not repeat after the forcing period {length:g}. Correct «forcing_period», "
                "or leave it out for femphase to find."
            )
        return TimeCourse(analysis.settled, period)
    if TIME not in symbols(late):
        return TimeCourse(analysis.settled, None)
    if any(root in analysis.slopes or root in analysis.unknown for root in late):
        raise InputError(f"The equations depend on the time t, and neither settle nor plainly repeat. {_ASK}")
    return TimeCourse(analysis.settled, analysis.shortest_period(late))


class _Asymptotics:
    def __init__(self, values: Mapping[str, float]) -> None:
        self._numbers = numbers_for(values)
        self._late: dict[Node, Node] = {}
        self._timed, self._on_state = {symbol(TIME)}, set[Node]()
        self.slopes: dict[Node, Node] = {symbol(TIME): ONE}  # of the ramps
        self.unknown: set[Node] = set()
        self.settled: dict[Node, Node] = {}
        self._periods: dict[Node, Node] = {}

    def value(self, graph: Node) -> float:
        found = substitute(graph, self._numbers)
        return found.value if found.op == "number" else math.nan

    def late(self, root: Node) -> Node:
        for node in ordered([root]):
            if node not in self._late:
                self._late[node] = self._classified(node) if node.args else node
                if node.op == "symbol" and node not in self._numbers and node.value != TIME:
                    self._on_state.add(node)
        return self._late[root]

    def _classified(self, node: Node) -> Node:
        args = [self._late[arg] for arg in node.args]
        new = apply(node.op, *args)
        if not new.args or new in args:
            return new
        if self._on_state.intersection(args):
            self._on_state.add(new)
        if self._timed.isdisjoint(args):
            return new
        if (last := self._last_value(new)) is not None:
            self.settled[node] = last
            return last
        self._timed.add(new)
        if self.unknown.intersection(args) or not self._follows_ramps(new):
            self.unknown.add(new)
        return new

    def _last_value(self, node: Node) -> Node | None:
        """Of a part that holds no variable, and that has ramps which nothing wraps round."""
        is_open = any(arg in self.slopes or arg in self.unknown for arg in node.args)
        if node in self._on_state or not is_open or node.op in (*_OWN_PERIODS, "+", "-"):
            return None
        values = self.at([node], _LATE)[0]
        if not np.isfinite(values).all() or np.ptp(values) > 1e-12 * np.abs(values).max() + 1e-14:
            return None
        # A limit such as min(t, top) keeps its parameter.
        same = [arg for arg in node.args if arg not in self._timed and self.value(arg) == values[-1]]
        if same and node.op in ("min", "max"):
            return same[0]
        if node.op == "/" and symbols([node]) != {TIME} and abs(values[-1]) >= abs(values[0]) / 2:
            return substitute(node, {symbol(TIME): number(_LATE[-1])})
        return number(float(f"{values[-1]:.13g}") if abs(values[-1]) > abs(values[0]) / 2 else 0.0)

    def _follows_ramps(self, node: Node) -> bool:
        """Whether it is clear what this operation makes of any ramps among its arguments."""
        op, slopes = node.op, [self.slopes.get(arg, ZERO) for arg in node.args]
        if all(slope is ZERO for slope in slopes):
            return True
        is_constant = [arg not in self._timed and arg not in self._on_state for arg in node.args]
        if op in _OWN_PERIODS:
            self._periods[node] = _OWN_PERIODS[op] / abs(slopes[0])
            slope = slopes[0] if op == "floor" else ZERO
        elif op in ("+", "-"):
            slope = apply(op, *slopes)
            slope = ZERO if abs(self.value(slope)) <= 1e-12 * abs(self.value(slopes[0])) else slope
        elif op in ("*", "/") and is_constant[1]:
            slope = apply(op, slopes[0], node.args[1])
        elif op == "*" and is_constant[0]:
            slope = node.args[0] * slopes[1]
        elif op == "abs" and node not in self._on_state:
            slope = abs(slopes[0])
        elif op in ("min", "max") and node not in self._on_state:
            slope = (min if op == "min" else max)(slopes, key=self.value)
        else:
            return False
        if self.value(slope):
            self.slopes[node] = slope
        return True

    def shortest_period(self, roots: Sequence[Node]) -> Node:
        periods = {self._periods[node]: None for node in ordered(roots) if node in self._periods}
        if not periods:
            raise InputError(f"The equations hold the time t, but no period shows in them. {_ASK}")
        longest = max(periods, key=self.value)
        multiple, length = 1, self.value(longest)
        for other in map(self.value, periods):
            ratio = Fraction(length / other).limit_denominator(_LARGEST_DENOMINATOR)
            if abs(ratio * other / length - 1) > _TYPED:
                raise InputError(
                    f"There are two drives, with the periods {length:.6g} and {other:.6g}, and they never "
                    "repeat together. femphase covers one period. Switch one off, or put the two in a simple "
                    "ratio."
                )
            multiple = math.lcm(multiple, ratio.denominator)
        # The square of a sine, say, repeats sooner than the sine. Samples may miss a brief pulse, but not
        # what switches it on.
        roots = [*roots, *(arg for node in ordered(roots) if node.op in ("<", "<=") for arg in node.args)]
        divisors = (k for k in range(_MOST_DIVISOR, 1, -1) if self.repeat_after(roots, multiple * length / k))
        return longest * (multiple / next(divisors, 1))

    def repeat_after(self, roots: Sequence[Node], period: float) -> bool:
        """The parts in t alone are tested too, since the states that are tried may switch them off."""
        bounded = self._timed - self._on_state - self.slopes.keys() - self.unknown
        parts = [
            arg for node in ordered(roots) if node in self._on_state for arg in node.args if arg in bounded
        ]
        tested = [root for root in (*roots, *parts) if root in self._timed]
        times = period * _MOST_DIVISOR * np.random.default_rng(0).random(_SAMPLES * _MOST_DIVISOR)
        now, later = self.at(tested, times), self.at(tested, times + period)
        return not (np.abs(later - now) > 100 * _TYPED * np.ptp(now, axis=1, keepdims=True) + 1e-300).any()

    def at(self, roots: Sequence[Node], times: np.ndarray) -> np.ndarray:
        """All at one state, of no meaning."""
        if not roots:
            return np.empty((0, len(times)))
        graphs = substituted(roots, self._numbers)
        names = sorted(symbols(graphs) - {TIME})
        state = np.random.default_rng(0).uniform(0.1, 0.9, (len(names), 1)) + 0 * times
        with np.errstate(all="ignore"):
            return Program(graphs, [TIME, *names])(times, *state)


def time_of_stimulus(timed: Sequence[Node], course: TimeCourse, values: Mapping[str, float]) -> float | None:
    """A time at which these graphs are furthest from what they settle to."""
    analysis, late = _Asymptotics(values), course.in_the_long_run(timed)
    edges = [0.0]
    for node in (node for node in course.settled if node.op in ("<", "<=")):
        at_zero, at_one = analysis.at([node.args[1] - node.args[0]], np.array([0.0, 1.0]))[0]
        edges += [at_zero / (at_zero - at_one)] if at_zero != at_one else []
    edges = sorted({edge for edge in edges if 0 <= edge < math.inf})
    middles = [float(f"{(start + end) / 2:.9g}") for start, end in zip(edges, edges[1:])]
    times = np.array([*middles, *(float(f"{time:.2g}") for time in np.geomspace(1e-12, 1e9, 300))])
    gaps = np.nan_to_num(np.abs(analysis.at([now - then for now, then in zip(timed, late)], times)))
    shares = (gaps / (gaps.max(axis=1, keepdims=True) + 1e-300)).sum(axis=0)
    return float(times[np.argmax(shares > 0.999 * shares.max())]) if shares.any() else None
