"""Which columns are the time, a counter, the trial and the signals."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from femphase.formats.recordings import titles
from femphase.formats.recordings.calendar_columns import YEARS, has_repeats, is_part_of_a_date
from femphase.formats.recordings.calendar_times import (
    as_dates,
    as_numbers,
    in_standard_time,
    joined_time,
    spelled_time,
)
from femphase.formats.recordings.sheet import Column

_TELLING_ROWS = 200_000  # are enough to tell a column's role
_UNIX_YEARS = (9e8, 4e9)  # 1998 to 2096, in seconds
_SERIAL_DAYS = (2e4, 7e4)  # 1954 to 2091, as spreadsheets number them
_SECONDS_IN = {"s": 1.0, "ms": 1e-3, "min": 60.0, "h": 3600.0, "days": 86400.0, "years": 31557600.0}
_DATE_PART = "counting like part of a date"
_SPARSE = 0.1  # a column with fewer values than this, against the fullest, marks events
_SHORTEST_TRIAL = 10  # rows, in which the time falls at most once
_LONG_TABLE = 0.3  # with more repeated times than this, trials may take turns row by row


class TimeColumn(NamedTuple):
    column: Column  # as plain numbers
    parts: list[Column]  # of the sheet, with any calendar beside it
    is_named: bool  # or else only its values suggest it


def _steps(values: np.ndarray) -> np.ndarray:
    top = values[:_TELLING_ROWS]
    return np.diff(top[np.isfinite(top)])


def advances(values: np.ndarray) -> bool:
    """As a time does, forward or backward, though it may stand still for some rows or start again."""
    steps = _steps(values)
    fewer, more = sorted([np.sum(steps > 0), np.sum(steps < 0)])
    return bool(more > 1 and fewer <= more / _SHORTEST_TRIAL)


def _is_like_a_time(values: np.ndarray, may_be_uneven: bool) -> bool:
    """With no name to go by, a sawtooth or a drift must not pass."""
    steps = _steps(values)
    if not advances(values) or np.mean(steps > 0) <= 0.5:
        return False
    starts = values[np.isfinite(values)][np.append(0, np.flatnonzero(steps < 0) + 1)]
    is_even = np.mean(np.abs(steps / np.median(steps) - 1) < 0.5) > 0.75
    return bool((may_be_uneven or is_even) if len(starts) == 1 else is_even and np.ptp(starts) == 0)


def is_counter(column: Column) -> bool:
    if column.kind != "number" or titles.names_time(column.title) or titles.is_time_unit(column.unit or ""):
        return False
    steps = _steps(column.values)
    if not advances(column.values) or (steps % 1).any():
        return False
    if titles.names_counter(column.title):
        return True
    low, high = np.nanmin(column.values), np.nanmax(column.values)
    is_calendar = any(first <= low and high <= last for first, last in (YEARS, _UNIX_YEARS))
    return not is_calendar and low % 1 == 0 and np.median(steps) == 1 and _is_like_a_time(column.values, True)


def given_time(column: Column, columns: list[Column]) -> TimeColumn:
    joined = _calendar([as_dates(other) if other is column else other for other in columns])[0]
    if joined and column.name in [part.name for part in joined[1]]:
        return _in_several(joined, columns)
    times = _with_unit(as_numbers(in_standard_time(as_dates(column), columns)))
    return TimeColumn(times, [column, *(joined[1] if joined else [])], True)


def _calendar(columns: list[Column]) -> tuple[tuple[Column, list[Column]] | None, bool]:
    """The time in several columns, and whether titles say so. They may name only some of its parts."""
    titled, spelled = joined_time(columns), spelled_time(columns)
    if titled and spelled and not has_repeats(titled[0].values):
        spelled = None
    return spelled or titled, bool(titled)


def _in_several(joined: tuple[Column, list[Column]], columns: list[Column]) -> TimeColumn:
    names = [part.name for part in joined[1]]
    parts = [column for column in columns if column.name in names]
    return TimeColumn(as_numbers(in_standard_time(joined[0], columns)), parts, True)


def find_time(columns: list[Column], has_signal: bool) -> TimeColumn | None:
    """Named like a time, or made of dates, or else rising like a time. A lone T may be a temperature."""
    dated = [as_dates(column) for column in columns]
    joined, is_titled = _calendar(dated)
    found = [_in_several(joined, columns)] if joined else []
    found = [time for time in found if advances(time.column.values)]
    calendar, taken = (found[0], found[0].parts) if found else (None, [])
    for column, date in zip(columns, dated):
        is_named = date.kind == "number" and titles.names_time(column.title)
        if (is_named or date.kind in ("date", "clock")) and column not in taken:
            found.append(TimeColumn(_with_unit(as_numbers(in_standard_time(date, columns))), [column], True))

    def merit(time: TimeColumn) -> tuple[bool, float, bool, bool]:
        is_plain = len(time.parts) == 1 and time.parts[0].kind == "number"
        is_fine = round(float(np.mean(_steps(time.column.values) != 0)), 1)
        return time.parts[0].is_index, is_fine, titles.words(time.column.title) in ("t", "time"), is_plain

    # A temperature that only rises for a while is no time, but dates may well repeat.
    advancing = [time for time in found if advances(time.column.values) and _is_steady(time)]
    best = max(advancing, key=merit, default=None)
    numbers = [column for column in columns if column.kind == "number" and not is_counter(column)]
    if best is not None:
        if calendar is None or (best is calendar and is_titled):
            return best
        if best is calendar or best.column.unit is None:
            best = _same_time(calendar, numbers if best is calendar else best.parts) or best
        return best._replace(parts=[*best.parts, *calendar.parts])
    for column in numbers:
        if _is_like_a_time(column.values, column is numbers[0] and not column.title) and (
            has_signal or len(numbers) > 1
        ):
            return TimeColumn(_with_unit(column), [column], False)
    return next((time for time in found if titles.words(time.column.title).startswith("time")), None)


def _same_time(calendar: TimeColumn, numbers: list[Column]) -> TimeColumn | None:
    """A plain column that keeps the same time in a unit of its own, which the calendar then tells."""
    seconds = calendar.column.values * _SECONDS_IN[calendar.column.unit or "s"]
    for column in numbers:
        if column not in calendar.parts and _is_like_a_time(column.values, False):
            ratio = np.ptp(seconds) / np.ptp(column.values)
            if unit := next((u for u, size in _SECONDS_IN.items() if abs(ratio / size - 1) < 0.01), None):
                return TimeColumn(replace(column, unit=unit), [column], True)
    return None


def _is_steady(time: TimeColumn) -> bool:
    """Names such as T, CT and "min" are also those of signals, which may be sawtooths."""
    if time.parts[0].kind != "number" or len(time.parts) > 1 or len(titles.words(time.column.title)) > 3:
        return True
    steps = _steps(time.column.values)
    is_one_way = min(np.mean(steps > 0), np.mean(steps < 0)) < 0.01
    return bool(is_one_way) or _is_like_a_time(time.column.values, True)


def _with_unit(column: Column) -> Column:
    unit, first = titles.time_unit(column.title, column.unit), column.values[0]
    if unit is None and "date" in titles.words(column.title) and _SERIAL_DAYS[0] < first < _SERIAL_DAYS[1]:
        return replace(column, unit="days", remark="The dates look like a spreadsheet's, which count days.")
    if unit is None:
        for power, unix in enumerate(("s", "ms", "μs", "ns")):
            if _UNIX_YEARS[0] < first / 1000**power < _UNIX_YEARS[1]:
                return replace(column, unit=unix, remark=f"The times look like Unix times, in {unix}.")
    return replace(column, unit=unit)


def find_trials(
    columns: list[Column], times: np.ndarray | None
) -> tuple[list[Column], list[slice | np.ndarray]]:
    """The columns that tell the trials apart, and the rows of each trial."""
    if times is not None and np.sum((steps := _steps(times)) == 0) > _LONG_TABLE * len(steps):
        for column in columns:
            if groups := _interleaved(column.values, times):
                return [column], list(groups)
    found, firsts = [], {0}
    for column in columns:
        if titles.names_trial(column.title) and np.isfinite(column.values).all():
            starts = np.append(0, np.flatnonzero(np.diff(column.values)) + 1)
            labels = column.values[starts]
            # A trial's number comes again only for another subject, when the time starts again too.
            is_anew = len(set(labels)) == len(labels) or (
                times is not None and (times[starts[1:]] < times[starts[1:] - 1]).all()
            )
            if len(starts) > 1 and np.diff(starts).min() > 2 and is_anew and not (labels % 1).any():
                found.append(column)
                firsts.update(starts.tolist())
    edges = sorted(firsts)
    return found, [slice(start, stop) for start, stop in zip(edges, [*edges[1:], None])]


def _interleaved(labels: np.ndarray, times: np.ndarray) -> list[np.ndarray]:
    """In a long table each time comes once for each label."""
    repeats = len(times) / (np.count_nonzero(np.diff(times)) + 1)
    if not 1 < len(np.unique(labels[:_TELLING_ROWS])) <= 2 * repeats or np.isnan(labels).any():
        return []
    groups = sorted(
        (np.flatnonzero(labels == label) for label in np.unique(labels)), key=lambda rows: rows[0]
    )
    return groups if all(np.diff(times[rows]).all() for rows in groups) else []


def find_signals(columns: list[Column], trials: list[slice | np.ndarray]) -> tuple[list[Column], list[str]]:
    """The columns that may hold a rhythm, and remarks on the others."""
    counts = {c: int(np.isfinite(c.values).sum()) for c in columns if c.kind == "number" and not c.is_index}
    reasons: dict[Column, str] = {}
    for column in columns:
        if column.kind == "unread":
            reasons[column] = column.remark or ""
        elif column.kind != "number":
            reasons[column] = "text" if column.kind == "text" else "other times"
        elif column.is_index or (not counts[column] and not column.fault):
            reasons[column] = ""
        elif is_counter(column):
            reasons[column] = "a counter"
        elif is_part_of_a_date(column):
            reasons[column] = _DATE_PART
        elif counts[column] < _SPARSE * max(counts.values()):
            reasons[column] = "mostly empty"
        elif not column.fault and all(_is_one_way(column.values[rows]) for rows in trials):
            reasons[column] = "no rise and fall"
    # With nothing better, the flat ones are kept, for the estimate to say what is wrong with them.
    kept = [c for c in columns if c not in reasons] or [
        c for c in columns if reasons[c] == "no rise and fall"
    ]
    # A lone sawtooth is the signal.
    if len(columns) == 1 and reasons.get(columns[0]) == _DATE_PART:
        kept = columns
    names = {column.name for column in kept if column.sweep is not None}
    kept = [c for c in columns if c in kept or (c.sweep is not None and c.name in names)]
    passed: dict[str, dict[str, None]] = {}
    for column, reason in reasons.items():
        if reason and column not in kept and not column.is_index:
            passed.setdefault(reason, {})[column.name] = None
    return kept, [f"Passed over {', '.join(names)} ({reason})." for reason, names in passed.items()]


def _is_one_way(values: np.ndarray) -> bool:
    steps = np.diff(values[np.isfinite(values)])
    return not (steps > 0).any() or not (steps < 0).any()
