"""A rough angle ψ that gains 2π on each turn: a smoothed projection onto a closed loop.

    ψ(u) = arg q(u),      q(u) = Σ exp(iφ_j) exp(-|u - c_j|² / 2h²),

for points c_j evenly spaced along the loop, with φ_j their share of its length. A wide kernel gives
the angle in a plane, and a narrow one the nearest point. ψ is smooth but where q vanishes.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from femphase.runtime.angles import turns_along

# Kernel widths to try, as shares of the loop's length; the narrowest needs about 150 points on it.
_WIDTHS = (0.16, 0.08, 0.04, 0.02, 0.01)
# At this cosine between ∇ψ and the loop, ψ hardly advances. Empirical.
_GRAZING = 0.15
_TINY = 0.02


class AngleJet(NamedTuple):
    angle: np.ndarray
    gradient: np.ndarray  # (n, features)
    generator: np.ndarray  # Lψ


@dataclass(frozen=True, eq=False)
class RoughAngle:
    centers: np.ndarray
    width: float

    @classmethod
    def candidates(cls, loop: np.ndarray) -> list[RoughAngle]:
        """The smoothest few whose level sets cross a closed loop (n, features) all the way round."""
        length = np.linalg.norm(loop - np.roll(loop, 1, axis=0), axis=1).sum()
        probes = evenly_spaced(loop, 400)
        angles = [cls(evenly_spaced(loop, max(24, int(1.5 / share))), share * length) for share in _WIDTHS]
        return [angle for angle in angles if angle.least_cosine(probes) > _GRAZING][:3]

    @classmethod
    def in_plane(cls, center: np.ndarray, axes: np.ndarray) -> RoughAngle:
        """The plain angle of the coordinates (u - center) · axes (2, features): that of a tiny loop, seen
        from afar.
        """
        angles = 2 * np.pi * np.arange(8) / 8
        return cls(
            center + _TINY**2 * np.column_stack([np.cos(angles), np.sin(angles)]) @ axes, np.sqrt(_TINY)
        )

    def least_cosine(self, loop: np.ndarray) -> float:
        """Between ∇ψ and the loop's direction; 0 if ψ does not gain one turn."""
        jet, chords = self.jet(loop), np.roll(loop, -1, axis=0) - np.roll(loop, 1, axis=0)
        turns = turns_along(np.append(jet.angle, jet.angle[0]))
        lengths = np.linalg.norm(jet.gradient, axis=1) * np.linalg.norm(chords, axis=1)
        return float(((jet.gradient * chords).sum(axis=1) / lengths).min()) if abs(turns - 1) < 0.5 else 0.0

    @cached_property
    def _slopes(self) -> np.ndarray:
        """The gradients of the kernels' logarithms, less a term that all of them share."""
        return self.centers / self.width**2

    @cached_property
    def _phasors(self) -> np.ndarray:
        angles = 2 * np.pi * np.arange(len(self.centers)) / len(self.centers)
        return np.column_stack([np.cos(angles), np.sin(angles)])

    def _weights(self, features: np.ndarray) -> np.ndarray:
        exponents = features @ self._slopes.T - (self.centers * self._slopes).sum(axis=1) / 2
        exponents -= exponents.max(axis=1, keepdims=True)
        return np.exp(exponents, out=exponents)

    def _summed(self, weights: np.ndarray) -> np.ndarray:
        return (weights @ self._phasors).view(complex)[:, 0]

    def __call__(self, features: np.ndarray) -> np.ndarray:
        return np.angle(self._summed(self._weights(features))) % (2 * np.pi)

    def coherence(self, features: np.ndarray) -> np.ndarray:
        """|q| against the sum of its terms: near 0 where the angle is singular."""
        weights = self._weights(features)
        return np.abs(self._summed(weights)) / weights.sum(axis=1)

    def jet(
        self, features: np.ndarray, drift: np.ndarray | None = None, noise: np.ndarray | None = None
    ) -> AngleJet:
        """With the features' drift and noise, also Lψ = Im(Lq/q - ∇q·D∇q/q²)."""
        weights = self._weights(features)
        q = self._summed(weights)
        table = (self._slopes[:, :, None] * self._phasors[:, None]).reshape(len(self.centers), -1)
        log_gradient = (weights @ table).view(complex) / q[:, None]
        angle, gradient = np.angle(q) % (2 * np.pi), np.ascontiguousarray(log_gradient.imag)
        if drift is None or noise is None:
            return AngleJet(angle, gradient, np.zeros(len(q)))
        spreads = np.zeros_like(weights)
        for source in noise.swapaxes(0, 1):
            spreads += (source @ self._slopes.T) ** 2
        along_noise = np.einsum("nsf,nf->ns", noise, log_gradient)
        second_order = (self._summed(weights * spreads) / q - (along_noise**2).sum(axis=1)).imag / 2
        return AngleJet(angle, gradient, np.einsum("nf,nf->n", gradient, drift) + second_order)


def evenly_spaced(loop: np.ndarray, count: int) -> np.ndarray:
    closed = np.vstack([loop, loop[:1]])
    lengths = np.append(0, np.cumsum(np.linalg.norm(np.diff(closed, axis=0), axis=1)))
    along = np.arange(count) / count * lengths[-1]
    return np.column_stack([np.interp(along, lengths, column) for column in closed.T])
