"""A model's events, as a rule for the stepper.

Steps shrink as a path nears the edge of a condition, until they are so short that an event can simply take
place at the end of one. Events that are due together take place in successive steps of that length.
"""

from collections.abc import Sequence

import numpy as np

from femphase.dynamics.simulation.formulas import Vector, all_finite, columns, greatest, least, where
from femphase.dynamics.simulation.step import Here, Rule, Step
from femphase.dynamics.simulation.switches import shortest_step, step_toward
from femphase.model.compiled.lanes import Lanes
from femphase.model.events import Event, switches_in
from femphase.model.expression import Node, substituted, symbol
from femphase.runtime.checks import format_point
from femphase.runtime.errors import InputError

# A path is stuck once it has fired so often, with no more than this share of a usual step between.
_MOST_AT_ONCE, _AT_ONCE = 200, 1e-2


class Events(Rule):
    def __init__(self, events: Sequence[Event], names: Sequence[str], is_strict: bool) -> None:
        """Unless it `is_strict`, a path on which an event goes wrong just ends."""
        self._events, self._names, self._is_strict = events, names, is_strict
        self._due = [symbol(f"due.{k}") for k in range(len(events))]

    def _at(self, graphs: Sequence[Node], state: Vector) -> list[Node]:
        return substituted(graphs, dict(zip(map(symbol, self._names), state)))

    def _conditions(self, state: Vector) -> list[Node]:
        return self._at([event.condition for event in self._events], state)

    def longest_step(self, here: Here) -> Node:
        switches = switches_in([event.condition for event in self._events], self._names)
        return least(
            where(greatest(*self._due), shortest_step(here), np.inf), step_toward(switches, self._names, here)
        )

    def act(self, step: Step) -> None:
        reached, holds = step.end, self._conditions(step.end)
        due = self._falling_due(step, self._due, self._conditions(step.here.state), holds)
        fires: list[Node] = []
        for k, event in enumerate(self._events):
            fires.append(least(due[k], 1) * step.is_taken * (1 - least(greatest(0, *due[:k]), 1)))
            for axis, new in zip(event.changes, self._at(list(event.changes.values()), reached)):
                new = self._kept_value(step, k, axis) if event.early_values else new
                step.end = [*step.end[:axis], where(fires[k], new, step.end[axis]), *step.end[axis + 1 :]]
        after = self._conditions(step.end)
        due = self._falling_due(step, [waits - fired for waits, fired in zip(due, fires)], holds, after)
        step.assignments |= columns("due", due)
        step.has_fired, step.waiting = fires[0], fires[0] * self._events[0].refractory
        moves = greatest(0, *(abs(new - old) > 0 for new, old in zip(step.end, reached) if new is not old))
        is_beyond = fires[0] * after[0] * self._events[0].is_threshold
        self._watch_for_misfires(step, greatest(*fires), moves, is_beyond)
        step.end_time = step.end_time + step.waiting

    def _falling_due(self, step: Step, due: list[Node], held: list[Node], holds: list[Node]) -> list[Node]:
        """How often each is due at the step's end so far. It keeps the values of those that read early."""
        found = []
        for k, event in enumerate(self._events):
            is_new = step.is_taken * holds[k] * (1 - held[k])
            found.append(is_new + due[k] * greatest(holds[k], event.persistent))
            early = event.changes if event.early_values else {}
            for axis, new in zip(early, self._at(list(early.values()), step.end)):
                kept = self._kept_value(step, k, axis)
                step.assignments[f"early.{k}.{axis}"] = where(is_new * (due[k] < 1), new, kept)
        return found

    @staticmethod
    def _kept_value(step: Step, event: int, axis: int) -> Node:
        return step.assignments.get(f"early.{event}.{axis}", symbol(f"early.{event}.{axis}"))

    def _watch_for_misfires(self, step: Step, fires: Node, moves: Node, is_beyond: Node) -> None:
        """Noise may set a flag many times over, which moves nothing and does no harm."""
        is_prompt = step.end_time - symbol("last_event") < _AT_ONCE * step.here.usual_step
        at_once = where(fires, (symbol("at_once") + moves) * is_prompt, symbol("at_once"))
        misfires = fires * greatest(is_beyond, 1 - all_finite(step.end), at_once > _MOST_AT_ONCE)
        step.assignments |= {
            "at_once": at_once,
            "last_event": where(fires, step.end_time, symbol("last_event")),
            "misfired": greatest(symbol("misfired"), misfires),
        }
        step.stops.append(misfires)

    def check(self, lanes: Lanes) -> None:
        if self._is_strict and (misfired := lanes["misfired"] > 0).any():
            state = [lanes[name][misfired][0] for name in columns("state", self._names)]
            raise InputError(
                f"An event leads to {format_point(state)}, where the state is beyond the threshold, or is "
                f"not finite, or sets off events without end. Let each event take the state clear of its "
                "condition."
            )
