"""Stationary means from weighted samples: the phase diffusion, and the means on each isochron."""

from dataclasses import dataclass

import numpy as np

from femphase.fem.conditional import PhaseMeans

_BINS = 2048


@dataclass
class PhaseBins:
    """Weighted sums of 1, of ∇Θ and of ∇Θ·D∇Θ, against the phase."""

    sums: np.ndarray

    @classmethod
    def empty(cls, dim: int) -> "PhaseBins":
        return cls(np.zeros((dim + 2, _BINS)))

    def add(
        self, phases: np.ndarray, gradients: np.ndarray, spreads: np.ndarray, weights: np.ndarray
    ) -> None:
        bins = np.rint(phases * _BINS / (2 * np.pi)).astype(int) % _BINS
        for row, values in zip(self.sums, (1.0, *gradients.T, spreads)):
            row += np.bincount(bins, weights * values, _BINS)

    def means(self, harmonics: int) -> PhaseMeans:
        k = np.arange(harmonics)
        taper = np.where(k == 0, 1, 2) * np.exp(-8 * (k / harmonics) ** 4)
        return PhaseMeans(np.fft.rfft(self.sums / self.sums[0].sum())[:, :harmonics] * taper)
