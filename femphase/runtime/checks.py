"""Validation of the plain values that users pass."""

import math
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from femphase.runtime.errors import InputError, quoted, unknown


def finite(name: str, value: object) -> float:
    try:
        if isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value):
            return float(value)
    except OverflowError:
        raise InputError(f"{name} is too large for a floating-point number.") from None
    raise InputError(f"{name} must be a finite number, not {quoted(value)}.")


def positive(name: str, value: object) -> float:
    number = finite(name, value)
    if number <= 0:
        raise InputError(f"{name} must be positive, not {value}.")
    return number


def whole(name: str, value: object, low: int, high: float = math.inf) -> int:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        span = f"from {low} to {high}" if high < math.inf else f"of at least {low}"
        raise InputError(f"{name} must be a whole number {span}, not {quoted(value)}.")
    return int(value)


def numbers(name: str, value: object) -> np.ndarray:
    """A new float array of any shape; NaN and infinity pass."""
    try:
        array = np.asarray(value)
        if array.dtype.kind in "iuf":
            return array.astype(float)
    except ValueError:
        pass
    raise InputError(f"{name} must be real numbers, not {quoted(value)}.")


def point(name: str, value: object, size: int = 2) -> tuple[float, ...]:
    array = numbers(name, value)
    if array.shape != (size,) or not np.isfinite(array).all():
        raise InputError(f"{name} must be {size} finite numbers, not {quoted(value)}.")
    return tuple(array.tolist())


def interval(name: str, value: object) -> tuple[float, float]:
    low, high = point(name, value)
    if low >= high:
        raise InputError(f"{name} must be (low, high) with low < high, not {quoted(value)}.")
    return low, high


def point_list(name: str, value: object, size: int = 2) -> np.ndarray:
    array = numbers(name, value)
    if array.ndim != 2 or array.shape[1] != size:
        raise InputError(f"{name} must have shape (n, {size}), one row per point, not {array.shape}.")
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite; remove the rows with NaN or infinity.")
    return array


def choice(kind: str, value: object, choices: Iterable[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise unknown(kind, value, choices)
    return value


def table(name: str, value: object, keys: Iterable[str] | None = None) -> dict[str, Any]:
    """A copy of a mapping whose keys are text, and among `keys` if those are given."""
    if not isinstance(value, Mapping) or not all(isinstance(key, str) for key in value):
        raise InputError(f"{name} must be a table of names and values, not {quoted(value)}.")
    if keys is not None:
        for key in value:
            choice(f"key in {name}:", key, keys)
    return dict(value)


def format_point(coordinates: Iterable[float], digits: int = 6) -> str:
    return "(" + ", ".join(f"{value:.{digits}g}" for value in coordinates) + ")"


def coordinates(arrays: Sequence[object], dim: int) -> np.ndarray:
    """One array for each variable, broadcast together as points (..., dim)."""
    if len(arrays) != dim:
        raise InputError(f"Give {dim} coordinates, one array for each variable, not {len(arrays)}.")
    axes = [numbers("Coordinates", axis) for axis in arrays]
    try:
        return np.stack(np.broadcast_arrays(*axes), axis=-1)
    except ValueError:
        raise InputError(f"Coordinates of shapes {[axis.shape for axis in axes]} do not broadcast.") from None
