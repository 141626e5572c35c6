"""Which columns of an outline file hold which variable, by its header, titles and comments."""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from femphase.runtime.errors import InputError, quoted, warn

_BRACKETED = r"\([^()]*\)|\[[^\[\]]*\]|\{[^{}]*\}"
_GENERIC = ("x", "y")


class Heading(NamedTuple):
    """A line of text that is no point. `cells` is the text split as the rows of numbers are."""

    line: int
    text: str
    cells: list[str]
    is_comment: bool
    is_above: bool


class Columns(NamedTuple):
    """Where the two coordinates stand in a row of `width` cells."""

    first: int
    second: int
    width: int


def _plain(text: str) -> str:
    return unicodedata.normalize("NFKC", text).replace("θ", "theta")


def mentioned(text: str, names: Sequence[str]) -> list[int]:
    """The indices of the names that stand in the text as words, in order. `n = 200` names no column."""
    names, found = [_plain(name) for name in names], []
    words = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
    for word in re.findall(rf"(?i)(?<![^\W_])({words})(?![^\W_]|\s*=\s*[-+.\d])", _plain(text)):
        exact = [k for k, name in enumerate(names) if name == word]
        found += exact or [k for k, name in enumerate(names) if name.lower() == word.lower()]
    return list(dict.fromkeys(found))


def _places(labels: list[str], names: Sequence[str]) -> list[list[int]]:
    """For each name, the columns whose labels stand for it most plainly."""
    # In "n (V)" the brackets hold a unit, and in "voltage (v)" the name.
    meant = [mentioned(re.sub(_BRACKETED, " ", label), names) or mentioned(label, names) for label in labels]
    places = []
    for index, name in enumerate(names):
        loose = [k for k, found in enumerate(meant) if found == [index]]
        exact = [k for k in loose if labels[k] == name]
        places.append(exact or [k for k in loose if labels[k].lower() == name.lower()] or loose)
    return places


def _labels(heading: Heading, row: list[str], names: Sequence[str]) -> list[str]:
    """The heading as one label for each cell of the row, or for each filled one; else nothing."""
    text = re.sub(r"^[\w ]+:\s", "", heading.text).strip(" \t#%")
    spaced = re.findall(rf"[^\s,;|]+(?:\s+(?:{_BRACKETED}))?", text)
    splits = [heading.cells, re.split(r"[,;|\t]", text), re.split(r"\s{2,}", text), spaced]
    fitting = []
    for split in splits:
        labels = [label.strip(" \t\"'") for label in split]
        filled = [label for label in labels if label]
        if len(labels) == len(row) and (all(row) or len(filled) > 1):
            fitting.append(labels)
        elif len(filled) == sum(map(bool, row)):
            fitting.append([filled.pop(0) if cell else "" for cell in row])
    if len(heading.cells) > len(row) and not heading.is_comment:
        # A first row may lack its last cells, such as a note.
        fitting.append(heading.cells)
    return max(fitting, key=lambda labels: sum(map(bool, _places(labels, names))), default=[])


def _named(headings: list[Heading], row: list[str], names: Sequence[str]) -> Columns | None:
    """The columns of the header that names both coordinates. A bare header outranks titles and comments."""
    ranked: dict[int, dict[tuple[int, int], Heading]] = {}
    for heading in headings:
        if len(mentioned(heading.text, names)) < 2:
            continue
        labels = _labels(heading, row, names)
        first, second = _places(labels, names)[:2]
        if len(first) == len(second) == 1:
            bare = all(labels[k].lower() == name.lower() for k, name in zip(first + second, names))
            if heading.is_above or bare:
                rank = 0 if heading.is_comment else 1 + bare
                ranked.setdefault(rank, {})[first[0], second[0]] = heading
    if not ranked:
        return None
    best = ranked[max(ranked)]
    if len(best) > 1:
        lines = " and ".join(str(heading.line) for heading in best.values())
        raise InputError(f"Lines {lines} name the columns in different orders. Keep one header.")
    (first_column, second_column), heading = best.popitem()
    return Columns(first_column, second_column, len(_labels(heading, row, names)))


def _require_agreement(heading: Heading, row: list[str], names: Sequence[str], used: list[int]) -> None:
    """A heading that names the variables only in part must not contradict the columns that are used."""
    labels, found = _labels(heading, row, names), mentioned(heading.text, names)
    places = _places(labels, names)
    remedy = f"Head the columns {names[0]} and {names[1]}, in the order in which they stand."
    line = f"Line {heading.line}, {quoted(heading.text)},"
    if any(places):
        wrong = any(place and used[k] not in place for k, place in enumerate(places[:2]))
        wrong |= any(set(place) & set(used) for place in places[2:])
    else:
        wrong = [k for k in found if k < 2] == [1, 0]
    if len(labels) > max(used):
        # As in "nK,Vm": too little to match by, but enough to doubt the order.
        first, second = (labels[k].lower() for k in used)
        one, other = (name.lower() for name in names[:2])
        for has in (str.startswith, str.endswith):
            crossed = has(first, other) and has(second, one)
            wrong |= crossed and not (has(first, one) and has(second, other))
    if wrong:
        raise InputError(f"{line} suggests that the columns are not {names[0]} and then {names[1]}. {remedy}")
    in_order = found[:2] == [0, 1] and not re.search(r"(?i)\b(vs|versus|against)\b", heading.text)
    if found and not any(places) and not in_order:
        warn(
            f"In an outline file: {line} mentions {names[found[0]]} but is no header, so the columns are "
            f"read as {names[0]} and then {names[1]}. {remedy}"
        )


def named_columns(headings: list[Heading], row: list[str], variables: Sequence[str]) -> Columns | None:
    """The columns headed with the first two variables, or else with x and y, given the first row."""
    if variables and (columns := _named(headings, row, variables)):
        return columns
    columns = _named(headings, row, _GENERIC)
    used = list(columns[:2]) if columns else [k for k, cell in enumerate(row) if cell]
    if variables and len(used) == 2:
        for heading in headings:
            if heading.is_above:
                _require_agreement(heading, row, variables, used)
    return columns
