"""CSV and JSON output."""

import csv
import io
import itertools
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from femphase.formats.files import write_text
from femphase.post.isochrons import Isochron


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    write_text(path, _csv_text([unique_names(header), *rows]))


def _csv_text(rows: Iterable[Sequence[object]]) -> str:
    def inert(cell: object) -> object:
        # Spreadsheets run text that starts like a formula.
        return (
            f"'{cell}"
            if isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r"))
            else cell
        )

    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([inert(cell) for cell in row] for row in rows)
    return text.getvalue()


def unique_names(names: Sequence[str]) -> list[str]:
    """A variable may be called phase or mean, like a column of our own; the later one gets a number."""
    found: list[str] = []
    for name in names:
        numbered = (f"{name}_{k}" for k in itertools.count(2) if f"{name}_{k}" not in (*names, *found))
        found.append(next(numbered) if name in found else name)
    return found


def write_isochrons(path: Path, isochrons: Sequence[Isochron], names: Sequence[str]) -> None:
    # The rows hold only numbers, so they need none of the checks on text, which would take most of the time.
    lines = [_csv_text([unique_names(["phase", "piece", *names])])]
    for isochron in isochrons:
        for number, piece in enumerate(isochron.pieces):
            start = f"{isochron.phase},{number},"
            lines += [f"{start}{','.join(map(repr, point))}\n" for point in piece.tolist()]
    write_text(path, "".join(lines))


def plain(value: Any) -> Any:
    """As strict JSON has it: complex numbers become pairs, and numbers that are not finite become null."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, complex):
        value = [value.real, value.imag]
    if isinstance(value, Mapping):
        return {key: plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def to_json(value: object) -> str:
    return json.dumps(plain(value), indent=2) + "\n"
