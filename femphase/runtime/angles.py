"""Angles, and the two ways to count turns along a series: by an angle's gain, and by a Schmitt trigger."""

from typing import Any

import numpy as np

TURN = 2 * np.pi


def wrapped(angles: np.ndarray) -> np.ndarray:
    """In [0, 2π); an angle within rounding of a whole turn is 0."""
    angles = angles % TURN
    return np.where(angles > TURN - 1e-11, 0.0, angles)[()]


def centered(angles: np.ndarray) -> np.ndarray:
    """In [-π, π)."""
    return (angles + np.pi) % TURN - np.pi


def whole_turns(gaps: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """The multiple of its period that is nearest to each gap. What is no angle has the period 0."""
    return periods * np.round(gaps / np.where(periods > 0, periods, np.inf))


def the_short_way(gaps: np.ndarray, periods: np.ndarray) -> np.ndarray:
    return gaps - whole_turns(gaps, periods)


def turns_along(angles: np.ndarray) -> np.ndarray:
    """The net turns along the last axis. Successive angles must be less than half a turn apart."""
    return centered(np.diff(angles)).sum(axis=-1) / TURN


def firings(values: np.ndarray, low: float, high: float) -> np.ndarray:
    """Where a periodic signal rises through `high`, but only once after each visit below `low`."""
    outside = np.flatnonzero((values < low) | (values > high))
    is_high = values[outside] > high
    return outside[is_high & ~np.roll(is_high, 1)]


def middle_third(least: Any, greatest: Any) -> tuple[Any, Any]:
    """The two levels that a variable with this range rises through in each turn."""
    return least + (greatest - least) / 3, least + (greatest - least) * 2 / 3


def own_turns(paths: np.ndarray, period: float = 0.0) -> np.ndarray:
    """How often one variable turns on each of its paths (paths, times).

    An angle that advances turns each time that it gains its period. Any other variable turns each time that
    it rises through the middle third of its range.
    """
    gains = np.abs(paths[:, -1] - paths[:, 0])
    if period and gains.mean() > period / 2:
        return gains / period
    low, high = middle_third(paths.min(), paths.max())
    return np.array([len(firings(values, low, high)) for values in paths])
