"""The counted turns of one rhythm, and the rough phase that they give."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from femphase.fitting.recordings.gaps import Bridged
from femphase.fitting.recordings.pauses import are_pauses
from femphase.fitting.recordings.trials import runs

# A count that may miss or add at most this share of its turns is beyond doubt.
CLEAR = 0.02
# A turn cannot be followed with fewer samples.
FEWEST_SAMPLES = 6
# With a period from the user, the shape of the turns can stand in for their number.
FEWEST_CYCLES, FEWEST_KNOWN_CYCLES = 20, 5
# That period may be off by this factor.
ROUGHLY = 1.5
# Periods whose logarithms differ by less than this are counts of the same turns.
SAME_RATE = 0.2
# A longer memory, in turns, is a drift of the rate, which no phase could foretell.
_LONGEST_MEMORY = 3.0


class TurnFinder(Protocol):
    """A way of counting, with its settings. It can be used again on other data."""

    def __call__(self, signal: Bridged) -> Turns: ...

    def for_finer(self, factor: int) -> TurnFinder:
        """The same, for a signal with this many times the samples."""


@dataclass(frozen=True, eq=False)
class Turns:
    times: np.ndarray
    is_seen: np.ndarray  # for each interval, whether no gap could hide a turn in it
    doubt: float  # the share of the turns that may have been missed or added
    height: float  # of a typical turn, from trough to peak
    finder: TurnFinder

    @cached_property
    def is_pause(self) -> np.ndarray:
        """For each interval, whether it is far too long to be a turn."""
        is_pause = self.is_seen.copy()
        is_pause[self.is_seen] = are_pauses(np.diff(self.times)[self.is_seen])
        return is_pause

    @property
    def pauses(self) -> np.ndarray:
        """Their starts and stops (n, 2), a period away from the turns on either side."""
        spans = np.column_stack([self.times[:-1], self.times[1:]])[self.is_pause]
        return spans + np.array([1, -1]) * self.period

    @cached_property
    def is_whole(self) -> np.ndarray:
        return self.is_seen & ~self.is_pause

    @cached_property
    def intervals(self) -> np.ndarray:
        return np.diff(self.times)[self.is_whole]

    @property
    def period(self) -> float:
        return float(self.intervals.mean())

    @property
    def duration(self) -> float:
        return float(self.intervals.sum())

    @property
    def cv(self) -> float:
        return float(self.intervals.std() / self.period)

    @cached_property
    def memory(self) -> float:
        """The turns over which the intervals' correlation fades, if it is clear and they were seen."""
        offsets = self.intervals - self.period
        correlation = float(offsets[1:] @ offsets[:-1] / (offsets @ offsets + 1e-300))
        if correlation < 2 / np.sqrt(len(offsets)):
            return 0.0
        longest_run = np.diff(runs(self.is_whole)).max()
        return float(min(-1 / np.log(correlation), _LONGEST_MEMORY, longest_run / 20))

    def moved(self, start: int = 0, thinning: int = 1) -> Turns:
        """In the time of a signal that was thinned, and then cut at `start`."""
        return replace(self, times=self.times / thinning - start)

    def phase(self, times: np.ndarray) -> np.ndarray:
        """In cycles, rising evenly from one turn to the next; NaN outside the whole intervals."""
        phases = np.interp(times, self.times, np.arange(len(self.times)), left=-1, right=-1)
        return np.where(np.append(self.is_whole, False)[np.floor(phases).astype(int)], phases, np.nan)

    def locking(self, times: np.ndarray, harmonics: int = 1) -> float:
        """From 0 to 1, how much these times favour certain phases: the largest of their circular moments."""
        phases = self.phase(times)
        phasors = np.exp(2j * np.pi * phases[np.isfinite(phases)])
        if not len(phasors):
            return 0.0
        # Less what chance gives, at three standard deviations.
        return max(abs(np.mean(phasors**k)) for k in range(1, harmonics + 1)) - 3 / np.sqrt(2 * len(phasors))
