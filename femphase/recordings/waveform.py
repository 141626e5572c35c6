"""The mean course of a signal over a turn, and the signal without it."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter1d

from femphase.recordings.gaps import Bridged
from femphase.recordings.turns import Turns

_MOST_BINS, _FEWEST_SAMPLES = 4096, 20


def mean_waveform(values: np.ndarray, phases: np.ndarray, period: float) -> np.ndarray:
    """The means of the values at evenly spaced phases from 0. The phases are in cycles, and may be NaN."""
    count, known = int(np.clip(2 * period, 32, _MOST_BINS)), np.isfinite(phases + values)
    bins = np.rint(phases[known] * count).astype(int) % count
    sums, weights = (
        gaussian_filter1d(np.bincount(bins, terms, count).astype(float), 0.5, mode="wrap")
        for terms in (values[known], None)
    )
    filled = np.flatnonzero(weights)
    return np.interp(np.arange(count), filled, sums[filled] / weights[filled], period=count)


def waveform_at(waveform: np.ndarray, phases: np.ndarray) -> np.ndarray:
    return np.interp(
        phases % 1 * len(waveform), np.arange(len(waveform) + 1), np.append(waveform, waveform[0])
    )


def without(signal: Bridged, turns: Turns) -> Bridged:
    """The signal less one rhythm, whose waveform has its own amplitude in each turn."""
    times = np.arange(len(signal.values))
    phases = turns.phase(times)
    known = np.flatnonzero(np.isfinite(phases))
    if not len(known):
        return signal
    numbers, values = phases[known].astype(int), signal.values[known]
    counts = np.maximum(np.bincount(numbers), 1)
    values = values - (np.bincount(numbers, values) / counts)[numbers]
    waveform = mean_waveform(values, phases[known], turns.period)
    shape = waveform_at(waveform, phases[known])
    # Over a few samples, one turn's amplitude would take in the other rhythms.
    reach = max(0.5, _FEWEST_SAMPLES / turns.period)
    products, squares = (gaussian_filter1d(np.bincount(numbers, shape * f), reach) for f in (values, shape))
    gains = products / np.maximum(squares, 1e-300)
    # Beside a gap, the phase goes on at the mean rate.
    nearest = np.interp(times, known, np.arange(len(known))).round().astype(int)
    phases = phases[known][nearest] + (times - known[nearest]) / turns.period
    gain = np.interp(phases, np.arange(len(gains)) + 0.5, gains)
    return replace(signal, values=signal.values - gain * waveform_at(waveform, phases))
