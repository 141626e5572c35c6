"""What still repeats in a motion that is drawn to no one loop: two free rhythms, or bursts."""

from typing import NamedTuple

import numpy as np

from femphase.dynamics.cycle.trajectory import Trajectory
from femphase.dynamics.cycle.triggers import Trigger
from femphase.runtime.angles import firings, middle_third

# A steady rhythm has so many intervals, all within this share of their mean.
_FEWEST_INTERVALS, _STEADY = 40, 0.25
# A free rhythm meets another at every phase: in each half of the stretch, no gap is wider than this.
_WIDEST_GAP = 0.15
# A burst has so many spikes, and a silence of so many of their intervals.
_FEWEST_SPIKES, _SILENCE = 3, 3.0


class Beat(NamedTuple):
    """The times at which a trigger fires."""

    trigger: Trigger
    times: np.ndarray

    @property
    def period(self) -> float:
        return float(np.polyfit(np.arange(len(self.times)), self.times, 1)[0])

    @property
    def is_steady(self) -> bool:
        intervals = np.diff(self.times)
        return (
            len(intervals) >= _FEWEST_INTERVALS and np.abs(intervals / intervals.mean() - 1).max() < _STEADY
        )


def beat_of(trajectory: Trajectory, trigger: Trigger) -> Beat:
    times, values = trajectory.times, trajectory.points[:, trigger.axis]
    if trigger.shift:
        turns = np.maximum.accumulate((values - trigger.high) / trigger.shift)
        return Beat(trigger, np.interp(np.arange(np.floor(turns[0]) + 1, turns[-1]), turns, times))
    after = firings(values, trigger.low, trigger.high)
    after = after[after > np.argmax(values < trigger.low)]
    shares = (values[after] - trigger.high) / (values[after] - values[after - 1])
    return Beat(trigger, times[after] - shares * (times[after] - times[after - 1]))


def _beats(trajectory: Trajectory) -> list[Beat]:
    """Of the variables that swing, the slowest first."""
    triggers = []
    for axis, (values, turn) in enumerate(zip(trajectory.points.T, trajectory.periods)):
        if turn and abs(values[-1] - values[0]) > turn:
            triggers.append(Trigger(axis, 0.0, 0.0, float(np.copysign(turn, values[-1] - values[0]))))
        elif np.ptp(values) > 1e-4 * trajectory.sizes[axis]:
            triggers.append(Trigger(axis, *middle_third(float(values.min()), float(values.max()))))
    found = [beat_of(trajectory, trigger) for trigger in triggers]
    return sorted((beat for beat in found if len(beat.times)), key=lambda beat: len(beat.times))


def unlocked_beats(trajectory: Trajectory) -> tuple[Beat, Beat] | None:
    steady = [] if trajectory.drift.any() else [beat for beat in _beats(trajectory) if beat.is_steady]
    for other in steady[1:]:
        phases = np.interp(steady[0].times[1:-1], other.times, np.arange(len(other.times))) % 1
        halves = [np.sort(half) for half in np.array_split(phases, 2)]
        if all(np.diff(half, append=half[0] + 1).max() < _WIDEST_GAP for half in halves):
            return steady[0], other
    return None


def burst_beats(trajectory: Trajectory) -> tuple[Beat, Beat] | None:
    """Those of the turns and of the spikes, if the motion looks like bursts."""
    beats = _beats(trajectory)
    if not beats or len(beats[-1].times) < _FEWEST_SPIKES * len(beats[0].times):
        return None
    gaps = np.diff(beats[-1].times, prepend=trajectory.times[0], append=trajectory.times[-1])
    return (beats[0], beats[-1]) if gaps.max() > _SILENCE * np.median(gaps) else None
