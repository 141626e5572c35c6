"""Coordinates in the tube that the paths keep to: the rough angle ψ along it, and z across it.

    z = E(ψ) u - m(ψ),

for the features u. The rows of E are a rotation-minimising frame across the mean cycle, and m puts
that cycle at z = 0. Both are splines in ψ.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm, logm, null_space

from femphase.fitting.paths.features import Features
from femphase.fitting.paths.rough_angle import RoughAngle
from femphase.fitting.paths.splines import PeriodicSplines
from femphase.runtime.angles import TURN

_FRAME_POINTS = 512


class TubeEquation(NamedTuple):
    """The model at n states, in the coordinates (ψ, z)."""

    angle: np.ndarray
    across: np.ndarray  # z, (n, k)
    drift: np.ndarray  # (n, 1 + k)
    diffusion: np.ndarray  # (n, 1 + k, 1 + k)


@dataclass(frozen=True, eq=False)
class Tube:
    features: Features
    rough: RoughAngle
    splines: PeriodicSplines
    frame: np.ndarray  # (splines, k, features + 1): the coefficients of E, with -m as a last column

    @classmethod
    def around(cls, features: Features, rough: RoughAngle, states: np.ndarray, spans: int) -> Tube:
        """For states (n, variables) that are spread as in time. Half the knots follow the time."""
        points = features(states)
        angles = rough(points)
        grid = np.linspace(0, TURN, 2001)
        measure = grid / TURN + np.searchsorted(np.sort(angles), grid) / len(angles)
        splines = PeriodicSplines(np.interp(2 * np.arange(spans) / spans, measure, grid))
        ring = np.arange(_FRAME_POINTS) / _FRAME_POINTS * TURN
        on_ring = splines.matrix(ring)
        cycle = on_ring @ splines.fit(angles, points)
        rows = _transported_frame(rough.jet(cycle).gradient)
        affine = np.concatenate([rows, -rows @ cycle[:, :, None]], axis=2)
        frame = splines.fit(ring, affine.reshape(_FRAME_POINTS, -1)).reshape(spans, *affine.shape[1:])
        # Principal axes, the widest first; one scale for all, so that powers of z stay near 1.
        across = cls(features, rough, splines, frame).coordinates(states)[1]
        variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(across.T)))
        return cls(features, rough, splines, axes.T[::-1] @ frame / (2 * np.sqrt(variances.max()) + 1e-9))

    @property
    def width(self) -> int:
        """The number of coordinates across."""
        return self.frame.shape[1]

    @cached_property
    def _by_span(self) -> np.ndarray:
        return self.frame[self.splines.members(np.arange(len(self.splines)))]

    def _frames(self, angles: np.ndarray, orders: int) -> np.ndarray:
        """[E, -m] and its first derivatives in ψ: (n, orders, k, features + 1)."""
        spans, local = self.splines.at(angles)
        flat = self._by_span.reshape(*self._by_span.shape[:2], -1)
        return (local[:orders].swapaxes(0, 1) @ flat[spans]).reshape(
            len(angles), orders, *self.frame.shape[1:]
        )

    def coordinates(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        points = self.features(states)
        angles = self.rough(points)
        return angles, _applied(self._frames(angles, 1), points)[:, 0]

    def gradients(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """ψ, z, and the gradients (n, 1 + k, features) of both."""
        points = self.features(states)
        jet = self.rough.jet(points)
        frames = self._frames(jet.angle, 2)
        across = _applied(frames, points)
        along = jet.gradient[:, None]
        return (
            jet.angle,
            across[:, 0],
            np.hstack([along, frames[:, 0, :, :-1] + across[:, 1, :, None] * along]),
        )

    def equation(self, states: np.ndarray, drift: np.ndarray, noise: np.ndarray) -> TubeEquation:
        """By Ito's formula, from the drift (n, variables) and the noise (n, sources, variables)."""
        points = self.features(states)
        drift, noise = self.features.equation(states, drift, noise)
        jet = self.rough.jet(points, drift, noise)
        frames = self._frames(jet.angle, 3)
        across, turning, bending = _applied(frames, points).swapaxes(0, 1)
        rows, turning_rows = frames[:, 0, :, :-1], frames[:, 1, :, :-1]
        angle_noise = np.einsum("nsf,nf->ns", noise, jet.gradient)
        across_noise = rows @ noise.swapaxes(1, 2) + turning[:, :, None] * angle_noise[:, None]
        across_drift = (
            np.einsum("nkf,nf->nk", rows, drift)
            + np.einsum("nkf,nf->nk", turning_rows, np.einsum("nsf,ns->nf", noise, angle_noise))
            + turning * jet.generator[:, None]
            + bending * (angle_noise**2).sum(axis=1)[:, None] / 2
        )
        all_noise = np.hstack([angle_noise[:, None], across_noise])
        all_drift = np.column_stack([jet.generator, across_drift])
        return TubeEquation(
            jet.angle, np.ascontiguousarray(across), all_drift, all_noise @ all_noise.swapaxes(1, 2) / 2
        )


def _applied(frames: np.ndarray, points: np.ndarray) -> np.ndarray:
    return np.einsum("nokf,nf->nok", frames[..., :-1], points) + frames[..., -1]


def _transported_frame(normals: np.ndarray) -> np.ndarray:
    """Orthonormal rows (n, k, k + 1) across each normal of a closed curve, which close up after the turn."""
    normals = normals / np.linalg.norm(normals, axis=1, keepdims=True)
    frames = [null_space(normals[:1]).T]
    for before, after in zip(normals, np.roll(normals, -1, axis=0)):
        # The least rotation that takes one normal to the next.
        frames.append(frames[-1] - np.outer(frames[-1] @ after, before + after) / (1 + before @ after))
    twist = np.real(logm(frames[0] @ frames[-1].T))
    step, undone = expm((twist - twist.T) / (2 * len(normals))), np.eye(len(twist))
    closed = []
    for frame in frames[:-1]:
        closed.append(undone @ frame)
        undone = step @ undone
    return np.array(closed)
