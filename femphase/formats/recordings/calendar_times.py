"""Times by the calendar and the clock, in one column or in several, as seconds or as years."""

from dataclasses import replace

import numpy as np

from femphase.formats.recordings.calendar_columns import (
    CLOCK_PARTS,
    TITLES,
    YEARS,
    full_years,
    titled_parts,
    untitled_time,
)
from femphase.formats.recordings.cells import label_code
from femphase.formats.recordings.dates import DAY, SECOND, microseconds, month_starts
from femphase.formats.recordings.sheet import Column, Sheet
from femphase.formats.recordings.titles import month_number, names_time, words
from femphase.formats.recordings.zones import SUMMER_TIMES

_EVEN = 3  # the longest step, in usual steps, of dates that are read in the right order


def unfold_months(sheet: Sheet) -> Sheet:
    """Climate tables have a row for each year and a column for each month."""
    months = [column for column in sheet.columns if month_number(column.name) and column.kind == "number"]
    years = [column for column in sheet.columns if words(column.title) in TITLES["year"]]
    if not years or [month_number(column.name) for column in months] != list(range(1, 13)):
        return sheet
    times = Column(years[0].title, (years[0].values[:, None] + np.arange(12) / 12).ravel(), unit="years")
    values = Column("value", np.column_stack([column.values for column in months]).ravel())
    times.fault, values.fault = years[0].fault, next((c.fault for c in months if c.fault), None)
    return Sheet([times, values], remarks=[*sheet.remarks, "The twelve months were read as one signal."])


def as_dates(column: Column) -> Column:
    """Numbers such as 19580329 and 195803 as dates. Other columns are left as they are."""
    values = column.values
    if column.kind != "number" or not YEARS[0] * 100 < values[0] < YEARS[1] * 10_000:
        return column
    packed = values if values[0] > YEARS[0] * 10_000 else 100 * values + 1
    if not (YEARS[0] * 10_000 < packed.min() and packed.max() < YEARS[1] * 10_000) or (values % 1).any():
        return column
    year, month, day = packed // 10_000, packed // 100 % 100, packed % 100
    # No counter passes from one month to the next without leaving the calendar.
    is_told = len(np.unique(values)) > 31 or "date" in words(column.title)
    is_told |= packed is values and len(values) > 31 and np.ptp(values) > 0 and np.diff(values).min() >= 0
    if not is_told or month.min() < 1 or month.max() > 12 or day.min() < 1 or day.max() > 31:
        return column
    return replace(column, kind="date", values=month_starts(year, month) + (day - 1) * DAY)


def joined_time(columns: list[Column]) -> tuple[Column, list[Column]] | None:
    """A time that is spread over columns whose titles or kinds say so, and those columns."""
    parts = titled_parts(columns)
    dates = [column for column in columns if column.kind == "date" and not np.any(column.values % DAY > 0)]
    clocks = [column for column in columns if column.kind == "clock"]
    used, values = list[Column](), np.zeros(1)
    if dates:
        used, finer = dates[:1], ["hour", "minute", "second"]
    elif "year" in parts and not np.any(parts["year"].values % 1 > 0):
        used, month = [parts["year"]], np.ones(1)
        for part, months in (("quarter", 3), ("month", 1)):
            if part in parts and _divides(parts["year"].values, parts[part].values, 12 // months):
                used, month = [parts["year"], parts[part]], months * (parts[part].values - 1) + 1
        values, finer = month_starts(full_years(parts["year"].values), month), list(CLOCK_PARTS)
    else:
        finer = [part for part in CLOCK_PARTS if part in parts and (part == "day" or not clocks)]
        finer = list(CLOCK_PARTS)[list(CLOCK_PARTS).index(finer[0]) :] if finer else []
    for part in finer:
        length, most = CLOCK_PARTS[part]
        is_after_whole = not used or used[-1].kind == "date" or not np.any(used[-1].values % 1 > 0)
        if part not in parts or not is_after_whole:
            break
        own = parts[part].values
        if used and not (_divides(values, own, most) if part == "day" else _wraps(own, most)):
            break
        used.append(parts[part])
        values = values + (parts[part].values - (part == "day")) * length
    if clocks and used and used[-1] not in (parts.get("hour"), parts.get("minute"), parts.get("second")):
        used.append(clock := next((c for c in clocks if names_time(c.title)), clocks[0]))
        values = values + clock.values
    if len(used) < 2:
        return None
    joined = _joined(values + (dates[0].values if dates else 0), used)
    joined.readings = {order: days + values for order, days in used[0].readings.items()}
    return joined, used


def spelled_time(columns: list[Column]) -> tuple[Column, list[Column]] | None:
    """As `joined_time`, where only the values say so."""
    found = untitled_time(columns)
    return found and (_joined(*found), found[1])


def _joined(values: np.ndarray, used: list[Column]) -> Column:
    name = " and ".join([", ".join(column.name for column in used[:-1]), used[-1].name])
    return Column(name, values, "date", name=name, fault=next((c.fault for c in used if c.fault), None))


def in_standard_time(time: Column, columns: list[Column]) -> Column:
    """Dates and clock times, with summer time undone where a column of zones such as EST and EDT shows it."""
    summer, winter = ([*map(label_code, names)] for names in (SUMMER_TIMES, SUMMER_TIMES.values()))
    for column in columns if time.kind in ("date", "clock") else ():
        if column.kind == "text" and np.isin(column.values, summer + winter).all():
            shift = np.isin(column.values, summer) * DAY / 24
            if np.ptp(shift):
                readings = {order: values - shift for order, values in time.readings.items()}
                return replace(time, values=time.values - shift, readings=readings)
    return time


def _divides(coarse: np.ndarray, values: np.ndarray, most: float) -> bool:
    """As `_wraps`, for the month or the day, which in a short table may fall once or never."""
    steps = np.diff(values)[np.diff(np.broadcast_to(coarse, values.shape)) == 0]
    is_one_way = not (np.any(steps > 0) and np.any(steps < 0))
    return _wraps(values, most) or (is_one_way and not np.any((values < 1) | (values > most)))


def _wraps(values: np.ndarray, most: float) -> bool:
    """Whether it is part of a time. "Hour" and "minute" may also be one time, given twice."""
    changes = np.diff(values)
    is_bounded = not np.any(values < 0) and not np.any(values > most)
    return is_bounded and bool(np.sum(changes > 0) >= np.sum(changes < 0) > 0 or not changes.any())


def as_numbers(column: Column) -> Column:
    """Dates and clock times as seconds from the first, or as years if they go by months."""
    if column.kind not in ("date", "clock"):
        return column
    column = _in_one_order(column) if column.readings else column
    is_known = np.isfinite(column.values)
    known, values, unit = column.values[is_known], np.full(len(is_known), np.nan), "s"
    if column.kind == "clock":
        # A clock starts again at midnight, and one that shows only minutes does so every hour.
        lap = DAY / 24 if DAY / 24 - 5 * SECOND <= known.max(initial=0) < DAY / 24 else DAY
        known = known + lap * np.cumsum(np.diff(known, prepend=known[:1]) < -lap / 2)
    if column.kind == "date" and (years := _as_years(known)) is not None:
        values[is_known], unit = years, "years"
    else:
        values[is_known] = (known - known[:1]) / SECOND
    return replace(column, values=values, kind="number", unit=unit, readings={})


def _as_years(moments: np.ndarray) -> np.ndarray | None:
    """Months differ in length, but are even steps. Their dates are the first, the middle or the last."""
    steps = np.abs(np.diff(moments))
    if not steps.any() or steps[steps > 0].min() < 27 * DAY:
        return None
    dates = moments.astype(np.int64).astype("datetime64[us]")
    months = dates.astype("datetime64[M]")
    return 1970 + months.astype(int) / 12 if np.ptp(microseconds(dates - months)) <= 4 * DAY else None


def _in_one_order(column: Column) -> Column:
    """Of the ways to read 01/02/2024, the only one that gives dates throughout, or that has no jumps."""
    is_date = np.isfinite(list(column.readings.values())).any(axis=0)
    distinct: dict[str, np.ndarray] = {}
    for order, values in column.readings.items():
        steps = np.diff(values[is_date])
        if np.isfinite(steps).all() and not any(np.array_equal(steps, seen) for seen in distinct.values()):
            distinct[order] = steps
    even = [
        order
        for order, steps in distinct.items()
        if (steps > 0).any() and np.abs(steps).max() <= _EVEN * np.median(np.abs(steps[steps != 0]))
    ]
    if len(distinct) == 1:
        return replace(column, values=column.readings[next(iter(distinct))])
    if len(even) == 1:
        remark = f"The dates were read with the {even[0]}, as only then are they evenly spaced."
        return replace(column, values=column.readings[even[0]], remark=remark)
    orders = " or the ".join(distinct) or "day first in some rows and the month first in others"
    doubt = f"Its dates may have the {orders}. Write them as 2024-02-01, with the year first."
    return replace(column, values=column.readings[next(iter(distinct), "day first")], doubt=doubt)
