"""The turns of a signal whose rough period is known, where a search of all periods found none.

The timing of a few turns cannot tell them from noise. Their shape can: a rhythm repeats it. Where each turn
is ragged, as a day of activity counts is, the spectrum can, since only a few frequencies need to be tried.
"""

import math

import numpy as np
from scipy.fft import rfft
from scipy.ndimage import gaussian_filter1d, uniform_filter1d
from scipy.signal import detrend
from scipy.special import fdtrc
from scipy.stats import rankdata

from femphase.fitting.recordings.events import BANDS, EventFinder
from femphase.fitting.recordings.gaps import Bridged
from femphase.fitting.recordings.turns import (
    FEWEST_CYCLES,
    FEWEST_KNOWN_CYCLES,
    FEWEST_SAMPLES,
    ROUGHLY,
    TurnFinder,
    Turns,
)
from femphase.fitting.recordings.waves import FILTER_WIDTHS, WaveFinder, followed

# Each turn is compared at this many phases.
_POINTS = 64
# The least correlation of one turn with the next. One stretch of red noise in a hundred reaches it.
_ALIKE = 0.9
# An event is at least this share of the tallest peaks' height.
_THRESHOLD = 0.5
# Events are sought at this many scales. The coarsest leaves just enough samples in a turn to follow it.
_SCALES = 5
# A line is sought at this many frequencies in each bin of the spectrum. It is compared with the bins down to
# this many times slower.
_STEPS, _SLOWEST = 4, 8
# How often noise may pass for a line.
_CHANCE = 0.002


def turns_near(signal: Bridged, period: float) -> Turns | None:
    """With roughly this period. Shapes are compared only if there may be but few turns."""
    if len(signal.values) < ROUGHLY * FEWEST_CYCLES * period and (turns := _repeating_turns(signal, period)):
        return turns
    frequency = _line_near(signal.values, period)
    return None if frequency is None else followed(signal, frequency, 0.0)


def _line_near(values: np.ndarray, period: float) -> float | None:
    """The frequency of a line that stands above the spectrum on both sides of it.

    The values' ranks are tried too, since a few tall bouts do not rule those.
    """
    cycles = len(values) / period
    tried = np.arange(
        math.ceil(_STEPS * max(FEWEST_KNOWN_CYCLES - 1, cycles / ROUGHLY)),
        math.floor(_STEPS * min(cycles * ROUGHLY, len(values) / 2)),
    )
    if not len(tried):
        return None
    for series in map(detrend, (values, rankdata(values))):
        power = np.abs(rfft(series, _STEPS * len(series))[tried]) ** 2
        line = tried[power.argmax()] / _STEPS
        # Less the line itself, which would leak into its neighbours.
        angles = 2 * np.pi * line * np.arange(len(series)) / len(series)
        wave = np.column_stack([np.cos(angles), np.sin(angles)])
        rest = np.abs(rfft(series - wave @ np.linalg.lstsq(wave, series)[0])) ** 2
        slower = rest[math.ceil(line / _SLOWEST) : round(line)]
        # Short of the second harmonic. The flank of a faster rhythm, or of a filter, is no line.
        faster = rest[round(line) : math.floor(2 * line) - 1]
        rise = power.max() / (max(slower.mean(), faster.mean()) + 1e-300)
        if fdtrc(2, 2 * len(slower), rise) * len(tried) / _STEPS < _CHANCE:
            return float(line / len(values))
    return None


def _repeating_turns(signal: Bridged, period: float) -> Turns | None:
    """The count whose turns are most alike, if they are. Each lasts roughly the period."""
    scales = [2**k for k in range(max(0, math.floor(math.log2(period / FEWEST_SAMPLES))) + 1)][-_SCALES:]
    finders: list[TurnFinder] = [WaveFinder(1 / period, FILTER_WIDTHS[0])]
    finders += [
        EventFinder(scale, band, sign, math.ceil(ROUGHLY * period / scale), _THRESHOLD)
        for scale in scales
        for band in BANDS
        for sign in ((1,) if band == "envelope" else (1, -1))
    ]
    likeness = {
        turns: _likeness(turns, signal)
        for turns in (finder(signal) for finder in finders)
        if len(turns.intervals) > 2
        and not turns.is_pause.any()
        and abs(math.log(turns.period / period)) < math.log(ROUGHLY)
        and np.abs(np.log(turns.intervals / turns.period)).max() < math.log(ROUGHLY)
    }
    best = max(likeness, key=likeness.__getitem__, default=None)
    return best if best is not None and likeness[best] > _ALIKE else None


def _likeness(turns: Turns, signal: Bridged) -> float:
    """The median correlation of each turn with the next, without the trend."""
    values = gaussian_filter1d(signal.values, turns.period / _POINTS)
    values -= uniform_filter1d(values, round(turns.period), mode="nearest")
    times = np.linspace(turns.times[:-1], turns.times[1:], _POINTS, axis=1)[turns.is_whole]
    shapes = np.interp(times, np.arange(len(values)), values)
    return float(np.median(np.diagonal(np.corrcoef(shapes), 1)))
