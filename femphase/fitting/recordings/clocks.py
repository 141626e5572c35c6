"""Causal clocks: rough phases that use only a signal's past. The forecast corrects one of them.

A clock reads whole turns and an angle from 0 to 1 at each sample, or NaN where it does not know.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from femphase.fitting.recordings.turns import Turns


class ClockReading(NamedTuple):
    turns: np.ndarray
    angle: np.ndarray


@dataclass(frozen=True)
class Resonator:
    """The angle of a damped resonator that the signal drives. It suits waves."""

    memory: float  # in periods
    center: tuple[float, float] = (0.0, 0.0)  # what the resonator circles

    @classmethod
    def centered(cls, memory: float, values: np.ndarray, period: float, rows: np.ndarray) -> Resonator:
        center = cls(memory).response(values, period)[rows].mean()
        return cls(memory, (float(center.real), float(center.imag)))

    def response(self, values: np.ndarray, period: float) -> np.ndarray:
        return lfilter([1 / period], [1, -np.exp((2j * np.pi - 1 / self.memory) / period)], values)

    def __call__(self, values: np.ndarray, period: float, turns: Turns | None) -> ClockReading:
        angle = np.angle(self.response(values, period) - complex(*self.center)) / (2 * np.pi) % 1
        return ClockReading(np.cumsum(-np.rint(np.diff(angle, prepend=angle[0]))), angle)


@dataclass(frozen=True)
class Stopwatch:
    """The time since the last counted event. It suits sharp or irregular events."""

    longest: float  # in periods: the time at which its angle reaches 1, and stays

    def __call__(self, values: np.ndarray, period: float, turns: Turns | None) -> ClockReading:
        times = np.arange(len(values))
        if turns is None or not len(turns.times):
            return ClockReading(np.zeros(len(times)), np.full(len(times), np.nan))
        last = np.searchsorted(turns.times, times, "right") - 1
        ages = np.where(last >= 0, times - turns.times[last], np.nan)
        return ClockReading(last.astype(float), np.minimum(ages / (period * self.longest), 1))


Clock = Resonator | Stopwatch
