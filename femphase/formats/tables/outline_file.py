"""Outlines read from two columns of numbers, as people and spreadsheets save them."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from femphase.formats.files import PathLike, as_path, read_text
from femphase.formats.tables.outline_header import Columns, Heading, named_columns
from femphase.model.parser import NUMBER
from femphase.runtime import limits
from femphase.runtime.errors import InputError, located, quoted

_SIGNED = re.compile(rf"[-+]?{NUMBER}")
_STARTS_LIKE_DATA = re.compile(r"""[\s"',;|]*[-+]?[.,]?\d""")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
# A spreadsheet's error value, such as #DIV/0! or #N/A, is a lost coordinate and no comment.
_COMMENT = re.compile(r"#(?!(N/A|NV|[A-Z/0]{2,9}[!?]|#{3,30})\s*([,;|\t]|[-+]?\d)).*")
_DATE_OR_TIME = re.compile(
    r"(?i)\b(\d{1,4}([-/.])\d\d?\2\d{1,4}|\d\d?:\d\d(:\d\d)?"
    r"|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.? +\d\d?,? +(\d\d:\d\d:\d\d )?\d{4})\b"
)
_TWO_NUMBERS = re.compile(rf"""(?<![\w.])[-+]?{NUMBER}[\s,;|"'()\[\]{{}}]+[-+]?\.?\d""")
_LONGEST_HEADING = 2000


def read_outline(path: PathLike, variables: Sequence[str] | None = None) -> np.ndarray:
    """Read the points of an outline from a text file, for `Polygon` or `Spline`.

    Titles, comments and empty rows are passed over. Anything ambiguous is an error.

    Args:
        path: A file with one row for each point.
        variables: The names of the model's variables, in its order, such as ("v", "n"). A header that
            names the first two, or else x and y, picks the columns. With no such header the file must
            have two columns.

    Returns:
        The points, of shape (n, 2). Units are not converted.

    Examples:
        >>> wall = fp.Spline(fp.read_outline("geometries/bean.csv", ("x", "y")))
        >>> wall.points.shape[1]
        2
    """
    names = list(variables) if isinstance(variables, Iterable) and not isinstance(variables, str) else []
    valid = all(isinstance(name, str) and name for name in names) and len(set(names)) == len(names) > 1
    if variables is not None and not valid:
        raise InputError(
            f'variables must be two or more different names, such as ("v", "n"), not {quoted(variables)}.'
        )
    path = as_path(path)
    text = read_text(path, limits.TEXT_FILE_BYTES).replace("\u2212", "-")
    with located(str(path)):
        lines, comments = [], []
        for number, line in enumerate(text.split("\n"), 1):
            if comment := _COMMENT.search(line):
                comments.append((number, comment[0].strip("# ")))
                line = line[: comment.start()]
            if line.strip(" \t,;|\"'"):
                lines.append((number, line.strip(" ")))
        count = max(len(lines), len(comments) // 2)
        if count > limits.OUTLINE_POINTS + 100:
            raise InputError(f"It has {count} rows; the limit is {limits.OUTLINE_POINTS} points. Thin it.")
        return _points(lines, comments, names)


def _separator(rows: list[str]) -> str:
    """The one that the last rows use, as a pattern."""
    for mark in (";", "|", "\t"):
        if all(mark in row.strip() for row in rows):
            return re.escape(mark)
    rows = [row.strip() for row in rows]
    if all(re.fullmatch(r"[^\s,]+(,\d[^\s,]*)?\s+[^\s,]+(,\d[^\s,]*)?", row) for row in rows):
        return r"\s+"
    if not any("," in row for row in rows):
        return r"\s+"
    return ","


def _cells(line: str, separator: str) -> list[str]:
    """Split outside quotes."""
    protected = re.sub(r'"[^"]*"', lambda match: match[0].replace(",", "\0"), line)
    return [cell.strip(" \t\"'").replace("\0", ",") for cell in re.split(separator, protected)]


def _trimmed(cells: list[str]) -> list[str]:
    filled = [k for k, cell in enumerate(cells) if cell]
    return cells[filled[0] : filled[-1] + 1] if filled else []


def _is_number(cell: str) -> bool:
    return bool(_SIGNED.fullmatch(cell.replace(",", ".")))


def _pair(cells: list[str], columns: Columns | None) -> list[str]:
    """The columns that the header names; or else all of them."""
    if columns is None:
        return _trimmed(cells)
    first, second, width = columns
    # A row may be longer or shorter than the header only if no number can have been shifted.
    fits = (
        not any(map(_is_number, cells[width:])) if len(cells) >= width else sum(map(_is_number, cells)) == 2
    )
    if fits and len(cells) > max(first, second):
        return [cells[first], cells[second]]
    if width == 2 or (abs(first - second) == 1 and not any(cells[: min(first, second)])):
        return _trimmed(cells)[:: 1 if first < second else -1]
    return cells if len(cells) > 2 else []


def _may_be_point(line: str, variables: list[str]) -> bool:
    """Whether a line holds two coordinates in some other dress, such as (1,1), 1mV;2nA or x=1 y=2."""
    line = _DATE_OR_TIME.sub("date", line[:_LONGEST_HEADING])
    line = re.sub(r"(?i)\b\d+ (points|vertices|samples|rows|lines|columns)\b", "count", line)
    names = "|".join(map(re.escape, ["x", "y", *variables]))
    line = re.sub(rf"(?i)\b(({names})\s*[=:]|(np\.)?float\d*)", " ", line)
    cells = [cell for cell in re.split(r"[,;|\t]", line) if cell.strip()]
    cells = cells if len(cells) > 1 else line.split()
    numeric = [bool(re.match(r"(?i)\W*(\d|(nan|inf)\b)", cell)) for cell in cells]
    has_words = bool(re.search(r"[^\W\d]{3}", line))
    return bool(_TWO_NUMBERS.search(line)) or (sum(numeric) > 1 and (all(numeric) or not has_words))


def _is_heading(cells: list[str], header: list[str], rows_below: int) -> bool:
    """Whether a row above the points is a title, a header or their count, and not a damaged point."""
    numeric = [_is_number(cell) for cell in cells]
    if not any(numeric) or cells == [str(rows_below)]:
        return True
    if len(cells) == len(header) > 1:
        return False
    # "Date,2024" and "2024 outline" are titles; "1.O,2" and "nan,2" are points.
    words = [cell for cell in cells if re.fullmatch(r"[^\W\d]{2}[^\d]*", cell)]
    return any(word.lower() not in ("nan", "inf", "na") for word in words) and sum(numeric) <= len(words)


def _points(
    lines: list[tuple[int, str]], comments: list[tuple[int, str]], variables: list[str]
) -> np.ndarray:
    separator = _separator([line[:200] for _, line in lines if _STARTS_LIKE_DATA.match(line)][-3:])
    header: list[str] = []
    above, width = 0, len(_cells(lines[-1][1], separator)) if lines else 0
    for _, line in lines:
        cells = _cells(line, separator)
        like_last_row = len(cells) == width and sum(map(_is_number, cells)) > 1
        if (
            like_last_row
            or _may_be_point(line, variables)
            or not _is_heading(cells, header, len(lines) - above - 1)
        ):
            break
        header = [] if any(map(_is_number, cells)) else cells
        above += 1
    if above == len(lines):
        raise InputError("It has no rows of two numbers. Save x and y as two columns of plain text.")
    first_number, first_line = lines[above]
    headings = [
        Heading(number, text, _cells(text, separator), is_comment, number < first_number)
        for group, is_comment in ((lines[:above], False), (comments, True))
        for number, whole in group
        for text in [whole[:_LONGEST_HEADING]]
    ]
    first_row = _cells(first_line, separator)
    columns = named_columns(headings, first_row, variables) if sum(map(_is_number, first_row)) > 1 else None
    rows: list[list[str]] = []
    for number, line in lines[above:]:
        pair = _pair(_cells(line, separator), columns)
        if len(pair) == 2 and all(map(_is_number, pair)):
            rows.append(pair)
        else:
            cause = "is not two numbers"
            if len(pair) > 2 and all(map(_is_number, pair)):
                cause = f"has {len(pair)} columns (decimal commas need semicolons between columns)"
            raise InputError(
                f"Line {number}, {quoted(line)}, {cause}. Keep one bare x and y on each row, or name those "
                "columns x and y in a header. Start any other line with #."
            )
    return _numbers([cell for row in rows for cell in row], separator).reshape(-1, 2)


def _numbers(cells: list[str], separator: str) -> np.ndarray:
    commas = [cell for cell in cells if "," in cell]
    if commas and any("." in cell for cell in cells):
        raise InputError(
            f"It mixes decimal points with commas, as in {commas[0]}. Use one mark, and no grouping."
        )
    if commas and all(map(_GROUPED.fullmatch, commas)) and separator != ";":
        raise InputError(f"The comma in {commas[0]} may mark decimals or thousands. Use decimal points.")
    if (
        cells[:2] == ["0", "1"]
        and len(cells) > 6
        and not any(cell.lstrip("-").isdigit() for cell in cells[2:])
    ):
        raise InputError(
            "Its first row, 0 and 1, may be a point or the header that pandas writes. Make it x and y, "
            "or 0.0 and 1.0."
        )
    values = np.array([float(cell.replace(",", ".")) for cell in cells])
    if not np.isfinite(values).all():
        raise InputError(
            f"The number {quoted(cells[np.isfinite(values).argmin()])} is too large. Correct it."
        )
    return values
