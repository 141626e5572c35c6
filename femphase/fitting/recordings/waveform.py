"""The mean course of a signal over a turn."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

_MOST_BINS = 4096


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
