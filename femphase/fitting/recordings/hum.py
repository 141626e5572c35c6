"""Hum from the mains: which counts are of it, and the bands that it fills."""

import numpy as np

from femphase.fitting.recordings.band_stop import Band
from femphase.fitting.recordings.gaps import Bridged
from femphase.fitting.recordings.rhythms import is_same_rate
from femphase.fitting.recordings.turns import Turns
from femphase.fitting.recordings.waves import WaveFinder

# The mains' harmonics that are taken out, and the relative half width of each.
_HARMONICS, _WIDTH = np.arange(1, 4), 0.03
# The mains' frequencies and their first harmonics, in hertz; and the share by which they may be off.
_MAINS, _DRIFT = np.outer([50.0, 60.0], _HARMONICS).ravel(), 0.005
# Over this many cycles the mains keep time to this share of one, unlike a living rhythm of the same period.
_SPAN, _STEADY = 25, 0.025
# Fewer cycles than this cannot show how well they keep time.
_FEWEST = 10


def hum_period(turns: Turns, signal: Bridged, dt: float) -> float | None:
    """That of the mains or their alias, if these turns follow it. The time is in seconds or milliseconds."""
    cycles = np.concatenate([_MAINS * dt, _MAINS * dt / 1000])
    # Above this many cycles for each sample, the mains' own drift would blur the alias.
    cycles = cycles[cycles < 4]
    for alias, drift in zip(np.abs(cycles - np.round(cycles)), _DRIFT * cycles):
        if (period := _steady_period(turns, alias, drift)) is not None:
            return period
        # Each tall event upsets the count of a faint hum, but hardly reaches into the hum's own band.
        is_near = alias and is_same_rate(turns.period, 1 / alias) and len(turns.intervals) > 2 * _SPAN
        if is_near and (period := _steady_period(WaveFinder(alias, _WIDTH)(signal), alias, drift)):
            return period
    return None


def _steady_period(turns: Turns, frequency: float, drift: float) -> float | None:
    if (count := min(_SPAN, len(turns.intervals))) < _FEWEST:
        return None
    spans = np.convolve(turns.intervals, np.ones(count), "valid")
    period = float(np.median(spans)) / count
    is_steady = np.median(np.abs(spans - count * period)) < _STEADY * period
    return period if is_steady and abs(1 / period - frequency) < drift else None


def hum_bands(period: float) -> list[Band]:
    """A harmonic above the Nyquist frequency folds back."""
    cycles = _HARMONICS / period
    return [(float(abs(f - round(f))), _WIDTH / period) for f in cycles if abs(f - round(f)) > 0.5 / period]
