"""Slow drifts of a signal's baseline and amplitude, which are no part of its phase."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import correlate1d, median_filter

# A drift is followed over this many periods on either side. Over fewer, it would tell of the next turn.
_REACH = 6
# A baseline that moves less than this share of the signal, or an amplitude less than this share of itself,
# may be the rhythm's own, and is left in.
_DRIFT = 0.15
# An artefact is cut off at this many times the range that nine cycles in ten keep to.
_ARTEFACT = 2.0


@dataclass(frozen=True)
class Levelling:
    """It brings a signal to a mean of 0 and a standard deviation of 1, and keeps it there."""

    period: float
    mean: float
    deviation: float
    follows_baseline: bool
    follows_amplitude: bool
    bounds: tuple[float, float] = (-np.inf, np.inf)

    @classmethod
    def fitted(cls, values: np.ndarray, is_known: np.ndarray, period: float) -> Levelling:
        baseline = slow_mean(values, is_known, period)
        deviation = float((values - baseline)[is_known].std())
        amplitudes = np.log(_slow_amplitude(values - baseline, is_known, period))
        drifts = baseline[is_known].std() > _DRIFT * deviation, amplitudes[is_known].std() > _DRIFT
        settings = period, float(values[is_known].mean()), deviation, any(drifts), bool(drifts[1])
        level = cls(*settings)(values, is_known)[is_known]
        starts = np.arange(0, len(level), 2 * round(period))
        low, high = (
            np.quantile(np.minimum.reduceat(level, starts), 0.1),
            np.quantile(np.maximum.reduceat(level, starts), 0.9),
        )
        margin = (_ARTEFACT - 1) * (high - low) / 2
        return cls(*settings, (float(low - margin), float(high + margin)))

    def __call__(self, values: np.ndarray, is_known: np.ndarray) -> np.ndarray:
        values = values - (slow_mean(values, is_known, self.period) if self.follows_baseline else self.mean)
        values /= _slow_amplitude(values, is_known, self.period) if self.follows_amplitude else self.deviation
        return values.clip(*self.bounds, out=values)


def _slow_amplitude(values: np.ndarray, is_known: np.ndarray, period: float) -> np.ndarray:
    squares = slow_mean(values**2, is_known, period, with_slope=False)
    return np.sqrt(np.maximum(squares, 1e-12 * squares.max() + 1e-300))


def running_median(values: np.ndarray, size: int) -> np.ndarray:
    """Mirrored at the ends. SciPy 1.17's own mirror gives arbitrary numbers if there are size // 2 values."""
    if not len(values):
        return values
    half = size // 2
    return median_filter(np.pad(values, half, mode="reflect"), size)[half:-half]


def slow_mean(values: np.ndarray, is_known: np.ndarray, period: float, with_slope: bool = True) -> np.ndarray:
    """Local linear regression with Gaussian weights, on the sums over blocks of about a period."""
    block = round(period)
    starts, offsets = np.arange(0, len(values), block), np.arange(-4 * _REACH, 4 * _REACH + 1)
    counts, sums = np.add.reduceat(is_known.astype(float), starts), np.add.reduceat(values * is_known, starts)

    def moment(terms: np.ndarray, power: int) -> np.ndarray:
        return correlate1d(terms, offsets**power * np.exp(-0.5 * (offsets / _REACH) ** 2), mode="constant")

    weight = moment(counts, 0) + 1e-9
    means, center = moment(sums, 0) / weight, moment(counts, 1) / weight
    if with_slope:
        means -= (
            center
            * (moment(sums, 1) / weight - center * means)
            / (moment(counts, 2) / weight - center**2 + 0.1)
        )
    return np.interp(np.arange(len(values)), starts + (block - 1) / 2, means)
