"""Recordings as arrays, and NumPy's .npy files."""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from femphase.formats.recordings.cells import column_of_text
from femphase.formats.recordings.dates import microseconds
from femphase.formats.recordings.sheet import Column, Sheet, require_few_enough, require_room
from femphase.runtime.errors import FemphaseError, InputError, quoted

_MOST_COLUMNS = 10_000


@contextmanager
def damage_reported(kind: str) -> Iterator[None]:
    """Libraries raise errors of every class on a damaged file."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except FemphaseError:
        raise
    except Exception as error:
        raise InputError(
            f"It cannot be read as {kind}: {quoted(str(error), 100)}. Copy it again, or save it as CSV."
        ) from None


def column_of(title: str, values: np.ndarray) -> Column:
    if values.dtype.kind in "iuf":
        return Column(title, np.array(values, float))
    if values.dtype.kind in "Mm":
        return Column(title, microseconds(values), "date")
    if values.dtype.kind == "c":
        raise InputError("Its numbers are complex. Give their real and imaginary parts as two columns.")
    return column_of_text(title, values.astype(str).tolist())


def columns_of(title: str, array: np.ndarray) -> list[Column]:
    """The time runs along the longer side."""
    if array.ndim == 1:
        return [column_of(title, array)]
    rows = array if array.shape[0] < array.shape[1] else array.T
    if len(rows) > _MOST_COLUMNS:
        raise InputError(f"It has {len(rows)} columns. Save only those that hold the rhythm.")
    return [column_of(title and f"{title}{k}", values) for k, values in enumerate(rows, 1)]


def read_npy(path: Path) -> Sheet:
    with damage_reported("a .npy file of numbers"):
        array = np.load(path, mmap_mode="r", allow_pickle=False).squeeze()
    if not array.size or not 1 <= array.ndim <= (1 if array.dtype.names else 3):
        raise InputError(f"Its shape is {array.shape}. Save (times, columns), or (trials, times, columns).")
    breaks: list[int] = []
    require_few_enough(math.prod(array.shape[:2]) if array.ndim == 3 else max(array.shape))
    require_room(array.size)
    if array.ndim == 3:
        if array.shape[1] < max(array.shape[2], 3):
            raise InputError(f"Its shape is {array.shape}. Save trials as (trials, times, columns).")
        breaks = [array.shape[1] * k for k in range(1, len(array))]
        array = array.reshape(-1, array.shape[2])
    if names := array.dtype.names:
        if any(array[name].ndim > 1 or array[name].dtype.kind == "V" for name in names):
            raise InputError("Its fields are nested. Save (times, columns).")
        return Sheet([column_of(name, array[name]) for name in names])
    return Sheet(columns_of("", array), breaks=breaks)
