"""The times of events, such as spikes or beats, from arrays or from a file."""

import os
import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from femphase.formats.files import as_path, reading
from femphase.formats.recordings import roles, titles
from femphase.formats.recordings.arrays import column_of
from femphase.formats.recordings.assembly import Window
from femphase.formats.recordings.calendar_times import as_numbers
from femphase.formats.recordings.lines import MOST_BYTES
from femphase.formats.recordings.reader import read_sheet
from femphase.formats.recordings.sheet import Column, Sheet, require_few_enough
from femphase.runtime.errors import InputError, located, quoted

_SOURCE = re.compile(r"(.* )?(unit|cluster|neuron|cell|channel|electrode|sender|gid|id)s?( .*)?")
_SECONDS = {
    r"ns|nsecs?|nanoseconds?": 1e-9,
    r"[μµu](s|secs?)|micros|microseconds?": 1e-6,
    r"ms|msecs?|millis|milliseconds?": 1e-3,
    r"s|secs?|seconds?": 1.0,
    r"mins?|minutes?": 60.0,
    r"h|hrs?|hours?": 3600.0,
    r"d|days?": 86400.0,
    r"weeks?": 7 * 86400.0,
    r"months?": 365.25 * 86400 / 12,
    r"yrs?|years?": 365.25 * 86400,
}


@dataclass(frozen=True, eq=False)
class EventTimes:
    trials: list[np.ndarray]  # each rises, with NaN where events are missing
    is_list: bool = False
    unit: str | None = None
    is_dated: bool = False  # then the times count from the first event
    remarks: list[str] = field(default_factory=list)

    def beside_signal(self, unit: str | None) -> "EventTimes":
        """In the unit of a signal's times, if both are known."""
        if self.is_dated:
            raise InputError(
                "The events are dates, clock times or durations, which cannot be placed on the signal. Give "
                "them as numbers in the signal's time. Where that is made of dates, it is seconds from the "
                "first sample."
            )
        own, wanted = _seconds(self.unit), _seconds(unit)
        if own is None or wanted is None or own == wanted:
            return self
        remarks = [*self.remarks, f"The events' times were converted from {self.unit} to {unit}."]
        return replace(
            self, trials=[own / wanted * times for times in self.trials], unit=unit, remarks=remarks
        )

    def within(self, window: Window | None) -> "EventTimes":
        start, stop = window or (None, None)
        low, high = -np.inf if start is None else start, np.inf if stop is None else stop
        return replace(self, trials=[times[~((times < low) | (times > high))] for times in self.trials])


def _seconds(unit: str | None) -> float | None:
    return next((size for names, size in _SECONDS.items() if re.fullmatch(names, unit or "", re.I)), None)


def event_times(given: Any) -> EventTimes:
    """From a file's name, an array, or a list with an array for each trial."""
    if isinstance(given, str | os.PathLike):
        return read_event_times(as_path(given))
    is_list = isinstance(given, list | tuple) and len(given) > 0 and np.iterable(given[0])
    is_list = is_list and not isinstance(given[0], str)
    columns = [_column_of(trial) for trial in (given if is_list else [given])]
    require_few_enough(sum(len(column.values) for column in columns))
    is_dated = any(column.kind != "number" for column in columns)
    return EventTimes([_rising(_numbers(column).values) for column in columns], is_list, is_dated=is_dated)


def _column_of(trial: Any) -> Column:
    try:
        array = np.asarray(trial)
    except ValueError:
        array = np.empty((0, 0))
    # A single row or column, as MATLAB keeps them.
    array = array.ravel() if array.ndim == 2 and 1 in array.shape else array
    if array.ndim != 1 or array.dtype.kind in "bc":
        raise InputError(
            "events must be a list of times, a list of such lists with one for each trial, or a file's "
            "name. For a mask of samples, give dt * np.flatnonzero(mask)."
        )
    column = column_of("events", array) if len(array) else Column("events", np.empty(0))
    if np.ma.is_masked(trial):
        column.values[np.ma.getmaskarray(trial).ravel()] = np.nan
    return column


def _numbers(column: Column) -> Column:
    column = as_numbers(column)
    if problem := column.fault or column.doubt or (column.kind != "number" and "They are not times."):
        raise InputError(f"In {column.name or column.title}: {problem}")
    return column


def _rising(times: np.ndarray) -> np.ndarray:
    times = np.where(np.isinf(times), np.nan, times)
    known = times[np.isfinite(times)]
    if len(known) > 1 and (known[1:] < known[:-1]).all():
        return times[::-1]
    if len(flaws := np.flatnonzero(known[1:] <= known[:-1])):
        before, after = known[flaws[0] : flaws[0] + 2]
        if before == after:
            raise InputError(f"The events have the time {before:.12g} twice. Give each event once.")
        raise InputError(
            f"The times of the events must rise, but {after:.12g} follows {before:.12g}. Sort them; or add "
            "them up, if they are intervals. Give trials as a list of arrays, or number them in a column "
            "called trial."
        )
    return times


def read_event_times(path: Path, time: str | None = None) -> EventTimes:
    """`time` is the name of their column, or its number from 1."""
    with reading(path, MOST_BYTES), located(str(path)):
        sheet = read_sheet(path, [] if time is None else [time])
        if (above := sheet.above) and above.is_like_a_row:
            raise InputError(
                f"Line {above.number}: {quoted(above.text, 40)} looks like an event with a flaw. Correct it "
                "or, if it is a title, put # before it."
            )
        if len(sheet.columns[0].values) == 1 and all(column.kind == "number" for column in sheet.columns):
            sheet = Sheet([_in_one_row(sheet.columns)])
        found = _time_column(sheet, time)
        column = _numbers(found.column)
        others = [other for other in sheet.columns if other not in found.parts]
        labels, groups = _trials(others)
        others = [other for other in others if other not in labels and np.isfinite(other.values).any()]
        _require_one_source(others)
        remarks = [*sheet.remarks, *filter(None, [column.remark])]
        if above and not titles.names_time(column.title):
            remarks.append(
                f"Line {above.number}, {quoted(above.text, 40)}, was taken for a title, not an event."
            )
        if others:
            remarks.append(f"Of the events' columns, {column.name} was taken for their times.")
        trials = [_rising(column.values[rows]) for rows in groups]
        if any(np.isnan(times).any() for times in trials):
            remarks.append("Where an event's time is empty, the interval round it was left out.")
        is_dated = len(found.parts) > 1 or found.parts[0].kind != "number"
        return EventTimes(trials, len(trials) > 1, column.unit, is_dated, remarks)


def is_list_of_times(path: Path) -> bool:
    """Whether a file that is no recording would do for events. Even steps are a clock's, not a rhythm's."""
    try:
        steps = np.concatenate([np.diff(times) for times in read_event_times(path).trials])
    except InputError:
        return False
    steps = steps[np.isfinite(steps)]
    return len(steps) > 2 and bool(np.mean(np.isclose(steps, np.median(steps), rtol=1e-3, atol=0)) < 0.5)


def _in_one_row(cells: list[Column]) -> Column:
    fault = next((cell.fault or cell.doubt for cell in cells if cell.fault or cell.doubt), None)
    return Column("", np.concatenate([cell.values for cell in cells]), fault=fault)


def _time_column(sheet: Sheet, name: str | None) -> roles.TimeColumn:
    if name is not None:
        return roles.given_time(sheet.find(name)[0], sheet.columns)
    filled = [column for column in sheet.columns if column.fault or np.isfinite(column.values).any()]
    if len(filled) == 1:
        return roles.given_time(filled[0], filled)
    rising = [
        column
        for column in filled
        if column.kind == "number" and roles.advances(column.values) and not _is_label(column)
    ]
    named = [column for column in rising if titles.names_time(column.title)]
    if len(named) < 2 and (time := roles.find_time(filled, has_signal=True)) and time.is_named:
        return time
    if len(rising) == 1:
        return roles.given_time(rising[0], filled)
    cause = (
        f"{', '.join(column.name for column in rising[:5])} could each hold" if rising else "No column holds"
    )
    raise InputError(
        f"{cause} the times of the events. Call the right column time, or save it alone, with one event in "
        "each row."
    )


def _is_label(column: Column) -> bool:
    """It numbers the rows, the trials or the sources."""
    steps = np.diff(column.values[np.isfinite(column.values)])
    if titles.names_time(column.title) or (steps % 1).any():
        return False
    return bool(np.isin(steps, (-1, 0, 1)).all() or np.median(steps) == 0)


def _trials(columns: list[Column]) -> tuple[list[Column], list[slice | np.ndarray]]:
    """The columns that number the trials, and the rows of each trial."""
    labels = [column for column in columns if titles.names_trial(column.title)]
    if not labels:
        return [], [slice(None)]
    keys = np.column_stack([column.values for column in labels])
    if np.isnan(keys).any():
        raise InputError(f"Some events have no {labels[0].name}. Fill in that column in each row.")
    _, firsts, numbers = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    rows = np.split(np.argsort(numbers.ravel(), kind="stable"), np.cumsum(np.bincount(numbers.ravel()))[:-1])
    return labels, [rows[k] for k in np.argsort(firsts)]


def _require_one_source(columns: list[Column]) -> None:
    """The spikes of several cells, taken together, would give a period that none of them has."""
    for column in columns:
        values = np.unique(column.values[np.isfinite(column.values)])
        is_unnamed = not column.title and column.kind == "number" and not (values % 1).any()
        is_source = is_unnamed or _SOURCE.fullmatch(titles.words(column.title))
        if is_source and 1 < len(values) <= len(column.values) / 2:
            raise InputError(
                f"By {column.name}, the events come from {len(values)} sources. Save those of one source "
                "alone. If that column numbers trials, call it trial; if it does neither, leave it out."
            )
