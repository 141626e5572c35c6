"""Turns that the user gives as the times of events. Times are in samples here, with the trials end to end."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from femphase.fitting.recordings.fit import RecordedFit, means_on_isochrons
from femphase.fitting.recordings.gaps import HARMLESS_GAP, Bridged
from femphase.fitting.recordings.reconstruction import RING, PolarPhase
from femphase.fitting.recordings.timing import timing_of
from femphase.fitting.recordings.trials import Recording, require_few_enough
from femphase.fitting.recordings.turns import FEWEST_KNOWN_CYCLES, FEWEST_SAMPLES, Turns
from femphase.runtime.angles import TURN
from femphase.runtime.errors import InputError, warn

# With no signal and no time step, the phase is given this often in a median interval, up to this many times.
_STEPS, _MOST_STEPS = 32, 4_000_000


@dataclass(frozen=True, eq=False)
class GivenTurns:
    times: np.ndarray
    is_joined: np.ndarray  # for each interval, whether it lies in one trial and no event is missing from it

    @classmethod
    def of(
        cls, trials: Sequence[np.ndarray], recording: Recording, starts: Sequence[float], dt: float
    ) -> GivenTurns:
        """From each trial's times in the unit of dt, where NaN marks a gap."""
        firsts = recording.ends - recording.lengths
        parts = [
            np.append((own - start) / dt + first, np.nan) for own, start, first in zip(trials, starts, firsts)
        ]
        times = np.concatenate(parts)
        known = np.flatnonzero(np.isfinite(times))
        return cls(times[known], np.diff(known) == 1)

    def __call__(self, signal: Bridged) -> Turns:
        """Events that were found in the signal are missing from its gaps."""
        harmless = HARMLESS_GAP * self.alone().period
        is_seen = self.is_joined & signal.is_unbroken(self.times[:-1], self.times[1:], harmless)
        return Turns(self.times, is_seen, 0.0, 0.0, self)

    def alone(self) -> Turns:
        return Turns(self.times, self.is_joined, 0.0, 0.0, self)

    def for_finer(self, factor: int) -> GivenTurns:
        return GivenTurns(self.times * factor, self.is_joined)


def within_recording(
    trials: Sequence[np.ndarray], recording: Recording, starts: Sequence[float], dt: float
) -> list[np.ndarray]:
    """The events that lie between the first and the last sample of their trial."""
    if len(trials) != len(starts):
        raise InputError(
            f"The recording has {len(starts)} trial{'s' * (len(starts) > 1)}, and the events have "
            f"{len(trials)}. Give one list of times for each trial. In a file, number them in a column "
            "called trial."
        )
    usual = float(np.median(_intervals(trials)))
    stops = [start + dt * (length - 1) for start, length in zip(starts, recording.lengths)]
    beyond = [np.maximum(start - own, own - stop) for own, start, stop in zip(trials, starts, stops)]
    kept = [own[~(distances > 0)] for own, distances in zip(trials, beyond)]
    times, count = np.concatenate(trials), sum(int((distances > usual).sum()) for distances in beyond)
    ranges = (
        f"The events run from {np.nanmin(times):.10g} to {np.nanmax(times):.10g}, and the signal from "
        f"{min(starts):.10g} to {max(stops):.10g}. Check that they have the same unit of time and the same "
        "zero."
    )
    if sum(np.isfinite(np.diff(own)).sum() for own in kept) < FEWEST_KNOWN_CYCLES:
        raise InputError(f"Too few events lie within the signal. {ranges}")
    if usual < (FEWEST_SAMPLES - 0.5) * dt:
        raise InputError(
            f"The events are only {usual / dt:.2g} samples apart, and a phase from the signal needs "
            f"{FEWEST_SAMPLES}. {ranges} If they do, give the events alone."
        )
    if count:
        warn(f"{count} of the events lie outside the signal, and were left out. {ranges}")
    return kept


def _intervals(trials: Sequence[np.ndarray]) -> np.ndarray:
    intervals = np.concatenate([np.diff(own) for own in trials])
    intervals = intervals[np.isfinite(intervals)]
    require_enough_intervals(len(intervals))
    return intervals


def require_enough_intervals(count: int) -> None:
    if count < FEWEST_KNOWN_CYCLES:
        raise InputError(
            f"There are too few events: {count} of their intervals can be used, and the phase needs at least "
            f"{FEWEST_KNOWN_CYCLES}. Record for longer, or give several trials."
        )


def blank_recording(
    trials: Sequence[np.ndarray], is_list: bool, dt: float | None
) -> tuple[Recording, list[float], float]:
    """Empty samples from each trial's first event to its last; those starts; and the time step."""
    usual = float(np.median(_intervals(trials)))
    ends = [known[[0, -1]] if len(known := own[np.isfinite(own)]) else np.zeros(2) for own in trials]
    spans = [float(last - first) for first, last in ends]
    dt = dt or max(usual / _STEPS, sum(spans) / _MOST_STEPS)
    lengths = [math.floor(min(span / dt, 1e18)) + 1 for span in spans]
    require_few_enough(sum(lengths))
    values = np.broadcast_to(np.nan, (sum(lengths) + len(lengths), 1))
    return Recording(values, lengths, is_list), [float(first) for first, _ in ends], dt


def fit_events(given: GivenTurns, length: int) -> RecordedFit:
    """With no signal, the phase rises evenly from each event to the next."""
    turns = given.alone()
    require_enough_intervals(len(turns.intervals))
    timing, angles = timing_of(turns, turns.period), np.linspace(0, TURN, RING, endpoint=False)
    ring = PolarPhase(np.column_stack([np.cos(angles), np.sin(angles), 0 * angles]))
    # A diffusing phase is a Brownian bridge between two events, whose mean variance is a sixth of a turn's.
    phase_error = turns.cv / math.sqrt(6)
    return RecordedFit(
        phases=TURN * turns.phase(np.arange(length)),
        turn_times=turns.times,
        period=turns.period,
        diffusion=timing.diffusion,
        errors=(timing.period_error, phase_error, timing.diffusion_error),
        state_phase=ring,
        means=means_on_isochrons(angles, ring.gradient(ring.states), np.ones(RING), timing.diffusion, 3),
        unknowns=len(turns.times),
        degree=1,
        doubts=timing.doubts,
    )
