"""A stretch of a path with no noise, and the loop that it last made.

The period is the time after which the whole state returns, since one variable may peak many times in a turn.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from femphase.dynamics.cycle.legs import Loop
from femphase.dynamics.cycle.orbit import local_units, units_of
from femphase.dynamics.cycle.radau import PeriodicCurve, equidistributed, first_elements
from femphase.dynamics.cycle.switching import FREE, Crossing
from femphase.runtime.angles import the_short_way

# In units of the variables' ranges: a trajectory must go this far to have left, and come this near to be
# back.
_AWAY, BACK = 0.3, 0.05
# The earliest return counts, unless a later one is closer by this factor and beyond the steps' own error.
_CLOSER, STEP_ERROR = 3.0, 2e-3
# A first mesh has an element for each such distance, and for each so many steps.
_ELEMENT_LENGTH, _STEPS_PER_ELEMENT, _FEWEST_ELEMENTS = 0.4, 25, 6


class Encounter(NamedTuple):
    """A crossing that a trajectory made between its point `at` and the next, which has the same time."""

    at: int
    crossing: Crossing
    flipped: np.ndarray  # which of the drift's switches changed sides
    is_jump: bool  # of the state or the drift. A comparison that only guards a 0/0 makes none.


@dataclass(frozen=True, eq=False)
class Trajectory:
    """`periods` holds the period of each variable that is an angle, and 0 for the others.

    Its times leave out any pauses. `encounters` is None if it stepped over its switches without a look.
    """

    times: np.ndarray
    points: np.ndarray
    sizes: np.ndarray
    periods: np.ndarray
    encounters: tuple[Encounter, ...] | None = None
    obstacle: str = ""  # why it could not go on

    def after(self, first: int) -> Trajectory:
        later = self.encounters and tuple(
            one._replace(at=one.at - first) for one in self.encounters if one.at >= first
        )
        return replace(self, times=self.times[first:], points=self.points[first:], encounters=later)

    @property
    def jumps(self) -> list[Encounter]:
        return [one for one in self.encounters or () if one.is_jump]

    @property
    def drift(self) -> np.ndarray:
        """For each variable, 1 or -1 if its whole range creeps up or down, and else 0."""
        if len(self.points) < 8:
            return np.zeros(len(self.sizes))
        middles = (
            np.array([part.min(axis=0) + part.max(axis=0) for part in np.array_split(self.points, 4)]) / 2
        )
        signs = np.sign(np.diff(middles, axis=0))
        creeps = (signs == signs[0]).all(axis=0) & (
            np.abs(middles[-1] - middles[0]) > _AWAY * np.ptp(self.points, axis=0)
        )
        # A variable whose swing slowly widens is not a slow one.
        creeps &= np.ptp(self.points[-len(self.points) // 4 :], axis=0) < (1 - _AWAY) * np.ptp(
            self.points, axis=0
        )
        return signs[0] * creeps * (self.periods == 0)

    def offsets(self, points: np.ndarray, origin: np.ndarray) -> np.ndarray:
        return the_short_way(points - origin, self.periods)

    def last_loop(self, ignored: np.ndarray) -> Loop | None:
        """The last turn, as a guess for Newton's method. The `ignored` variables need not return."""
        units = np.where(self.periods > 0, self.periods, np.ptp(self.points, axis=0) + 1e-9 * self.sizes)
        units, jumps = np.where(ignored, np.inf, units), self.jumps
        if not jumps:
            return self.smooth_loop(units)
        return self._loop_of_legs(jumps, units) or self.after(jumps[-1].at + 1).smooth_loop(units)

    def smooth_loop(self, units: np.ndarray) -> Loop | None:
        offsets = self.offsets(self.points, self.points[-1]) / units
        chords = self.offsets(self.points[1:], self.points[:-1]) / units
        shares = (-(offsets[:-1] * chords).sum(axis=1) / ((chords**2).sum(axis=1) + 1e-300)).clip(0, 1)
        gaps = np.abs(offsets[:-1] + shares[:, None] * chords).max(axis=1)
        # Each visit to the neighbourhood of the end has its own number, and the last is the end itself.
        visits = np.cumsum(np.diff(gaps > _AWAY, prepend=False))
        # With some variables ignored, a path may pass the same place on its way back, which is no return.
        is_same_way = (chords * chords[-1:]).sum(axis=1) >= 0
        near = np.flatnonzero((gaps < BACK) & (visits < visits[-1:]) & is_same_way)
        if not len(near):
            return None
        own = near[visits[near] == visits[_latest_close(near, gaps)]]
        k = own[gaps[own].argmin()]
        start = self.times[k] + shares[k] * (self.times[k + 1] - self.times[k])
        return Loop(self._curve(start, k, len(self.times) - 1, []))

    def _loop_of_legs(self, jumps: list[Encounter], units: np.ndarray) -> Loop | None:
        last = jumps[-1]
        gaps = np.abs(self.offsets(self.points[[one.at for one in jumps]], self.points[last.at]) / units)
        is_alike = [
            (one.crossing.switch, one.crossing.firings) == (last.crossing.switch, last.crossing.firings)
            and np.array_equal(one.flipped, last.flipped)
            for one in jumps[:-1]
        ]
        near = np.flatnonzero((gaps[:-1].max(axis=1) < BACK) & np.array(is_alike, bool))
        if not len(near):
            return None
        first = jumps[_latest_close(near, gaps.max(axis=1))].at + 1
        if self.times[-1] - self.times[last.at] > 2 * (self.times[last.at] - self.times[first]):
            return None
        met = [one for one in self.encounters or () if first <= one.at <= last.at]
        # A switch that never makes a jump on this loop needs no element's end.
        is_held = np.any([one.flipped for one in met if one.is_jump], axis=0)
        met = [one for one in met if one.is_jump or (one.flipped & is_held).any()]
        starts = [first, *(one.at + 1 for one in met[:-1])]
        crossings = (replace(one.crossing, sides=np.where(is_held, one.crossing.sides, FREE)) for one in met)
        return Loop(self._curve(self.times[first], first, last.at + 1, starts), tuple(crossings))

    def _curve(self, start: float, first: int, last: int, leg_starts: list[int]) -> PeriodicCurve:
        """From the time `start`, at or just after the point `first`, to the point `last`."""
        times, points = np.append(start, self.times[first + 1 : last + 1]), self.points[first : last + 1]
        strides = np.abs(np.diff(points, axis=0)) / local_units(points, units_of(points, self.sizes))[1:]
        counts = strides.max(axis=1) / _ELEMENT_LENGTH + 1 / _STEPS_PER_ELEMENT
        counts += _FEWEST_ELEMENTS * np.diff(times) / (times[-1] - start)
        takes_time, edges = np.diff(times) > 0, self.times[leg_starts] - start
        durations = equidistributed(np.append(0, times[1:][takes_time] - start), counts[takes_time], edges)
        mesh = PeriodicCurve(durations, np.empty(0), breaks=first_elements(durations, edges))
        values = np.column_stack([np.interp(start + mesh.times, self.times, x) for x in self.points.T])
        gain = points[-1] - points[0]
        return PeriodicCurve(
            durations,
            values.reshape(len(durations), -1, len(gain)),
            gain - self.offsets(gain, 0 * gain),
            mesh.breaks,
            self.points[leg_starts],
        )


def _latest_close(near: np.ndarray, gaps: np.ndarray) -> int:
    return int(near[gaps[near] <= _CLOSER * gaps[near].min() + STEP_ERROR][-1])
