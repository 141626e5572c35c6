"""Penalised least squares for a(c) + Σ b_j(c) m_j, with splines in an angle c and given features m_j."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline

# The knots of a, and of each b_j.
_KNOTS, _SLOPE_KNOTS = 32, 12
# Penalties on the size and the roughness of the b_j. Cross-validation over blocks of time picks one.
_PENALTIES, _FOLDS = 10.0 ** np.arange(-5, 1), 8
_GRID = np.linspace(0, 1, 2049)


class SplineFit(NamedTuple):
    table: np.ndarray  # (1 + features, angles): a and the b_j at evenly spaced angles
    loss: float  # the mean squared error of the forecast, on data that was left out
    variance: float  # of the fitted values, by the jackknife


class SplineRegression:
    def __init__(self, angles: np.ndarray, features: list[np.ndarray], is_periodic: bool) -> None:
        # On a circle, the angle itself is not among the splines.
        self._known, self._known_table = is_periodic * angles, is_periodic * _GRID
        own, self._own_table = _splines(angles, _KNOTS, is_periodic)
        slopes, self._slope_table = _splines(angles, _SLOPE_KNOTS, is_periodic)
        # Each feature is measured from its mean at that angle, in its spread there.
        gram = (own.T @ own).toarray() + 1e-9 * len(angles) * np.eye(own.shape[1])
        self._means, self._spreads, columns = [], [], [own]
        for feature in features:
            mean = np.linalg.solve(gram, own.T @ feature)
            offsets = feature - own @ mean
            variances = (slopes.T @ offsets**2) / (slopes.sum(axis=0) + 1e-9) + 0.01 * offsets.var() + 1e-12
            self._means.append(self._own_table @ mean)
            self._spreads.append(np.sqrt(self._slope_table @ variances))
            columns.append(slopes.multiply((offsets / np.sqrt(slopes @ variances))[:, None]))
        matrix = sparse.hstack(columns, format="csr")
        self.unknowns = matrix.shape[1]
        self._folds = [
            slice(rows[0], rows[-1] + 1) for rows in np.array_split(np.arange(len(angles)), _FOLDS)
        ]
        self._blocks = [matrix[fold] for fold in self._folds]
        self._grams = np.array([(dense := block.toarray()).T @ dense for block in self._blocks])
        differences = np.diff(
            np.eye(slopes.shape[1]), axis=0, append=np.eye(1, slopes.shape[1])[:is_periodic]
        )
        roughness = np.eye(slopes.shape[1]) + 4 * differences.T @ differences
        self._penalty = np.zeros_like(self._grams[0])
        self._penalty[own.shape[1] :, own.shape[1] :] = np.kron(np.eye(len(features)), roughness)
        self._penalty *= len(angles) / slopes.shape[1]
        self._floor = 1e-9 * len(angles) * np.eye(len(self._penalty))

    def fit(self, target: np.ndarray) -> SplineFit:
        level = float(np.mean(target - self._known))
        target = target - self._known - level
        sums = np.array([block.T @ target[fold] for block, fold in zip(self._blocks, self._folds)])
        gram, total = self._grams.sum(axis=0) + self._floor, sums.sum(axis=0)

        def without_each_fold(penalty: float) -> np.ndarray:
            matrices = gram - self._grams + penalty * self._penalty
            return np.linalg.solve(matrices, (total - sums)[..., None])[..., 0]

        def loss(fits: np.ndarray) -> float:
            explained = 2 * np.sum(fits * sums) - np.einsum("fi,fij,fj->", fits, self._grams, fits)
            return float(target @ target - explained) / len(target)

        least, penalty = min((loss(without_each_fold(penalty)), penalty) for penalty in _PENALTIES)
        changes = (fits := without_each_fold(penalty)) - fits.mean(axis=0)
        variance = (_FOLDS - 1) / _FOLDS * float(np.sum((changes @ gram) * changes)) / len(target)
        own, slopes = np.split(
            np.linalg.solve(gram + penalty * self._penalty, total), [self._own_table.shape[1]]
        )
        slopes = slopes.reshape(len(self._means), -1) @ self._slope_table.T / self._spreads
        first = self._known_table + level + self._own_table @ own - (slopes * self._means).sum(axis=0)
        return SplineFit(np.vstack([first, slopes]), least, variance)


def _splines(angles: np.ndarray, count: int, is_periodic: bool) -> tuple[sparse.csr_array, np.ndarray]:
    """Cubic B-splines at the angles and on the table's grid. The knots mostly follow the time."""
    measure = 0.2 * _GRID + 0.8 * np.searchsorted(np.sort(angles), _GRID) / len(angles)
    knots = np.interp(np.linspace(0, measure[-1], count + 1), measure, _GRID)
    ends = (knots[-4:-1] - 1, knots[1:4] + 1) if is_periodic else (np.zeros(3), np.ones(3))
    knots, numbers = np.concatenate([ends[0], knots, ends[1]]), np.arange(count + 3)
    folding = sparse.csr_array((np.ones(count + 3), (numbers, numbers % count if is_periodic else numbers)))
    at_angles, on_grid = (BSpline.design_matrix(x, knots, 3) @ folding for x in (angles, _GRID))
    return at_angles, on_grid.toarray()
