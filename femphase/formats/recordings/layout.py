"""Where the table lies in a text file, what separates its cells, and what its columns are called."""

import csv
import re
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from femphase.formats.recordings import titles
from femphase.formats.recordings.cells import kind_of, usual_kind
from femphase.formats.recordings.lines import EDGE_LINES, LineCensus
from femphase.formats.recordings.sheet import Kind, LineAbove
from femphase.runtime.errors import InputError, quoted

_NO_ROWS = "It has no rows of numbers. Give one row for each time."
_COMMENT = re.compile(r'[ \t"]*(#(?!N/A|[A-Z/0]+!)|%|//|```)')
_END_COMMENT = re.compile(r"\s#(?!N/A|[A-Z/0]+!).*")
_SUMMARY = re.compile(r"\W*(total|sum|mean|average)\b", re.I)
_SETTING = re.compile(r"[:=]( \d|$)")
_GARBLED = re.compile(r"[-+.]?\d.*|.*[.,:]\d.*")
_LOOK_AHEAD = 10  # lines in which a header shows that the numbers above it were settings


@dataclass
class TextLayout:
    separator: str
    width: int
    kinds: list[Kind | None] = field(default_factory=list)
    has_row_names: bool = False
    first: int = 0  # the rows are the lines from `first` up to `end`, counted from 0
    end: int = 0
    titles: list[str] = field(default_factory=list)  # may be more than the rows fill
    units: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)

    def cells(self, line: str) -> list[str]:
        if line.startswith("'"):
            line = line.replace("'", '"')
        if '"' not in line:
            return line.split(None if self.separator == " " else self.separator)
        text = line.strip().replace("\t", " ") if self.separator == " " else line
        return next(csv.reader([text[:100_000]], delimiter=self.separator, skipinitialspace=True))

    def row(self, line: str) -> list[str]:
        return self.cells(_END_COMMENT.sub("", line) if "#" in line and '"' not in line else line)

    def fits(self, line: str) -> bool:
        """Whether it has a value, and has nothing of the wrong kind."""
        cells = [] if is_comment(line) else self.row(line)
        pairs = [(kind_of(cell), kind) for cell, kind in zip(cells, self.kinds) if kind not in ("text", None)]
        is_whole = len(cells) >= (self.width if self.separator == " " else min(self.width, 2))
        return is_whole and any(own for own, _ in pairs) and all(own in (kind, None) for own, kind in pairs)

    def names(self, line: str) -> list[str]:
        """The cells of a line that may be a header."""
        line = re.sub(r"^\s*(#+|%+|//)(?![,;\t])\s*", "", line)
        # LabChart and BioSPPy give the names as a setting.
        line = re.sub(r"^ChannelTitle=", "time", line).removeprefix("Labels:=")
        cells = [cell.strip() for cell in self.cells(line)]
        if self.separator == " " and len(cells) != self.width:
            for pattern in (r"\s+(?![\s(\[#])", r"\s{2,}|\t"):
                if len(merged := re.split(pattern, line.strip())) == self.width:
                    return merged
        while len(cells) > self.width and not cells[-1]:
            cells.pop()
        return cells


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line))


def is_empty(line: str) -> bool:
    return not line.strip(' \t,;|"')


def find_layout(survey: LineCensus) -> TextLayout:
    lines = [line for line in survey.sample if not is_empty(line) and not is_comment(line)]
    # The later lines are free of the settings, which in a short file may outnumber the rows.
    numeric = [line for line in lines if re.search(r"\d", line)]
    body = numeric[len(numeric) // 3 :]
    if not body:
        raise InputError(_NO_ROWS)
    layout = _separated(body[:: len(body) // 400 + 1])
    if (layout.separator, layout.width) == (",", 2) and _is_one_column(survey.head, body):
        layout = TextLayout(";", 1)
    rows = [layout.row(line) for line in body]
    layout.kinds = [usual_kind([row[k] for row in rows if k < len(row)]) for k in range(layout.width)]
    layout.has_row_names = layout.kinds[0] != "number" or _is_numbered(layout, survey.tail[:-1])
    _find_start(layout, survey.head)
    _find_end(layout, survey)
    return layout


def _separated(lines: list[str]) -> TextLayout:
    for separator in ";\t|, ":
        rows = [TextLayout(separator, 0).row(line) for line in lines]
        counts = Counter(map(len, rows))
        width = max(counts, key=lambda width: (counts[width], width))
        # In "0,1 2,5" the commas are decimal, and in "23:59:00,5 2" too.
        is_split = sum(any(re.fullmatch(r"\d+ +-?\d+", cell.strip()) for cell in row) for row in rows)
        is_grouped = separator == " " and all(kind_of(line) == "number" for line in lines) and len(counts) > 1
        if width > 1 and not (separator == "," and is_split > len(rows) / 2) and not is_grouped:
            return TextLayout(separator, width)
    return TextLayout(";", 1)


def _is_one_column(head: list[str], body: list[str]) -> bool:
    """Whether lines such as "1,25" are single numbers."""
    if not all(re.fullmatch(r"\s*-?\d+(,\d+([eE][-+]?\d+)?)?\s*", line) for line in body[:-1]):
        return False
    above = [line for line in head[:EDGE_LINES] if kind_of(line) == "text" and not is_empty(line)]
    if above and "," in above[-1]:
        return False
    if any(re.search(r",0\d|^\s*-0,", line) for line in body) or sum("," not in line for line in body) > 1:
        return True
    pairs = np.array([m.groups() for line in head if (m := re.fullmatch(r"(-?\d+),(\d+)", line))], float)
    # Digits after a decimal comma are unrelated from row to row.
    if len(pairs) < 20 or (np.diff(pairs[:, 0]) > 0).mean() > 0.9:
        return False
    if np.diff(pairs[:, 1]).std() <= pairs[:, 1].std():
        return False
    if not above or is_comment(above[-1]):
        raise InputError(
            "Its rows may be single numbers with decimal commas, or two columns of whole numbers. Add a "
            "first line with one name for each column."
        )
    return True


def _is_numbered(layout: TextLayout, lines: list[str]) -> bool:
    firsts = [layout.row(line)[0].strip() for line in lines[-_LOOK_AHEAD:] if layout.fits(line)]
    return all(map(str.isdecimal, firsts)) and set(np.diff(np.array(firsts, float))) == {1}


def _find_start(layout: TextLayout, head: list[str]) -> None:
    headers: dict[int, list[str]] = {}
    for number, line in enumerate(head[: EDGE_LINES + 1]):
        if layout.fits(line) and not _is_numbered_header(layout, head[number : number + 2]):
            coming = [text for text in head[number + 1 : number + _LOOK_AHEAD] if not is_empty(text)]
            if not any(_is_new_header(layout, text, headers) for text in coming[:-1]):
                break
        elif _is_header(layout, names := layout.names(line)):
            headers[number] = names
        elif number - 1 in headers and _is_flawed_row(layout, line, headers[number - 1]):
            break
    else:
        raise InputError(_NO_ROWS)
    # Rows may begin with missing values.
    while number and head[number - 1].strip() and not any(map(kind_of, layout.row(head[number - 1]))):
        number -= 1
    layout.first = number
    _choose_header(layout, headers)
    if not layout.titles and number and not is_comment(head[number - 1]):
        names = layout.names(head[number - 1])
        if 1 < len(names) < layout.width and titles.names_time(names[0]) and layout.separator == ",":
            raise InputError(
                f"Line {number} names {len(names)} columns, but the rows have {layout.width} cells. If the "
                "numbers have commas in them, separate the columns with semicolons. If not, name each column."
            )


def line_above(layout: TextLayout, head: list[str]) -> LineAbove | None:
    number = max(
        (k for k in range(layout.first) if not is_empty(head[k]) and not is_comment(head[k])), default=-1
    )
    if number < 0:
        return None
    cells = [cell.strip() for cell in layout.row(head[number])]
    odd = [
        cell
        for cell, kind in zip(cells, layout.kinds)
        if kind != "text" and kind_of(cell) not in (kind, None)
    ]
    if any(titles.names_time(cell) or titles.is_time_unit(cell.strip("()[]")) for cell in odd):
        return None
    is_like_a_row = len(cells) == layout.width and bool(odd) and all(map(_is_garbled, odd))
    return LineAbove(number + 1, head[number], is_like_a_row)


def _is_garbled(cell: str) -> bool:
    """Whether it was meant for a number or a time, as 0.5x and O.51 were, and A12 was not."""
    is_mostly_digits = len(re.findall(r"[\d.,:]", cell)) >= len(cell) / 2
    return kind_of(cell) == "text" and is_mostly_digits and bool(_GARBLED.fullmatch(cell))


def _is_numbered_header(layout: TextLayout, lines: list[str]) -> bool:
    """pandas numbers the columns that have no names."""
    names, numbers = layout.names(lines[0]), [str(k) for k in range(layout.width)]
    if layout.width > 1 and names == numbers:
        return bool(re.match(r"0\.0+[^\d]", lines[-1]))
    return names == ["", *numbers[:-1]]


def _is_new_header(layout: TextLayout, line: str, seen: dict[int, list[str]]) -> bool:
    names = layout.names(line)
    titled = [name for name, kind in zip(names, layout.kinds) if kind]
    is_words = len(titled) > 1 and all(kind_of(name) == "text" for name in titled)
    return is_words and not is_comment(line) and not any(map(_is_telling, seen.values()))


def _is_flawed_row(layout: TextLayout, line: str, above: list[str]) -> bool:
    cells = layout.row(line)
    if len(cells) != layout.width or is_comment(line) or _SETTING.search(cells[0]):
        return False
    is_alike = any(kind_of(cell) == kind != "text" for cell, kind in zip(cells, layout.kinds) if kind)
    has_units = any(cell.strip(" -") and titles.is_unit(cell.strip()) for cell in cells)
    return is_alike and not has_units and _is_telling(above)


def _is_telling(names: list[str]) -> bool:
    return any(titles.names_time(name) or titles.names_counter(name) for name in names)


def _is_header(layout: TextLayout, names: list[str]) -> bool:
    kinds = [kind_of(name) for name in names]
    if "date" in kinds or "clock" in kinds or any(map(_SETTING.search, names)):
        return False
    if "number" in kinds:
        # Channels may have numbers for names, but "Gain,1000" is a setting.
        is_counted = names[-1] in (str(layout.width - 1), str(layout.width - 2)) and names[0] in ("", "0")
        is_named = titles.names_time(names[0]) or titles.words(names[0]) in ("frame", "sample", "index")
        return len(names) == layout.width and (is_counted or is_named)
    if len(names) == layout.width - 1 and "text" in kinds:
        # R gives no title to the names of its rows, and a space parts a date from its time.
        return layout.kinds[-1] is None or layout.has_row_names
    return len(names) >= layout.width and "text" in kinds


def _choose_header(layout: TextLayout, headers: dict[int, list[str]]) -> None:
    def filled(number: int) -> int:
        return sum(map(bool, headers.get(number, [])[: layout.width]))

    def is_units(number: int) -> bool:
        pairs = list(zip(headers.get(number - 1, []), headers[number]))
        if any(titles.names_time(name) and titles.is_time_unit(unit.strip("()[]")) for name, unit in pairs):
            return True
        return filled(number - 1) >= filled(number) and all(map(titles.is_unit, headers[number]))

    def merit(number: int) -> tuple[bool, bool, int, int]:
        is_exact = len(headers[number]) <= layout.width
        return _is_telling(headers[number]), is_exact, filled(number), number

    used = sum(kind is not None for kind in layout.kinds)
    # A title fills only the first cell, and a sentence has more words than there are columns.
    candidates = [
        number
        for number, names in headers.items()
        if not is_units(number)
        and (any(names[1:]) or used == 1 or _is_telling(names) or len(names) == 1 == layout.first - number)
        and (len(names) <= layout.width or (layout.separator != " " and number == layout.first - 1))
    ]
    if candidates:
        best = max(candidates, key=merit)
        lead = [""] * (len(headers[best]) < layout.width and layout.kinds[-1] is not None)
        layout.titles = lead + headers[best]
        if best + 1 in headers and is_units(best + 1):
            layout.units = lead + [unit.strip("()[]") for unit in headers[best + 1]]


def _find_end(layout: TextLayout, survey: LineCensus) -> None:
    layout.end = survey.length
    filled = max(k + 1 for k, kind in enumerate(layout.kinds) if kind not in ("text", None))
    is_last = True
    for line in reversed(survey.tail[max(0, len(survey.tail) - survey.length + layout.first + 1) :]):
        if not is_empty(line) and not is_comment(line):
            cells = layout.row(line)
            is_cut_off = is_last and len(cells) < filled
            is_row = layout.fits(line) or not any(map(kind_of, cells))
            # A flaw in a row is reported, unless the file ends there.
            is_row |= not is_last and kind_of(cells[0]) == layout.kinds[0] != "text"
            if is_row and not is_cut_off and not _SUMMARY.match(line):
                break
            if is_last:
                layout.remarks.append(
                    f"The last line, {quoted(line, 40)}, is cut off or is no row, and was passed over."
                )
            is_last = False
        layout.end -= 1
    if (count := sum(not is_empty(line) for line in survey.tail[::-1][: survey.length - layout.end])) > 1:
        layout.remarks[:] = [f"{count} lines below the table were passed over."] if not is_last else []
