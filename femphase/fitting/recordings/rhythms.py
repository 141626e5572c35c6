"""Which of the many ways to count a signal are its rhythms.

Counts that keep step with each other are one family: a rhythm with its harmonics, its second waves, the
spikes of its bursts, or some of its turns. The family's rhythm is its slowest member that is as regular as
the rest. Families that do not keep step are separate rhythms.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from femphase.fitting.recordings.events import BANDS, EventFinder, event_rhythms
from femphase.fitting.recordings.fragments import is_made_by_gaps
from femphase.fitting.recordings.gaps import Bridged, within
from femphase.fitting.recordings.turns import CLEAR, SAME_RATE, Turns
from femphase.fitting.recordings.waves import wave_rhythms

# Below this share of the tallest count, one is what the filters let through of another.
_FAINTEST = 0.04
# The circular moment above which two counts keep step. Breathing sways a heart's beats by less.
_LOCKED = 0.25
# Events are counted one by one, whereas a wave rings on through what it misses. So it must be this much
# surer.
_WAVE_HANDICAP = 3.0
# A sum of intervals is more regular than they are. This is the factor by which the CVs may differ by chance.
_AS_REGULAR = 1.3
# A slower wave that is weaker than this share of a rhythm only makes its turns alternate slightly.
_AS_STRONG = 0.1
# Smoothing that lowers the CV by less than this factor mostly blurs the events.
_LESS_JITTER = 0.9
_MOST = 0.8
# Beside a rhythm, another is named if it is this share as tall; and if it keeps step, only with a CV below
# this.
WORTH_NAMING, _STEADY = 0.08, 0.15


@dataclass(frozen=True, eq=False)
class Family:
    turns: Turns
    relatives: list[Turns]  # the best count at each rate of the family
    height: float


def rhythms_in(signal: Bridged) -> list[Family]:
    """The tallest first."""
    counts = [*event_rhythms(signal), *wave_rhythms(signal)]
    counts = [turns for turns in counts if len(turns.intervals) > 2 and is_in_the_samples(turns, signal)]
    floor = _FAINTEST * max((turns.height for turns in counts), default=0)
    counts = [turns for turns in counts if turns.height > floor]
    paused = [turns for turns in counts if turns.doubt <= CLEAR and turns.is_pause.any()]
    counts = [turns for turns in counts if not _rings_on(turns, paused, signal)]
    counts.sort(key=_rank)
    heads: list[Turns] = []
    for turns in counts:
        if not any(_keep_step(head, turns) for head in heads):
            heads.append(turns)
    families = {head: [head] for head in heads}
    for turns in counts:
        own = [] if turns in families else [head for head in heads if _keep_step(head, turns)]
        # A count that keeps step with two rhythms is a mixture, such as the tallest beat of each breath.
        # But events that come faster than either are not made of them.
        is_faster = all(turns.period < head.period * math.exp(-SAME_RATE) for head in own)
        if len(own) == 1 or (own and is_faster and turns.doubt <= CLEAR):
            families[own[0]].append(turns)
    return sorted(
        (_rhythm(family, signal) for family in families.values()), key=lambda rhythm: -rhythm.height
    )


def second_rhythms(main: Family, rhythms: list[Family], signal: Bridged) -> list[Turns]:
    """Those that a person would see beside the main one. Its harmonics, its swelling and the side bands that
    come of that are no rhythms.
    """
    # A wave at no simple ratio may shift the main one's peaks enough to seem a relative.
    counts = [rhythm.turns for rhythm in rhythms if rhythm is not main]
    counts += [
        turns for turns in main.relatives if turns.cv < _STEADY and not _is_harmonic(turns, main.turns)
    ]
    offsets = {turns: main.turns.period / turns.period - 1 for turns in counts}
    found: list[Turns] = []
    for turns in sorted(counts, key=lambda turns: -turns.height):
        is_side_band = any(
            abs(offsets[turns] + offsets[other]) < CLEAR and other.height > turns.height / 2
            for other in counts
        )
        is_swelling = isinstance(turns.finder, EventFinder) and turns.finder.band == "envelope"
        is_clear = turns.doubt <= CLEAR and turns.height > WORTH_NAMING * main.height
        is_new = not any(is_same_rate(turns.period, other.period) for other in (main.turns, *found))
        # A rhythm that changes its pace gives each of its frequencies for a while.
        strengths = _strengths(turns, signal, 6)
        lasts = turns not in main.relatives or strengths.min() > strengths.max() / 3
        is_artefact = is_side_band or is_swelling or _follows_gaps(turns, signal)
        if is_clear and is_new and lasts and not is_artefact:
            found.append(turns)
    return found


def is_in_the_samples(turns: Turns, signal: Bridged) -> bool:
    """Events that follow each other within a stretch are. A wave may come of the bridges over the gaps."""
    is_direct = signal.is_unbroken(turns.times[:-1], turns.times[1:], -1)[turns.is_whole].mean() > 0.5
    return bool(isinstance(turns.finder, EventFinder) and is_direct) or not is_made_by_gaps(turns, signal)


def _rings_on(wave: Turns, paused: list[Turns], signal: Bridged) -> bool:
    """Whether only its filter carries a wave through the pauses of another count."""
    same = [turns for turns in paused if is_same_rate(turns.period, wave.period)]
    if isinstance(wave.finder, EventFinder) or not same:
        return False
    tallest, length = max(same, key=lambda turns: turns.height), len(signal.values)
    phases, is_paused = wave.phase(np.arange(length)), within(length, tallest.pauses)
    parts = [np.isfinite(phases) & part for part in (is_paused, ~is_paused)]
    if not all(part.any() for part in parts):
        return False
    inside, outside = (abs(_first_harmonic(signal.values[part], phases[part]).mean()) for part in parts)
    return bool(inside < _AS_STRONG * outside)


def _follows_gaps(turns: Turns, signal: Bridged) -> bool:
    """Whether most turns have a dropout, at one phase. The bridges over regular ones look like a rhythm."""
    phases = turns.phase(signal.gaps[np.isfinite(signal.lengths), 0])
    phasors = np.exp(2j * np.pi * phases[np.isfinite(phases)])
    return bool(abs(phasors.sum()) > _MOST * max(len(turns.intervals), len(phasors)))


def _is_harmonic(one: Turns, other: Turns) -> bool:
    ratio = max(one.period / other.period, other.period / one.period)
    return abs(ratio / round(ratio) - 1) < 2 * CLEAR


def are_bursts(slow: Turns, fast: Turns) -> bool:
    """Whether the fast count pauses once in each of the slow one's turns."""
    turns = np.floor(slow.phase(fast.pauses.mean(axis=1)))
    return len(np.unique(turns[np.isfinite(turns)])) > _MOST * len(slow.intervals) > len(fast.pauses) / 2


def is_same_rate(period: float, other: float) -> bool:
    return abs(math.log(period / other)) < SAME_RATE


def _cover(turns: Turns, signal: Bridged) -> float:
    """The time that it counts, with the turns that gaps cut short. Those cost a harmonic less time."""
    cut = turns.times[:-1][~turns.is_seen]
    return turns.duration + turns.period * int(signal.is_unbroken(cut, cut, 0).sum())


def _rank(turns: Turns) -> tuple[float, int]:
    """The surest first; then by how little the signal was changed. Equals keep their order of scale."""
    if isinstance(turns.finder, EventFinder):
        return turns.doubt, BANDS.index(turns.finder.band)
    return _WAVE_HANDICAP * turns.doubt, BANDS.index("sharp")


def _consensus(first: Turns, family: list[Turns]) -> Turns:
    """Of the equally sure and complete counts at this rate, one with their median period."""
    peers = [
        turns
        for turns in family
        if is_same_rate(turns.period, first.period) and turns.doubt <= first.doubt + CLEAR / 4
    ]
    # A count that takes the edges of pauses for events is longer than most, or has more pauses.
    whole = np.quantile([turns.duration for turns in peers], 0.5 if first.is_pause.any() else 1)
    peers = [turns for turns in peers if turns.duration > (1 - 5 * CLEAR) * whole]
    usual = np.median([turns.is_pause.sum() for turns in peers])
    peers = [turns for turns in peers if turns.is_pause.sum() <= usual]
    median = np.quantile([turns.period for turns in peers], 0.5, method="lower")
    return _smoothed(
        [turns for turns in peers if abs(turns.period / median - 1) < 0.5 / len(turns.intervals)]
    )


def _smoothed(counts: list[Turns]) -> Turns:
    """The first, or that at twice its scale for as long as this takes jitter out of the intervals."""
    best = counts[0]
    while isinstance(finder := best.finder, EventFinder):
        coarser = [
            turns
            for turns in counts
            if isinstance(turns.finder, EventFinder)
            and (turns.finder.scale, turns.finder.band) == (2 * finder.scale, finder.band)
        ]
        if not coarser or coarser[0].cv > _LESS_JITTER * best.cv:
            break
        best = coarser[0]
    return best


def _keep_step(one: Turns, other: Turns) -> bool:
    fast, slow = sorted((one, other), key=lambda turns: turns.period)
    # At about the same rate, a doubtful count is a poor one of the same rhythm, in step or not.
    if is_same_rate(fast.period, slow.period) and max(fast.doubt, slow.doubt) > CLEAR:
        return True
    # Nor can two counts be told apart if one gains less than half a turn in all.
    if abs(slow.period / fast.period - 1) * max(len(fast.times), len(slow.times)) < 0.5:
        return True
    return max(slow.locking(fast.times, 4), fast.locking(slow.times)) > _LOCKED


def _rhythm(family: list[Turns], signal: Bridged) -> Family:
    relatives: list[Turns] = []
    for turns in family:
        if not any(is_same_rate(turns.period, other.period) for other in relatives):
            relatives.append(_consensus(turns, family))
    chosen = relatives[0]

    def is_sure(turns: Turns) -> bool:
        covers = _cover(turns, signal) > _MOST * _cover(family[0], signal)
        return covers and turns.doubt <= 2 * max(CLEAR, family[0].doubt)

    sure = [turns for turns in relatives if is_sure(turns)]
    for faster in sorted(sure, key=lambda turns: -turns.period):
        if faster.period < chosen.period and _marks_some_of(chosen, faster):
            chosen = faster
    for slower in sorted(sure, key=lambda turns: turns.period):
        if slower.period > chosen.period and _groups(slower, chosen, signal):
            chosen = slower
    return Family(chosen, relatives, max(turns.height for turns in family if is_sure(turns)))


def _marks_some_of(slow: Turns, fast: Turns) -> bool:
    """Whether the slow count is of a few turns that stand out, such as a heart's extra beats."""
    return (
        slow.cv > _AS_REGULAR * fast.cv + 0.01
        and not _is_fixed_multiple(slow, fast)
        and fast.locking(slow.times) > 2 * _LOCKED
    )


def _groups(slow: Turns, fast: Turns, signal: Bridged) -> bool:
    """Whether the fast count is of the parts of the slow one's turns."""
    is_burst = slow.locking(fast.times) > _LOCKED and slow.cv < fast.cv / _AS_REGULAR
    is_strong = (
        isinstance(slow.finder, EventFinder)
        or _strengths(slow, signal).item() > _AS_STRONG * _strengths(fast, signal).item()
    )
    return is_strong and (is_burst or _is_fixed_multiple(slow, fast) or slow.cv < fast.cv / 2)


def _is_fixed_multiple(slow: Turns, fast: Turns) -> bool:
    """Whether the fast count slips against the slow one no more often than they may be miscounted."""
    gains = np.diff(fast.phase(slow.times))[slow.is_whole]
    gains = gains[np.isfinite(gains)]
    if not len(gains) or (multiple := round(float(np.median(gains)))) < 2:
        return False
    is_usual = np.mean(np.abs(gains - multiple) < 0.5) > _MOST
    return bool(is_usual and abs(gains.mean() / multiple - 1) <= CLEAR + slow.doubt + fast.doubt)


def _strengths(turns: Turns, signal: Bridged, parts: int = 1) -> np.ndarray:
    """The amplitude of the signal's first harmonic in this phase, in equal parts of the time."""
    phases = turns.phase(np.arange(len(signal.values)))
    known = np.isfinite(phases)
    terms = _first_harmonic(signal.values[known], phases[known])
    return np.abs([part.mean() for part in np.array_split(terms, parts)])


def _first_harmonic(values: np.ndarray, phases: np.ndarray) -> np.ndarray:
    return (values - values.mean()) * np.exp(2j * np.pi * phases)
