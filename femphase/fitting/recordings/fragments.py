"""A signal with so many gaps that no unbroken stretch holds enough of a rhythm to count its turns.

Straight bridges over such gaps make waves of their own. But where the gaps' lengths are known, the spectrum
of the true samples still has its tallest line at the rhythm, which can then be carried across them.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy.fft import next_fast_len, rfft, rfftfreq
from scipy.ndimage import gaussian_filter1d
from scipy.signal import oaconvolve
from scipy.signal.windows import gaussian

from femphase.fitting.recordings.drift import slow_mean
from femphase.fitting.recordings.gaps import HARMLESS_GAP, Bridged, within
from femphase.fitting.recordings.trials import runs
from femphase.fitting.recordings.turns import FEWEST_CYCLES, FEWEST_SAMPLES, ROUGHLY, SAME_RATE, Turns
from femphase.fitting.recordings.waveform import mean_waveform, waveform_at

# A count needs stretches of this many cycles: one for the turn, and one on either side for the filters.
COUNTABLE = 3
# In stretches. With longer gaps, a wave that gains a turn in each has over two thirds of the line's power.
_LONGEST_GAP = 2
# The least correlation of each stretch's wave with the next one's. Then one gap in 5000 hides a slip.
_COHERENT = 0.7
# In variances, the mean square by which successive turns differ over a slower wave of a quarter their size.
_UNLIKE = 0.2


def usual_length(stretches: np.ndarray) -> float:
    """Of the stretch that the median sample is in."""
    lengths = np.diff(stretches)[:, 0]
    return float(np.quantile(lengths, 0.5, weights=lengths, method="inverted_cdf")) if len(lengths) else 0.0


def tallest_line(signal: Bridged, period: float | None) -> float | None:
    """Its period, near the one given, among those to which many gaps do harm."""
    lengths = np.sort(signal.lengths[np.isfinite(signal.lengths)])
    if len(lengths) < FEWEST_CYCLES:
        return None
    longest, size = lengths[-FEWEST_CYCLES] / HARMLESS_GAP, next_fast_len(2 * len(signal.values), real=True)
    low, high = (FEWEST_SAMPLES, longest) if period is None else (period / ROUGHLY, period * ROUGHLY)
    frequencies = rfftfreq(size)
    tried = np.flatnonzero((frequencies > 1 / min(high, longest)) & (frequencies < 1 / low))
    if not len(tried):
        return None
    spectrum = rfft(_swings(signal, lengths[-FEWEST_CYCLES]), size)
    return float(1 / frequencies[tried[np.abs(spectrum[tried]).argmax()]])


def _swings(signal: Bridged, period: float) -> np.ndarray:
    """The true samples less their baseline, and 0 in the gaps."""
    is_known = ~within(len(signal.values), signal.gaps)
    return is_known * (signal.values - slow_mean(signal.values, is_known, period))


def repeats_after(signal: Bridged, period: float) -> int:
    """In these periods. It is more than 1 for a harmonic that is stronger than its rhythm."""
    times = np.flatnonzero(~within(len(signal.values), signal.gaps))
    values = np.full(len(signal.values), np.nan)
    values[times] = gaussian_filter1d(signal.values, period / 16)[times]

    def unlikeness(lag: float) -> float:
        changes = np.interp(times + lag, np.arange(len(values)), values) - values[times]
        changes = changes[np.isfinite(changes) & signal.is_unbroken(times, times + lag, len(values))]
        return float(np.mean(changes**2)) if len(changes) > FEWEST_CYCLES * period / 4 else np.nan

    first = unlikeness(period)
    limit = min(first / 2, first - _UNLIKE * values[times].var())
    return next((count for count in (2, 3, 4) if unlikeness(count * period) < limit), 1)


def filled(signal: Bridged, period: float) -> Bridged | None:
    """With the mean cycle in its gaps. None if there is no need, or if the phase is lost in them."""
    stretches = signal.stretches(HARMLESS_GAP * period)
    usual = usual_length(stretches)
    if len(stretches) <= FEWEST_CYCLES or usual < period / 2:
        return None
    # A narrow filter needs up to twice as many.
    if usual > 2 * COUNTABLE * (multiple := repeats_after(signal, period)) * period:
        return None
    times, is_known = np.arange(len(signal.values)), ~within(len(signal.values), signal.gaps)
    swings, carrier = _swings(signal, period), np.exp(-2j * np.pi * times / period)
    terms = np.array([is_known, swings * carrier, is_known * carrier**2])

    longest = _LONGEST_GAP * usual
    is_joined = signal.is_unbroken(stretches[:-1, 1] - 1, stretches[1:, 0], longest)
    waves = _amplitudes(np.add.reduceat(terms, stretches[:, 0], axis=1)) * np.diff(stretches)[:, 0]
    before, after = waves[:-1][is_joined], waves[1:][is_joined]
    if len(before) < FEWEST_CYCLES or not (
        abs(np.vdot(before, after)) > _COHERENT * np.linalg.norm(before) * np.linalg.norm(after)
    ):
        return None

    # Parts that are followed apart would not agree on which of the harmonic's turns comes first.
    if multiple > 1 and not is_joined.all():
        return None

    width = max(period, np.median(np.diff(stretches[:, 0])[is_joined])) / 2
    window = gaussian(2 * math.ceil(2 * longest + 4 * width) + 1, width)[None]
    phases = np.full(len(times), np.nan)
    for start, stop in signal.stretches(longest):
        near = _amplitudes(oaconvolve(terms[:, start:stop], window, "same", axes=1))
        phases[start:stop] = (times[start:stop] / period + np.unwrap(np.angle(near)) / (2 * np.pi)) / multiple
    waveform = mean_waveform(swings, np.where(is_known, phases, np.nan), multiple * period)
    cycles = np.nan_to_num(waveform_at(waveform, phases))
    values = cycles + np.interp(times, times[is_known], (signal.values - cycles)[is_known])
    return replace(signal, values=values, lengths=np.where(signal.lengths > longest, signal.lengths, 0.0))


def _amplitudes(sums: np.ndarray) -> np.ndarray:
    """Of a sinusoid, by least squares. The ridge is for stretches that hold only a sliver of a cycle."""
    count, first, second = sums
    return (count * first - second * first.conj()) / (1.01 * count**2 - np.abs(second) ** 2 + 1e-300)


def is_made_by_gaps(turns: Turns, signal: Bridged) -> bool:
    """Whether the true samples have another frequency than this count, which the jumps at the gaps make up.

    Summed by parts, their slope's first harmonic is iω times their own, plus a term for each end of a
    stretch. Less the mean cycle, those terms cancel if the rhythm is real.
    """
    if len(signal.gaps) < FEWEST_CYCLES / 2:
        return False
    times = np.arange(len(signal.values))
    phases = np.interp(times, turns.times, np.arange(len(turns.times)), left=np.nan, right=np.nan)
    phases[within(len(times), signal.gaps)] = np.nan
    if not (is_known := np.isfinite(phases)).any():
        return True
    ends = runs(is_known) - [0, 1]
    rest = signal.values[ends] - waveform_at(mean_waveform(signal.values, phases, turns.period), phases[ends])
    jumps = np.diff(rest * np.exp(2j * np.pi * phases[ends]))
    values = signal.values[is_known]
    slope = 2 * np.pi / turns.period * (values - values.mean()) @ np.exp(2j * np.pi * phases[is_known])
    return bool(abs(jumps.sum()) > max(SAME_RATE * abs(slope), 3 * np.linalg.norm(jumps)))
