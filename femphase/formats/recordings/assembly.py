"""From a file's columns to trials of evenly spaced signals."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from femphase.formats.recordings import roles
from femphase.formats.recordings.sheet import Column, Interval, Sheet, require_few_enough
from femphase.formats.recordings.spacing import Spacing, at_step, evenly, find_spacing
from femphase.formats.recordings.table import RecordingTable
from femphase.runtime.errors import InputError
from femphase.runtime.limits import RECORDING_SAMPLES

Window = tuple[float | None, float | None]
Rows = slice | np.ndarray
_FEWEST_ROWS = 3
_SAME_STEP = 1e-3  # the relative difference between a step that is typed and one that is measured
_SWAPPED = 3  # a time that falls by no more steps than this has rows out of order, and is no new trial


@dataclass(frozen=True)
class Request:
    dt: float | None = None
    columns: Sequence[str] = ()
    time: str | None = None
    window: Window | None = None
    is_pandas: bool = False

    @property
    def dt_name(self) -> str:
        return "dt=" if self.is_pandas else "--dt"


class _TrialRows(NamedTuple):
    rows: Rows
    start: float
    spacing: Spacing


@np.errstate(all="ignore")  # Codes such as 1e308 overflow in the tests of what a column is.
def assemble(sheet: Sheet, request: Request) -> RecordingTable:
    if len(sheet.columns[0].values) < _FEWEST_ROWS:
        raise InputError("It has fewer than three times. Give one row for each time.")
    chosen = list(dict.fromkeys(column for name in request.columns for column in sheet.find(name)))
    others = [column for column in sheet.columns if column not in chosen]
    if request.time is None:
        time = None if sheet.has_only_signals else roles.find_time(others, has_signal=bool(chosen))
    elif (given := sheet.find(request.time)[0]) in chosen:
        raise InputError(f"{given.name} cannot be both the time and a signal. Leave it out of --columns.")
    else:
        time = roles.given_time(given, others)
    remarks = list(sheet.remarks)
    if time is not None:
        try:
            return _with_time(sheet, request, chosen, time)
        except _UnusableTimeError as error:
            if request.time is not None or (request.dt is None and (time.is_named or not sheet.interval)):
                raise InputError(f"{error}{_way_round(request, time)}") from None
            if isinstance(error, _OtherStepError) and time.is_named and not (chosen or request.is_pandas):
                raise InputError(
                    f"{error} Leave out --dt or, to use it all the same, name the signals with --columns."
                ) from None
            if time.is_named and roles.advances(time.column.values):
                remarks.append(f"The times in {time.column.name} were not used. {error}")
                others = [column for column in others if column not in time.parts]
    return _without_time(sheet, request, chosen, others, remarks)


class _UnusableTimeError(InputError):
    """The times are of no use, but a given step can stand in for them."""


class _OtherStepError(_UnusableTimeError):
    """The times disagree with the step that was given."""


def _way_round(request: Request, time: roles.TimeColumn) -> str:
    if request.time is not None:
        return " Choose another column with --time, or give only --dt."
    return f" To do without {time.column.name}, give the time between samples with {request.dt_name}."


def _with_time(
    sheet: Sheet, request: Request, chosen: list[Column], time: roles.TimeColumn
) -> RecordingTable:
    column, times = time.column, time.column.values
    if column.fault:
        raise InputError(f"In {column.name}: {column.fault}")
    if column.doubt or column.kind != "number":
        raise _UnusableTimeError(f"In {column.name}: {column.doubt or 'Its cells are no times.'}")
    others = [other for other in sheet.columns if other not in chosen and other not in time.parts]
    labels, groups = _groups(sheet, others, times)
    remarks = [*sheet.remarks, *filter(None, [column.remark])]
    pieces = [rows for group in groups for rows in _rising(times, group, remarks)]
    if any(0 < len(times[rows]) < _FEWEST_ROWS for rows in pieces):
        remarks.append("Trials of fewer than three rows were passed over.")
    signals = _signals(chosen, [other for other in others if other not in labels], pieces, request, remarks)
    pieces = [_without_copies(rows, times, signals, remarks) for rows in pieces]
    if request.dt is not None:
        _require_step(request, times, _within(None, times, pieces))
    pieces = _within(request.window, times, pieces)
    dt, spacings, counts = _common_step(times, pieces)
    if len(pieces) > 1:
        spacings = [at_step(spacing, dt, count) for spacing, count in zip(spacings, counts)]
        if len(pieces) > len(groups):
            remarks.append(f"The time starts again, so it was read as {len(pieces)} trials.")
    trials = [_TrialRows(rows, float(times[rows][0]), spacing) for rows, spacing in zip(pieces, spacings)]
    interval = Interval(request.dt or dt, column.unit, f"the times in {column.name}")
    return _table(signals, trials, interval, column.name, remarks, request)


def _common_step(times: np.ndarray, pieces: list[Rows]) -> tuple[float, list[Spacing], list[int]]:
    """The step of most rows, free of rounding in its last digits; and each trial's spacing and length."""
    try:
        spacings = [find_spacing(times[rows]) for rows in pieces]
    except InputError as error:
        raise _UnusableTimeError(str(error)) from None
    steps, counts = [spacing.step for spacing in spacings], [len(times[rows]) for rows in pieces]
    return float(f"{np.quantile(steps, 0.5, weights=counts, method='inverted_cdf'):.12g}"), spacings, counts


def _require_step(request: Request, times: np.ndarray, pieces: list[Rows]) -> None:
    assert request.dt is not None
    dt, spacings, counts = _common_step(times, pieces)
    # Jitter leaves the step unsure by about one sample over the whole trial.
    leeway = max(_SAME_STEP, 1 / max(counts) if any(spacing.repair for spacing in spacings) else 0)
    if abs(request.dt / dt - 1) > leeway:
        raise _OtherStepError(
            f"{request.dt_name.rstrip('=')} is {request.dt:g}, but the time column has steps of {dt:g}."
        )


def _without_time(
    sheet: Sheet, request: Request, chosen: list[Column], others: list[Column], remarks: list[str]
) -> RecordingTable:
    counter = None if sheet.has_only_signals else next(filter(roles.is_counter, others), None)
    interval = sheet.interval
    if request.dt is not None:
        if interval and abs(request.dt / interval.dt - 1) > _SAME_STEP:
            remarks.append(f"--dt was used, though {interval.source} gives steps of {interval.dt:g}.")
            interval = None
        interval = Interval(request.dt, interval.unit if interval else None, request.dt_name)
    if interval is None:
        cause = f"{counter.name} only counts the samples" if counter else "No column rises like a time"
        cause = sheet.doubt or cause
        remedy = "give it a time index" if request.is_pandas else "name the time's column with --time"
        raise InputError(f"{cause}. Give the time between samples with {request.dt_name}, or {remedy}.")
    labels, groups = _groups(sheet, others, None)
    if counter and len(groups) == 1 and not request.is_pandas:
        groups = _counted_trials(counter.values, remarks)
    signals = _signals(chosen, [other for other in others if other not in labels], groups, request, remarks)
    times = sheet.counts
    if times is None:
        times = np.empty(len(signals[0].values))
        for rows in groups:
            times[rows] = _counts(
                counter.values[rows] if counter and not request.is_pandas else None, times[rows]
            )
    trials = []
    window = request.window and tuple(None if end is None else end / interval.dt for end in request.window)
    for rows in _within(window, times, groups, interval.dt):
        counts = times[rows]
        positions = None if counts[-1] - counts[0] == len(counts) - 1 else counts - counts[0]
        trials.append(_TrialRows(rows, float(counts[0] * interval.dt), Spacing(interval.dt, positions)))
    return _table(signals, trials, interval, None, remarks, request)


def _counted_trials(counter: np.ndarray, remarks: list[str]) -> list[Rows]:
    """A counter starts again with each trial, but an instrument's also does so at a power of two."""
    firsts = (np.flatnonzero(np.diff(counter) < 0) + 1).tolist()
    if not firsts or np.log2(np.nanmax(counter) - np.nanmin(counter) + 1) % 1 == 0:
        return [slice(0, None)]
    remarks.append(f"The counter starts again, so it was read as {len(firsts) + 1} trials.")
    return _between(firsts)


def _counts(counter: np.ndarray | None, rows: np.ndarray) -> np.ndarray:
    """The number of each row's sample. A counter that skips shows where samples were dropped."""
    if (
        counter is not None
        and len(counter) > 1
        and (steps := np.diff(counter)).min() == 1 == np.median(steps)
    ):
        return counter - counter[0]
    return np.arange(len(rows))


def _between(firsts: list[int]) -> list[Rows]:
    return [slice(start, stop) for start, stop in zip([0, *firsts], [*firsts, None])]


def _groups(sheet: Sheet, others: list[Column], times: np.ndarray | None) -> tuple[list[Column], list[Rows]]:
    return ([], _between(sheet.breaks)) if sheet.breaks else roles.find_trials(others, times)


def _numbered(rows: Rows, count: int) -> np.ndarray:
    return np.arange(*rows.indices(count)) if isinstance(rows, slice) else rows


def _rising(times: np.ndarray, group: Rows, remarks: list[str]) -> list[Rows]:
    """The rows that have a time, in its order, and parted where it starts again."""
    own = times[group]
    if np.isfinite(own).all() and (own[1:] >= own[:-1]).all():
        return [group]
    rows = _numbered(group, len(times))[np.isfinite(own)]
    steps = np.diff(times[rows])
    if np.sum(steps < 0) > np.sum(steps > 0):
        rows, steps = rows[::-1], -steps[::-1]
        remarks.append("The latest row comes first, so the rows were reversed.")
    if not (steps < 0).any():
        return [rows]
    falls = np.flatnonzero(steps < 0)
    is_anew = (-steps[falls] > _SWAPPED * np.median(steps[steps > 0])) | (
        times[rows[falls + 1]] == times[rows[0]]
    )
    pieces = np.split(rows, falls[is_anew] + 1)
    short = [piece for piece in pieces[:-1] if len(piece) < _FEWEST_ROWS]
    # A trial starts again before its middle. One wrong time falls from far ahead, or is left at once.
    strays = [
        (before, after)
        for before, after in zip(pieces, pieces[1:])
        if len(before) > 1 and len(after) > 1
        if times[after[0]] > times[before[-2]] or times[after[1]] > times[before[-1]]
    ]
    if short or strays or len(falls) > len(steps) / 4:
        where = strays[0][0][-1] if strays else rows[falls[0]]
        raise _UnusableTimeError(f"The time does not rise after {times[where]:.10g}. Correct it there.")
    if not is_anew.all():
        remarks.append("Some rows were out of order, and were sorted by their times.")
    return [piece[np.argsort(times[piece], kind="stable")] for piece in pieces]


def _without_copies(rows: Rows, times: np.ndarray, signals: list[Column], remarks: list[str]) -> Rows:
    """Rows that were written twice. Where many share a time, the clock is coarse instead."""
    own = times[rows]
    is_copy = own[1:] == own[:-1]
    if not 0 < is_copy.sum() <= len(own) / 100:
        return rows
    for signal in signals:
        is_copy &= np.diff(signal.values[rows]) == 0
    if is_copy.any():
        remarks.append("Rows that were written twice were read once.")
    return _numbered(rows, len(times))[np.append(True, ~is_copy)]


def _within(
    window: Sequence[float | None] | None, times: np.ndarray, pieces: list[Rows], scale: float = 1.0
) -> list[Rows]:
    """The part of each trial in the window, whose ends count as inside. Stubs are left out."""
    pieces = [rows for rows in pieces if len(times[rows]) >= _FEWEST_ROWS]
    if not pieces:
        raise _UnusableTimeError("It has fewer than three times. Give one row for each time.")
    if window is None:
        return pieces
    low, high = min(times[rows][0] for rows in pieces), max(times[rows][-1] for rows in pieces)
    slack = 1e-12 * max(abs(low), abs(high))
    start = -np.inf if window[0] is None else window[0] - slack
    stop = np.inf if window[1] is None else window[1] + slack
    parts = [_numbered(rows, len(times))[(times[rows] >= start) & (times[rows] <= stop)] for rows in pieces]
    if not (kept := [rows for rows in parts if len(rows) >= _FEWEST_ROWS]):
        raise InputError(
            f"--window holds fewer than three samples. The times go from {low * scale:.12g} to "
            f"{high * scale:.12g}; give START:STOP within them."
        )
    return list(kept)


def _signals(
    chosen: list[Column], others: list[Column], trials: list[Rows], request: Request, remarks: list[str]
) -> list[Column]:
    signals, passed = (chosen, []) if chosen else roles.find_signals(others, trials)
    remedy = "" if request.is_pandas else " Or choose other columns with --columns."
    if not signals:
        raise InputError(" ".join(["It has no signal: no column of numbers besides the time.", *passed]))
    for signal in signals:
        if signal.fault or signal.kind != "number":
            raise InputError(f"In {signal.name}: {signal.fault or 'Its cells are not numbers.'}{remedy}")
    remarks += passed + [f"In {signal.name}: {signal.remark}" for signal in signals if signal.remark]
    return signals


def _sweeps(signals: list[Column]) -> list[list[Column]]:
    """The signals of each trial, where trials lie side by side."""
    groups: dict[int | None, list[Column]] = {}
    for signal in signals:
        groups.setdefault(signal.sweep, []).append(signal)
    is_alike = None not in groups and len(set(map(len, groups.values()))) == 1
    return list(groups.values()) if is_alike else [signals]


def _table(
    signals: list[Column],
    trials: list[_TrialRows],
    interval: Interval,
    time_column: str | None,
    remarks: list[str],
    request: Request,
) -> RecordingTable:
    sweeps, arrays, starts, filled = _sweeps(signals), [], [], 0
    places = np.full(len(signals[0].values), np.nan) if request.is_pandas else None
    for sweep in sweeps:
        for rows, start, spacing in trials:
            values = np.column_stack([signal.values[rows] for signal in sweep])
            arrays.append(evenly(values, spacing, RECORDING_SAMPLES - filled))
            starts.append(start)
            if places is not None:
                own = np.arange(len(values)) if spacing.positions is None else spacing.positions
                places[rows] = filled + np.minimum(own, len(arrays[-1]) - 1)
            filled += len(arrays[-1])
    require_few_enough(filled)
    if len(sweeps) > 1:
        remarks.append(f"The {len(sweeps)} sweeps side by side were read as trials.")
    repairs = [trial.spacing.repair for trial in trials if trial.spacing.repair]
    names, remarks = [signal.name for signal in sweeps[0]], list(dict.fromkeys(remarks + repairs[:1]))
    return RecordingTable(
        names, arrays, starts, interval.dt, time_column, interval.unit, interval.source, remarks, places
    )
