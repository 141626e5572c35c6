"""Which columns hold the year, the month, the day and the time of day, by their titles or their values."""

from collections.abc import Iterator

import numpy as np

from femphase.formats.recordings.dates import DAY, SECOND, month_starts
from femphase.formats.recordings.sheet import Column
from femphase.formats.recordings.titles import words

YEARS = (1500, 2200)  # whole numbers in this range that rise by 1 are years, and no counter
TITLES = {
    "year": ("year", "yr", "yyyy", "yy"),
    "month": ("month", "mon", "mo", "mm"),
    "quarter": ("quarter", "qtr"),
    "day": ("day", "dy", "dd", "doy", "day of year"),
    "hour": ("hour", "hr", "hh"),
    "minute": ("minute", "min"),
    "second": ("second", "sec", "ss"),
}
CLOCK_PARTS = {
    "day": (DAY, 366),
    "hour": (DAY / 24, 24),
    "minute": (60 * SECOND, 60),
    "second": (SECOND, 60),
}
_DATES = ("ymd", "dmy", "mdy", "yd", "ym")
_DIALS = (7, 12, 24, 31, 60)
_MOSTLY = 0.9  # the share of a clock's changes that no missing row disturbs
_TELLING_ROWS = 200_000


def titled_parts(columns: list[Column]) -> dict[str, Column]:
    parts: dict[str, Column] = {}
    for before, column in zip([None, *columns], columns):
        title = words(column.title) if column.kind == "number" else ""
        part = next((part for part, titles in TITLES.items() if title in titles), None)
        if title in ("mm", "mn", "mi") and "hour" in parts and before is parts["hour"]:
            part = "minute"
        if part:
            parts.setdefault(part, column)
    return parts


def full_years(years: np.ndarray) -> np.ndarray:
    """Years of two digits in their centuries. The latest is one of 1969 to 2068, as in POSIX."""
    if not np.all((years >= 0) & (years < 100)):
        return years
    years = np.unwrap(years, period=100)
    return years - years.max() + 1969 + (years.max() - 69) % 100


def untitled_time(columns: list[Column]) -> tuple[np.ndarray, list[Column]] | None:
    """The microseconds that neighbouring columns spell, whatever their titles, and those columns.

    They must give true dates that go one way. Where two orders do, the one without jumps is right.
    """
    for k in range(len(columns) - 1):
        readings = [_with_clock(days, used, columns[k + len(used) :]) for days, used in _dates(columns[k:])]
        fitting = [(t, used) for t, used in readings if used[1:] and _is_in_order(t) and not has_repeats(t)]
        best = min(fitting, key=lambda found: _longest_jump(found[0]), default=None)
        if best and _is_a_calendar(*best):
            return best
    return None


def _longest_jump(times: np.ndarray) -> float:
    """In usual steps."""
    steps = np.abs(np.diff(times))
    return float(steps.max() / np.median(steps))


def _is_within(column: Column, low: float, high: float, is_whole: bool = True) -> bool:
    values = column.values
    if column.kind != "number" or not low <= values[0] <= high:
        return False
    return bool(low <= values.min() and values.max() <= high and not (is_whole and (values % 1).any()))


def _dates(columns: list[Column]) -> Iterator[tuple[np.ndarray, list[Column]]]:
    """Each way to read the first columns as a date."""
    if columns[0].kind == "date":
        for days in columns[0].readings.values() or [columns[0].values]:
            if not np.any(days % DAY):
                yield days, columns[:1]
    for order in _DATES:
        parts = dict(zip(order, columns))
        most = {"m": 12, "d": 31 if "m" in order else 366}
        if len(parts) < len(order) or not all(_is_within(parts[p], 1, most[p]) for p in most if p in parts):
            continue
        year, month, day = (parts[p].values if p in parts else np.ones(1) for p in "ymd")
        # Any small numbers may look like a date, until a long month or a year ends as it should.
        is_long, has_new_year = _is_within(parts["y"], *YEARS), np.ptp(year) > 0
        is_short = len(order) == 3 and _is_within(parts["y"], 0, 99) and np.ptp(month) > 0 and day.max() >= 28
        if not (is_long or is_short) or (order == "ym" and not (has_new_year and np.ptp(month) >= 6)):
            continue
        year = full_years(year)
        days = month_starts(year, month) + (day - 1) * DAY
        if (days < month_starts(year, month + (1 if "m" in order else 12))).all():
            is_one_way = np.diff(days).min() >= 0 or np.diff(days).max() <= 0
            is_mere_count = order == "yd" and not (day.max() >= 365 if has_new_year else has_repeats(days))
            if (is_long or is_one_way) and not is_mere_count:
                yield days, list(parts.values())


def has_repeats(times: np.ndarray) -> bool:
    return bool(np.mean(np.diff(times) == 0) > 1 - _MOSTLY)


def _with_clock(days: np.ndarray, used: list[Column], rest: list[Column]) -> tuple[np.ndarray, list[Column]]:
    """The next columns are the time of day, for as long as they are needed to tell the rows apart."""
    times, used = days, list(used)
    for part, column in zip(("hour", "minute", "second"), rest):
        length, most = CLOCK_PARTS[part]
        if not has_repeats(times):
            break
        if part == "hour" and column.kind == "clock":
            return times + column.values, [*used, column]
        if part == "hour" and _is_within(column, 0, 2400) and column.values.max() >= 100:
            hours, minutes = np.divmod(column.values, 100)
            if minutes.max() < 60 and _is_in_order(finer := times + length * (hours + minutes / 60)):
                return finer, [*used, column]
        if not _is_within(column, 0, most, False) or not _is_in_order(times + length * column.values):
            break
        times = times + length * column.values
        used.append(column)
    return times, used


def _is_in_order(times: np.ndarray) -> bool:
    """Though it may start again now and then, for another trial."""
    steps = np.diff(times)
    fewer, more = sorted([np.sum(steps > 0), np.sum(steps < 0)])
    return bool(fewer <= (1 - _MOSTLY) * more / 10)


def _is_a_calendar(times: np.ndarray, used: list[Column]) -> bool:
    """Within one month, a trial's number and its seconds would pass for days and hours, but for the jumps."""
    steps, is_midnight = np.abs(np.diff(times)), np.diff(times // DAY) != 0
    if used[0].kind == "date" or sum(np.ptp(column.values) > 0 for column in used[:3]) > 1:
        return True
    return bool(not is_midnight.any() or steps[is_midnight].min() < 1.5 * np.median(steps))


def _goes_round_a_dial(values: np.ndarray, steps: np.ndarray) -> bool:
    """Whether each fall is a step forward too, though rows are missing or the step does not divide a day."""
    # A signal of two levels stays on each for a while.
    if not (steps < 0).any() or (len(np.unique(values)) < 3 and not steps.all()):
        return False
    return any(
        all(np.mean(moves % dial <= dial / 2) > _MOSTLY for moves in (steps[steps < 0], steps[steps != 0]))
        for dial in _DIALS
        if values.max() <= dial
    )


def is_part_of_a_date(column: Column) -> bool:
    """Whether it climbs and falls back to its start, as the hour and the weekday do."""
    values = column.values[:_TELLING_ROWS]
    values = values[np.isfinite(values)]
    is_titled = any(words(column.title) in titles for titles in TITLES.values())
    if not len(values) or values.min() < 0 or values.max() > 2400 or ((values % 1).any() and not is_titled):
        return False
    if values.max() > CLOCK_PARTS["day"][1]:
        values = values // 100 * 60 + values % 100  # as in 2330
    steps = np.diff(values)
    if np.sum(steps < 0) > np.sum(steps > 0):
        values, steps = values[::-1], -steps[::-1]
    if _goes_round_a_dial(values, steps):
        return True
    rises, landings = steps[steps > 0], values[1:][steps < 0]
    # A signal of two levels does that too.
    if not len(landings) or not len(rises) or (len(np.unique(values)) < 3 and not is_titled):
        return False
    is_even = np.mean(np.isclose(rises, np.median(rises), rtol=0.05)) > _MOSTLY
    is_from_the_top = np.mean(values[:-1][steps < 0] >= _MOSTLY * values.max()) > 0.5
    return bool(is_even and is_from_the_top and np.mean(landings == values.min()) > 0.5)
