"""A phase that can be evaluated anywhere in the plane, with no mesh: its isochrons and its picture."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import contourpy
import numpy as np

from femphase.post.picture import Panel, PhaseGrid, Series
from femphase.runtime.angles import TURN, centered

PhaseFunction = Callable[[np.ndarray], np.ndarray]
_GRID_POINTS = 140
# A point of an isochron is sought within this many cells of the grid's guess.
_REACH, _SECANT_STEPS = 2.0, 5


class PlanarPhase:
    """`rough` is quick and fills a grid over the box (2, 2). `exact` then puts each point on its isochron."""

    def __init__(self, rough: PhaseFunction, exact: PhaseFunction, box: np.ndarray, tol: float) -> None:
        self._rough, self._exact, self._tol = rough, exact, tol
        self._cell = np.ptp(box, axis=0) / _GRID_POINTS
        self._axes = (box[0] + (np.arange(_GRID_POINTS)[:, None] + 0.5) * self._cell).T

    @cached_property
    def _grid(self) -> np.ndarray:
        points = np.stack(np.meshgrid(*self._axes), axis=-1)
        return self._rough(points.reshape(-1, 2)).reshape(points.shape[:2])

    def _lines(self, level: float) -> list[np.ndarray]:
        offsets = centered(self._grid - level)
        # The offset also changes sign where it wraps round, half a turn away.
        heights = np.ma.masked_where(~(np.abs(offsets) < np.pi / 2), offsets)
        lines: Any = contourpy.contour_generator(self._axes[0], self._axes[1], heights).lines(0.0)
        return [line for line in lines if len(line) > 2]

    def isochrons(self, levels: Sequence[float], on_cycle: Sequence[np.ndarray]) -> list[list[np.ndarray]]:
        """The pieces of each: first that which crosses the cycle at its state, running outward."""
        guesses = [(k, line) for k, level in enumerate(levels) for line in self._lines(level)]
        pieces: list[list[np.ndarray]] = [[] for _ in levels]
        if guesses:
            # All points move at once, since each call of the exact phase has a long start.
            lengths = [len(line) for _, line in guesses]
            points, is_on = self._polished(
                np.vstack([line for _, line in guesses]),
                np.vstack([self._normals(line) for _, line in guesses]),
                np.repeat([levels[k] for k, _ in guesses], lengths),
            )
            for (k, _), rows in zip(guesses, np.split(np.arange(len(points)), np.cumsum(lengths))):
                if is_on[rows].any():
                    pieces[k].append(self._outward(points[rows[is_on[rows]]]))
        return list(map(self._nearest_first, pieces, on_cycle))

    def _nearest_first(self, pieces: list[np.ndarray], state: np.ndarray) -> list[np.ndarray]:
        in_order = sorted(pieces, key=lambda points: np.abs((points - state) / self._cell).max(axis=1).min())
        return in_order or [state[None]]

    def _outward(self, points: np.ndarray) -> np.ndarray:
        first, last = np.linalg.norm((points[[0, -1]] - self._axes.mean(axis=1)) / self._cell, axis=1)
        return points if last > first else points[::-1]

    def _normals(self, line: np.ndarray) -> np.ndarray:
        """Each is one cell long."""
        tangents = np.gradient(line / self._cell, axis=0)
        lengths = np.linalg.norm(tangents, axis=1, keepdims=True) + 1e-300
        return tangents[:, ::-1] * [1, -1] / lengths * self._cell

    def _polished(
        self, points: np.ndarray, normals: np.ndarray, levels: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """By the secant method, along the normals; and which points have reached their level."""
        before, now = np.full(len(points), 0.2), np.zeros(len(points))
        missed_before, misses = (
            centered(self._exact(points + at[:, None] * normals) - levels) for at in (before, now)
        )
        for _ in range(_SECANT_STEPS):
            open_ = np.flatnonzero(np.abs(misses) > self._tol)
            with np.errstate(all="ignore"):
                following = (now - misses * (now - before) / (misses - missed_before))[open_].clip(
                    -_REACH, _REACH
                )
            before[open_], missed_before[open_], now[open_] = now[open_], misses[open_], following
            moved = points[open_] + following[:, None] * normals[open_]
            misses[open_] = centered(self._exact(moved) - levels[open_])
        return points + now[:, None] * normals, np.abs(misses) <= self._tol

    def panel(self, levels: np.ndarray, order: list[int], labels: tuple[str, str]) -> Panel:
        """`order` is that in which the two variables are shown."""
        x, y = np.array(np.meshgrid(*self._axes))[order]
        lines = [Series("isochron", line[:, order]) for level in levels for line in self._lines(level)]
        return Panel(
            labels, [PhaseGrid(x, y, self._grid % TURN), *lines], ((x.min(), x.max()), (y.min(), y.max()))
        )
