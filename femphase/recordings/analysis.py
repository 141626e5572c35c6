"""A recording's phase: count the turns of a signal, and then use the whole state if there is one."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from femphase.errors import InputError, NoRotationError
from femphase.recordings import gaps
from femphase.recordings.counting import FEWEST_CYCLES, FEWEST_KNOWN_CYCLES, Choice, choose_rhythm, no_rhythm
from femphase.recordings.fit import RecordedFit
from femphase.recordings.from_signal import fit_signal
from femphase.recordings.gaps import Bridged
from femphase.recordings.origin import Origin
from femphase.recordings.rhythms import is_same_rate
from femphase.recordings.trials import Recording
from femphase.recordings.turns import CLEAR

if TYPE_CHECKING:
    from femphase.recordings.delays import Delays
    from femphase.recordings.one_signal import SignalPhase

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
    signal: list[np.ndarray] | None  # that on which the turns were counted; archives of version 2 have none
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


class _Counted(NamedTuple):
    column: int
    choice: Choice


def analyse(
    recording: Recording, names: Sequence[str], dt: float, period: float | None, origin: Origin, seed: int
) -> Finding:
    """It turns what is no true sample into gaps, in the recording itself."""
    remarks = [*_drop_codes(recording, names)]
    _require_variation(recording, names)
    fewest, refusals = FEWEST_CYCLES if period is None else FEWEST_KNOWN_CYCLES, list[InputError]()
    counts = _counts(recording, dt, period, fewest, refusals)
    first = next(counts, None)
    if len(names) > 1 and (first is not None or not refusals):
        fit = _whole_state(recording, None if first is None else first.choice, fewest, origin, seed)
        if fit is not None:
            return Finding(fit, 0, [] if first is None else first.choice.other_periods, remarks)
    if first is None:
        raise (
            refusals[0]
            if refusals
            else no_rhythm("it has neither a peak in its spectrum nor events that recur")
        )
    found = [first, *counts]
    same = [one for one in found if is_same_rate(one.choice.period, first.choice.period)]
    column, choice = min(same, key=lambda one: max(one.choice.doubt, CLEAR / 4))
    others = list(choice.other_periods)
    for one in found:
        if one.choice.doubt <= CLEAR and not any(
            is_same_rate(one.choice.period, known) for known in (choice.period, *others)
        ):
            others.append(one.choice.period)
    if len(names) > 1:
        remarks.append(
            f"The columns circle no clear centre together, so the phase is that of {names[column]} alone."
        )
    if choice.hum_period is not None:
        remarks.append(f"Hum with a period of {choice.hum_period * dt:.3g} was taken away.")
    signal = recording.values[:, column]
    signal[gaps.stuck(signal, choice.period)] = np.nan
    fit = fit_signal(
        Bridged.of(signal, recording), np.isnan(signal), choice.recipe, fewest, origin, column, seed
    )
    return Finding(fit, column, others, remarks)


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
        steps = np.diff(column[np.isfinite(column)])
        if len(names) > 1 and ((steps >= 0).all() or (steps <= 0).all()):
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
    from femphase.recordings.whole_state import fit_states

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
