"""The text of a recording, in blocks of whole lines, so that a large file is never held at once."""

import gzip
import io
import re
import unicodedata
import zlib
from collections.abc import Generator
from pathlib import Path
from typing import NamedTuple

from femphase.formats.files import encoding_of
from femphase.formats.recordings.sheet import require_few_enough
from femphase.runtime import limits
from femphase.runtime.errors import InputError

MOST_BYTES = 4 * 2**30  # 50 million rows of 85 characters
EDGE_LINES = 1000  # the most that may stand above a table, or below it
_BLOCK = 2**20
_SAMPLED_LINES, _LINES_OF_LATER_BLOCKS = 4000, 20
_HARMLESS_INFLATION = 64 * 2**20
_BROKEN_CELL = re.compile(r'"(?<![^,;\t\n]")[^",;\t\n][^"\n]*(?:\n[^"\n]*){1,5}"(?=[,;\t\n]).*')


class LineCensus(NamedTuple):
    length: int
    head: list[str]
    sample: list[str]  # from all through the file
    tail: list[str]


def blocks(path: Path, may_have_long_lines: bool = False) -> Generator[str, None, None]:
    """Each ends in a plain line end."""
    with path.open("rb") as file:
        is_packed = file.peek(2).startswith(b"\x1f\x8b")
        most = min(MOST_BYTES, max(_HARMLESS_INFLATION, limits.ARCHIVE_INFLATION * path.stat().st_size))
        source = gzip.GzipFile(fileobj=file) if is_packed else file
        try:
            encoding = encoding_of(source.read(4096))
            source.seek(0)
            with io.TextIOWrapper(source, encoding, "replace") as text:
                while block := text.read(_BLOCK):
                    rest = text.readline(most if may_have_long_lines else _BLOCK)
                    if source.tell() > most:
                        raise InputError(f"It unpacks to more than {most // 2**20} MB. Unpack it yourself.")
                    if len(rest) == _BLOCK and not may_have_long_lines:
                        raise InputError("It has a very long line. Give one row for each time.")
                    yield _plain(block + rest)
        except (EOFError, zlib.error, gzip.BadGzipFile):
            raise InputError("Its gzip data are damaged or cut off. Copy it again.") from None


def _plain(block: str) -> str:
    # Padded labels and a sudden stop leave some null characters. Binary data have them all through.
    if "\0" in block and 20 * block.rstrip("\0").count("\0") > len(block):
        raise InputError("It is not a text file, nor .npy, .mat, ABF, EDF or BDF. Save it as CSV.")
    block = block.replace("\0", "").rstrip("\x1a")
    if not block.isascii():
        block = unicodedata.normalize("NFKC", block).replace("\ufeff", "").replace("\u2212", "-")
    return block if block.endswith("\n") else block + "\n"


def split_lines(block: str) -> list[str]:
    lines = block.split("\n")[:-1]
    if '"' in block and any(line.count('"') % 2 for line in lines):
        # A line end in a quoted cell moves to the end of its row, so that lines keep their numbers.
        block = _BROKEN_CELL.sub(lambda row: row[0].replace("\n", " ") + "\n" * row[0].count("\n"), block)
        return block.split("\n")[:-1]
    return lines


def survey(path: Path) -> LineCensus:
    """Lines are only counted at first, so that too many are refused quickly."""
    length, head, sample, before, last = 0, list[str](), list[str](), "", ""
    for block in blocks(path):
        if len(head) < 2 * EDGE_LINES:
            head += split_lines(block)
        else:
            sample += block.split("\n", _LINES_OF_LATER_BLOCKS)[:-1]
        length, before, last = length + block.count("\n"), last, block
        require_few_enough(length - EDGE_LINES)
    # An odd stride does not fall in step with double spacing.
    sample = head[:: len(head) // _SAMPLED_LINES | 1] + sample[:: len(sample) // _SAMPLED_LINES | 1]
    return LineCensus(length, head[: 2 * EDGE_LINES], sample, split_lines(before + last)[-EDGE_LINES:])
