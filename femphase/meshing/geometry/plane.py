"""Directions and closed polygons in the plane. Orientation comes from the shoelace formula."""

import numpy as np
from numpy.typing import ArrayLike

from femphase.meshing.geometry.frame import Frame
from femphase.runtime import checks, limits
from femphase.runtime.errors import InputError

# Points this close, in local coordinates, are one. Empirical: well above rounding, and below any cell.
_SAME_POINT = 1e-9


def unit_vectors(angles: np.ndarray | float) -> np.ndarray:
    return np.stack([np.cos(angles), np.sin(angles)], axis=-1)


def signed_area(points: np.ndarray) -> float:
    """Positive if the closed polygon runs counterclockwise."""
    x, y = (points - points[0]).T[:2]
    return float(x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2


def counterclockwise_points(given: ArrayLike) -> np.ndarray:
    """The points without repeats, counterclockwise from the first."""
    points = checks.point_list("An outline's points", given)
    if len(points) > limits.OUTLINE_POINTS:
        raise InputError(
            f"The outline has {len(points)} points; the limit is {limits.OUTLINE_POINTS}. Thin it."
        )
    if len(points) >= 3:
        frame = Frame.around(points)
        steps = np.abs(np.diff(points, axis=0) / frame.scale).max(axis=1)
        points = points[np.append(True, steps > _SAME_POINT)]
        if np.abs((points[-1] - points[0]) / frame.scale).max() <= _SAME_POINT:
            points = points[:-1]
    if len(points) < 3:
        raise InputError("An outline needs at least 3 different points.")
    if signed_area(frame.to_local(points)) < 0:
        points = np.roll(points[::-1], 1, axis=0)
    points.flags.writeable = False
    return points
