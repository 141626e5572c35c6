"""The text that Octave's `save` writes by default: each variable under its name, its type and its shape."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from femphase.formats.recordings import lines
from femphase.formats.recordings.arrays import damage_reported
from femphase.formats.recordings.sheet import Sheet, require_few_enough, require_room
from femphase.formats.recordings.variables import sheet_of_variables

_HEADING = re.compile(r"^[#%] name: *(\S+) *\n[#%] type: *(?:global )?(.*?) *\n", re.M)
_KEYWORD = re.compile(r"\s*[#%] *([^:\n]*):?(.*)\n")
_NUMBERS = re.compile(r"(float |u?int\d+ )?(complex )?(scalar|matrix)|bool( matrix)?")
_Entry = tuple[str, str, str]  # a name, a type, and the text up to the next name


def is_octave_text(path: Path) -> bool:
    with closing(lines.blocks(path, may_have_long_lines=True)) as blocks:
        return bool(_HEADING.search(next(blocks, "")[:2000]))


def read_octave(path: Path, wanted: Sequence[str]) -> Sheet:
    # The text is held twice beside its numbers.
    require_room(path.stat().st_size // 8)
    parts = _HEADING.split("".join(lines.blocks(path, may_have_long_lines=True)))
    entries = zip(parts[1::3], parts[2::3], parts[3::3])
    with damage_reported("a text file of Octave"):
        variables = {entry[0]: _value(entry, entries) for entry in entries}
    return sheet_of_variables(variables, wanted)


def _value(entry: _Entry, following: Iterator[_Entry]) -> Any:
    """An array, a dict for a structure, or None for what holds no signal. Members are taken from the rest."""
    name, kind, text = entry
    keywords, start = {}, 0
    while match := _KEYWORD.match(text, start):
        keywords[match[1].strip()], start = match[2].strip(), match.end()
    text, shape = text[start:], [int(keywords[key]) for key in ("rows", "columns") if key in keywords]
    if "ndims" in keywords:
        sides, _, text = text.lstrip().partition("\n")
        shape = list(map(int, sides.split()))
    if kind in ("scalar struct", "struct", "class", "cell", "function handle"):
        length = keywords.get("length") or next(iter(re.findall(r"[#%] length: *(\d+)", text)), 0)
        members = {}
        for _ in range(math.prod(shape) if kind == "cell" else int(length)):
            if (member := next(following, None)) is None:
                raise ValueError(f"{name} is cut off")
            members[member[0]] = _value(member, following)
        return members if kind == "scalar struct" else None
    if kind.endswith("range"):
        return _range(*map(float, text.split()[:3]))
    if not _NUMBERS.fullmatch(kind):
        return None
    # A file that was appended to has a comment before each later part.
    text = re.sub(r"[#%].*", "", text).replace("NA", "NaN")
    if "complex" in kind:
        values = np.fromstring(re.sub("[(,)]", " ", text), sep=" ").view(complex)
    else:
        values = np.fromstring(text, sep=" ") if text.strip() else np.empty(0)
    if len(values) != math.prod(shape):
        raise ValueError(f"{name} has {len(values)} numbers, and its heading says {math.prod(shape)}")
    return values.reshape(shape, order="F" if "ndims" in keywords else "C")


def _range(base: float, limit: float, step: float) -> np.ndarray:
    if not step:
        return np.full(0, base)
    # The limit may be rounded to just below the last value.
    count = max(0, math.floor((limit - base) / step * (1 + 1e-13)) + 1)
    require_few_enough(count)
    return base + step * np.arange(count)
