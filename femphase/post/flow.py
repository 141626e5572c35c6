"""The drift in a plane, as layers of a picture: its direction and its nullclines."""

from collections.abc import Callable
from typing import Any

import contourpy
import numpy as np

from femphase.post.picture import Arrows, Layer, Overlay

# From points (2, ...) to the drift's two components there; NaN where it is not to be shown.
PlanarDrift = Callable[[np.ndarray], np.ndarray]
_ARROWS, _GRID = 21, 240


def _grid(low: np.ndarray, high: np.ndarray, count: int) -> np.ndarray:
    steps = (np.arange(count) + 0.5) / count
    return np.stack(np.meshgrid(*(low[:, None] + (high - low)[:, None] * steps)))


def arrows(drift: PlanarDrift, low: np.ndarray, high: np.ndarray) -> Layer:
    points, sizes = _grid(low, high, _ARROWS).reshape(2, -1), (high - low)[:, None]
    heading = drift(points) / sizes
    vectors, is_shown = heading / (np.hypot(*heading) + 1e-300) * sizes / 32, np.isfinite(heading).all(axis=0)
    return Arrows("drift", points.T[is_shown], vectors.T[is_shown])


def nullclines(drift: PlanarDrift, low: np.ndarray, high: np.ndarray) -> list[Layer]:
    points = _grid(low, high, _GRID)
    curves: Any = [
        contourpy.contour_generator(points[0], points[1], np.ma.masked_invalid(one)).lines(0.0)
        for one in drift(points)
    ]
    return [Overlay("first nullcline", curves[0]), Overlay("second nullcline", curves[1])]
