"""Coordinates in which a region is about round, and in which a positive variable spans its decades evenly.

A chart is an inverse softplus, log(exp(x/s) - 1), on each positive axis, followed by an affine map.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

# Above this correlation a region is charted along its diagonals. Empirical.
_SLANTED = 0.6


def softened(points: np.ndarray, log_below: np.ndarray) -> np.ndarray:
    """The inverse softplus: like log(x/s) well below s, and like x/s above. An axis with s = 0 is kept."""
    logarithmic = log_below > 0
    if not logarithmic.any():
        return points
    ratio = np.maximum(points / np.where(logarithmic, log_below, 1), 1e-300)
    return np.where(logarithmic, ratio + np.log(-np.expm1(-ratio)), points)


def unsoftened(points: np.ndarray, log_below: np.ndarray) -> np.ndarray:
    if not log_below.any():
        return points
    return np.where(log_below > 0, log_below * np.logaddexp(0, points), points)


@dataclass(frozen=True, eq=False)
class Chart:
    """softened(world) = center + chart @ axes, for points (..., 2)."""

    log_below: np.ndarray
    center: np.ndarray
    axes: np.ndarray

    @classmethod
    def around(cls, points: np.ndarray, log_below: np.ndarray) -> Chart:
        """The chart in which these points span -1 to 1 along each axis, with any strong slant removed."""
        # NumPy is many times as quick along a contiguous column.
        soft = np.asfortranarray(softened(points, log_below))
        extent = np.ptp(soft, axis=0)
        correlation = np.corrcoef((soft / extent).T)[0, 1]
        axes = np.diag(extent)
        if abs(correlation) > _SLANTED:
            axes = np.array([[1.0, 1.0], [-1.0, 1.0]]) @ np.diag(soft.std(axis=0))
        aligned = np.asfortranarray(soft @ np.linalg.inv(axes))
        low, high = aligned.min(axis=0), aligned.max(axis=0)
        return cls(log_below, (low + high) / 2 @ axes, (high - low)[:, None] / 2 * axes)

    @cached_property
    def _inverse(self) -> np.ndarray:
        return np.linalg.inv(self.axes)

    def to_chart(self, world: np.ndarray) -> np.ndarray:
        return (softened(world, self.log_below) - self.center) @ self._inverse

    def to_world(self, points: np.ndarray) -> np.ndarray:
        return unsoftened(self.center + points @ self.axes, self.log_below)

    def vectors(self, world: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """World vectors at world points, in the chart."""
        logarithmic = self.log_below > 0
        if not logarithmic.any():
            return vectors @ self._inverse
        knee = np.where(logarithmic, self.log_below, 1)
        with np.errstate(all="ignore"):
            stretch = np.where(logarithmic, -1 / (knee * np.expm1(-world / knee)), 1)
            return (vectors * stretch) @ self._inverse
