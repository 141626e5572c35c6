"""From a stretch of a trajectory to the stable cycle that it is approaching, if any.

The period is the time after which the whole state returns, since one variable may peak many times in a turn.
"""

from dataclasses import dataclass

import numpy as np

from femphase.dynamics.cycle.orbit import Orbit, converged_orbit, local_units, refined, units_of
from femphase.dynamics.cycle.radau import PeriodicCurve, equidistributed, node_times
from femphase.dynamics.cycle.vector_field import VectorField

# In units of the variables' ranges: a trajectory must go this far to have left, and come this near to be
# back.
_AWAY, _BACK = 0.3, 0.05
# The earliest return counts, unless a later one is closer by this factor and beyond the steps' own error.
_CLOSER, _STEP_ERROR = 3.0, 2e-3
# A first mesh has an element for each such distance, and for each so many steps.
_ELEMENT_LENGTH, _STEPS_PER_ELEMENT, _FEWEST_ELEMENTS = 0.4, 25, 6
# The roughness of an orbit that is good enough to judge its stability.
ROUGH = 1e-3
# A multiplier this near to 1 in size is that of a family of orbits, and not of a slow variable.
_NEUTRAL = 1e-10


@dataclass(frozen=True, eq=False)
class Trajectory:
    """`periods` holds the period of each variable that is an angle, and 0 for the others."""

    times: np.ndarray
    points: np.ndarray
    sizes: np.ndarray
    periods: np.ndarray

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
        """With angles taken the short way round."""
        gaps = points - origin
        return gaps - self.periods * np.round(gaps / np.where(self.periods > 0, self.periods, np.inf))

    def last_loop(self, ignored: np.ndarray) -> PeriodicCurve | None:
        """The last turn, as a guess for Newton's method. The `ignored` variables need not return."""
        units = np.where(self.periods > 0, self.periods, np.ptp(self.points, axis=0) + 1e-9 * self.sizes)
        offsets = self.offsets(self.points, self.points[-1]) / np.where(ignored, np.inf, units)
        chords = self.offsets(self.points[1:], self.points[:-1]) / np.where(ignored, np.inf, units)
        shares = (-(offsets[:-1] * chords).sum(axis=1) / ((chords**2).sum(axis=1) + 1e-300)).clip(0, 1)
        gaps = np.abs(offsets[:-1] + shares[:, None] * chords).max(axis=1)
        # Each visit to the neighbourhood of the end has its own number, and the last is the end itself.
        visits = np.cumsum(np.diff(gaps > _AWAY, prepend=False))
        near = np.flatnonzero((gaps < _BACK) & (visits < visits[-1]))
        if not len(near):
            return None
        latest = visits[near[gaps[near] <= _CLOSER * gaps[near].min() + _STEP_ERROR][-1]]
        own = near[visits[near] == latest]
        k = own[gaps[own].argmin()]
        return self._since(self.times[k] + shares[k] * (self.times[k + 1] - self.times[k]), k)

    def _since(self, start: float, k: int) -> PeriodicCurve:
        times, points = np.append(start, self.times[k + 1 :]), self.points[k:]
        strides = np.abs(np.diff(points, axis=0)) / local_units(points, units_of(points, self.sizes))[1:]
        counts = strides.max(axis=1) / _ELEMENT_LENGTH + 1 / _STEPS_PER_ELEMENT
        durations = equidistributed(times, counts + _FEWEST_ELEMENTS * np.diff(times) / (times[-1] - start))
        values = np.stack(
            [np.interp(start + node_times(durations), self.times, x) for x in self.points.T], axis=2
        )
        gain = points[-1] - points[0]
        return PeriodicCurve(durations, values, gain - self.offsets(gain, 0 * gain))


def cycle_near(field: VectorField, trajectory: Trajectory, may_leap: bool) -> Orbit | None:
    """The stable cycle that the trajectory nears, roughly resolved.

    With `may_leap`, variables that still drift are carried to their end by Newton's method.
    """
    drift = trajectory.drift
    # A variable that has all but stopped needs no leap.
    is_still = np.ptp(trajectory.points, axis=0) < 1e-4 * trajectory.sizes
    ignored = (drift != 0) & (may_leap | is_still)
    guess = trajectory.last_loop(ignored)
    if guess is None:
        return None
    orbit = _resolved(field, guess, trajectory.sizes, ignored)
    if orbit is None or not _is_stable(field, orbit):
        return None
    leap = orbit.states.weights @ orbit.states.at_nodes - guess.weights @ guess.at_nodes
    if may_leap and (drift * leap < -np.ptp(trajectory.points, axis=0) - _BACK * orbit.units).any():
        return None
    return _covered_once(field, orbit, trajectory)


def _resolved(
    field: VectorField, guess: PeriodicCurve, sizes: np.ndarray, drifting: np.ndarray | bool
) -> Orbit | None:
    orbit = converged_orbit(field, guess, sizes, ROUGH**2, drifting)
    for _ in range(6):
        if orbit is None or orbit.roughness.max() < 3 * ROUGH:
            return orbit
        orbit = converged_orbit(field, refined(orbit.states, orbit.roughness, ROUGH), orbit.sizes, ROUGH**2)
    return None


def _is_stable(field: VectorField, orbit: Orbit) -> bool:
    """Collocation damps a little by itself, so a multiplier near 1 must hold on a finer mesh."""
    margin = 1 - np.abs(orbit.multipliers[0])
    if not _NEUTRAL < margin < 10 * ROUGH:
        return bool(margin > _NEUTRAL)
    finer = converged_orbit(field, refined(orbit.states, orbit.roughness, ROUGH / 100), orbit.sizes, ROUGH**3)
    return finer is not None and bool(abs((1 - np.abs(finer.multipliers[0])) / margin - 1) < 0.3)


def _covered_once(field: VectorField, orbit: Orbit, trajectory: Trajectory) -> Orbit | None:
    """While a disturbance alternates, the return after several turns is closer than that after one."""
    curve = orbit.states
    for turns in range(12, 1, -1):
        gain = curve.shift / turns + 0 * orbit.sizes
        shift = gain - trajectory.offsets(gain, 0 * gain)
        if (
            np.abs(curve(curve.times + orbit.period / turns) - shift - curve.at_nodes)
            < _STEP_ERROR * orbit.units
        ).all():
            ends = np.cumsum(curve.durations)
            durations = np.diff(
                ends[ends < 0.999 * orbit.period / turns], prepend=0, append=orbit.period / turns
            )
            return _resolved(
                field, PeriodicCurve(durations, curve(node_times(durations)), shift), orbit.sizes, False
            )
    return orbit
