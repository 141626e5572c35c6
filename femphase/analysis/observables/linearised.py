"""What the spectra about a cycle and about a focus share.

With u the Laplace transform of the output's expected course from each state, and a its gradient,

    S(ω) = ⟨|gᵀa|²⟩,        χ(ω) = ⟨f_p·a⟩.

For weak noise, a is needed only on the attractor, where it solves a linear equation. What that leaves out is
the part of the drift and of the output that is not linear in a path's deviation. It acts as a further noise.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from femphase.analysis.observables.output import Output
from femphase.analysis.observables.source import RESPONSE_FLOOR, Estimate
from femphase.analysis.observables.variation import Variation
from femphase.dynamics.cycle.conserved import ConservedSums
from femphase.model.model import sde_of
from femphase.model.sde import Sde, partial_derivatives

# A response whose terms cancel to below this share of their sizes is judged against that share.
_CANCELLED = 0.1
TOO_LOUD = (
    "The noise is too strong for a linear theory, and paths would take too long to do better. Relax «tol», "
    "or with at most three variables use «method=mesh»."
)


@dataclass(frozen=True, eq=False)
class Linearised:
    """At states (n, variables) that the conserved sums leave. Each variable is measured in its `units`."""

    output: Output
    sums: ConservedSums
    states: np.ndarray
    units: np.ndarray

    def _output_at(self, points: np.ndarray) -> np.ndarray:
        return self.output(self.sums.expanded(points.T).T)

    def terms(self, sde: Sde, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The drift (n, variables) and the noise (n, variables, sources), of an equation in all variables."""
        sizes = np.abs(self.units @ self.sums.basis) + 1e-300
        drift, noise = sde.drift_and_noise(np.ascontiguousarray(self.sums.expanded(states).T), sizes)
        return drift[self.sums.kept].T / self.units, np.moveaxis(noise[self.sums.kept], -1, 0) / self.units[
            :, None
        ]

    @cached_property
    def values(self) -> np.ndarray:
        return self._output_at(self.states.T)

    @cached_property
    def gradients(self) -> np.ndarray:
        return partial_derivatives(self._output_at, self.states.T.copy(), self.units).T * self.units

    @cached_property
    def noise(self) -> np.ndarray:
        return self.terms(sde_of(self.output.model), self.states)[1]

    def push(self, variation: Variation) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The derivatives in the parameter: of the drift, of the noise, and of the output itself."""
        low, high = (self.terms(sde, self.states) for sde in variation.equations)
        direct = self.output.slope(variation, self.sums.expanded(self.states).T)
        return variation.quotient(low[0], high[0]), variation.quotient(low[1], high[1]), direct

    def remainders(self, covariances: np.ndarray, draws: int) -> tuple[np.ndarray, np.ndarray]:
        """Of the drift (n, draws, variables) and the output (n, draws), at Gaussian deviations of each state.

        A deviation and its opposite are averaged, which leaves the even orders.
        """
        count, dim = self.states.shape
        variances, axes = np.linalg.eigh(covariances)
        normals = np.random.default_rng(0).normal(size=(count, draws, dim))
        moves = (normals * np.sqrt(variances.clip(0))[:, None]) @ axes.swapaxes(1, 2) * self.units
        sde = sde_of(self.output.model)
        points = (self.states[:, None] + np.array([moves, -moves])).reshape(-1, dim)
        drifts = self.terms(sde, points)[0].reshape(2, count, draws, dim).mean(axis=0)
        outputs = self.output.unchecked(self.sums.expanded(points).T).reshape(2, count, draws).mean(axis=0)
        own = self.terms(sde, self.states)[0]
        return np.nan_to_num(drifts - own[:, None]), np.nan_to_num(outputs - self.values[:, None])


def response_estimate(
    values: np.ndarray, sizes: np.ndarray, shares: np.ndarray, missed: np.ndarray
) -> Estimate:
    """`sizes` are those of its terms, `shares` their relative errors, and `missed` a further absolute one."""
    scale = np.maximum(np.abs(values), _CANCELLED * sizes).clip(
        RESPONSE_FLOOR * np.abs(values).max() + 1e-300
    )
    return Estimate(values, shares + missed / scale, TOO_LOUD)
