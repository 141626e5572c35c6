"""Zeros of the drift, by damped Newton iteration from many starts."""

import itertools
from dataclasses import dataclass

import numpy as np

from femphase.dynamics.cycle.vector_field import vector_field
from femphase.model.sde import Sde

# Starts for a model of unknown units: fractions, as of gates, and both signs over many decades.
_GUESSES = (0.0, 0.1, 0.3, 0.6, 0.9, *np.outer([-1, 1], [1e-4, 0.01, 0.06, 1.1, 3, 10, 30, 60, 1e3]).ravel())
# Newton's steps: how many, and their longest share of the scale with bounds and without.
_ITERATIONS, _BOUNDED_STEP, _FREE_STEP = 60, 0.2, 2.0
# As shares of the scale: a step that has converged, and the distance of two roots that are one.
_CONVERGED, _SAME = 1e-10, 1e-6
# With many variables, the starts have this many Jacobian entries in all, and so many large values each.
_JACOBIAN_ENTRIES, _LARGE_VALUES = 50_000, 1.5


@dataclass(frozen=True, eq=False)
class Equilibrium:
    point: np.ndarray
    rates: np.ndarray  # the eigenvalues of the Jacobian
    size: np.ndarray  # for each axis, about how far the noise spreads paths in one time constant
    is_noisy: bool = True

    @property
    def stable(self) -> bool:
        return bool((self.rates.real < 0).all())

    @property
    def is_centre(self) -> bool:
        """Whether paths can circle it: a focus, or a node that repels."""
        turning = (np.abs(self.rates.imag) > 1e-6 * np.abs(self.rates)).any()
        return bool(turning or (self.rates.real > 0).sum() >= 2)


def guesses(dim: int) -> np.ndarray:
    if dim <= 3:
        return np.array(list(itertools.product(_GUESSES, repeat=dim)))
    rng = np.random.default_rng(0)
    small = rng.choice(_GUESSES[:5], (int(np.clip(_JACOBIAN_ENTRIES / dim**2, 6, 200)), dim))
    return np.vstack(
        [
            np.where(rng.random(small.shape) < _LARGE_VALUES / dim, rng.choice(_GUESSES, small.shape), small),
            np.zeros(dim),
        ]
    )


def grid_in(box: np.ndarray, count: int) -> np.ndarray:
    """Points (count^dim, dim) that fill a box (2, dim)."""
    return np.array(list(itertools.product(*np.linspace(box[0], box[1], count).T)))


def jacobians(sde: Sde, points: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """(points, component, axis) at points (dim, n); `scale` may differ from point to point."""
    return np.nan_to_num(vector_field(sde).jacobian_at_rest(points.T, scale), posinf=0, neginf=0)


def find_equilibria(sde: Sde, starts: np.ndarray, width: np.ndarray | None = None) -> list[Equilibrium]:
    """The distinct ones reached from the starts (n, dim), nearest the origin first.

    `width` is that of the region to search. Without it, steps grow with the distance from the origin.
    """
    bounded = width is not None
    least_scale = np.full(sde.dim, 1e-3) if width is None else width
    points, found = np.array(starts.T, float), []
    with np.errstate(all="ignore"):
        for _ in range(_ITERATIONS):
            scale = least_scale[:, None] + (0 if bounded else 1) * np.abs(points)
            matrices, drift = jacobians(sde, points, scale), vector_field(sde).drift(points.T, least_scale).T
            usable = np.isfinite(drift).all(axis=0) & (np.linalg.slogdet(matrices)[0] != 0)
            points, scale = points[:, usable], scale[:, usable]
            steps = np.linalg.solve(matrices[usable], drift[:, usable].T[..., None])[..., 0].T
            lengths = np.abs(steps / scale).max(axis=0, initial=0)
            points = points - steps * np.minimum(1, (_BOUNDED_STEP if bounded else _FREE_STEP) / lengths)
            found.append(points[:, lengths < _CONVERGED].T)
            points = points[:, lengths >= _CONVERGED]
            if not points.size:
                break
    roots = np.vstack(found)
    roots = roots[~vector_field(sde).switching.is_beyond_threshold(roots)]
    roots = roots[np.argsort(np.abs(roots).sum(axis=1))]
    distinct = []
    while len(roots):
        root, scale = roots[0], least_scale + (0 if bounded else 1) * np.abs(roots[0])
        distinct.append(_described(sde, np.where(np.abs(root) < 1e-12 * least_scale, 0.0, root), scale))
        roots = roots[(np.abs(roots - root) > _SAME * scale).any(axis=1)]
    return distinct


def _described(sde: Sde, point: np.ndarray, scale: np.ndarray) -> Equilibrium:
    matrix = jacobians(sde, point[:, None], scale)[0]
    rates = np.linalg.eigvals(matrix)
    fastest = np.abs(rates).max() + 1e-300
    noise = np.nan_to_num(sde.drift_and_noise(point[:, None], scale)[1][..., 0], posinf=0, neginf=0)
    direct = np.linalg.norm(noise, axis=1) / np.sqrt(fastest)
    # A variable with no noise of its own is moved by the others.
    size = np.maximum(direct, np.abs(matrix) @ direct / fastest)
    return Equilibrium(point, rates, np.maximum(size, 1e-6 * scale), bool(noise.any()))
