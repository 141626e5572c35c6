"""Limits that a model sets for itself: where it is undefined, a floor at 0, and a gate's ceiling at 1."""

import numpy as np

from femphase.dynamics.simulation.undefined import crossings_near
from femphase.model.expression import ZERO
from femphase.model.model import Model, axes_of, sde_of
from femphase.model.program import Program
from femphase.model.sde import Sde
from femphase.runtime.errors import warn

# Against the variable's highest value; and the exponent of the chance to pass a barrier.
_NEAR_ZERO, _BARRIER = 0.05, 50.0
_NEAREST = 3


def is_defined(sde: Sde, points: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """For points (n, dim), whether drift and noise are finite."""
    drift, noise = sde.drift_and_noise(points.T, scale)
    return np.isfinite(drift).all(axis=0) & np.isfinite(noise).all(axis=(0, 1))


def natural_bounds(sde: Sde, points: np.ndarray, scale: np.ndarray, holds_all: bool = True) -> np.ndarray:
    """The box (2, dim) that paths from these points cannot leave; its other sides are infinite.

    Without `holds_all`, a level where the model merely ends is no side: true paths may cross it.
    """
    extremes = np.concatenate([points.argmin(axis=0), points.argmax(axis=0)])
    points = np.vstack([points[:: 1 + len(points) // 200], points[extremes]])
    points = points[is_defined(sde, points, scale)]
    box = np.outer([-1, 1], np.full(sde.dim, np.inf))
    if not len(points):
        return box
    # One evaluation settles every side on which the model does not end.
    beyond = _levels_beyond(points, scale)
    probes = np.where(np.eye(sde.dim, dtype=bool), beyond[:, None], points[0]).reshape(-1, sde.dim)
    goes_on = is_defined(sde, probes, scale).reshape(box.shape)
    for axis in range(sde.dim):
        values = points[:, axis]
        has_floor = values.min() >= 0 and _is_held_in(sde, points, scale, axis, level=0.0, inward=1)
        if has_floor or axis in sde.nonnegative or _is_kept_off_zero(sde, points, scale, axis):
            box[0, axis] = 0.0
        if has_floor and values.max() <= 1 and _is_held_in(sde, points, scale, axis, level=1.0, inward=-1):
            box[1, axis] = 1.0
        for side, outward in enumerate((-1, 1)):
            if np.isinf(box[side, axis]) or _is_reset_beyond(sde, points, axis, box[side, axis], outward):
                edge = outward * np.inf
                if not goes_on[side, axis]:
                    edge = _edge_of_definition(sde, points, scale, axis, outward, beyond[side, axis])
                is_open = not holds_all and _can_be_crossed(sde, points, scale, axis, edge)
                box[side, axis] = outward * np.inf if is_open else edge
    return box


def on_noisy_axes(sde: Sde, box: np.ndarray) -> np.ndarray:
    """For a model that holds the time. A level may seem to hold a variable in only because a pulse is off."""
    is_noisy = [any(g is not ZERO for g in row) for row in sde.noise_graphs or ()]
    return np.where(is_noisy, box, [[-np.inf], [np.inf]])


def _can_be_crossed(sde: Sde, points: np.ndarray, scale: np.ndarray, axis: int, level: float) -> bool:
    """From beside those of the points that are nearest to this level."""
    if np.isinf(level):
        return False
    for point in points[np.argsort(np.abs(points[:, axis] - level))[:_NEAREST]]:
        gap = np.copysign(_NEAR_ZERO**2 * scale[axis], point[axis] - level)
        beside = _with_value(point[None], axis, level + gap)
        drift, noise = (part[axis] for part in sde.drift_and_noise(beside.T, scale))
        duration = 1 / float(np.abs(drift[0] / gap) + (noise**2).sum() / gap**2 + 1e-300)
        if any(found.axis == axis for found in crossings_near(sde, beside[0], duration, scale)):
            return True
    return False


def warn_of_open_side(model: Model, box: np.ndarray, points: np.ndarray) -> None:
    """If paths through these points reach a side that holds them in only because the model ends there."""
    sde, extent = sde_of(model), np.ptp(points, axis=0)
    gaps = np.abs(box - [points.min(axis=0), points.max(axis=0)])
    for side, axis in zip(*np.nonzero(gaps < _NEAR_ZERO**2 * extent)):
        if axis not in sde.nonnegative and _can_be_crossed(sde, points, extent, axis, box[side, axis]):
            warn(
                f"Paths reach {axes_of(model)[axis]} = {box[side, axis]:.4g}, and the model is not finite "
                "beyond that. This result is for paths that are reflected there. If they should go on, "
                "define the model there, as in sqrt(max(x, 0))."
            )
            return


def confirmed_bounds(sde: Sde, box: np.ndarray, points: np.ndarray, holds_all: bool = True) -> np.ndarray:
    """Without the sides that held paths in where they started, but do not at the points that they reached."""
    extent = np.ptp(points, axis=0)
    found = natural_bounds(sde, points, extent + 1e-9 * np.abs(points[0]) + 1e-300, holds_all)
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
    states = np.vstack([points, _with_value(points, axis, level)])
    if sde.reset is not None:
        landed = sde.reset(states)[:, axis]
    else:
        changes = [event.changes[axis] for event in sde.events if axis in event.changes]
        landed = Program(changes, sde.names)(*states.T)
    return bool((outward * (landed - level) > 0).any())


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


def _levels_beyond(points: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """The box (2, dim) up to which an edge is sought."""
    box = np.array([points.min(axis=0), points.max(axis=0)])
    return box + [[-1], [1]] * (2 * np.abs(box) + 3 * scale)


def _edge_of_definition(
    sde: Sde, points: np.ndarray, scale: np.ndarray, axis: int, outward: int, outside: float
) -> float:
    """The level beyond which the model is undefined for all these points, found by bisection."""

    def defined(level: float) -> bool:
        return bool(is_defined(sde, _with_value(points, axis, level), scale).any())

    inside = outward * (outward * points[:, axis]).max()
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
