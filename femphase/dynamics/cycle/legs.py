"""A closed curve made of smooth legs, each of which ends on a crossing."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from femphase.dynamics.cycle.radau import RADAU, PeriodicCurve, node_times
from femphase.dynamics.cycle.switching import Crossing, Passage
from femphase.dynamics.cycle.vector_field import VectorField

# A rate on the wrong side of a switch differs by more than this share of its largest value.
_WRONG_SIDE = 1e-3
# As a share of an element: how far on a state is moved to be surely beyond its crossing.
_BEYOND = 1e-7
# In the variables' units: a state this near to a surface is on it, and normals this close are parallel.
_ON_SURFACE = 1e-6


@dataclass(frozen=True, eq=False)
class Loop:
    """A smooth loop has no crossings. The curve's time leaves out their pauses."""

    curve: PeriodicCurve
    crossings: tuple[Crossing, ...] = ()

    def smooth(self, field: VectorField) -> VectorField:
        """The field that takes what `with_sides` gives."""
        return field.one_sided if self.crossings else field

    def with_sides(self, states: np.ndarray, elements: np.ndarray) -> np.ndarray:
        """States (n, variables) or (n, k, variables) in these n elements, as rows, each with its sides."""
        rows = states.reshape(-1, states.shape[-1])
        if not self.crossings:
            return rows
        sides = self._sides[self.curve.legs_of(elements)]
        return np.hstack([rows, sides.repeat(len(rows) // len(elements), axis=0)])

    def at(self, times: np.ndarray) -> np.ndarray:
        """The states at these times, with their sides."""
        return self.with_sides(self.curve(times), self.curve.elements_at(times))

    @cached_property
    def _sides(self) -> np.ndarray:
        return np.array([crossing.sides for crossing in self.crossings])

    @property
    def at_nodes(self) -> np.ndarray:
        return self.with_sides(self.curve.values, np.arange(len(self.curve.durations)))

    def passages(self, field: VectorField) -> list[Passage]:
        ends = self.curve.values[self.curve.leg_ends, -1]
        return [field.switching.passage(crossing, end) for crossing, end in zip(self.crossings, ends)]

    def drifts_at_crossings(
        self, field: VectorField, scale: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each, the drift just before it and just after it."""
        if not self.crossings:
            return iter(())
        curve, following = self.curve, np.roll(self.curve.breaks, -1)
        before = self.with_sides(curve.values[curve.leg_ends, -1], curve.leg_ends)
        after = self.with_sides(curve.starts[following], following)
        return zip(field.one_sided.drift(before, scale), field.one_sided.drift(after, scale))

    def saltations(self, field: VectorField, units: np.ndarray) -> list[np.ndarray]:
        """With each variable in its own units."""
        return [
            passage.saltation(*drifts) * (units / units[:, None])
            for passage, drifts in zip(self.passages(field), self.drifts_at_crossings(field, units))
        ]

    def corner(self, field: VectorField, units: np.ndarray) -> np.ndarray | None:
        """A state at which the conditions of two events are met at once, on surfaces that cut each other."""
        switching, ends = field.switching, self.curve.values[self.curve.leg_ends, -1]
        for crossing, end in zip(self.crossings, ends):
            normals = []
            for switch in switching.tested_by(crossing.firings):
                met = switching.passage(replace(crossing, switch=switch, level=0.0), end)
                if abs(met.gap) < _ON_SURFACE * (size := np.abs(met.normal) @ units):
                    normals.append(met.normal * units / size)
            if len(normals) > 1 and np.linalg.matrix_rank(normals, _ON_SURFACE) > 1:
                return end
        return None

    def first_part(self, parts: int, shift: np.ndarray | float) -> Loop:
        """Of a loop that goes round a shorter one so many times. Its angles gain `shift` in each."""
        curve, legs = self.curve, len(self.crossings) // parts
        if not self.crossings:
            period = curve.period / parts
            durations = np.diff(curve.edges[curve.edges < 0.999 * period], append=period)
            return Loop(PeriodicCurve(durations, curve(node_times(durations)), shift))
        end = curve.breaks[legs]
        first = PeriodicCurve(
            curve.durations[:end], curve.values[:end], shift, curve.breaks[:legs], curve.landings[:legs]
        )
        return Loop(first, self.crossings[:legs])

    def landed(self, field: VectorField) -> Loop:
        """With each leg starting where, and when, this field's crossing before it says."""
        if not self.crossings:
            return self
        landings = np.roll([passage.landing for passage in self.passages(field)], 1, axis=0)
        landings[0] -= self.curve.shift
        crossings = (replace(one, pause=field.switching.pause_after(one.firings)) for one in self.crossings)
        return Loop(replace(self.curve, landings=landings), tuple(crossings))

    def is_a_path(self, field: VectorField, scale: np.ndarray) -> bool:
        """Whether the flow meets no jump within a leg, and just these events at the legs' ends."""
        switching, curve = field.switching, self.curve
        if not switching.switches:
            return True
        inside = ~np.isin(np.arange(len(curve.times)), (curve.leg_ends + 1) * RADAU.stages - 1)
        legs = curve.legs_of(np.arange(len(curve.durations))).repeat(RADAU.stages)
        assumed, found = self.smooth(field).drift(self.at_nodes, scale), field.drift(curve.at_nodes, scale)
        if (np.abs(assumed - found)[inside] > _WRONG_SIDE * np.abs(assumed).max(axis=0)).any():
            return False
        holds, legs = switching.conditions_at(curve.at_nodes[inside]), legs[inside]
        for k in np.flatnonzero((holds[1:] & ~holds[:-1]).any(axis=1) & (legs[1:] == legs[:-1])):
            state = curve.at_nodes[inside][k + 1]
            fired = switching.fired(state, holds[k])
            if fired is None or not np.array_equal(fired[0], state):
                return False
        for crossing, last in zip(self.crossings, curve.leg_ends):
            end, rate = curve.values[last, -1], assumed[(last + 1) * RADAU.stages - 1]
            held = switching.conditions_at(curve.values[last, -2])
            fired = switching.fired(end + _BEYOND * curve.durations[last] * rate, held)
            if fired is None or fired[1] != crossing.firings:
                return False
        return True

    @cached_property
    def is_paused(self) -> np.ndarray:
        """For each element of the curve with its pauses, whether it is one."""
        return np.insert(np.zeros(len(self.curve.durations), bool), self.curve.breaks[self._pauses > 0], True)

    @cached_property
    def _pauses(self) -> np.ndarray:
        """That before each leg."""
        return np.roll([crossing.pause for crossing in self.crossings], 1)

    def with_pauses(self, quantity: PeriodicCurve, is_held: bool = False) -> PeriodicCurve:
        """A quantity along the curve, in true time. Through a pause it is zero, unless it `is_held`."""
        paused = self._pauses > 0
        if not paused.any():
            return quantity
        at, starts = quantity.breaks[paused], quantity.landings[paused] * is_held
        moved = quantity.breaks + np.cumsum(paused)
        return PeriodicCurve(
            np.insert(quantity.durations, at, self._pauses[paused]),
            np.insert(quantity.values, at, starts[:, None], axis=0),
            quantity.shift,
            np.sort(np.append(moved, moved[paused] - 1)),
            np.insert(quantity.landings, np.flatnonzero(paused), starts, axis=0),
        )

    def without_pauses(self, quantity: PeriodicCurve) -> PeriodicCurve:
        if not self.is_paused.any():
            return quantity
        values, landings = (
            quantity.values[~self.is_paused],
            quantity.landings[~self.is_paused[quantity.breaks]],
        )
        return replace(self.curve, values=values, shift=quantity.shift, landings=landings)
