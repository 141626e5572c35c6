"""The turns of the rhythm that is meant, among all that a signal holds."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from femphase.fitting.recordings.band_stop import Band, band_of, without
from femphase.fitting.recordings.events import EventFinder
from femphase.fitting.recordings.few_turns import turns_near
from femphase.fitting.recordings.fragments import COUNTABLE, filled, tallest_line
from femphase.fitting.recordings.gaps import Bridged
from femphase.fitting.recordings.hum import hum_bands, hum_period
from femphase.fitting.recordings.rhythms import (
    WORTH_NAMING,
    Family,
    are_bursts,
    is_in_the_samples,
    is_same_rate,
    rhythms_in,
    second_rhythms,
)
from femphase.fitting.recordings.turns import (
    CLEAR,
    FEWEST_CYCLES,
    FEWEST_KNOWN_CYCLES,
    FEWEST_SAMPLES,
    ROUGHLY,
    TurnFinder,
    Turns,
)
from femphase.fitting.recordings.waveform import mean_waveform
from femphase.runtime.errors import InputError, NoRotationError

# The rhythms are sought in this many samples from the middle. For slow ones, the signal is then thinned.
_EXCERPT, _THINNING = 2**18, 16
# Events that last less than this share of a turn count as this many times as tall.
_SHARP, _SHARP_WEIGHT = 0.2, 3.0
# The share of its height that the removal of hum may leave.
_LEFT_OF_HUM = 0.02


def no_rhythm(evidence: str) -> NoRotationError:
    return NoRotationError(
        f"The recording shows no rhythm, or too few cycles to tell: {evidence}. Check the columns, and "
        f"record at least {FEWEST_CYCLES} cycles of {FEWEST_SAMPLES} or more samples. With «period», "
        f"{FEWEST_KNOWN_CYCLES} clear ones will do. If you know the times of the turns, give them with "
        "«events»."
    )


def too_short(evidence: str = "Its unbroken stretches are too short") -> NoRotationError:
    return NoRotationError(
        f"No rhythm can be counted in the recording. {evidence}. A trial, or a stretch between gaps, must "
        f"hold {COUNTABLE} cycles or more, unless the rhythm is steady enough to be followed across many "
        "short gaps. Record longer stretches. If the trials are parts of one recording, join them, with NaN "
        "for each missing sample. If you know the times of the turns, give them alone with «events»."
    )


def require_enough(cycles: float, period: float, fewest: int) -> None:
    if period < FEWEST_SAMPLES - 0.5:
        raise InputError(
            f"The recording has only about {period:.0f} samples in a cycle, too few to follow the turns. "
            f"Sample it faster: it needs {FEWEST_SAMPLES}, and 30 or more are better."
        )
    if cycles < fewest - 0.5:
        remedy = f" If you know the period roughly, {FEWEST_KNOWN_CYCLES} will do: give «period»"
        raise InputError(
            f"The recording has too few cycles: about {cycles:.0f} can be used, and the phase needs at least "
            f"{fewest}. Record for longer, or give several trials." + remedy * (fewest > FEWEST_KNOWN_CYCLES)
        )


@dataclass(frozen=True)
class Recipe:
    """How to count a signal's turns: take out the bands of other rhythms and of hum, and use the finder."""

    finder: TurnFinder
    stopped: tuple[Band, ...] = ()

    def __call__(self, signal: Bridged) -> tuple[Bridged, Turns]:
        signal = without(signal, self.stopped)
        return signal, self.finder(signal)


class Burst(NamedTuple):
    """The events within one turn."""

    size: float
    spacing: float
    is_paced: bool  # whether the bursts come at steadier times than their lengths would allow

    def described(self, dt: float) -> str:
        return (
            f"Each turn is a burst of about {self.size:.0f} events, which come {self.spacing * dt:.3g} "
            "apart, and a pause. To count the events and leave out the pauses, give that time as «period»."
        )


class Choice(NamedTuple):
    recipe: Recipe
    period: float
    doubt: float
    other_periods: list[float]
    hum_period: float | None
    is_requested: bool
    burst: Burst | None = None
    may_be_hum: bool = False
    carried: float | None = None  # the period of the cycle with which the gaps were filled


def choose_rhythm(signal: Bridged, dt: float, period: float | None, fewest: int) -> Choice | None:
    """The tallest rhythm but for mains hum, or that nearest the `period`. None if there is none at all."""
    if (line := tallest_line(signal, period)) and (whole := filled(signal, line)):
        choice = _search(whole, dt, period, fewest)
        # Faster turns are still missing from the gaps.
        if choice is not None and (choice.period > line or is_same_rate(choice.period, line)):
            return choice._replace(carried=line)
    return _search(signal, dt, period, fewest)


def _search(signal: Bridged, dt: float, period: float | None, fewest: int) -> Choice | None:
    thinning, only_hum = 1, None
    while period is not None and period > _EXCERPT / (2 * FEWEST_CYCLES) * thinning:
        thinning *= 2
    while True:
        coarse = signal.thinned(thinning)
        start, longest = max(0, (len(coarse.values) - _EXCERPT) // 2), len(coarse.values) / (fewest - 0.5)
        excerpt = coarse.part(start, min(start + _EXCERPT, len(coarse.values)))
        rhythms = rhythms_in(excerpt)
        hums = [hum for one in rhythms if (hum := hum_period(one.turns, excerpt, dt * thinning))]
        if hums:
            # A clock with the mains' period is the rhythm, if there is no other or if it was asked for.
            clock = _choice(rhythms, excerpt, [], thinning, None, dt, longest)
            if period is not None and is_same_rate(period, clock.period):
                return clock._replace(is_requested=True)
            whole, excerpt = excerpt, without(excerpt, [band for hum in hums for band in hum_bands(hum)])
            is_faint = (whole.values - excerpt.values).var() < excerpt.values.var()
            only_hum = only_hum or clock._replace(may_be_hum=bool(is_faint))
            rhythms = [one for one in rhythms_in(excerpt) if _outlasts_hum(one, rhythms, hums)]
        # The side lobes of an instrument's filter are peaks in the spectrum too.
        rhythms = [one for one in rhythms if one.turns.doubt <= CLEAR or one.turns.period > FEWEST_SAMPLES]
        counts = [turns for rhythm in rhythms for turns in rhythm.relatives]
        if period is not None and all(_miss(turns, period / thinning) > 1 for turns in counts):
            turns = turns_near(excerpt, period / thinning)
            if turns is not None and is_in_the_samples(turns, excerpt):
                rhythms.append(Family(turns, [turns], turns.height))
        if rhythms:
            return _choice(rhythms, excerpt, hums, thinning, period, dt, longest)
        if len(coarse.values) <= _EXCERPT:
            break
        thinning *= _THINNING
    if only_hum is not None and period is not None:
        raise _not_near(period * dt, [only_hum.period * dt])
    return only_hum


def _miss(turns: Turns, period: float) -> float:
    """It is 1 where the period is as far off as it may be."""
    return abs(math.log(turns.period / period, ROUGHLY))


def _not_near(period: float, found: list[float]) -> NoRotationError:
    return NoRotationError(
        f"The recording shows no rhythm with a period near {period:.3g}, but only "
        f"{' and '.join(f'{other:.3g}' for other in found)}. Check the unit of time, or leave out «period»."
    )


def _outlasts_hum(rhythm: Family, before: list[Family], hums: list[float]) -> bool:
    """Whether it is more than what the removal of the hum left over."""
    is_slower = all(rhythm.turns.period > ROUGHLY * hum for hum in hums)
    return is_slower and rhythm.height > _LEFT_OF_HUM * before[0].height


def _choice(
    rhythms: list[Family],
    signal: Bridged,
    hums: list[float],
    thinning: int,
    period: float | None,
    dt: float,
    longest: float,
) -> Choice:
    """A rhythm that is slower than `longest` makes too few turns."""
    weights = {one: one.height * _salience(one.turns, signal) for one in rhythms}
    # A faint ripple does not stand in for a rhythm that makes too few turns.
    notable = [one for one in rhythms if weights[one] >= WORTH_NAMING * max(weights.values())]
    main = max(notable, key=lambda one: (one.turns.period < longest, weights[one]))
    real = [main.turns, *second_rhythms(main, rhythms, signal)]
    turns = main.turns
    if period is not None:
        options = [*real, *(turns for rhythm in rhythms for turns in rhythm.relatives)]
        misses = {one: _miss(one, period / thinning) for one in options}
        if min(misses.values()) > 1:
            raise _not_near(period * dt, [one.period * thinning * dt for one in real])
        # A rhythm goes before its harmonics and its bursts' spikes, unless one of those is clearly meant.
        # And a sure count goes before a doubtful one.
        turns = min(
            (one for one in misses if misses[one] <= 1),
            key=lambda one: misses[one] + (one not in real) / 2 + (one.doubt > CLEAR),
        )
    others = [one for one in real if one is not turns]
    # Sharp events fill every band. A relative is part of the rhythm itself, and so is its coming and going.
    waves = [
        one for one in others if turns in real and _salience(one, signal) == 1 and not are_bursts(one, turns)
    ]
    bands = [band_of(one.period, turns.period) for one in waves] + [
        band for hum in hums for band in hum_bands(hum)
    ]
    return Choice(
        recipe=Recipe(
            turns.finder.for_finer(thinning), tuple((f / thinning, half / thinning) for f, half in bands)
        ),
        period=turns.period * thinning,
        doubt=turns.doubt,
        other_periods=[one.period * thinning for one in others],
        hum_period=thinning * hums[0] if hums else None,
        is_requested=period is not None,
        burst=_burst(turns, rhythms, thinning),
    )


def _burst(turns: Turns, rhythms: list[Family], thinning: int) -> Burst | None:
    for spikes in (one for rhythm in rhythms for one in rhythm.relatives):
        if spikes.doubt <= CLEAR and isinstance(spikes.finder, EventFinder) and are_bursts(turns, spikes):
            bursts = np.split(spikes.times, np.flatnonzero(spikes.is_pause) + 1)
            # The first and the last may be cut short.
            onsets, ends = np.transpose([times[[0, -1]] for times in bursts[1:-1]])
            jitter = min(turns.intervals.std(), np.diff(onsets).std())
            # The quartiles, since one missed event changes a burst's length.
            scatter = np.ptp(np.quantile(ends - onsets, [0.25, 0.75]))
            is_paced = scatter > 2 * max(jitter, spikes.finder.scale)
            return Burst(len(spikes.times) / len(bursts), spikes.period * thinning, bool(is_paced))
    return None


def _salience(turns: Turns, signal: Bridged) -> float:
    """Sharp events on a wave of the same height are the rhythm, and the wave is their baseline."""
    waveform = mean_waveform(signal.values, turns.phase(np.arange(len(signal.values))), turns.period)
    above = np.mean(waveform > (waveform.max() + waveform.min()) / 2)
    return _SHARP_WEIGHT if min(above, 1 - above) < _SHARP else 1.0
