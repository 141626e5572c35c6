"""Tables in text files: CSV as people save it, Axon text files, and XPPAUT's output."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from femphase.formats.recordings import lines as text_lines
from femphase.formats.recordings import numerals
from femphase.formats.recordings.cells import ColumnReader, kind_of
from femphase.formats.recordings.layout import TextLayout, find_layout, is_comment, is_empty, line_above
from femphase.formats.recordings.settings import stated_interval
from femphase.formats.recordings.sheet import Column, Sheet, require_few_enough, require_room
from femphase.formats.recordings.titles import sweep_number
from femphase.runtime.errors import InputError


def read_table(path: Path) -> Sheet:
    survey = text_lines.survey(path)
    layout = find_layout(survey)
    require_room(survey.length * layout.width)
    above, top = survey.head[: layout.first], survey.head[layout.first : layout.end]
    sample = [layout.row(line) for line in top[:100] + survey.sample if layout.fits(line)]
    samples = [[row[k].strip() for row in sample if k < len(row)] for k in range(layout.width)]
    numbers = (cells for cells, kind in zip(samples, layout.kinds) if kind == "number")
    marks = set[str]().union(*map(numerals.decimal_marks, numbers))
    titles = layout.titles + [""] * layout.width
    readers = [ColumnReader(title, cells, marks) for title, cells in zip(titles, samples)]
    # In a lone column an empty line is a missing value, unless the file is double-spaced.
    has_blank_gaps = layout.width == 1 and any(top[1::2])
    headings = {_heading(line) for line in above if not is_empty(line)}
    for first, lines in _rows(path, layout):
        if (has_blank_gaps and "" in lines) or not _add_quickly(readers, lines, layout):
            _add_slowly(readers, lines, first, layout, headings, has_blank_gaps)
    columns = [reader.finished() for reader in readers]
    require_few_enough(len(columns[0].values))
    for column, unit in zip(columns, layout.units):
        column.unit = column.unit or unit
    _mark_sweeps(columns, next((layout.names(line) for line in above if "Signals=" in line[:9]), []))
    # XPPAUT ends each row with a space, and its first column is the time, even in steps of 1.
    if not above and layout.separator == " " and layout.width > 1 and all(line[-1:] == " " for line in top):
        columns[0].title, columns[0].name = "t", "column1"
    interval = stated_interval(above, "above the header", "" if "," in marks else ",")
    return Sheet(columns, interval, remarks=layout.remarks, above=line_above(layout, survey.head))


def _rows(path: Path, layout: TextLayout) -> Iterator[tuple[int, list[str]]]:
    """Blocks of the table's lines, each with the number of its first line."""
    start = 0
    for block in text_lines.blocks(path):
        lines = text_lines.split_lines(block)
        if inside := lines[max(0, layout.first - start) : max(0, layout.end - start)]:
            yield max(start, layout.first) + 1, inside
        start += len(lines)


def _heading(line: str) -> str:
    """The same for "Trial 1" and "Trial 2". Joined files repeat what stands above each table."""
    return re.sub(r"\d+", "0", line.strip()) if re.search("[A-DF-Za-df-z]", line) else "\n"


def _add_quickly(readers: list[ColumnReader], lines: list[str], layout: TextLayout) -> bool:
    """NumPy's parser takes a block that has nothing odd in it."""
    is_number = [reader.is_plain and layout.kinds[k] is not None for k, reader in enumerate(readers)]
    marks = {reader.thousands for reader, kind in zip(readers, layout.kinds) if kind == "number"}
    if marks == {"."} and layout.separator != "," and "." not in (block := "\n".join(lines)):
        lines, is_number = block.replace(",", ".").split("\n"), [kind == "number" for kind in layout.kinds]
    if not any(is_number) or not any(map(str.strip, lines)):
        return False
    if not is_number[0] and any(map(is_comment, lines)):
        return False
    fields = np.dtype([("", float if flag else object) for flag in is_number])
    separator = None if layout.separator == " " else layout.separator
    try:
        table = np.loadtxt(lines, fields, comments=None, delimiter=separator, quotechar='"', ndmin=1)
    except ValueError:
        return False
    cells = [table[name] for name in fields.names or ()]
    if not all(is_number) and len(table) != len(lines):
        return False
    # Flaws are left to the slow way, which knows the numbers of the lines and more about quotes.
    parts = [
        part.copy() if flag else r.read(part.tolist()) for r, part, flag in zip(readers, cells, is_number)
    ]
    for reader, part, texts, flag in zip(readers, parts, cells, is_number):
        if not flag and reader.column.fault is None and reader.first_flaw(texts, part) is not None:
            return False
    for reader, part in zip(readers, parts):
        reader.blocks.append(part)
    return True


def _add_slowly(
    readers: list[ColumnReader],
    lines: list[str],
    first: int,
    layout: TextLayout,
    headings: set[str],
    has_blank_gaps: bool,
) -> None:
    width, rows, numbers = layout.width, list[Sequence[str]](), list[int]()
    for number, line in enumerate(lines, first):
        if not line[:1].isdigit():
            is_blank = not line.strip() and layout.separator not in line.strip(" ")
            if (is_blank and not has_blank_gaps) or is_comment(line):
                continue
            if _heading(line) in headings and not layout.fits(line):
                continue
        cells = layout.row(line)
        if len(cells) != width:
            extra = cells[max(width, len(layout.titles)) :]
            is_short = layout.separator == " " and len(cells) < width
            if is_short or any(kind_of(cell) not in (None, "text") for cell in extra):
                remedy = "Correct that line."
                if layout.separator == ",":
                    remedy += " If numbers have commas in them, separate the columns with semicolons."
                raise InputError(f"Line {number} has {len(cells)} cells, and most have {width}. {remedy}")
            cells = [*cells, *[""] * width][:width]
        rows.append(cells)
        numbers.append(number)
    for reader, column in zip(readers, zip(*rows)):
        reader.add(column, numbers)


def _mark_sweeps(columns: list[Column], signals: list[str]) -> None:
    """Titles such as "Trace #2" stand for trials. An Axon file names the signal of each above them."""
    for column, signal in zip(columns, signals + [""] * len(columns)):
        column.sweep = sweep_number(column.title)
        if column.sweep is not None:
            column.name = signal
