"""Where a flow is not smooth: its switches, which are the comparisons and floors in its drift and events.

Between two crossings, each switch stays on one side. With those sides given as further inputs, the drift is
smooth, even on the surface itself and a little beyond it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from femphase.model.events import gap_of, switches_in
from femphase.model.expression import ZERO, Node, apply, gradients, substituted, symbol, symbols
from femphase.model.program import Program
from femphase.model.sde import Sde

# The side of a switch that is left to follow the state.
FREE = 1e300
_LONGEST_CASCADE = 200

# Events in the order of their firing: each one's index, and after how many firings its values were read.
Firings = tuple[tuple[int, int], ...]


@dataclass(frozen=True, eq=False)
class Crossing:
    """The end of a smooth leg of a path, at which the gap of one `switch` reaches a `level`."""

    switch: int
    level: float
    sides: np.ndarray  # of all switches, along the leg
    firings: Firings = ()
    pause: float = 0.0  # for which the state is held afterwards


class Passage(NamedTuple):
    """A crossing at one state: the gap h less its level and the new state R, each with its gradient."""

    gap: float
    normal: np.ndarray
    landing: np.ndarray
    slopes: np.ndarray

    def saltation(self, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        """What a small disturbance is multiplied by, given the drift on both sides.

        See di Bernardo, Budd, Champneys and Kowalczyk, Piecewise-smooth Dynamical Systems (Springer, 2008).
        """
        return self.slopes + np.outer(after - self.slopes @ before, self.normal) / (self.normal @ before)


class Switching:
    def __init__(self, sde: Sde) -> None:
        self.events, self._names, self._drift = sde.events, list(sde.names), sde.drift_graphs or []
        conditions = [event.condition for event in sde.events]
        self.switches = switches_in([*self._drift, *conditions], sde.names)
        self.side_names = [f"side.{k}" for k in range(len(self.switches))]
        self._inputs = self._names + self.side_names
        self._conditions = Program(conditions, self._names)
        self._programs: dict[tuple[int, Firings, int], Program] = {}

    @cached_property
    def in_drift(self) -> np.ndarray:
        own = set(switches_in(self._drift, self._names))
        return np.array([switch in own for switch in self.switches], bool)

    @cached_property
    def discrete(self) -> list[int]:
        """The axes of flags and counters: only events change them, and only to values made of such."""
        found = {axis for axis, rate in enumerate(self._drift) if rate is ZERO and self.events}
        while True:
            names = {self._names[axis] for axis in found}
            moved = {
                axis
                for event in self.events
                for axis, new in event.changes.items()
                if axis in found and symbols([new]) - names
            }
            if not moved:
                return sorted(found)
            found -= moved

    def on_given_sides(self, roots: Sequence[Node]) -> list[Node]:
        sides = dict(zip(self.switches, map(symbol, self.side_names)))

        def held(node: Node, args: list[Node]) -> Node | None:
            side = sides.get(node)
            return None if side is None else apply("where", side < FREE, side, apply(node.op, *args))

        return substituted(roots, {}, held)

    @cached_property
    def outcomes(self) -> list[Node]:
        """The side that each switch would take, while those within it keep theirs."""
        return [apply(switch.op, *self.on_given_sides(switch.args)) for switch in self.switches]

    @cached_property
    def _sides(self) -> Program:
        return Program(self.switches, self._names)

    def sides_at(self, states: np.ndarray) -> np.ndarray:
        """For states (..., variables), an array (..., switches)."""
        return self._sides(*states.T).T

    def conditions_at(self, states: np.ndarray) -> np.ndarray:
        return self._conditions(*states.T).T > 0

    def is_beyond_threshold(self, states: np.ndarray) -> np.ndarray:
        is_threshold = np.array([event.is_threshold for event in self.events], bool)
        return (self.conditions_at(states) & is_threshold).any(axis=-1)

    def started(self, state: np.ndarray) -> np.ndarray | None:
        """A path's first state, after the events that take place at the start."""
        waits = np.array([not event.at_start for event in self.events], bool)
        fired = self.fired(state, self.conditions_at(state) & waits)
        return None if fired is None else fired[0]

    def fired(self, state: np.ndarray, held: np.ndarray) -> tuple[np.ndarray, Firings] | None:
        """The state after all events whose conditions no longer agree with what `held`; and those events.

        It is None if they set each other off without end.
        """
        states, firings, due = [state], list[tuple[int, int]](), list[tuple[int, int]]()
        while len(firings) < _LONGEST_CASCADE:
            holds = self.conditions_at(states[-1])
            due = [(k, since) for k, since in due if holds[k] or self.events[k].persistent]
            due = sorted(due + [(k, len(firings)) for k in np.flatnonzero(holds & ~held).tolist()])
            if not due:
                return states[-1], tuple(firings)
            (first, since), held = due.pop(0), holds
            firings.append((first, since if self.events[first].early_values else len(firings)))
            states.append(states[-1].copy())
            states[-1][list(self.events[first].changes)] = self._changes[first](*states[firings[-1][1]])
        return None

    @cached_property
    def _changes(self) -> list[Program]:
        return [Program(list(event.changes.values()), self._names) for event in self.events]

    def tested_by(self, firings: Firings) -> list[int]:
        """The switches in the conditions of these events."""
        own = switches_in([self.events[event].condition for event, _ in firings], self._names)
        return [self.switches.index(switch) for switch in own]

    def pause_after(self, firings: Firings) -> float:
        return sum((self.events[event].refractory.value for event, _ in firings), 0.0)

    def passage(self, crossing: Crossing, state: np.ndarray) -> Passage:
        (gap, *landing), slopes = (self._derivatives(crossing, state, order) for order in (0, 1))
        slopes[:, self.discrete] = 0
        return Passage(gap - crossing.level, slopes[0], np.array(landing), slopes[1:])

    def bends(self, crossing: Crossing, state: np.ndarray) -> np.ndarray:
        """The Hessians of the gap, and then of each component of the new state."""
        return self._derivatives(crossing, state, 2)

    def _derivatives(self, crossing: Crossing, state: np.ndarray, order: int) -> np.ndarray:
        key, dim = (crossing.switch, crossing.firings, order), len(self._names)
        if key not in self._programs:
            graphs = self.on_given_sides([gap_of(self.switches[crossing.switch])]) + self._landing(key[1])
            for _ in range(order):
                graphs = [row.get(k, ZERO) for row in gradients(graphs, self._names) for k in range(dim)]
            self._programs[key] = Program(graphs, self._inputs)
        return self._programs[key](*state, *crossing.sides).reshape(-1, *[dim] * order)

    def _landing(self, firings: Firings) -> list[Node]:
        states = [[symbol(name) for name in self._names]]
        for event, read in firings:
            changes = self.events[event].changes
            new = dict(zip(changes, substituted(list(changes.values()), dict(zip(states[0], states[read])))))
            states.append([new.get(axis, old) for axis, old in enumerate(states[-1])])
        return states[-1]
