"""Columns of text cells, read as numbers, dates, clock times or labels."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from femphase.formats.recordings import dates, numerals, zones
from femphase.formats.recordings.sheet import Column, Kind
from femphase.formats.recordings.titles import is_unit, month_number, words
from femphase.runtime.errors import quoted

_WITH_UNIT = re.compile(r"([-+]?[\d.,]+(?:[eE][-+]?\d+)?) ?([^\d\s.,]+)")
_TELLING_CELLS = 200  # are enough to tell a column's kind


def kind_of(cell: str) -> Kind | None:
    """None for a missing value."""
    if numerals.is_missing(cell):
        return None
    if numerals.number(cell) is not None or _unit_of(cell):
        return "number"
    found = dates.stamp(cell)
    return "text" if found is None else "date" if found[0] else "clock"


def usual_kind(cells: Sequence[str]) -> Kind | None:
    filled = [cell for cell in cells if not numerals.is_missing(cell)]
    counts = Counter(map(kind_of, filled[:: len(filled) // _TELLING_CELLS + 1]))
    return max(counts, key=lambda kind: (counts[kind], kind != "text"), default=None)


def _unit_of(cell: str) -> str | None:
    match = _WITH_UNIT.fullmatch(cell.strip())
    return match[2] if match and is_unit(match[2]) and match[2] != "-" else None


class ColumnReader:
    """Gathers one column, a block at a time. How it is written is settled first, from a sample."""

    def __init__(self, title: str, sample: Sequence[str], decimal_marks: set[str]) -> None:
        sample = [cell.strip() for cell in sample if not numerals.is_missing(cell)]
        self.column = Column(title, np.empty(0), usual_kind(sample) or "number")
        self.blocks: list[np.ndarray] = []
        self.thousands, self.suffix, self.scale = "", "", 1.0
        self.regions = set(map(dates.region_of, sample)) if self.column.kind == "date" else {None}
        self.has_month_names = words(title) == "month" and bool(sample) and all(map(month_number, sample))
        if self.has_month_names:
            self.column.kind = "number"
        elif self.column.kind == "number" and sample:
            self._settle_numbers(sample, decimal_marks)
        elif self.column.kind == "clock" and all(re.fullmatch(r"\d+:\d\d", cell) for cell in sample):
            if re.search(r"m:ss?\b|min\w*:s", title, re.I):
                self.scale = 1 / 60
            elif not re.search("h:m", title, re.I):
                self.column.remark = (
                    f"Times such as {sample[-1]} were read as hours and minutes. If they are minutes and "
                    "seconds, put (mm:ss) in the column's title."
                )

    def _settle_numbers(self, sample: list[str], decimal_marks: set[str]) -> None:
        self.column.unit = _unit_of(sample[len(sample) // 2])
        self.suffix = self.column.unit or ""
        sample = [cell.removesuffix(self.suffix).strip() for cell in sample]
        numbers = [cell for cell in sample if numerals.number(cell) is not None]
        self.thousands, unsettled = numerals.thousands_mark(numbers, decimal_marks)
        grouped = (cell for cell in numbers if numerals.number(cell) != numerals.number(cell, self.thousands))
        if cell := next(grouped, None):
            self.column.remark = f"{quoted(cell)} was read as {numerals.number(cell, self.thousands):g}."
        if unsettled:
            doubt = f"{quoted(unsettled)} may have a decimal mark or a mark between thousands."
            remedy = f"{doubt} Save the numbers with decimal points, and with no other marks."
            self.column.doubt = remedy
            self.column.remark = f"{doubt} It was read as a decimal; the phase is the same either way."
            # Among whole numbers the choice changes the signal's shape, and not only its scale.
            if any(cell.lstrip("+-").isdecimal() for cell in numbers):
                self.column.fault = remedy

    @property
    def is_plain(self) -> bool:
        """Whether `float` is right about every cell that it takes."""
        return self.column.kind == "number" and not self.has_month_names and self.thousands != "."

    def add(self, cells: Sequence[str], lines: Sequence[int]) -> None:
        self.blocks.append(values := self.read(cells))
        if self.column.fault is None and (k := self.first_flaw(cells, values)) is not None:
            kind = "clock time" if self.column.kind == "clock" else self.column.kind
            self.column.fault = (
                f"Line {lines[k]}: {quoted(cells[k])} is not a {kind}. Correct it or empty the cell."
            )

    @staticmethod
    def first_flaw(cells: Sequence[str] | np.ndarray, values: np.ndarray) -> int | None:
        unread = np.flatnonzero(np.isnan(values).reshape(len(values), -1).all(axis=1)).tolist()
        return next((k for k in unread if not numerals.is_missing(cells[k])), None)

    def read(self, cells: Sequence[str]) -> np.ndarray:
        if self.column.kind == "text":
            codes = {cell: label_code(cell) for cell in set(cells)}
            return np.array([codes[cell] for cell in cells])
        if self.column.kind != "number":
            return self.scale * dates.read_stamps(cells, self.column.kind == "date")
        if self.has_month_names:
            return np.array(list(map(month_number, cells)), float)
        if self.is_plain:
            with suppress(ValueError):
                return np.array([float(cell or "nan") for cell in cells])
        bare = (cell.rstrip().removesuffix(self.suffix) for cell in cells)
        return np.array([numerals.number(cell, self.thousands) for cell in bare], float)

    def finished(self) -> Column:
        blocks, self.blocks = self.blocks, []
        if self.column.kind in ("date", "clock"):
            count = max(block.shape[1] for block in blocks)
            readings = np.concatenate([np.broadcast_to(block, (len(block), count)) for block in blocks]).T
            if any(self.regions):
                readings = self._in_universal_time(readings)
            self.column.values = readings[0]
            self.column.readings = dict(zip(dates.ORDERS, readings)) if count > 1 else {}
        else:
            self.column.values = np.concatenate(blocks)
        return self.column

    def _in_universal_time(self, readings: np.ndarray) -> np.ndarray:
        names = sorted(filter(None, self.regions))
        if len(names) == 1:
            with suppress(KeyError, ValueError, OverflowError, OSError):
                return np.array([zones.universal(local, names[0]) for local in readings])
        cause = "Its times are in several zones" if names[1:] else f"The zone {names[0]} is not known here"
        self.column.doubt = f"{cause}. Write each time with its offset, such as +01:00."
        return readings


def label_code(cell: str) -> float:
    """Equal for equal labels, so that no text need be kept."""
    return math.nan if numerals.is_missing(cell) else float(hash(cell.strip().casefold()) % 2**52)


def column_of_text(title: str, cells: Sequence[str]) -> Column:
    reader = ColumnReader(title, cells[:: len(cells) // 5000 + 1], set())
    reader.add(cells, range(1, len(cells) + 1))
    return reader.finished()
