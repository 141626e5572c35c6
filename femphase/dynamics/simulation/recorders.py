"""Rules that write down what paths do. Memory is taken for the records alone, never for the steps."""

import math

import numpy as np

from femphase.dynamics.simulation.formulas import Vector, columns, greatest, least, named, plus, where
from femphase.dynamics.simulation.step import Here, Rule, Step
from femphase.model.compiled.lanes import Lanes
from femphase.model.compiled.routines import address_of, write
from femphase.model.expression import Node, symbol

_LOG_ENTRIES = 1_000_000


class Recorder(Rule):
    """Each path fills its own row of a buffer (paths, capacity, entries), and counts its records under
    `name`.
    """

    name = "records"

    def given(self, buffer: np.ndarray, filled: int = 0) -> dict[str, np.ndarray | int]:
        """The values for `Stepper.run`. The buffer must outlive the run."""
        addresses = address_of(buffer) + buffer.strides[0] * np.arange(len(buffer))
        return {f"{self.name}.address": addresses, f"{self.name}.room": buffer.shape[1], self.name: filled}

    @property
    def _count(self) -> Node:
        return symbol(self.name)

    def _append(self, step: Step, is_due: Node, entries: Vector) -> Node:
        """Return whether the path's row is then full."""
        room = symbol(f"{self.name}.room")
        is_written = is_due * (self._count < room)
        address = symbol(f"{self.name}.address") + 8 * len(entries) * self._count
        step.effects.append(write(where(is_written, address, 0), entries))
        step.assignments[self.name] = self._count + is_written
        return self._count + is_written >= room


class AtTimes(Recorder):
    """The state at each multiple of `interval`, until the row is full."""

    def deadline(self, here: Here) -> Node:
        return self._count * symbol("interval")

    def act(self, step: Step) -> None:
        is_due = step.is_taken * (step.end_time >= (self._count - 1e-9) * symbol("interval"))
        step.stops.append(self._append(step, is_due, step.end))


class AtDistances(Recorder):
    """The time and the state, whenever a variable has moved by its `spacing`, until the row is full."""

    def __init__(self, floors: np.ndarray) -> None:
        self._floors = floors.tolist()

    def longest_step(self, here: Here) -> Node:
        strides = [symbol("longest_move") * widest for widest in named("widest", len(here.state))]
        return least(math.inf, *(x * x / v for x, v in zip(strides, here.variances) if v.value != 0))

    def act(self, step: Step) -> None:
        last, scales, moves = named("recorded", len(step.end)), named("widest", len(step.end)), []
        for x, before, scale, floor in zip(step.end, last, scales, self._floors):
            # Near a floor, a change by some factor counts, however small the variable is.
            unit = least(scale, 10 * (x - floor)) if math.isfinite(floor) else scale
            moves.append(abs(x - before) > symbol("spacing") * unit)
        is_due = step.is_taken * (greatest(*moves) > 0)
        step.assignments |= columns(
            "recorded", [where(is_due, x, before) for x, before in zip(step.end, last)]
        )
        step.stops.append(self._append(step, is_due, [step.end_time, *step.end]))


class AtSteps(Recorder):
    """For a `Log`: a state `every` so many steps, and after each reset.

    The entries are the path, the time, the time that the state stands for by the trapezoidal rule, whether it
    follows a reset, the state, and how far the walls push it before the next. Each is written when the next
    is due, since only then is its weight known.
    """

    name, leading_entries = "samples", 4

    @staticmethod
    def first(states: np.ndarray, every: int) -> dict[str, np.ndarray | int]:
        return columns("held", states.T) | {"every": every}

    def act(self, step: Step) -> None:
        since = symbol("unrecorded_steps") + step.is_taken
        is_last = step.end_time >= symbol("duration")
        is_due = step.is_taken * (greatest(since >= symbol("every"), step.has_fired, is_last) > 0)
        time, earlier, has_fired = map(symbol, ("held_time", "earlier_time", "held_spike"))
        held = named("held", len(step.end))
        pushes = plus(named("pushed", len(step.end)), step.push)
        leading = [symbol("path"), time, (step.end_time - earlier) / 2, has_fired]
        self._append(step, is_due, [*leading, *held, *pushes])
        step.assignments |= columns("pushed", [where(is_due, 0, push) for push in pushes])
        changes = zip([time, earlier, has_fired, *held], [step.end_time, time, step.has_fired, *step.end])
        step.assignments |= {old.value: where(is_due, new, old) for old, new in changes}
        step.assignments["unrecorded_steps"] = where(is_due, 0, since)


class AtSpikes(Recorder):
    """For a `Log`: the path, and the time of its spike."""

    name = "spikes"

    def act(self, step: Step) -> None:
        self._append(step, step.has_fired, [symbol("path"), step.end_time - step.waiting])


class Log:
    """A buffer for records of unknown number. It must be drained at least once in `room` of a
    path's records.
    """

    def __init__(self, recorder: Recorder, paths: int, entries: int) -> None:
        self.room = int(np.clip(_LOG_ENTRIES / (paths * entries), 32, 4096)) // 8 * 8
        self._name, self._buffer = recorder.name, np.empty((paths, self.room, entries))
        self.given = recorder.given(self._buffer) | {"path": np.arange(paths)}

    def drained(self, lanes: Lanes) -> np.ndarray:
        """The new records (n, entries), path by path."""
        counts = lanes[self._name].astype(int)
        lanes[self._name] = 0
        lane, slot = np.nonzero(np.arange(counts.max()) < counts[:, None])
        return self._buffer[lanes["path"].astype(int)[lane], slot]
