"""Limits that a model sets for itself: where it is undefined, a floor at 0, and a gate's ceiling at 1."""

import numpy as np

from femphase.model.sde import Sde

# Against the variable's highest value; and the exponent of the chance to pass a barrier.
_NEAR_ZERO, _BARRIER = 0.05, 50.0


def is_defined(sde: Sde, points: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """For points (n, dim), whether drift and noise are finite."""
    drift, noise = sde.drift_and_noise(points.T, scale)
    return np.isfinite(drift).all(axis=0) & np.isfinite(noise).all(axis=(0, 1))


def natural_bounds(sde: Sde, points: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """The box (2, dim) that paths from these points cannot leave; its other sides are infinite."""
    extremes = np.concatenate([points.argmin(axis=0), points.argmax(axis=0)])
    points = np.vstack([points[:: 1 + len(points) // 200], points[extremes]])
    points = points[is_defined(sde, points, scale)]
    box = np.outer([-1, 1], np.full(sde.dim, np.inf))
    for axis in range(sde.dim if len(points) else 0):
        values = points[:, axis]
        has_floor = values.min() >= 0 and _is_held_in(sde, points, scale, axis, level=0.0, inward=1)
        if has_floor or axis in sde.nonnegative or _is_kept_off_zero(sde, points, scale, axis):
            box[0, axis] = 0.0
        if has_floor and values.max() <= 1 and _is_held_in(sde, points, scale, axis, level=1.0, inward=-1):
            box[1, axis] = 1.0
        for side, outward in enumerate((-1, 1)):
            if np.isinf(box[side, axis]) or _is_reset_beyond(sde, points, axis, box[side, axis], outward):
                box[side, axis] = _edge_of_definition(sde, points, scale, axis, outward)
    return box


def confirmed_bounds(sde: Sde, box: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Without the sides that held paths in where they started, but do not at the points that they reached."""
    extent = np.ptp(points, axis=0)
    found = natural_bounds(sde, points, extent + 1e-9 * np.abs(points[0]) + 1e-300)
    return np.where(np.isclose(box, found, 1e-3, 1e-6 * extent), box, [[-np.inf], [np.inf]])


def _with_value(points: np.ndarray, axis: int, value: float) -> np.ndarray:
    return np.where(np.arange(points.shape[1]) == axis, value, points)


def _is_held_in(
    sde: Sde, points: np.ndarray, scale: np.ndarray, axis: int, level: float, inward: int
) -> bool:
    """Whether, at this level of a variable, its drift does not point out and its noise vanishes."""
    drift, noise = sde.drift_and_noise(_with_value(points, axis, level).T, scale)
    return bool((inward * drift[axis] >= 0).all() and not noise[axis].any())


def _is_reset_beyond(sde: Sde, points: np.ndarray, axis: int, level: float, outward: int) -> bool:
    """A reset may jump a level that the drift and the noise never cross."""
    if sde.reset is None:
        return False
    landed = sde.reset(np.vstack([points, _with_value(points, axis, level)]))
    return bool((outward * (landed[:, axis] - level) > 0).any())


def _is_kept_off_zero(sde: Sde, points: np.ndarray, scale: np.ndarray, axis: int) -> bool:
    """Whether a noisy variable comes near 0, where its drift is a barrier that the noise never passes.

    Beyond that, a saturating rate such as x/(K + x) has its pole.
    """
    low, high = points[:, axis].min(), points[:, axis].max()
    if not 0 < low < _NEAR_ZERO * high:
        return False
    drift, noise = sde.drift_and_noise(
        np.vstack([_with_value(points, axis, level) for level in (0, low / 2)]).T, scale
    )
    return bool((drift[axis] * low > _BARRIER * (noise[axis] ** 2).sum(axis=0)).all())


def _edge_of_definition(sde: Sde, points: np.ndarray, scale: np.ndarray, axis: int, outward: int) -> float:
    """The level beyond which the model is undefined for all these points, found by bisection."""

    def defined(level: float) -> bool:
        return bool(is_defined(sde, _with_value(points, axis, level), scale).any())

    inside = outward * (outward * points[:, axis]).max()
    outside = inside + outward * (2 * abs(inside) + 3 * scale[axis])
    if defined(outside):
        return outward * np.inf
    if (
        inside * outside < 0
        and not defined(outward * 1e-12 * scale[axis])
        and defined(-outward * 1e-12 * scale[axis])
    ):
        return 0.0
    for _ in range(45):
        middle = (inside + outside) / 2
        inside, outside = (middle, outside) if defined(middle) else (inside, middle)
    return float(inside)
