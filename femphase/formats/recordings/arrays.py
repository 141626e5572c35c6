"""Recordings as arrays: NumPy's .npy files and MATLAB's .mat files."""

import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from femphase.errors import FemphaseError, InputError, quoted
from femphase.formats.recordings.cells import column_of_text
from femphase.formats.recordings.dates import microseconds
from femphase.formats.recordings.settings import stated_interval
from femphase.formats.recordings.sheet import Column, Sheet, require_few_enough, require_room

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


def _columns(title: str, array: np.ndarray) -> list[Column]:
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
    return Sheet(_columns("", array), breaks=breaks)


def read_mat(path: Path, wanted: Sequence[str]) -> Sheet:
    """The variables that are as long as the first one wanted, or else as the longest."""
    from scipy.io import loadmat, whosmat
    from scipy.io.matlab import matfile_version

    with damage_reported("a MATLAB file"), path.open("rb") as file:
        if matfile_version(file)[0] == 2:
            raise InputError("It is a MATLAB file of version 7.3. Save it with save(name, '-v7').")
        shapes = [shape for _, shape, _ in whosmat(file)]
        require_few_enough(max((max(shape, default=0) for shape in shapes), default=0))
        require_room(sum(map(math.prod, shapes)))
        variables = dict(_variables(loadmat(file, simplify_cells=True)))
    arrays = {name: array for name, array in variables.items() if array.ndim in (1, 2) and array.size > 1}
    if not arrays:
        raise InputError("It has no vector or matrix of numbers. For a table, save table2array of it.")
    named = [array for name in wanted for key, array in arrays.items() if name.lower() == key.lower()]
    length = max(named[0].shape) if named else max(max(array.shape) for array in arrays.values())
    require_few_enough(length)
    columns = [c for name, array in arrays.items() if length in array.shape for c in _columns(name, array)]
    columns = [column for column in columns if len(column.values) == length]
    others = [name for name, array in variables.items() if array.size > 1 and max(array.shape) != length]
    others += [name for name, array in variables.items() if array.ndim > 2 and name not in others]
    settings = [f"{name.rpartition('.')[2]}={array}" for name, array in variables.items() if not array.ndim]
    remarks = [f"Passed over {', '.join(others)} (another shape)."] if others else []
    return Sheet(columns, stated_interval(settings, "in the file"), remarks=remarks)


def _variables(struct: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, np.ndarray]]:
    """The fields of structures go by their own names, unless several structures are there."""
    is_alone = sum(isinstance(value, dict) for value in struct.values()) == 1
    for name, value in struct.items():
        if isinstance(value, dict):
            is_bare = is_alone and not set(value) & set(struct)
            yield from _variables(value, prefix if is_bare else f"{prefix}{name}.")
        elif isinstance(value, np.ndarray | int | float) and not name.startswith("__"):
            array = np.asarray(value)
            if array.dtype.kind in "iufcU" or all(isinstance(cell, str) for cell in array.flat):
                yield prefix + name, array
