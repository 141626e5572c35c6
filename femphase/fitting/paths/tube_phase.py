"""The phase as the rough angle plus a correction: Θ = ψ + Σ c_km B_k(ψ) P_m(z)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from femphase.fitting.paths.monomials import Monomials
from femphase.fitting.paths.splines import PeriodicSplines
from femphase.fitting.paths.tube import Tube, TubeEquation
from femphase.meshing.triangulation import chunks

# States in one batch, few enough for the processor's cache.
BATCH = 2048


class GeneratorTerms(NamedTuple):
    """L(B P) = Σ_j splines[:, j] monomials[:, j], for the four splines of each state's span."""

    spans: np.ndarray
    splines: np.ndarray  # (n, 4, 3): LB, B and 2B'
    monomials: np.ndarray  # (n, 3, count): P, LP and ∇ψ·D∇P


@dataclass(frozen=True, eq=False)
class Basis:
    """Splines along the tube, times polynomials across it."""

    tube: Tube
    splines: PeriodicSplines
    monomials: Monomials

    @property
    def size(self) -> int:
        return len(self.splines) * len(self.monomials)

    def under_generator(self, equation: TubeEquation) -> GeneratorTerms:
        spans, (value, slope, bend) = self.splines.at(equation.angle)
        moved = slope * equation.drift[:, :1] + bend * equation.diffusion[:, 0, :1]
        return GeneratorTerms(
            spans, np.stack([moved, value, 2 * slope], axis=2), self.monomials.under_generator(equation)
        )


@dataclass(frozen=True, eq=False)
class TubePhase:
    basis: Basis
    coefficients: np.ndarray  # (splines, monomials)

    def _local(self, spans: np.ndarray) -> np.ndarray:
        return self.coefficients[self.basis.splines.members(spans)]

    def __call__(self, states: np.ndarray) -> np.ndarray:
        """At states (n, variables), up to whole turns."""
        return np.concatenate([self._values(states[part]) for part in chunks(max(len(states), 1), 1, BATCH)])

    def _values(self, states: np.ndarray) -> np.ndarray:
        angles, across = self.basis.tube.coordinates(states)
        spans, splines = self.basis.splines.at(angles)
        polynomials = self._local(spans) @ self.basis.monomials.values(across)[:, :, None]
        return angles + (splines[0] * polynomials[..., 0]).sum(axis=1)

    def with_gradient(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The phase, and its gradient (n, variables)."""
        parts = [self._with_gradient(states[part]) for part in chunks(max(len(states), 1), 1, BATCH)]
        return np.concatenate([values for values, _ in parts]), np.concatenate(
            [slopes for _, slopes in parts]
        )

    def _with_gradient(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        tube, monomials = self.basis.tube, self.basis.monomials
        angles, across, gradients = tube.gradients(states)
        spans, splines = self.basis.splines.at(angles)
        here, turning = (splines[:2].swapaxes(0, 1) @ self._local(spans)).swapaxes(0, 1)
        values = monomials.values(across)
        slopes = np.column_stack(
            [1 + (turning * values).sum(axis=1), monomials.gradient(across, values, here)]
        )
        gradient = tube.features.pulled_back(states, np.einsum("nk,nkf->nf", slopes, gradients))
        return angles + (here * values).sum(axis=1), gradient

    def generator(self, equation: TubeEquation) -> np.ndarray:
        """LΘ."""
        terms = self.basis.under_generator(equation)
        polynomials = self._local(terms.spans) @ terms.monomials.swapaxes(1, 2)
        return equation.drift[:, 0] + (terms.splines * polynomials).sum(axis=(1, 2))

    def shifted(self, offset: float) -> TubePhase:
        """The splines sum to 1, so a constant goes into each one's first coefficient."""
        return TubePhase(self.basis, self.coefficients + offset * np.eye(1, self.coefficients.shape[1]))
