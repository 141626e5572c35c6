"""Turns as events: peaks that stand out from their surroundings, in some band of frequencies.

A peak's prominence is judged against that of the tallest peaks nearby, so the amplitude may drift. In noise,
prominences of all sizes occur and the intervals are irregular. So a threshold counts a rhythm if few peaks
lie near it, or if nearly all the intervals are alike.
"""

from __future__ import annotations

import itertools
import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import find_peaks, peak_widths
from scipy.special import bdtr, chdtr, gammaln, ndtr, pdtr, pdtrc

from femphase.fitting.recordings.drift import running_median
from femphase.fitting.recordings.gaps import Bridged
from femphase.fitting.recordings.pauses import are_pauses
from femphase.fitting.recordings.turns import FEWEST_KNOWN_CYCLES, Turns
from femphase.fitting.recordings.waves import analytic_signal

# A band is the signal smoothed over one sample, less that smoothed over this many. The envelope of the sharp
# band shows events that swing both ways.
_BASELINES = {"broad": 16.0, "sharp": 3.0, "envelope": 3.0}
BANDS = tuple(_BASELINES)
# The samples within which a band cannot tell two events apart.
_RESOLUTIONS = {"broad": 3.0, "sharp": 3.0, "envelope": 12.0}
# After an event, the next may merge with it or sink into its undershoot for this many of its widths more.
_SHADOW = 2.0
_SMOOTHING, _ENVELOPE_SMOOTHING, _PROMINENCE_WINDOW = 0.7, 4.0, 257
# Shares of the local prominence. Below the first, a band's own ripples would all be counted.
_THRESHOLDS = 0.2 * 2 ** (np.arange(8) / 4)
# The local prominence is the median of the tallest peaks of this many blocks.
_NEAR_BLOCKS = 7
# A peak within this factor of the threshold is doubtful, and so is an interval beyond it from those nearby.
_NEAR = math.sqrt(2)
# The least that Gaussian noise of any colour gave in any band, as shares of the events: odd intervals, and
# doubtful peaks over the threshold's share of the median event.
_NOISE_INTERVALS, _NOISE_PEAKS = 0.27, 0.5
# Likewise, the least CV of its intervals.
_NOISE_CV = 0.27
# Each of some hundred tries on a signal may pass by chance this often.
_CHANCE = 1e-4
# The gamma shape of a Poisson process is 1. Merged events stand taller and hide their neighbours, which
# raises it a little, and a long train would show that.
_POISSON_SHAPE = 1.1
# An event below this share of the median one is believed only if it comes on time.
_FAINT = 0.25


class Peaks(NamedTuple):
    positions: np.ndarray
    prominences: np.ndarray
    bases: np.ndarray  # (2, n): where the prominence was measured, on either side
    curve: np.ndarray

    @classmethod
    def of(cls, curve: np.ndarray) -> Peaks:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "some peaks have a prominence of 0")
            # Rounding makes peaks on any flat stretch.
            at, found = find_peaks(curve, prominence=1e-9 * np.ptp(curve) + 1e-300, wlen=_PROMINENCE_WINDOW)
        return cls(at, found["prominences"], np.array([found["left_bases"], found["right_bases"]]), curve)

    def relative(self, block: int) -> np.ndarray:
        """The prominences, as shares of the local one."""
        blocks, tallest = self.positions // block, np.zeros(len(self.curve) // block + 1)
        np.maximum.at(tallest, blocks, self.prominences)
        # An empty block lies in a gap.
        filled = np.flatnonzero(tallest)
        local = running_median(tallest[filled], _NEAR_BLOCKS)
        return self.prominences / np.interp(self.positions, (filled + 0.5) * block, local)

    def outlines(self, chosen: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
        """The widths of these peaks, and the times of their two flanks."""
        measured = (self.prominences[chosen], *np.ascontiguousarray(self.bases[:, chosen]))
        widths, _, *flanks = peak_widths(self.curve, self.positions[chosen], 0.4, measured)
        return widths, flanks


@dataclass(frozen=True)
class EventFinder:
    scale: int  # one sample in this many is kept
    band: str
    sign: int  # -1 for events that point down
    block: int  # in kept samples
    threshold: float
    silence: float = 0.0  # only an event after this many quiet kept samples counts, as the first of a group

    def __call__(self, signal: Bridged) -> Turns:
        coarse = signal.thinned(self.scale)
        return self.counted(Peaks.of(self.sign * _band(coarse.values, self.band)), coarse)

    def for_finer(self, factor: int) -> EventFinder:
        return replace(self, scale=self.scale * factor)

    def counted(self, peaks: Peaks, coarse: Bridged) -> Turns:
        sizes = peaks.relative(self.block) / self.threshold if len(peaks.positions) else np.empty(0)
        chosen = _most_likely_events(peaks.positions, sizes)
        chosen = chosen[np.diff(peaks.positions[chosen], prepend=0) > self.silence]
        if not len(chosen):
            return Turns(np.empty(0), np.empty(0, bool), 1.0, 0.0, self)
        times, width = _timed(peaks, chosen)
        # A gap may cut an event short, shift its baseline, or hide one that is no wider than itself.
        margin = width + min(_BASELINES[self.band], np.ptp(times) / len(times) / 2)
        is_seen = coarse.is_unbroken(times[:-1] - margin, times[1:] + margin, width / 3)
        is_clean = coarse.is_unbroken(peaks.positions - width, peaks.positions + width, width / 3)
        intervals = np.diff(times)[is_seen]
        doubtful = min(_doubtful_peaks(sizes[is_clean], _NEAR), _odd_intervals(intervals))
        # Where the rhythm is absent, the tallest peaks nearby are noise.
        heights = peaks.prominences[chosen]
        is_faint = (heights[1:] < _FAINT * np.median(heights))[is_seen]
        if is_faint.any():
            doubtful += int(
                (np.abs(np.log(intervals[is_faint] / np.median(intervals))) > math.log(_NEAR)).sum()
            )
        return Turns(
            times=times * self.scale,
            is_seen=is_seen,
            doubt=doubtful / len(times),
            height=float(np.median(heights)),
            finder=self,
        )


def event_rhythms(signal: Bridged) -> Iterator[Turns]:
    """Every count of events that noise would not give, from the finest scale on."""
    coarse, scale = signal, 1
    while len(coarse.values) >= 4 * FEWEST_KNOWN_CYCLES:
        for band in BANDS:
            curve = _band(coarse.values, band)
            sign = 1 if band == "envelope" else _pointing(curve)
            peaks = Peaks.of(sign * curve)
            for block, threshold in _convincing_settings(peaks, coarse, band):
                finder = EventFinder(scale, band, sign, block, threshold)
                yield (turns := finder.counted(peaks, coarse))
                yield from _groups(turns, finder, peaks, coarse)
        coarse, scale = coarse.thinned(2), 2 * scale


def _groups(turns: Turns, finder: EventFinder, peaks: Peaks, coarse: Bridged) -> Iterator[Turns]:
    """If short and long intervals alternate, as for the heart's two sounds, the count of the groups."""
    if len(turns.intervals) > 2 * FEWEST_KNOWN_CYCLES:
        short, long = np.quantile(turns.intervals, [0.25, 0.9]) / finder.scale
        if long > _NEAR * short:
            groups = replace(finder, silence=math.sqrt(short * long)).counted(peaks, coarse)
            # Where the events only slow down, all the early ones would make one pause.
            is_whole = groups.is_pause.sum() <= turns.is_pause.sum()
            if is_whole and len(groups.intervals) >= FEWEST_KNOWN_CYCLES and groups.cv < turns.cv / 2:
                yield groups


def _band(values: np.ndarray, band: str) -> np.ndarray:
    smooth = gaussian_filter1d(values - values.mean(), _SMOOTHING, mode="reflect")
    curve = smooth - gaussian_filter1d(smooth, _BASELINES[band], mode="reflect")
    if band != "envelope":
        return curve
    # Of the analytic signal, since the square of a slow wave alone has two peaks in each turn.
    return np.sqrt(gaussian_filter1d(np.abs(analytic_signal(curve)) ** 2 / 2, _ENVELOPE_SMOOTHING))


def _pointing(curve: np.ndarray) -> int:
    """-1 if most stretches reach further down than up."""
    blocks = np.array_split(curve, min(16, len(curve)))
    return -1 if np.median([block.max() + block.min() for block in blocks]) < 0 else 1


def _convincing_settings(peaks: Peaks, coarse: Bridged, band: str) -> list[tuple[int, float]]:
    """For each rate of events that stands out from chance, the block and the threshold of least doubt."""
    found, block = [], 16
    is_clean = coarse.is_unbroken(peaks.positions - 2, peaks.positions + 2, 1)
    spread = _deviation(peaks.curve - np.median(peaks.curve))
    # The last block is the whole signal, for events that fill only a part of it.
    while block < 4 * len(peaks.curve) and len(peaks.positions) >= FEWEST_KNOWN_CYCLES:
        sizes = peaks.relative(block)
        kept = is_clean & (sizes > _THRESHOLDS[0] / 2)
        positions, sizes, (widths, _) = peaks.positions[kept], sizes[kept], peaks.outlines(kept)
        for threshold in _THRESHOLDS:
            times = positions[sizes > threshold]
            # A block must hold an event, or its tallest peak is noise.
            if len(times) < max(FEWEST_KNOWN_CYCLES, len(peaks.curve) / block / 2):
                break
            intervals = np.diff(times)[coarse.is_unbroken(times[:-1], times[1:], 1)]
            dead_time = math.floor(_RESOLUTIONS[band] + _SHADOW * np.median(widths[sizes > threshold]))
            tall = _chance_of_heights(peaks.prominences[kept][sizes > threshold], spread, len(peaks.curve))
            if (doubts := _doubts(sizes / threshold, intervals, dead_time, tall)) is not None:
                found.append((doubts, len(times), block, float(threshold)))
        block *= 4
    best: list[tuple[int, int, float]] = []
    for _, count, block, threshold in sorted(found, key=lambda entry: (entry[0], -entry[2])):
        if all(abs(math.log(count / other)) > 0.15 for other, _, _ in best):
            best.append((count, block, threshold))
    return [(block, threshold) for _, block, threshold in best]


def _chance_of_heights(prominences: np.ndarray, spread: float, length: int) -> float:
    """That so many samples of Gaussian noise with this spread have as many peaks as tall as these.

    A peak or its base lies at least half of its prominence from the middle.
    """
    if not spread:
        return 0.0
    return float(pdtrc(len(prominences) - 1, 2 * length * ndtr(-prominences.min() / 2 / spread)))


def _doubts(
    sizes: np.ndarray, intervals: np.ndarray, dead_time: int, chance_of_heights: float
) -> tuple[float, float] | None:
    """The share of doubtful peaks or of odd intervals, whichever is less, and that of the peaks within twice
    the distance of the threshold. None if noise could give them. The sizes are in thresholds.
    """
    count, events = len(intervals), int((sizes > 1).sum())
    if count < FEWEST_KNOWN_CYCLES - 1:
        return None
    near, odd = _doubtful_peaks(sizes, _NEAR), _odd_intervals(intervals)
    nearly = _doubtful_peaks(sizes, _NEAR**2)
    expected = _NOISE_PEAKS * events / np.median(sizes[sizes > 1])
    # An empty range of sizes that is twice as wide is twice the evidence, which a few events need.
    chance = min(pdtr(near, expected), pdtr(nearly, 2 * expected), chance_of_heights)
    stands_out = near < expected / 3 and chance < _CHANCE
    if stands_out:
        # A band merges events that are close, which makes the rest look regular. A Poisson process has no
        # memory, so its waits beyond the dead time are exponential again, whatever was lost before.
        is_pause = are_pauses(intervals)
        waits = intervals[(intervals > dead_time) & ~is_pause] - dead_time - 0.5
        stands_out = _is_more_regular_than_poisson(waits, int(is_pause.sum()))
    is_regular = odd < _NOISE_INTERVALS * count / 2 and bdtr(odd, count, _NOISE_INTERVALS) < _CHANCE
    # A few events must be very regular.
    variation = intervals.std() / intervals.mean() / _NOISE_CV
    is_regular |= variation < 0.5 and chdtr(count - 1, count * variation**2) < _CHANCE / 10
    return (min(near / events, odd / count), nearly / events) if stands_out or is_regular else None


def _doubtful_peaks(sizes: np.ndarray, factor: float) -> int:
    return int(((sizes > 1 / factor) & (sizes < factor)).sum())


def _usual_intervals(intervals: np.ndarray) -> np.ndarray:
    return running_median(intervals, 15)


def _odd_intervals(intervals: np.ndarray) -> int:
    return int((np.abs(np.log(intervals / _usual_intervals(intervals))) > math.log(_NEAR)).sum())


def _is_more_regular_than_poisson(intervals: np.ndarray, pauses: int) -> bool:
    """By the likelihood ratio of a gamma distribution. The mean and each pause cost one interval."""
    if len(intervals) < FEWEST_KNOWN_CYCLES - 1:
        return False
    spread = math.log(intervals.mean()) - np.log(intervals).mean() + 1e-12
    # Thom's approximation of the likeliest shape.
    shape = (1 + math.sqrt(1 + 4 * spread / 3)) / (4 * spread)
    best, poisson = (k * math.log(k) - gammaln(k) - k * (spread + 1) for k in (shape, _POISSON_SHAPE))
    evidence = (len(intervals) - 1 - pauses) * (best - poisson)
    return bool(shape > _POISSON_SHAPE and evidence > -math.log(_CHANCE) / 2)


def _most_likely_events(positions: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """The numbers of the peaks that are events. Between each two sure ones, the Viterbi algorithm weighs the
    doubtful peaks' sizes against the regularity of the intervals.
    """
    is_event = sizes > 1
    times = positions[is_event]
    if len(times) < FEWEST_KNOWN_CYCLES:
        return np.flatnonzero(is_event)
    usual = _usual_intervals(np.diff(times))
    # Real intervals have outliers, so they are never trusted to better than a tenth.
    spread = max(0.1, _deviation(np.log(np.diff(times) / usual)))
    # The more alike the events are, the more a peak's size says.
    scatter = max(0.02, _deviation(np.log(sizes[is_event] / np.median(sizes[is_event]))))
    possible = np.flatnonzero(sizes > _NEAR**-2)
    sure = np.flatnonzero(sizes[possible] > _NEAR)
    if len(sure) > len(times) / 2:
        # Beyond the last sure event, nothing speaks for a doubtful one.
        is_event[: possible[sure[0]]] = is_event[possible[sure[-1]] + 1 :] = False
    for k in np.flatnonzero(np.diff(sure) > 1):
        group = possible[sure[k] : sure[k + 1] + 1]
        period = usual[min(np.searchsorted(times, positions[group[0]]), len(usual) - 1)]
        evidence = np.log(sizes[group]) / scatter
        is_event[group] = _best_path((positions[group] / period).tolist(), evidence.tolist(), spread)
    return np.flatnonzero(is_event)


def _deviation(offsets: np.ndarray) -> float:
    """The standard deviation, from the median distance, so that outliers do not count."""
    return 1.48 * float(np.median(np.abs(offsets)))


def _best_path(times: list[float], evidence: list[float], spread: float) -> list[bool]:
    """Which peaks the likeliest path from the first to the last takes, if the logarithms of the intervals
    have Student's distribution with four degrees of freedom.
    """
    costs, before = [0.0], [0]
    for k in range(1, len(times)):
        cost, previous = min(
            (costs[j] + 2.5 * math.log1p((math.log(times[k] - times[j]) / spread) ** 2 / 4), j)
            for j in itertools.chain([0], range(max(1, k - 16), k))
        )
        costs.append(cost - evidence[k])
        before.append(previous)
    is_taken, k = [True] + [False] * (len(times) - 1), len(times) - 1
    while k:
        is_taken[k], k = True, before[k]
    return is_taken


def _timed(peaks: Peaks, chosen: np.ndarray) -> tuple[np.ndarray, float]:
    """The events' times on their steeper flank, since a flat top has no time of its own; and their width."""
    positions, (widths, flanks) = peaks.positions[chosen], peaks.outlines(chosen)
    below = np.minimum(np.array(flanks, int), len(peaks.curve) - 2)
    times = flanks[np.median(np.abs(peaks.curve[below + 1] - peaks.curve[below]), axis=1).argmax()]
    # A peak on the flank of a taller one may cross its level far away.
    offset, width = np.median(times - positions), float(np.median(widths))
    times = np.where(np.abs(times - positions - offset) < width, times, positions + offset)
    return np.maximum.accumulate(times) + 1e-6 * np.arange(len(times)) / len(times), width
