"""Numbers as people write them, with decimal commas and marks between the thousands."""

import math
import re
from collections.abc import Sequence

_MISSING = {"", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "none", "-", "--", "?", "."}
_MISSING |= {"#div/0!", "#value!", "#num!", "#ref!", "-nan", "+nan"}
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+(?:[{decimal}]\d*)?")
    for mark, decimal in ((",", "."), (".", ","), (" ", ".,"), ("'", ".,"))
}
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1,500 is one and a half, or fifteen hundred
_NEGATIVE = re.compile(r"\(([\d., ]+)\)|([\d., ]+)-")


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in _MISSING


def number(cell: str, thousands: str = "") -> float | None:
    """NaN if it is missing, and None if it is no number. `thousands` settles only cells such as 1,500."""
    cell = cell.strip()
    if thousands and thousands in cell and _EITHER.fullmatch(cell):
        return float(cell.replace(thousands, ""))
    try:
        return float(cell.replace(",", ".").replace("_", "?"))
    except ValueError:
        pass
    for mark, pattern in _GROUPED.items():
        if pattern.fullmatch(cell):
            return float(cell.replace(mark, "").replace(",", "."))
    if (match := _NEGATIVE.fullmatch(cell)) and (size := number(match[1] or match[2], thousands)) is not None:
        return -size
    return math.nan if is_missing(cell) else None


def decimal_marks(cells: Sequence[str]) -> set[str]:
    """The marks that these numbers show to be decimal."""
    marks = set()
    for cell in cells:
        if (found := re.findall("[.,]", cell)) and not _EITHER.fullmatch(cell):
            is_repeated = found.count(found[-1]) > 1
            marks.add(other_mark(found[-1]) if is_repeated else found[-1])
    return marks


def other_mark(mark: str) -> str:
    return "," if mark == "." else "."


def thousands_mark(cells: Sequence[str], in_file: set[str]) -> tuple[str, str | None]:
    """The mark between thousands in a column, and a cell that nothing settles, if there is one.

    `in_file` has the decimal marks of all the columns.
    """
    if own := decimal_marks(cells):
        return other_mark(own.pop()) if len(own) == 1 else "", None
    either = [cell for cell in cells if _EITHER.fullmatch(cell)]
    plain = [abs(float(cell)) for cell in cells if re.fullmatch(r"[-+]?\d+", cell)]
    if not either:
        return "." if in_file == {","} else ",", None
    mark = either[0][-4]
    # Decimals of a fixed length are written for whole numbers too. Thousands begin where 999 ends.
    if max(plain, default=0) >= 100 and min(abs(int(cell[:-4])) for cell in either) < 10:
        return mark, None
    if in_file == {mark} or (mark == "." and "," not in in_file):
        return other_mark(mark), None
    if in_file == {other_mark(mark)} and (plain or mark == ","):
        return mark, None
    return "", either[0]
