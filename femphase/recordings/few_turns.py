"""The turns of a short signal, whose rough period is known.

The timing of a few turns cannot tell them from noise. Their shape can: a rhythm repeats it.
"""

import math

import numpy as np
from scipy.ndimage import gaussian_filter1d, uniform_filter1d

from femphase.recordings.events import BANDS, EventFinder
from femphase.recordings.gaps import Bridged
from femphase.recordings.turns import FEWEST_SAMPLES, TurnFinder, Turns
from femphase.recordings.waves import FILTER_WIDTHS, WaveFinder

# Each turn is compared at this many phases.
_POINTS = 64
# The least correlation of one turn with the next. One stretch of red noise in a hundred reaches it.
_ALIKE = 0.9
# An event is at least this share of the tallest peaks' height.
_THRESHOLD = 0.5
# Events are sought at this many scales. The coarsest leaves just enough samples in a turn to follow it.
_SCALES = 5


def repeating_turns(signal: Bridged, period: float, factor: float) -> Turns | None:
    """The count whose turns are most alike, if they are. Each lasts the period, to within this factor."""
    scales = [2**k for k in range(max(0, math.floor(math.log2(period / FEWEST_SAMPLES))) + 1)][-_SCALES:]
    finders: list[TurnFinder] = [WaveFinder(1 / period, FILTER_WIDTHS[0])]
    finders += [
        EventFinder(scale, band, sign, math.ceil(factor * period / scale), _THRESHOLD)
        for scale in scales
        for band in BANDS
        for sign in ((1,) if band == "envelope" else (1, -1))
    ]
    likeness = {
        turns: _likeness(turns, signal)
        for turns in (finder(signal) for finder in finders)
        if len(turns.intervals) > 2
        and not turns.is_pause.any()
        and abs(math.log(turns.period / period)) < math.log(factor)
        and np.abs(np.log(turns.intervals / turns.period)).max() < math.log(factor)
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
