"""Periodic cubic B-splines on a turn: the finite elements along the cycle."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import BSpline

from femphase.runtime.angles import TURN

# The splines that are not zero on one span.
OVERLAP = 4


@dataclass(frozen=True, eq=False)
class PeriodicSplines:
    """Spline (k + j) mod size is the j-th of those on span k, which starts at knots[k]."""

    knots: np.ndarray  # ascending from 0, below 2π

    def __len__(self) -> int:
        return len(self.knots)

    @cached_property
    def _taylor(self) -> np.ndarray:
        """Derivatives (order, span, spline) at the start of each span."""
        size = len(self)
        extended = np.concatenate([self.knots[-3:] - TURN, self.knots, self.knots[:4] + TURN])
        splines = BSpline(extended, np.eye(size + 3), 3)
        columns = np.arange(size)[:, None] + np.arange(OVERLAP)
        return np.array([np.take_along_axis(splines(self.knots, order), columns, 1) for order in range(4)])

    def spans(self, angles: np.ndarray) -> np.ndarray:
        """The span that each angle lies in."""
        return self._placed(angles)[0]

    def _placed(self, angles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each angle's span, and its distance (n, 1) from that span's start."""
        angles = np.nan_to_num(angles) % TURN
        spans = np.searchsorted(self.knots, angles, "right") - 1
        return spans, (angles - self.knots[spans])[:, None]

    def values(self, angles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """As `at`, with the values (n, 4) alone, which is several times quicker."""
        spans, t = self._placed(angles)
        value, slope, half_bend, sixth_twist = (self._taylor / [[[1]], [[1]], [[2]], [[6]]]).take(
            spans, axis=1
        )
        return spans, value + t * (slope + t * (half_bend + t * sixth_twist))

    def at(self, angles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each angle's span, and the values, slopes and second derivatives (3, n, 4) of its splines."""
        spans, t = self._placed(angles)
        value, slope, bend, twist = self._taylor[:, spans]
        return spans, np.array(
            [
                value + t * (slope + t * (bend / 2 + t * twist / 6)),
                slope + t * (bend + t * twist / 2),
                bend + t * twist,
            ]
        )

    def members(self, spans: np.ndarray) -> np.ndarray:
        return (spans[:, None] + np.arange(OVERLAP)) % len(self)

    def matrix(self, angles: np.ndarray) -> np.ndarray:
        """The values (n, size) of all splines."""
        spans, local = self.at(angles)
        matrix = np.zeros((len(angles), len(self)))
        np.put_along_axis(matrix, self.members(spans), local[0], 1)
        return matrix

    def fit(self, angles: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Least-squares coefficients (size, columns), slightly smoothed so that no span is left free."""
        matrix = self.matrix(angles)
        differences = np.eye(len(self)) - np.roll(np.eye(len(self)), 1, axis=0)
        smoothing = 1e-4 * len(angles) / len(self) * differences.T @ differences
        return np.linalg.solve(matrix.T @ matrix + smoothing, matrix.T @ values)

    def halved(self, spans: np.ndarray) -> PeriodicSplines:
        middles = self.knots + np.diff(self.knots, append=TURN) / 2
        return PeriodicSplines(np.sort(np.append(self.knots, middles[spans])))
