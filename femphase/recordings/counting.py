"""The turns of the rhythm that is meant, among all that a signal holds."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from femphase.errors import InputError, NoRotationError
from femphase.recordings.band_stop import Band, band_of, hum_bands, without
from femphase.recordings.few_turns import repeating_turns
from femphase.recordings.gaps import Bridged
from femphase.recordings.rhythms import Family, is_same_rate, rhythms_in, second_rhythms
from femphase.recordings.turns import CLEAR, FEWEST_SAMPLES, TurnFinder, Turns
from femphase.recordings.waveform import mean_waveform

FEWEST_CYCLES = 20
# With a period from the user, the shape of the turns can stand in for their number.
FEWEST_KNOWN_CYCLES = 5
# The rhythms are sought in this many samples from the middle. For slow ones, the signal is then thinned.
_EXCERPT, _THINNING = 2**18, 16
# Events that last less than this share of a turn count as this many times as tall.
_SHARP, _SHARP_WEIGHT = 0.2, 3.0
# `period` may be off by this factor.
_ROUGHLY = 1.5
# The mains' frequencies and their first harmonics, in hertz; and the share by which they may be off.
_MAINS, _MAINS_DRIFT = np.outer([50.0, 60.0], [1, 2, 3]).ravel(), 0.005
# The share of its height that the removal of hum may leave.
_LEFT_OF_HUM = 0.02


def no_rhythm(evidence: str) -> NoRotationError:
    return NoRotationError(
        f"The recording shows no rhythm, or too few cycles to tell: {evidence}. Check the columns, and "
        f"record at least {FEWEST_CYCLES} cycles of {FEWEST_SAMPLES} or more samples. With period=..., "
        f"{FEWEST_KNOWN_CYCLES} clear ones will do."
    )


def require_enough(cycles: float, period: float, fewest: int) -> None:
    if period < FEWEST_SAMPLES - 0.5:
        raise InputError(
            f"The recording has only about {period:.0f} samples in a cycle, too few to follow the turns. "
            f"Sample it faster: it needs {FEWEST_SAMPLES}, and 30 or more are better."
        )
    if cycles < fewest - 0.5:
        remedy = f" If you know the period roughly, {FEWEST_KNOWN_CYCLES} will do: give period=..."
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


class Choice(NamedTuple):
    recipe: Recipe
    period: float
    doubt: float
    other_periods: list[float]
    hum_period: float | None
    is_requested: bool


def choose_rhythm(signal: Bridged, dt: float, period: float | None, fewest: int) -> Choice | None:
    """The tallest rhythm but for mains hum, or that nearest the `period`. None if there is none at all."""
    thinning, only_hum = 1, None
    while period is not None and period > _EXCERPT / (2 * FEWEST_CYCLES) * thinning:
        thinning *= 2
    while True:
        coarse = signal.thinned(thinning)
        start, longest = max(0, (len(coarse.values) - _EXCERPT) // 2), len(coarse.values) / (fewest - 0.5)
        excerpt = coarse.part(start, min(start + _EXCERPT, len(coarse.values)))
        rhythms = rhythms_in(excerpt, FEWEST_KNOWN_CYCLES)
        hums = [one.turns.period for one in rhythms if _is_hum(one.turns, dt * thinning)]
        if hums:
            # A clock with the mains' period is the rhythm, if there is no other or if it was asked for.
            only_hum = only_hum or _choice(rhythms, excerpt, [], thinning, None, dt, longest)
            if period is not None and is_same_rate(period, only_hum.period):
                return only_hum._replace(is_requested=True)
            excerpt = without(excerpt, [band for hum in hums for band in hum_bands(hum)])
            rhythms = [
                one for one in rhythms_in(excerpt, FEWEST_KNOWN_CYCLES) if _outlasts_hum(one, rhythms, hums)
            ]
        # The side lobes of an instrument's filter are peaks in the spectrum too.
        rhythms = [one for one in rhythms if one.turns.doubt <= CLEAR or one.turns.period > FEWEST_SAMPLES]
        if not rhythms and period is not None and len(signal.values) < _ROUGHLY * FEWEST_CYCLES * period:
            turns = repeating_turns(excerpt, period / thinning, _ROUGHLY)
            rhythms = [] if turns is None else [Family(turns, [turns], turns.height)]
        if rhythms:
            return _choice(rhythms, excerpt, hums, thinning, period, dt, longest)
        if len(coarse.values) <= _EXCERPT:
            return only_hum
        thinning *= _THINNING


def _outlasts_hum(rhythm: Family, before: list[Family], hums: list[float]) -> bool:
    """Whether it is more than what the removal of the hum left over."""
    is_slower = all(rhythm.turns.period > _ROUGHLY * hum for hum in hums)
    return is_slower and rhythm.height > _LEFT_OF_HUM * before[0].height


def _is_hum(turns: Turns, dt: float) -> bool:
    """Whether it is at a frequency of the mains, or its alias, with the time in seconds or milliseconds."""
    cycles = np.concatenate([_MAINS * dt, _MAINS * dt / 1000])
    # Above this many cycles for each sample, the mains' own drift would blur the alias.
    cycles = cycles[cycles < 4]
    if not (np.abs(np.abs(cycles - np.round(cycles)) - 1 / turns.period) < _MAINS_DRIFT * cycles).any():
        return False
    # The mains keep time over many cycles, unlike a living rhythm of the same period.
    spans = np.convolve(turns.intervals, np.ones(min(25, len(turns.intervals))), "valid")
    return bool(np.median(np.abs(spans - np.median(spans))) < 0.025 * turns.period)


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
    main = max(
        rhythms, key=lambda one: (one.turns.period < longest, one.height * _salience(one.turns, signal))
    )
    real = [main.turns, *second_rhythms(main, rhythms, signal)]
    turns = main.turns
    if period is not None:
        # A rhythm goes before its harmonics and its bursts' spikes, unless one of those is clearly meant.
        options = [*real, *(turns for rhythm in rhythms for turns in rhythm.relatives)]
        misses = [abs(math.log(one.period * thinning / period)) for one in options]
        best = np.argmin(
            [miss + (one not in real) * math.log(_ROUGHLY) / 2 for one, miss in zip(options, misses)]
        )
        if misses[best] > math.log(_ROUGHLY):
            raise NoRotationError(
                f"The recording shows no rhythm with a period near {period * dt:.3g}, but only "
                f"{' and '.join(f'{one.period * thinning * dt:.3g}' for one in real)}. Check the unit of "
                "time, or leave out period=...."
            )
        turns = options[best]
    others = [one for one in real if one is not turns]
    # Sharp events fill every band, and a relative is part of the rhythm itself.
    waves = [one for one in others if turns in real and _salience(one, signal) == 1]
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
    )


def _salience(turns: Turns, signal: Bridged) -> float:
    """Sharp events on a wave of the same height are the rhythm, and the wave is their baseline."""
    waveform = mean_waveform(signal.values, turns.phase(np.arange(len(signal.values))), turns.period)
    above = np.mean(waveform > (waveform.max() + waveform.min()) / 2)
    return _SHARP_WEIGHT if min(above, 1 - above) < _SHARP else 1.0
