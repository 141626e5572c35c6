"""Columns as a file holds them, before the time and the signals are told apart."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from femphase.formats.recordings.titles import split_title
from femphase.runtime.errors import InputError, unknown
from femphase.runtime.limits import RECORDING_SAMPLES
from femphase.runtime.memory import free_memory

# Dates and clock times are microseconds, which a float holds exactly. Text is a number for each label.
Kind = Literal["number", "date", "clock", "text", "unread"]


@dataclass(eq=False)
class Column:
    title: str
    values: np.ndarray
    kind: Kind = "number"
    unit: str | None = None
    name: str = ""
    fault: str | None = None  # why it cannot be used
    doubt: str | None = None  # why it cannot be the time
    remark: str | None = None  # to be made if it is used
    sweep: int | None = None  # where trials lie side by side
    is_index: bool = False  # of a pandas object, and so no signal
    readings: dict[str, np.ndarray] = field(default_factory=dict)  # of dates, by the order of their parts


class Interval(NamedTuple):
    """The time between samples, as a file states it."""

    dt: float
    unit: str | None
    source: str

    @property
    def seconds(self) -> float:
        """For comparing those of one file, where a step with no unit counts as seconds."""
        return self.dt / (1000 if self.unit == "ms" else 1)


class LineAbove(NamedTuple):
    """The line above the first row, if it names no time or unit. It may be a title, or a garbled row."""

    number: int
    text: str
    is_like_a_row: bool


@dataclass
class Sheet:
    columns: list[Column]
    interval: Interval | None = None
    breaks: list[int] = field(default_factory=list)  # the rows at which later trials begin
    remarks: list[str] = field(default_factory=list)
    has_only_signals: bool = False  # so that a ramp among them is no time
    counts: np.ndarray | None = None  # the number of each row's sample, if the sampling paused
    doubt: str | None = None  # why no rate that the file states was taken
    above: LineAbove | None = None

    def __post_init__(self) -> None:
        parts = [split_title(column.title) for column in self.columns]
        counts = Counter(name for name, _ in parts)
        for k, (column, (name, unit)) in enumerate(zip(self.columns, parts), 1):
            # In "Channel (1)" and "Channel (2)" the brackets are part of the name.
            column.name = column.name or (name if counts[name] == 1 else column.title) or f"column{k}"
            column.unit = column.unit or unit
            if np.isinf(column.values).any():
                column.values = np.where(np.isinf(column.values), np.nan, column.values)

    def find(self, wanted: str) -> list[Column]:
        """The column of this name or number, or all the sweeps of one signal."""
        found = [self.columns[k] for k in positions(wanted, [(c.name, c.title) for c in self.columns])]
        if len({column.sweep for column in found}) < len(found):
            raise InputError(f"Several columns are called {wanted}. Choose them by their numbers, from 1.")
        return found


def positions(wanted: str, spellings: list[tuple[str, str]]) -> list[int]:
    """Of the columns, each a name and a title, that go by this name, or else by this number from 1."""
    wanted = wanted.strip()
    for spell in (str, str.casefold, lambda title: split_title(title)[0].casefold()):
        if found := [k for k, pair in enumerate(spellings) if spell(wanted) in map(spell, pair) and wanted]:
            return found
    if wanted.isdecimal() and len(wanted) < 10 and 1 <= int(wanted) <= len(spellings):
        return [int(wanted) - 1]
    raise unknown("column", wanted, {name for name, _ in spellings})


def require_few_enough(samples: int) -> None:
    if samples > RECORDING_SAMPLES:
        raise InputError(
            f"It has more than the limit of {RECORDING_SAMPLES:,} samples. Save a part of it, or save it at "
            "a lower rate."
        )


def require_room(numbers: int) -> None:
    """Reading holds each number about three times."""
    needed = 3 * 8 * numbers
    if needed > 2**26 and needed > free_memory():
        raise InputError(
            f"Reading it needs about {needed / 2**30:.1f} GB of memory, more than is free. Save a part."
        )
