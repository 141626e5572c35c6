"""Centred, scaled coordinates, so that neither units nor a far origin cost digits."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from femphase.runtime.errors import InputError

# Beyond this ratio of width to height, the axes are taken to have different units. Empirical.
_ASPECT = 4.0


@dataclass(frozen=True, eq=False)
class Frame:
    """world = center + scale * local, where the domain spans about -1 to 1 locally."""

    center: np.ndarray
    scale: np.ndarray

    @classmethod
    def around(cls, points: np.ndarray) -> Frame:
        low, high = points.min(axis=0), points.max(axis=0)
        center, scale = low / 2 + high / 2, high / 2 - low / 2
        if not (np.abs(points).max() < 1e100 and (scale > 1e-11 * np.abs(center) + 1e-100).all()):
            raise InputError(
                "The shape has no extent along an axis, or is too small or too far out for floating point. "
                "Check its coordinates, or rescale the variables."
            )
        if scale.max() < _ASPECT * scale.min():
            scale = np.full_like(scale, scale.max())
        return cls(center, scale)

    def to_local(self, points: np.ndarray) -> np.ndarray:
        return (points - self.center) / self.scale

    def to_world(self, points: np.ndarray) -> np.ndarray:
        return self.center + self.scale * points

    @property
    def rounding(self) -> float:
        """How far apart, locally, neighbouring floating-point world coordinates lie."""
        return float(np.finfo(float).eps * (1 + np.abs(self.center) / self.scale).max())
