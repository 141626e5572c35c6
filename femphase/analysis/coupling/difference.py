"""The long run of a phase difference that obeys dψ = F(ψ) dt + √(2D) dW on the circle.

With U = -∫F/D, its density is proportional to ∫ exp(U(χ) - U(ψ)) dχ, from ψ to ψ + 2π (Stratonovich, Topics
in the Theory of Random Noise II, 1967). Sums are kept as logarithms, since weak noise makes the terms vast.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from femphase.runtime.angles import TURN, wrapped

if TYPE_CHECKING:
    from scipy.interpolate import CubicSpline

_POINTS, _POINTS_PER_ZERO = 8192, 1201
# Against the largest drift, a diffusion that changes nothing.
_FAINTEST = 1e-10


@dataclass(frozen=True, eq=False)
class PhaseDifference:
    drift: CubicSpline
    diffusion: float

    @cached_property
    def zeros(self) -> np.ndarray:
        """Where the drift changes its sign, in order from 0."""
        from scipy.optimize import brentq

        # Symmetry puts zeros on the knots, so the signs are read between them.
        middles = np.append(self.drift.x[:-1], TURN) + self.drift.x[1] / 2
        signs = self.drift(middles) > 0
        found = np.array([brentq(self.drift, *middles[k : k + 2]) for k in np.flatnonzero(np.diff(signs))])
        return np.sort(wrapped(np.round(found / np.pi, 10) * np.pi))

    @property
    def lobes(self) -> np.ndarray:
        """The drift's largest size between each zero and the next."""
        ends = np.append(self.zeros, self.zeros[:1] + TURN)
        return np.abs(self.drift(np.linspace(ends[:-1], ends[1:], 64))).max(axis=0, initial=0)

    @cached_property
    def _floored(self) -> float:
        return max(self.diffusion, _FAINTEST * float(np.abs(self.drift(self.drift.x)).max()), 1e-300)

    @cached_property
    def _grid(self) -> np.ndarray:
        """With more points round each zero, where the density may be a narrow peak."""
        widths = np.sqrt(self._floored / (np.abs(self.drift(self.zeros, 1)) + 1e-300))
        near = [
            zero + width * np.sinh(np.linspace(-1, 1, _POINTS_PER_ZERO) * np.arcsinh(1 / width))
            for zero, width in zip(self.zeros, widths)
            if width < 0.1
        ]
        return np.unique(np.concatenate([np.linspace(0, TURN, _POINTS + 1), *(one % TURN for one in near)]))

    @cached_property
    def _solution(self) -> tuple[np.ndarray, float, float]:
        """The density's logarithm on the grid, that of its norm, and the fall of U in one turn."""
        grid, steps = self._grid, np.diff(self._grid)
        middles = grid[:-1] + steps / 2
        rises = -steps * (self.drift(middles) + steps**2 * self.drift(middles, 2) / 24) / self._floored
        potential = np.append(0, np.cumsum(rises))
        # Within a step U is taken as linear, and its exponential is integrated exactly.
        sizes = np.abs(rises) + 1e-300
        parts = np.maximum(potential[:-1], potential[1:]) + np.log(steps * -np.expm1(-sizes) / sizes)
        behind = np.append(-np.inf, np.logaddexp.accumulate(parts))
        ahead = np.append(np.logaddexp.accumulate(parts[::-1])[::-1], -np.inf)
        logarithms = np.logaddexp(ahead, behind + potential[-1]) - potential
        norm = logarithms.max() + np.log(np.trapezoid(np.exp(logarithms - logarithms.max()), grid))
        return logarithms - norm, float(norm), float(-potential[-1])

    def density(self, differences: np.ndarray) -> np.ndarray:
        return np.exp(np.interp(differences % TURN, self._grid, self._solution[0]))

    @property
    def synchrony(self) -> float:
        return float(abs(np.trapezoid(np.exp(self._solution[0] + 1j * self._grid), self._grid)))

    @property
    def slip_rates(self) -> tuple[float, float]:
        """Forward and backward."""
        _, norm, fall = self._solution
        return float(self._floored * np.exp(-norm)), float(self._floored * np.exp(-norm - fall))

    def followed(self, starts: np.ndarray, duration: float, rng: np.random.Generator) -> np.ndarray:
        """Paths from these differences, by Heun's method."""
        steps = 64
        found, step = starts, duration / steps
        for _ in range(steps):
            kicks, rates = rng.normal(0, np.sqrt(2 * self.diffusion * step), starts.shape), self.drift(found)
            found = found + kicks + step * (rates + self.drift(found + kicks + step * rates)) / 2
        return found
