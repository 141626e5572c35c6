"""Turns as waves: a peak of the spectrum, followed by the analytic signal of a band round it.

White, pink and red noise have spectra that never rise. So a band holds a rhythm if its power exceeds that of
the bands on both sides by more than an F test allows.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.fft import ifft, next_fast_len, rfft
from scipy.signal import detrend, hilbert
from scipy.signal.windows import tukey
from scipy.special import fdtrc

from femphase.fitting.recordings.drift import running_median
from femphase.fitting.recordings.gaps import Bridged
from femphase.fitting.recordings.turns import FEWEST_KNOWN_CYCLES, Turns

# The chance that noise passes anywhere in the spectrum, and the least rise that is a peak and not a hump.
_CHANCE, _RISE = 1e-3, 2.0
# The widest half band, as a share of its frequency. A rhythm with a CV of 0.3 is about as wide.
_WIDEST = 0.25
# Tapering this share of the signal leaves that share of the spectrum's degrees of freedom.
_TAPER, _INDEPENDENT = 0.2, 0.88
_MOST_PEAKS = 8
# Standard deviations of the filter, in the logarithm of the frequency. The first halves a second harmonic
# twice over.
FILTER_WIDTHS = (0.4, 0.28, 0.2, 0.14, 0.1, 0.05)
_SAMPLES_PER_WAVE = 8
# Where the amplitude dips below this share of that nearby, a turn may be lost or gained.
_DIP, _NEAR_WAVES = 0.3, 31


@dataclass(frozen=True)
class WaveFinder:
    frequency: float  # in cycles per sample
    width: float

    def __call__(self, signal: Bridged) -> Turns:
        period = 1 / self.frequency
        analytic, step = self._analytic(signal.values)
        # The filter forgets a gap in about this time.
        reach = period * min(0.25 / self.width, 2.0)
        times = first_passages(np.unwrap(np.angle(analytic)) / (2 * np.pi)) * step
        is_seen = signal.is_unbroken(times[:-1] - reach, times[1:] + reach, period / 6)
        if not is_seen.any():
            return Turns(times, is_seen, 1.0, 0.0, self)
        amplitudes, starts = np.abs(analytic), np.ceil(times / step).astype(int)
        usual = running_median(amplitudes[starts[:-1]][is_seen], _NEAR_WAVES)
        dips = np.minimum.reduceat(amplitudes, starts)[:-1][is_seen] < _DIP * usual
        # A narrow filter draws each dip out over several turns, which all count.
        return Turns(times, is_seen, float(dips.mean()), 2 * float(np.median(usual)), self)

    def for_finer(self, factor: int) -> WaveFinder:
        return WaveFinder(self.frequency / factor, self.width)

    def _analytic(self, values: np.ndarray) -> tuple[np.ndarray, float]:
        """The band's analytic signal, and its time step."""
        ramp = np.linspace(values[0], values[-1], len(values))
        size = next_fast_len(len(values) + math.ceil(1 / (self.width * self.frequency)), real=True)
        count = next_fast_len(math.ceil(_SAMPLES_PER_WAVE * self.frequency * size))
        spectrum = rfft(values - ramp, size)[:count]
        distances = np.log(np.maximum(np.arange(len(spectrum)), 1e-9) / (size * self.frequency)) / self.width
        analytic = ifft(spectrum * np.exp(-(distances**2) / 2), count) * 2 * count / size
        return analytic[: math.ceil((len(values) - 1) * count / size)], size / count


def analytic_signal(values: np.ndarray) -> np.ndarray:
    return hilbert(values, next_fast_len(len(values)))[: len(values)]


def first_passages(phases: np.ndarray) -> np.ndarray:
    """When an unwrapped phase, in cycles, first reaches each whole number."""
    reached = np.floor(np.maximum.accumulate(phases))
    after = np.repeat(np.arange(1, len(phases)), np.diff(reached).astype(int))
    levels = reached[0] + 1 + np.arange(len(after))
    return after - (phases[after] - levels) / (phases[after] - phases[after - 1])


def wave_rhythms(signal: Bridged) -> Iterator[Turns]:
    """A count for each peak of the spectrum."""
    for frequency, half_width in spectral_peaks(_out_of_step(signal)):
        if (turns := followed(signal, frequency, half_width)) is not None:
            yield turns


def _out_of_step(signal: Bridged) -> np.ndarray:
    """Each trial gets a sign by chance. End to end, trials that are alike would give lines of their own."""
    starts = np.union1d(0, signal.gaps[np.isinf(signal.lengths), 1])
    starts = starts[starts < len(signal.values)]
    lengths = np.diff(starts, append=len(signal.values))
    means = np.add.reduceat(signal.values, starts) / lengths
    signs = np.random.default_rng(0).choice([-1, 1], len(starts))
    return (signal.values - np.repeat(means, lengths)) * np.repeat(signs, lengths)


def followed(signal: Bridged, frequency: float, half_width: float) -> Turns | None:
    """The count with the widest filter that follows this peak of the spectrum best."""
    counts: dict[float, Turns] = {}
    for width in FILTER_WIDTHS:
        # A filter that is narrower than the peak would ring by itself.
        if counts and (width < 1.5 * half_width or not counts[min(counts)].doubt):
            break
        turns = WaveFinder(frequency, width)(signal)
        # A wide filter may follow a stronger neighbour.
        if len(turns.intervals) and abs(math.log(turns.period * frequency)) < half_width + 0.1:
            counts[width] = turns
    return counts[min(counts, key=lambda width: counts[width].doubt / width)] if counts else None


def spectral_peaks(values: np.ndarray) -> list[tuple[float, float]]:
    """The frequency and the relative half width of the strongest peaks that make enough cycles."""
    power = np.abs(rfft(detrend(values) * tukey(len(values), _TAPER))) ** 2
    # Below this, a spectrum shows the rounding of the numbers.
    power += 1e-9 * power.max() + 1e-300
    # From the top down, since a red spectrum's first terms would swamp the digits of the rest.
    tails = np.append(np.cumsum(power[::-1])[::-1], 0)
    found: list[tuple[float, float, int, int]] = []
    tests, half = 0, 1
    while (
        centers := np.arange(max(FEWEST_KNOWN_CYCLES, math.ceil(half / _WIDEST)), len(power) - half - 1, half)
    ).size:
        flanks = np.minimum(8 * half + 8, (0.6 * centers).astype(int))
        flanks = np.maximum(flanks, half + 2)
        edges = np.clip(
            [centers - flanks, centers - half, centers + half + 1, centers + flanks + 1], 1, len(power)
        )
        sizes = np.diff(edges, axis=0)
        below, inside, above = -np.diff(tails[edges], axis=0) / sizes
        rises = inside / np.maximum(below, above)
        risen = rises > _RISE
        chances = fdtrc(*(2 * _INDEPENDENT * sizes[[1, 0]][:, risen]), (inside / below)[risen])
        excess = (inside - np.maximum(below, above)) * sizes[1]
        found += zip(excess[risen], chances, centers[risen], [half] * len(chances))
        tests, half = tests + len(centers), 2 * half
    peaks: list[tuple[float, float]] = []
    # By the power above the flanks, with a tenth to spare, so that a line gets its narrowest band.
    significant = [entry for entry in found if entry[1] * tests < _CHANCE]
    for _, _, center, half in sorted(significant, key=lambda entry: -entry[0] * entry[3] ** -0.15):
        band = np.arange(center - half, center + half + 1)
        frequency = float(band @ power[band] / power[band].sum() / len(values))
        if all(abs(math.log(frequency / other)) > max(half / center, wide) + 0.1 for other, wide in peaks):
            peaks.append((frequency, half / center))
        if len(peaks) == _MOST_PEAKS:
            break
    return peaks
