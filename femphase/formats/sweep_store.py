"""A sweep's store: a folder with one JSON file for the problem, and one for each finished point."""

import hashlib
import json
import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from femphase.formats.description import require_version
from femphase.formats.files import make_folder, read_text, write_text
from femphase.formats.tables.writing import plain, to_json
from femphase.runtime import limits
from femphase.runtime.errors import InputError, located

FORMAT, VERSION = "femphase-sweep", 3
# From version 3 on, this key of a row says that its isochron's phase means the same as in the other rows.
SHARED_ZERO = "has_shared_zero"


class SweepStore:
    def __init__(
        self,
        folder: Path,
        problem: Mapping[str, Any],
        samples: Callable[[Mapping[str, float]], Any],
        is_same_model: Callable[[Any], bool],
    ) -> None:
        """Open the store, or make it; one that holds another problem is refused.

        `samples` gives, for a point's values, what the description of the problem cannot show.
        `is_same_model` judges a model in other words, as an earlier release's reader may have written it.
        """
        self._folder, self._samples, header = folder, samples, folder / "sweep.json"
        if not header.exists():
            make_folder(folder)
            if any(folder.glob("point-*.json")):
                raise InputError(
                    f"{folder} has points but no sweep.json, so their problem is unknown. Use a new folder."
                )
            write_text(header, to_json({"format": FORMAT, "version": VERSION, "problem": problem}))
        saved = _read(header)
        with located(str(folder)):
            if saved.get("format") != FORMAT or not isinstance(saved.get("problem"), dict):
                raise InputError(
                    "Its sweep.json is damaged, or is not from a femphase sweep. Use a new folder."
                )
            require_version("sweep store", saved.get("version"), VERSION)
            for part, description in plain(problem).items():
                # Version 1 did not record what steers an automatic domain.
                unrecorded = part == "search" and saved["version"] == 1
                stored = saved["problem"].get(part)
                may_be_reworded = part == "model" and saved["version"] < 3
                if not (
                    unrecorded or _same(stored, description) or may_be_reworded and is_same_model(stored)
                ):
                    raise InputError(
                        f"This store was made for another problem: the {part} part differs. Use a new folder."
                    )
        # Even if no point is shared, this sweep must not mix another problem's points into the store.
        for path in sorted(folder.glob("point-*.json"))[:8]:
            self._row(_read(path))

    def _row(self, saved: Mapping[str, Any]) -> dict[str, Any] | None:
        if not isinstance(saved.get("values"), dict) or not isinstance(saved.get("row"), dict):
            return None
        if not _same(saved.get("samples"), plain(self._samples(saved["values"]))):
            raise InputError(
                f"{self._folder}: This store was made for another problem: the model's functions differ. "
                "Use a new folder."
            )
        return saved["row"]

    def _path(self, values: Mapping[str, float]) -> Path:
        key = json.dumps({name: float(value).hex() for name, value in values.items()}, sort_keys=True)
        return self._folder / f"point-{hashlib.sha256(key.encode()).hexdigest()[:24]}.json"

    def get(self, values: Mapping[str, float]) -> dict[str, Any] | None:
        """A point's row; None if it is missing or damaged, so that it is solved again."""
        saved = _read(path) if (path := self._path(values)).exists() else {}
        return self._row(saved) if saved.get("values") == values else None

    def put(self, values: Mapping[str, float], row: Mapping[str, Any]) -> None:
        content = {"values": values, "samples": self._samples(values), "row": row}
        write_text(self._path(values), json.dumps(plain(content)))


def _read(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(read_text(path, limits.TEXT_FILE_BYTES))
    except (ValueError, RecursionError):
        return {}
    return content if isinstance(content, dict) else {}


def _same(a: Any, b: Any) -> bool:
    """Equal, but for the last digits that another machine may give the samples of a function."""
    if isinstance(a, dict) and isinstance(b, dict):
        return a.keys() == b.keys() and all(_same(a[key], b[key]) for key in a)
    if isinstance(a, list) and isinstance(b, list):
        return len(a) == len(b) and all(map(_same, a, b))
    return (
        math.isclose(a, b, rel_tol=1e-13) if isinstance(a, float) and isinstance(b, float) else bool(a == b)
    )
