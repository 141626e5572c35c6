"""What is missing from a signal: codes such as -999, wild values, and stretches where it is stuck."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from femphase.fitting.recordings.trials import Recording, runs

# What instruments and archives write for a missing value, with either sign; and NetCDF's and others' fills.
_CODES = (99, 99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 999999, 32767, 32768, 65535)
_HUGE = 1e19
# In ranges of the other values, how far outside them a code lies: a usual one, 0 or -1, and any other.
_USUAL_CODE, _LOW_CODE, _ANY_CODE = 0.1, 0.5, 20.0
# Of this many blocks, each turn reaches its extreme in another. A value this many times as far out is wild.
_BLOCKS, _WILD = 4000, 5.0
# Smoothing over this many samples leaves 3% of a wave that halving would fold back, and less of a faster one.
_ANTI_ALIASING = 1.7
# A sensor is stuck if it repeats a value for this many periods, and this many times as long as is usual.
_STUCK_PERIODS, _STUCK_RUNS = 0.75, 10
# In periods, a gap that the filters pass over.
HARMLESS_GAP = 0.125


@np.errstate(over="ignore")
def missing_codes(column: np.ndarray) -> list[float]:
    """The extreme values that stand for missing samples."""
    values, codes = column[np.isfinite(column)], []
    for extreme in (np.min, np.max, np.min, np.max):
        if not len(values):
            break
        value = float(extreme(values))
        others = values[values != value]
        low, high = (others.min(), others.max()) if len(others) else (value, value)
        if high == low:
            break
        distance, repeats = max(low - value, value - high) / (high - low), len(values) - len(others)
        is_usual = np.isclose(abs(value), _CODES, rtol=1e-6).any() and distance > _USUAL_CODE
        is_low = value in (0, -1) and value < low and distance > _LOW_CODE and 2 < repeats < len(others)
        if is_usual or is_low or abs(value) > _HUGE * (high - low) or (value < low and distance > _ANY_CODE):
            values = others
            codes.append(value)
    return codes


def wild(signal: np.ndarray, turns: int) -> np.ndarray:
    """Where a signal is far beyond what it reaches that many times."""
    middle = np.nanmedian(signal[np.isfinite(signal)][:: len(signal) // 100_000 + 1])
    distances = np.abs(signal - middle)
    reaches = np.nan_to_num(
        np.fmax.reduceat(distances, np.arange(0, len(signal), len(signal) // _BLOCKS + 1))
    )
    return distances > _WILD * (np.sort(reaches)[-min(turns, len(reaches))] or np.inf)


def stuck(signal: np.ndarray, period: float) -> np.ndarray:
    """Where a signal that seldom repeats a value stands still."""
    lengths = np.diff(np.flatnonzero(np.diff(signal, prepend=np.nan, append=np.nan) != 0))
    # The run that the median sample is in.
    usual = np.searchsorted(np.cumsum(np.bincount(lengths) * np.arange(lengths.max() + 1)), len(signal) / 2)
    return np.repeat(lengths > max(_STUCK_PERIODS * period, _STUCK_RUNS * usual), lengths)


def within(length: int, spans: np.ndarray) -> np.ndarray:
    """The mask of ranges (n, 2) that do not overlap."""
    spans = np.ceil(spans[spans[:, 1] > spans[:, 0]]).astype(int).clip(0, length)
    edges = np.bincount(spans[:, 0], minlength=length + 1) - np.bincount(spans[:, 1], minlength=length + 1)
    return np.cumsum(edges[:-1]) > 0


@dataclass(frozen=True, eq=False)
class Bridged:
    """A signal with straight lines across its gaps, so that it can be filtered."""

    values: np.ndarray
    gaps: np.ndarray  # (n, 2): their starts and stops
    lengths: np.ndarray  # of the gaps; infinite at the ends of a trial

    @classmethod
    def of(cls, signal: np.ndarray, recording: Recording) -> Bridged:
        is_missing, values = np.isnan(signal), signal.copy()
        gaps, missing = runs(is_missing), np.flatnonzero(is_missing)
        edges = np.unique(gaps + [-1, 0])
        edges = edges[(edges >= 0) & (edges < len(signal))]
        values[missing] = np.interp(missing, edges, signal[edges]) if len(edges) else 0.0
        lengths = np.diff(gaps)[:, 0].astype(float)
        lengths[np.searchsorted(gaps[:, 0], recording.ends, "right") - 1] = np.inf
        return cls(values, np.vstack([[-1, 0], gaps]), np.append(np.inf, lengths))

    def part(self, start: int, stop: int) -> Bridged:
        inside = (self.gaps[:, 1] > start) & (self.gaps[:, 0] < stop)
        gaps = np.vstack([[-1, 0], self.gaps[inside] - start, [stop - start, stop - start + 1]])
        return Bridged(self.values[start:stop], gaps, np.r_[np.inf, self.lengths[inside], np.inf])

    def thinned(self, factor: int) -> Bridged:
        """Every so many samples, for a power of 2, of a smoothed copy."""
        if factor == 1:
            return self
        values = gaussian_filter1d(self.values, _ANTI_ALIASING, mode="nearest")[::2]
        return Bridged(values, (self.gaps + [0, 1]) // 2, self.lengths / 2).thinned(factor // 2)

    def stretches(self, harmless: float) -> np.ndarray:
        """The starts and stops (n, 2) between the gaps that are longer than `harmless`."""
        edges = self.gaps[self.lengths > harmless].ravel()[1:-1].reshape(-1, 2)
        return edges[edges[:, 1] > edges[:, 0]]

    def is_unbroken(self, starts: np.ndarray, stops: np.ndarray, harmless: float) -> np.ndarray:
        """Whether no gap that is longer than `harmless` touches these spans of time."""
        first, last = np.sort(self.gaps[self.lengths > harmless], axis=0).T
        return np.searchsorted(first, stops, "right") == np.searchsorted(last, starts, "right")
