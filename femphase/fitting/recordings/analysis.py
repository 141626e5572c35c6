"""A recording's phase: count the turns of a signal, and then use the whole state if there is one."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from femphase.fitting.recordings import gaps
from femphase.fitting.recordings.counting import (
    Choice,
    Recipe,
    choose_rhythm,
    no_rhythm,
    too_short,
)
from femphase.fitting.recordings.fit import RecordedFit
from femphase.fitting.recordings.fragments import COUNTABLE, filled, repeats_after, usual_length
from femphase.fitting.recordings.from_signal import fit_signal
from femphase.fitting.recordings.gaps import Bridged
from femphase.fitting.recordings.given import GivenTurns
from femphase.fitting.recordings.origin import Origin
from femphase.fitting.recordings.rhythms import is_same_rate
from femphase.fitting.recordings.trials import Recording
from femphase.fitting.recordings.turns import CLEAR, FEWEST_CYCLES, FEWEST_KNOWN_CYCLES
from femphase.fitting.recordings.units import Units
from femphase.runtime.errors import InputError, NoRotationError

if TYPE_CHECKING:
    from femphase.fitting.recordings.delays import Delays
    from femphase.fitting.recordings.one_signal import SignalPhase

_SEARCHED_COLUMNS = 8
# In cycles, the error of a state's phase beyond which one signal does better.
_UNRESOLVED = 0.1


@dataclass(frozen=True, eq=False)
class Analysis:
    """What a result keeps of its recording. Each list has an entry a trial. Times are in dt's unit."""

    dt: float
    is_list: bool
    starts: list[float]
    phases: list[np.ndarray]
    turn_times: list[np.ndarray]
    signal: (
        list[np.ndarray] | None
    )  # that on which the turns were counted; events alone, and archives of version 2, have none
    column: int  # its position among the columns
    name: str
    other_periods: tuple[float, ...]
    reader: SignalPhase | Delays | None  # what finds the phase of one new signal
    rows: np.ndarray | None = None  # where the rows of a pandas object lie among the samples
    remarks: tuple[str, ...] = ()


class Finding(NamedTuple):
    fit: RecordedFit
    column: int
    other_periods: list[float]
    remarks: list[str]
    spikes: float | None = None  # in each turn, if that is a burst


class _Counted(NamedTuple):
    column: int
    choice: Choice


def analyse(
    recording: Recording,
    names: Sequence[str],
    dt: float,
    period: float | None,
    origin: Origin,
    seed: int,
    given: GivenTurns | None = None,
) -> Finding:
    """It turns what is no true sample into gaps, in the recording itself."""
    remarks = [*_drop_codes(recording, names)]
    _require_variation(recording, names)
    units = Units.of(recording.values)
    standard, origin = (
        replace(recording, values=units.standard(recording.values)),
        replace(origin, units=units),
    )
    if given is None:
        found = _counted(standard, names, dt, period, origin, seed)
    else:
        found = _with_given_turns(standard, names, given, origin, seed)
    recording.values[np.isnan(standard.values)] = np.nan
    return found._replace(fit=units.restored(found.fit, found.column), remarks=remarks + found.remarks)


def _with_given_turns(
    recording: Recording, names: Sequence[str], given: GivenTurns, origin: Origin, seed: int
) -> Finding:
    turns, fewest = given.alone(), FEWEST_KNOWN_CYCLES
    choice = Choice(Recipe(given), turns.period, 0.0, [], None, is_requested=True)
    origin = replace(origin, events=given.times) if origin.is_default else origin
    for signal in recording.values.T:
        signal[gaps.wild(signal, fewest)] = np.nan
    if len(names) > 1 and (fit := _whole_state(recording, choice, fewest, origin, seed)) is not None:
        return Finding(fit, 0, [], [])
    found = _one_signal(recording, names, _Counted(0, choice), fewest, origin, seed)
    # The user's way of finding events is not known, so it cannot be used on a new signal.
    return found._replace(fit=replace(found.fit, signal_phase=None))


def _counted(
    recording: Recording, names: Sequence[str], dt: float, period: float | None, origin: Origin, seed: int
) -> Finding:
    fewest, refusals = FEWEST_CYCLES if period is None else FEWEST_KNOWN_CYCLES, list[InputError]()
    counts = _counts(recording, dt, period, fewest, refusals)
    first = next(counts, None)
    if len(names) > 1 and (first is not None or not refusals):
        fit = _whole_state(recording, None if first is None else first.choice, fewest, origin, seed)
        if fit is not None:
            return Finding(fit, 0, [] if first is None else first.choice.other_periods, [])
    if first is None:
        raise _in_fragments(recording, dt, period) or (refusals[0] if refusals else _nothing_found(recording))
    found = [first, *counts]
    same = [one for one in found if is_same_rate(one.choice.period, first.choice.period)]
    column, choice = min(same, key=lambda one: max(one.choice.doubt, CLEAR / 4))
    others = list(choice.other_periods)
    for one in found:
        if one.choice.doubt <= CLEAR and not any(
            is_same_rate(one.choice.period, known) for known in (choice.period, *others)
        ):
            others.append(one.choice.period)
    if period is None:
        _require_whole_cycles(Bridged.of(recording.values[:, column], recording), choice.period, dt)
    burst = choice.burst
    try:
        fit, _, _, remarks, _ = _one_signal(recording, names, _Counted(column, choice), fewest, origin, seed)
    except InputError as refusal:
        if burst is None or not origin.is_default:
            raise
        raise type(refusal)(f"{refusal} {burst.described(dt)}") from None
    doubts = list(fit.doubts)
    if choice.hum_period is not None:
        remarks.append(f"Hum with a period of {choice.hum_period * dt:.3g} was taken away.")
    if choice.carried is not None:
        remarks.append(
            "The stretches between the gaps are short, so the rhythm was followed across the gaps."
        )
    if choice.may_be_hum:
        doubts.append(
            "The only rhythm that was found is a small part of the signal, and keeps time with the mains, "
            "so it may be hum. If you mean it, give its period with «period»."
        )
    if burst is not None and burst.is_paced and period is None:
        doubts.append(
            f"The turns keep better time than their events, as under a stimulus. {burst.described(dt)}"
        )
    elif burst is not None:
        remarks.append(f"Each turn is a burst of about {burst.size:.0f} events.")
    return Finding(replace(fit, doubts=tuple(doubts)), column, others, remarks, burst and burst.size)


def _one_signal(
    recording: Recording, names: Sequence[str], counted: _Counted, fewest: int, origin: Origin, seed: int
) -> Finding:
    column, choice = counted
    signal = recording.values[:, column]
    signal[gaps.stuck(signal, choice.period)] = np.nan
    bridged = Bridged.of(signal, recording)
    if choice.carried is not None:
        bridged = filled(bridged, choice.carried) or bridged
    fit = fit_signal(bridged, np.isnan(signal), choice.recipe, fewest, origin, column, seed)
    remark = f"The columns circle no clear centre together, so the phase is that of {names[column]} alone."
    return Finding(fit, column, [], [remark] * (len(names) > 1))


def _in_fragments(recording: Recording, dt: float, period: float | None) -> NoRotationError | None:
    """The refusal, if the gaps or the ends of the trials may be why nothing was counted."""
    signal = Bridged.of(recording.values[:, 0], recording)
    stretches = signal.stretches(1 if period is None else gaps.HARMLESS_GAP * period)
    usual = usual_length(stretches)
    if len(stretches) < FEWEST_KNOWN_CYCLES or (period is not None and usual > COUNTABLE * period):
        return None
    size = f"It is in {len(stretches)} unbroken stretches of about {usual * dt:.3g}"
    if period is not None:
        return too_short(f"{size}, which is too short for a period of {period * dt:.3g}")
    return too_short(
        f"{size}. They show no rhythm with a period below {usual * dt / COUNTABLE:.2g}, and may be too short "
        "for a slower one"
    )


def _require_whole_cycles(signal: Bridged, period: float, dt: float) -> None:
    """A stretch may hold enough turns of a harmonic, and too few of its rhythm."""
    stretches = signal.stretches(gaps.HARMLESS_GAP * period)
    if len(stretches) < FEWEST_KNOWN_CYCLES or usual_length(stretches) > FEWEST_CYCLES * period:
        return
    if (count := repeats_after(signal, period)) > 1:
        raise too_short(
            f"It has a wave with a period of {period * dt:.3g}, but repeats only after "
            f"{count * period * dt:.3g}, and its unbroken stretches are short. Try one of those as «period»"
        )


def _nothing_found(recording: Recording) -> NoRotationError:
    if (steps := np.diff(recording.values[:, 0]))[np.isfinite(steps)].min(initial=np.inf) >= 0:
        return NoRotationError(
            "The recording shows no rhythm: it only rises. If it holds the times of spikes or other events, "
            "give them with «events»."
        )
    return no_rhythm(
        "it has neither a peak in its spectrum nor events that come more regularly than by chance"
    )


def _drop_codes(recording: Recording, names: Sequence[str]) -> Iterator[str]:
    for name, column in zip(names, recording.values.T):
        for code in gaps.missing_codes(column):
            is_code = column == code
            column[is_code] = np.nan
            yield f"The value {code:g} in {name} was taken for a missing sample, {is_code.sum()} times."


def _require_variation(recording: Recording, names: Sequence[str]) -> None:
    if recording.is_list and max(recording.lengths) <= 4:
        raise InputError(
            "A list is read as trials, and these are too short. For rows, pass np.array(series)."
        )
    if not np.isfinite(recording.values).all(axis=1).any():
        raise no_rhythm("no sample has a value in every column")
    for name, column in zip(names, recording.values.T):
        if np.nanmin(column) == np.nanmax(column):
            if len(names) == 1:
                raise no_rhythm("the signal is constant")
            raise InputError(f"The column {name} is constant, so it has no rhythm. Leave it out.")
        known = column[np.isfinite(column)]
        if len(names) > 1 and ((known[1:] >= known[:-1]).all() or (known[1:] <= known[:-1]).all()):
            raise InputError(
                f"The column {name} only rises or only falls, so it has no rhythm. If it is the time, "
                "leave it out; if it is an angle, give its cosine and sine."
            )


def _counts(
    recording: Recording, dt: float, period: float | None, fewest: int, refusals: list[InputError]
) -> Iterator[_Counted]:
    """Of each column that has a rhythm. One whose rhythms are far from the `period` adds to the refusals."""
    for column, signal in enumerate(recording.values.T[:_SEARCHED_COLUMNS]):
        signal[gaps.wild(signal, fewest)] = np.nan
        try:
            choice = choose_rhythm(Bridged.of(signal, recording), dt, period, fewest)
        except NoRotationError as refusal:
            refusals.append(refusal)
            continue
        if choice is not None:
            yield _Counted(column, choice)


def _whole_state(
    recording: Recording, choice: Choice | None, fewest: int, origin: Origin, seed: int
) -> RecordedFit | None:
    """None if the columns' turns in their plane are less believable than one column's count."""
    # It brings SciPy's splines, which one signal does without.
    from femphase.fitting.recordings.whole_state import fit_states

    states = np.where(np.isnan(recording.values).any(axis=1, keepdims=True), np.nan, recording.values)
    if choice is None:
        return fit_states(states, None, fewest, origin, seed)
    states[gaps.stuck(states[:, 0], choice.period)] = np.nan
    try:
        fit = fit_states(states, choice.period, fewest, origin, seed)
    except NoRotationError:
        return None
    if choice.doubt > CLEAR:
        return fit
    # One variable may peak twice in a turn of the state.
    ratio = fit.period / choice.period
    multiple = 1 if choice.is_requested else max(1, round(ratio))
    agrees = abs(ratio / multiple - 1) < CLEAR + 2 * fit.errors[0]
    return fit if agrees and not fit.doubts and fit.errors[1] < _UNRESOLVED else None
