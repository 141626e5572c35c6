"""The mean-return-time phase of one signal, as the best forecast of its future phase.

The phase less ωt is a martingale. So with u any rough phase that counts the turns rightly,

    Θ(t) = E[u(t + τ) - ωτ | the past] + a constant,      for a long enough τ.

The regression has a causal clock's angle c, and exponential means m_j of the signal:

    Θ = whole turns + a(c) + Σ b_j(c) m_j,

with splines for a and b_j. The fit is then repeated with itself for u and a shorter τ, which has less noise.
Phases are in cycles here.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from femphase.fitting.recordings.clocks import Clock, ClockReading, Resonator, Stopwatch
from femphase.fitting.recordings.regression import SplineRegression
from femphase.fitting.recordings.turns import Turns
from femphase.runtime.cores import in_parallel

# In periods: the memories of the means, and of the resonators that are tried.
_MEMORIES, _RESONATORS = (0.0, 0.03, 0.08, 0.2, 0.5), (0.1, 0.16, 0.25)
# The recent level also enters through hinges at these of its quantiles, since a spike's onset is not linear.
_HINGES = (0.5, 0.7, 0.85)
# τ in periods, for the rough phase and then for each repetition.
_FIRST_HORIZON, _HORIZONS = 1.0, (0.25, 0.25)
# The first τ grows by this many times the memory of the intervals, which a slow amplitude gives them.
_MEMORIES_AHEAD = 3.0
# A stopwatch knows of an event a little early, which lowers its loss by up to this share, and at most by
# this.
_HINDSIGHT, _MOST_HINDSIGHT = 0.25, 0.05**2
# A slip spoils the phase for about this share of a turn.
_SLIP_COST = 0.25
_MOST_ROWS = 60_000


@dataclass(frozen=True, eq=False)
class Forecast:
    period: float
    clock: Clock
    hinges: np.ndarray
    table: np.ndarray  # (1 + features, angles): a and the b_j at evenly spaced angles
    unknowns: int
    variance: float = 0.0  # that chance gave the first fit

    def __call__(self, values: np.ndarray, turns: Turns | None) -> np.ndarray:
        reading = self.clock(values, self.period, turns)
        return self.applied(reading, _features(values, self.period, self.hinges))

    def applied(self, reading: ClockReading, features: Iterator[np.ndarray]) -> np.ndarray:
        places = np.nan_to_num(reading.angle) * (self.table.shape[1] - 1)
        nearest = np.rint(places).astype(np.int32)
        phases = reading.turns + np.interp(places, np.arange(self.table.shape[1]), self.table[0])
        for slopes, feature in zip(self.table[1:], features):
            phases += slopes[nearest] * feature
        return np.where(np.isnan(reading.angle), np.nan, phases)


def _features(values: np.ndarray, period: float, hinges: np.ndarray) -> Iterator[np.ndarray]:
    for memory in _MEMORIES:
        yield exponential_mean(values, memory * period)
    level = exponential_mean(values, _MEMORIES[1] / 3 * period)
    for hinge in hinges:
        yield np.maximum(level - hinge, 0)


def exponential_mean(values: np.ndarray, memory: float) -> np.ndarray:
    keep = np.exp(-1 / memory) if memory else 0.0
    return lfilter([1 - keep], [1, -keep], values)


def looking_ahead(phases: np.ndarray, period: float, memory: float) -> np.ndarray:
    """The exponential mean of a phase's future values, each less the mean advance until then."""
    excess, keep = np.nan_to_num(np.diff(phases, append=np.nan) - 1 / period), np.exp(-1 / memory)
    return phases + lfilter([keep], [1, -keep], excess[::-1])[::-1]


def fit_forecast(values: np.ndarray, turns: Turns, is_usable: np.ndarray) -> Forecast | None:
    """Only the usable samples have a whole past. None if too few of them have a counted future."""
    period, times = turns.period, np.arange(len(values))
    rough, lead = turns.phase(times), math.ceil((_FIRST_HORIZON + _MEMORIES_AHEAD * turns.memory) * period)
    breaks = np.cumsum(np.isnan(rough))
    rows = np.flatnonzero(is_usable[:-lead] & np.isfinite(rough[:-lead]) & (breaks[lead:] == breaks[:-lead]))
    if len(rows) < period:
        return None
    # In no fixed rhythm, which a steady clock could keep step with.
    rows = np.sort(np.random.default_rng(0).permutation(rows)[:_MOST_ROWS])
    hinges = np.quantile(values[rows], _HINGES)
    features = list(_features(values, period, hinges))
    sampled = [feature[rows] for feature in features]

    def attempt(clock: Clock) -> _ClockFit:
        reading = clock(values, period, turns)
        regression = SplineRegression(reading.angle[rows], sampled, isinstance(clock, Resonator))
        if isinstance(clock, Stopwatch):
            fit = regression.fit(rough[rows + lead] - lead / period - reading.turns[rows])
            loss = fit.loss + min(_HINDSIGHT * fit.loss, _MOST_HINDSIGHT)
        else:
            whole = _nearest_turns(rough[rows] - reading.angle[rows])
            fit = regression.fit(rough[rows + lead] - lead / period - whole)
            # Where a resonator slips against the count, it is wrong by a whole turn.
            slips = np.count_nonzero(np.diff(whole - reading.turns[rows])[np.diff(breaks[rows]) == 0])
            loss = fit.loss + slips / len(turns.intervals) * _SLIP_COST
        forecast = Forecast(period, clock, hinges, fit.table, regression.unknowns, fit.variance)
        return _ClockFit(loss, forecast, reading, regression)

    clocks: list[Clock] = [Resonator.centered(memory, values, period, rows) for memory in _RESONATORS]
    clocks.append(Stopwatch(float(np.quantile(turns.intervals, 0.98)) / period))
    _, forecast, reading, regression = min(in_parallel(attempt, clocks), key=lambda attempt: attempt.loss)
    for horizon in _HORIZONS:
        phases = np.where(np.isnan(rough), np.nan, forecast.applied(reading, iter(features)))
        lead = math.ceil(horizon * period / 2)
        target = looking_ahead(phases, period, horizon * period / 2)[rows + lead] - lead / period
        forecast = replace(forecast, table=regression.fit(target - reading.turns[rows]).table)
    return forecast


def _nearest_turns(leads: np.ndarray) -> np.ndarray:
    """The whole part of one phase's lead over another, whose fraction is about constant."""
    return np.rint(leads - np.angle(np.exp(2j * np.pi * leads).mean()) / (2 * np.pi))


class _ClockFit(NamedTuple):
    loss: float
    forecast: Forecast
    reading: ClockReading
    regression: SplineRegression
