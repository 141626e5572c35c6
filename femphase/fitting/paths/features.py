"""The user's variables as features in which the paths are a round, plain loop.

An angle becomes its cosine and sine, and a positive variable that spans decades its logarithm. A
variable that spikes is compressed by asinh, so that the slow part of the cycle is not a mere speck. The
whole is then whitened, so no result depends on the units.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

# A range of this many interquartile ranges is a spike's; a Gaussian's is 3.8.
_SPIKY = 5.0


@dataclass(frozen=True, eq=False)
class Features:
    """features = (raw(states) - mean) @ whitening, for states (n, variables)."""

    periods: np.ndarray  # of each variable that is an angle, else 0
    log_shifts: np.ndarray  # s where a variable enters as log(x + s), else 0
    knees: np.ndarray  # (2, variables): m and s where a variable enters as asinh((x - m)/s), else 0
    mean: np.ndarray
    whitening: np.ndarray

    @classmethod
    def fitted(
        cls, states: np.ndarray, periods: np.ndarray, log_shifts: np.ndarray, thinnest: float = 0.3
    ) -> Features:
        """To states that are spread as in time.

        A direction that varies less than `thinnest` times the widest is not magnified further. Whitening in
        full undoes any mixing of the variables, but it bends a nearly flat cycle into hairpins.
        """
        lowest, lower, middle, upper, highest = np.quantile(states, [0.005, 0.25, 0.5, 0.75, 0.995], axis=0)
        spikes = (highest - lowest > _SPIKY * (upper - lower)) & (upper > lower) & (periods + log_shifts == 0)
        knees = spikes * np.array([middle, 2 * (upper - lower)])
        raw = cls(periods, log_shifts, knees, np.empty(0), np.empty(0)).raw(states)[0]
        mean, deviations = raw.mean(axis=0), raw.std(axis=0)
        deviations = np.where(deviations > 1e-9 * np.abs(mean), deviations, np.abs(mean) + (mean == 0))
        variances, axes = np.linalg.eigh(np.cov((raw / deviations).T))
        widths = np.sqrt(np.maximum(variances, thinnest**2 * variances.max()))
        return cls(periods, log_shifts, knees, mean, (axes / widths)[:, ::-1] / deviations[:, None])

    @property
    def sources(self) -> np.ndarray:
        """The variable behind each raw feature; the sines of the angles come last."""
        return np.append(np.arange(len(self.periods)), np.flatnonzero(self.periods))

    def raw(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The raw features, with their first and second derivatives in their own variables."""
        values = states[:, self.sources]
        slopes, bends = np.ones_like(values), np.zeros_like(values)
        for k in np.flatnonzero(self.log_shifts):
            shifted = np.where(values[:, k] > -self.log_shifts[k], values[:, k] + self.log_shifts[k], np.nan)
            values[:, k], slopes[:, k], bends[:, k] = np.log(shifted), 1 / shifted, -1 / shifted**2
        for k in np.flatnonzero(self.knees[1]):
            middle, width = self.knees[:, k]
            offset = values[:, k] - middle
            slope = 1 / np.hypot(width, offset)
            # Only a model's equation needs the bend, which in extreme units is beyond any float.
            with np.errstate(over="ignore"):
                bends[:, k] = -offset * slope * slope * slope
            values[:, k], slopes[:, k] = np.arcsinh(offset / width), slope
        for sine, cosine in enumerate(np.flatnonzero(self.periods), len(self.periods)):
            rate = 2 * np.pi / self.periods[cosine]
            cos, sin = np.cos(rate * values[:, cosine]), np.sin(rate * values[:, cosine])
            values[:, cosine], slopes[:, cosine], bends[:, cosine] = cos, -rate * sin, -(rate**2) * cos
            values[:, sine], slopes[:, sine], bends[:, sine] = sin, rate * cos, -(rate**2) * sin
        return values, slopes, bends

    def __call__(self, states: np.ndarray) -> np.ndarray:
        return (self.raw(states)[0] - self.mean) @ self.whitening

    def equation(
        self, states: np.ndarray, drift: np.ndarray, noise: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The features' drift (n, features) and noise (n, sources, features), by Ito's formula."""
        _, slopes, bends = self.raw(states)
        rows = noise[..., self.sources]
        raw_drift = slopes * drift[:, self.sources] + bends * (rows**2).sum(axis=1) / 2
        raw_noise = (slopes[:, None] * rows).reshape(-1, len(self.mean))
        return raw_drift @ self.whitening, (raw_noise @ self.whitening).reshape(rows.shape)

    def pulled_back(self, states: np.ndarray, gradients: np.ndarray) -> np.ndarray:
        """Gradients in the features, as gradients in the variables."""
        by_raw = gradients @ self.whitening.T * self.raw(states)[1]
        return by_raw @ np.eye(len(self.periods))[self.sources]
