"""Dates and clock times in text, as microseconds."""

import datetime
import math
import re
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache

import numpy as np

from femphase.formats.recordings import zones
from femphase.formats.recordings.titles import month_number

SECOND, DAY = 1e6, 86400e6
ORDERS = ("day first", "month first", "year first")
_CLOCK = re.compile(
    r"(?:^|[T _])(\d{1,6}):(\d\d?)(?::(\d\d?))?(?:[.,:](\d+))? ?([AP]M\b)? ?"
    r"(Z|UT|[A-Z]{3,5})? ?(?:([-+])(\d\d?):?(\d\d)?)?"
    rf"(?: ?[(\[]!?([-+/\w ]{{1,50}})[)\]]| ({zones.REGION}|[A-Z]{{3,5}}|[A-Z. ]{{1,40}} Time))?"
    r"(?:\[[-\w!]+=[-\w]+\])?(?P<year> \d{4})?$",
    re.I,
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,9})?)?)?", re.ASCII)
_ISO_ZONE = re.compile(r" ?(Z|UTC|[-+]\d\d:?\d\d)?( ?\[[-+/\w]+\])?")
_EPOCH = datetime.date(1970, 1, 1)
_NO_DATE = (math.nan,) * len(ORDERS)


def stamp(cell: str) -> tuple[str, float] | None:
    """The text of the date, which may be empty, and the time of day. None if the cell is neither."""
    cell = cell.strip()
    match = _CLOCK.search(cell)
    date = cell[: match.start()].strip(" ,") if match else cell
    if match and match["year"]:
        date += match["year"]  # as in "Mon Jan 1 00:00:00 UTC 2001"
    if (date or not match) and all(map(math.isnan, midnights(date))):
        return None
    if not match:
        return date, 0.0
    hours, minutes, seconds, fraction, half, zone, sign, zone_hours, zone_minutes, *names, _ = match.groups()
    if fraction and seconds is None:
        hours, minutes, seconds = "0", hours, minutes
    hour = int(hours) % 12 + 12 * (half.upper() == "PM") if half else int(hours)
    offset = 60 if any(name and zones.is_summer_time(name) for name in (zone, *names)) else 0
    if sign:
        offset = int(f"{sign}1") * (60 * int(zone_hours) + int(zone_minutes or 0))
    whole = 60 * (60 * hour + int(minutes) - offset) + int(seconds or 0)
    return date, whole * SECOND + (float(f"0.{fraction}e6") if fraction else 0)


def region_of(cell: str) -> str | None:
    """A zone such as Europe/London, if the cell names one and gives no offset."""
    match = _CLOCK.search(cell.strip())
    if not match or match[6] or match[7]:
        return None
    name = match[10] or match[11] or ""
    return name if "/" in name else None


@lru_cache(maxsize=1024)
def midnights(date: str) -> tuple[float, ...]:
    """The start of the day in each of the `ORDERS`, or NaN where that order gives no date."""
    if match := re.fullmatch(r"(\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d)", date):
        a, b, c = int(match[1]), int(match[3]), int(match[4])
        if match[2] == ".":
            return (_midnight(_year(c), b, a), math.nan, math.nan)
        year_first = _midnight(_year(a), b, c) if len(match[1]) == 2 else math.nan
        return (_midnight(_year(c), b, a), _midnight(_year(c), a, b), year_first)
    if match := re.fullmatch(r"(\d{4})[-/.M](\d\d?)(?:[-/.](\d\d?))?", date):
        day = _midnight(int(match[1]), int(match[2]), int(match[3] or 1))
    elif match := re.fullmatch(r"(\d\d?)[-/](\d{4})", date):
        day = _midnight(int(match[2]), int(match[1]), 1)
    elif match := re.fullmatch(r"(\d{4})[- ]?Q([1-4])", date, re.I):
        day = _midnight(int(match[1]), 3 * int(match[2]) - 2, 1)
    elif match := re.fullmatch(r"(\d{1,6}) days?", date):
        day = int(match[1]) * DAY
    else:
        day = _with_month_name(date) if len(date) < 40 else math.nan
    return (day,) * len(ORDERS)


def _with_month_name(date: str) -> float:
    months = [month for word in re.findall("[A-Za-z]+", date) if (month := month_number(word))]
    numbers = [int(digits) for digits in re.findall(r"\d+", date)]
    if len(months) == 1 and len(numbers) == 1 and numbers[0] >= 1000:
        return _midnight(numbers[0], months[0], 1)
    if len(months) == 1 and len(numbers) == 2:
        day, year = numbers if numbers[0] <= 31 else numbers[::-1]
        return _midnight(_year(year), months[0], day)
    return math.nan


def _year(year: int) -> int:
    """Two digits stand for 1969 to 2068, as in POSIX."""
    return year if year >= 100 else 1969 + (year - 69) % 100


def _midnight(year: int, month: int, day: int) -> float:
    try:
        return (datetime.date(year, month, day) - _EPOCH).days * DAY
    except (ValueError, OverflowError):
        return math.nan


def microseconds(moments: np.ndarray) -> np.ndarray:
    """Of NumPy's dates since 1970, or of its durations."""
    if moments.dtype.kind == "M":
        moments = moments.astype("datetime64[us]") - np.datetime64(0, "us")
    return moments / np.timedelta64(1, "us")


def month_starts(year: np.ndarray, month: np.ndarray) -> np.ndarray:
    months = 12 * (year - 1970) + month - 1
    is_known = np.abs(months) < 12 * 10_000
    starts = microseconds(np.where(is_known, months, 0).astype(int).astype("datetime64[M]"))
    return np.where(is_known, starts, np.nan)


def read_stamps(cells: Sequence[str], has_date: bool) -> np.ndarray:
    """Shape (cells, orders), or (cells, 1) if the order cannot matter. NaN for what is not of this kind."""
    # NumPy is far quicker, and takes ISO dates that are all in one zone.
    if has_date and (first := _ISO.match(cells[0])) and (found := stamp(cells[0])):
        zone = cells[0][first.end() :]
        local = [cell.removesuffix(zone) for cell in cells if cell.endswith(zone)]
        if _ISO_ZONE.fullmatch(zone) and len(local) == len(cells) and all(map(_ISO.fullmatch, local)):
            with suppress(ValueError):
                times = microseconds(np.array(local, "datetime64[us]"))[:, None]
                return times + (midnights(found[0])[0] + found[1] - times[0])
    stamps = [found if (found := stamp(cell)) and bool(found[0]) == has_date else None for cell in cells]
    times = np.array([found[1] if found else math.nan for found in stamps]).reshape(-1, 1)
    if not has_date:
        return times
    days = np.array([midnights(found[0]) if found else _NO_DATE for found in stamps]).reshape(-1, len(ORDERS))
    return times + (days[:, :1] if np.array_equal(days, days[:, [0, 0, 0]], equal_nan=True) else days)
