"""Events that only the clock brings about, written out as functions of the time.

A published model often switches its light or its stimulus by such events, with variables that keep the books.
They are run by themselves, to find when they take place and whether that repeats.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from femphase.dynamics.cycle.flow import Flow
from femphase.dynamics.cycle.vector_field import VectorField
from femphase.model.events import Event
from femphase.model.expression import ONE, ZERO, Node, apply, number, substituted, symbol, symbols
from femphase.model.reactions.network import NetworkEvent
from femphase.model.scope import BUILT_INS
from femphase.model.sde import SymbolicSde
from femphase.model.time_course import TIME
from femphase.runtime.errors import InputError

# The first step is far shorter than any time that a model means, and the end far later.
_FIRST, _END, _STEPS = 1e-9, 1e15, 4000
# Of the times, which the crossings give to some nine.
_DIGITS = 7


@dataclass(frozen=True)
class Schedule:
    courses: dict[str, Node]  # of the variables that only timed events set, as graphs in the time
    events: list[
        NetworkEvent
    ]  # the others; those that the clock brings about have conditions in the time alone
    held: set[str]  # the parameters whose values went into it


def written_out(
    events: Sequence[NetworkEvent],
    starts: Mapping[str, Node],
    values: Mapping[str, float],
    felt: Collection[str],
) -> Schedule:
    """`starts` has the first value of each variable with no drift. The equations read the `felt` ones."""
    own, timed = _timed_part(events, set(starts), set(values))
    if TIME not in symbols(events[k].condition for k in timed):
        return Schedule({}, list(events), set())
    names, others = sorted(own), [event for k, event in enumerate(events) if k not in timed]
    roots = [starts[name] for name in names] + [events[k].condition for k in timed]
    roots += [new for k in timed for name, new in events[k].changes.items() if name in own]
    held = symbols(roots) & values.keys() - {TIME}
    numbers = {symbol(name): number(values[name]) for name in held}
    record = _run([events[k] for k in timed], names, substituted(roots[: len(names)], numbers), numbers)
    kicks = {j: {x: new for x, new in events[k].changes.items() if x not in own} for j, k in enumerate(timed)}
    read = symbols(
        [one.condition for one in others] + [new for one in others for new in one.changes.values()]
    )
    read |= symbols(new for changes in kicks.values() for new in changes.values())
    shown = [axis for axis, name in enumerate(names) if name in read or name in felt]
    record = record.repeating(shown) if record.goes_on else record
    courses = {names[axis]: record.course(axis) for axis in shown}
    for time, fired in zip(record.times, record.fired):
        for j in (j for j in fired if kicks[j]):
            due = record.turning_true(time)
            others.append(replace(events[timed[j]], condition=due, changes=kicks[j], options={}))
    return Schedule(dict.fromkeys(names, ZERO) | courses, others, held)


def _timed_part(
    events: Sequence[NetworkEvent], own: set[str], parameters: set[str]
) -> tuple[set[str], list[int]]:
    """The variables that depend only on the time and each other, and the events that test only those."""
    while True:
        known = {TIME, *parameters, *own}
        timed = [k for k, event in enumerate(events) if symbols([event.condition]) <= known]
        stray = {
            name
            for k, event in enumerate(events)
            for name, new in event.changes.items()
            if k not in timed or not symbols([new]) <= known
        }
        if not stray & own:
            return own, timed
        own = own - stray


@dataclass(frozen=True)
class _Record:
    first: np.ndarray  # the variables' values before the first of the times
    times: np.ndarray
    states: np.ndarray  # after each time
    fired: list[tuple[int, ...]]
    goes_on: bool
    period: float | None = None  # if so, the times lie within the first

    def repeating(self, shown: list[int]) -> "_Record":
        """Its last period, which the later half must repeat."""
        count = len(self.times)
        for length in range(1, count // 4):
            late, earlier = slice(count // 2, count), slice(count // 2 - length, count - length)
            spans = self.times[late] - self.times[earlier]
            is_alike = np.allclose(self.states[late][:, shown], self.states[earlier][:, shown], 1e-6, 0)
            if is_alike and self.fired[late] == self.fired[earlier] and np.allclose(spans, spans[0], 1e-6, 0):
                period = _rounded(spans.mean(), spans.mean())
                within = np.array([_rounded(time % period, period) % period for time in self.times[-length:]])
                order = count - length + np.argsort(within, kind="stable")
                fired = [self.fired[k] for k in order]
                return _Record(
                    self.states[order[-1]], np.sort(within), self.states[order], fired, True, period
                )
        raise InputError(
            "Its events depend on the time, and neither end nor repeat. Write the input as a formula in the "
            "time, or leave those events out with «freeze=t=0»."
        )

    @property
    def _clock(self) -> Node:
        return BUILT_INS["mod"][1](symbol(TIME), number(self.period)) if self.period else symbol(TIME)

    def course(self, axis: int) -> Node:
        found, before = number(self.first[axis]), self.first[axis]
        for time, value in zip(self.times.tolist(), self.states[:, axis].tolist()):
            if value != before:
                found, before = apply("where", apply("<=", time, self._clock), value, found), value
        return found

    def turning_true(self, time: float) -> Node:
        """A condition that does so at this time, and a period later."""
        if not self.period:
            return apply("<=", time, symbol(TIME))
        return apply("<", BUILT_INS["mod"][1](symbol(TIME) - time, number(self.period)), self.period / 2)


def _rounded(time: float, size: float) -> float:
    return round(float(time), _DIGITS - 1 - int(np.floor(np.log10(size))))


def _run(
    events: Sequence[NetworkEvent], names: list[str], starts: list[Node], numbers: Mapping[Node, Node]
) -> _Record:
    variables = [*names, TIME]
    sde = SymbolicSde([ZERO] * len(names) + [ONE], [[ZERO] for _ in variables], variables, False, False)
    sde.events = tuple(
        Event(
            one.condition,
            {names.index(x): new for x, new in one.changes.items() if x in names},
            ZERO,
            **one.options,
        ).substituted(numbers)
        for one in events
    )
    first, scale = np.array([start.value for start in starts] + [0.0]), np.append(np.ones(len(names)), _FIRST)
    path = Flow(VectorField(sde)).follow(first, scale, np.zeros(len(first)), _STEPS, _END)
    if path is None or path.obstacle:
        raise InputError("Its timed events set each other off without end. Leave them out with «freeze=t=0».")
    met = [one for one in path.encounters or () if one.crossing.firings]
    times = np.array([path.points[one.at, -1] for one in met])
    goes_on = bool(path.points[-1, -1] < _END / 2)
    return _Record(
        path.points[0, :-1],
        times if goes_on else np.array([_rounded(time, time) * (time > _FIRST) for time in times]),
        np.array([path.points[one.at + 1, :-1] for one in met]).reshape(len(met), len(names)),
        [tuple(event for event, _ in one.crossing.firings) for one in met],
        goes_on,
    )
