"""The lines of an XPPAUT .ode file as single statements: joined, included, and with arrays written out."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from femphase.formats.files import read_text
from femphase.runtime import limits
from femphase.runtime.errors import FileError, InputError, located, quoted

Statement = tuple[int, str]  # the number of its first line, and its text

_MOST_INCLUDES = 20
# The characters of a model that is written out, and what each statement counts for beyond its own.
_ROOM, _PER_STATEMENT = 2 * limits.MODEL_FILE_BYTES, 20
_RANGE = re.compile(r"\[ ?(-?[0-9]{1,9}) ?\.\. ?(-?[0-9]{1,9}) ?\]")
_INDEX = re.compile(r"\[ ?(?:([0-9]{1,9})|j(?: ?([-+*]) ?([0-9]{1,9}))?) ?\]", re.I)
# XPPAUT stops at any keyword that starts with d, and at no other: it passes over `end`.
_END = re.compile(r"done( [^=]*)?|d[^ ='/(\[]*( [^='/(\[].*)?", re.I)


def statements(text: str, folder: Path) -> Iterator[Statement]:
    """What an included file holds counts as standing on the line of its #include."""
    room = _ROOM
    for line, statement in _without_arrays(_with_includes(text, folder, [])):
        room -= len(statement) + _PER_STATEMENT
        if room < 0:
            raise _too_long(line)
        yield line, statement


def _too_long(line: int) -> InputError:
    return InputError(f"line {line}: the model, written out, is over the limit. Shorten its arrays.")


def _joined(text: str) -> Iterator[Statement]:
    """With continuation lines joined. Only an @ line keeps its comment and spaces, which XPPAUT heeds."""
    parts: list[str] = []
    for number, line in enumerate([*text.split("\n"), ""], 1):
        if re.fullmatch(r"#include\s+\S+", line.strip()):
            yield number, line.strip()
            continue
        # % opens a comment, unless it opens or closes a block, as in %[1..4].
        if re.match(r'\s*("|%(?!\s*\[))', line):
            line = "%" if line.lstrip().startswith("%") and not parts else ""
        sets_options = (parts[0] if parts else line).lstrip().startswith("@")
        parts.append((line if sets_options else line.split("#")[0]).rstrip())
        if parts[-1].endswith("\\"):
            continue
        first, statement = number - len(parts) + 1, "".join(part.rstrip("\\") for part in parts)
        if len(statement) > limits.EXPRESSION_LENGTH:
            raise InputError(
                f"line {first}: The statement is longer than the limit of "
                f"{limits.EXPRESSION_LENGTH} characters."
            )
        yield first, statement if sets_options else " ".join(statement.split())
        parts = []


def _with_includes(text: str, folder: Path, included: list[str]) -> Iterator[Statement]:
    in_set = False
    for line, statement in _joined(text):
        if _END.fullmatch(statement):
            return
        if in_set or re.match(r"se?t? \w+ ?\{", statement, re.I):
            in_set = "}" not in statement
        elif statement.startswith("#include"):
            with located(f"line {line}"):
                inner = _included_text(statement.split()[1].strip('"'), folder, included)
                found = [(line, part) for _, part in _with_includes(inner, folder, included)]
            yield from found
        elif statement:
            yield line, statement


def _included_text(name: str, folder: Path, included: list[str]) -> str:
    # A model from someone else must not be able to read, and quote, any file of the user's.
    if Path(name).anchor or ".." in Path(name).parts:
        raise InputError(f"#include {quoted(name)} leaves the model's folder. Put that file beside it.")
    included.append(name)
    if len(included) > _MOST_INCLUDES:
        raise InputError(f"There are over {_MOST_INCLUDES} #includes. Check that no file includes itself.")
    try:
        return read_text(folder / name, limits.MODEL_FILE_BYTES)
    except FileError as error:
        raise InputError(f"#include: {error}") from None


def _without_arrays(source: Iterable[Statement]) -> Iterator[Statement]:
    remaining = iter(source)
    for line, statement in remaining:
        span = _RANGE.search(statement)
        if span is None:
            if statement != "%":
                yield line, _indexed(statement, None)
            continue
        block = [(line, statement.replace(span[0], "[j]"))]
        if statement.startswith("%"):
            block = []
            for member in remaining:
                if member[1] == "%":
                    break
                block.append(member)
        indices = range(int(span[1]), int(span[2]) + 1)
        if len(indices) * len(block) * _PER_STATEMENT > _ROOM:
            raise _too_long(line)
        for j in indices if block else ():
            yield from ((number, _indexed(text, j)) for number, text in block)


def _indexed(statement: str, j: int | None) -> str:
    """XPPAUT puts in the index as text, both in names and as a number."""

    def value(match: re.Match[str]) -> str:
        if match[1] or j is None:
            return match[1] or match[0]
        operand = int(match[3] or 0)
        return str({"-": j - operand, "*": j * operand}.get(match[2], j + operand))

    return _INDEX.sub(value, statement)
