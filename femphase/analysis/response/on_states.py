"""The response of the phase with no mesh, from its gradient and Hessian at states that paths visit:

    L_p Θ = f_p·∇Θ + D_p:∇∇Θ,        and each source's part (g·∇Θ)²/2.

On a cycle the states lie along it, and the result holds to the lowest order in the noise.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from femphase.analysis.observables.variation import Variation
from femphase.dynamics.cycle.conserved import ConservedSums
from femphase.fitting.paths.cloud import CloudPhase, StatePhase
from femphase.fitting.paths.near_cycle import CyclePhase
from femphase.fitting.paths.on_sums import PhaseOnSums
from femphase.meshing.triangulation import chunks
from femphase.model.sde import Sde

# The step of the Hessian's differences, against each variable's range.
_STEP = 1e-5
_ENTRIES = 2_000_000


@dataclass(frozen=True, eq=False)
class PhaseJets:
    """The gradients and the Hessians are in the variables that conserved sums leave."""

    states: np.ndarray  # in all the variables
    weights: np.ndarray
    sums: ConservedSums
    gradients: np.ndarray
    find_hessians: Callable[[], np.ndarray]

    @classmethod
    def of(cls, phase: StatePhase, phases: np.ndarray | None = None) -> "PhaseJets":
        """A cycle's are at these phases, if any are given."""
        inner, sums = split(phase)
        if isinstance(inner, CyclePhase):
            cycle, curve = inner.cycle, inner.cycle.states
            times = curve.times if phases is None else inner.time_of(phases)
            return cls(
                sums.expanded(curve(times)),
                curve.weights,
                sums,
                cycle.response(times),
                lambda: inner.noise_free.hessian(times),
            )
        assert isinstance(inner, CloudPhase)
        return cls(
            phase.states,
            inner.weights,
            sums,
            inner.with_gradient(inner.states)[1],
            lambda: _differenced(inner),
        )

    @cached_property
    def _hessians(self) -> np.ndarray:
        return self.find_hessians()

    @property
    def _parts(self) -> list[slice]:
        return list(chunks(len(self.states), 4 * self.states.shape[1] ** 2, _ENTRIES))

    def _coefficients(self, sde: Sde, part: slice) -> tuple[np.ndarray, np.ndarray]:
        """The drift (n, kept) and the noise (n, sources, kept)."""
        scale = np.ptp(self.states, axis=0) + np.abs(self.states[0]) + 1e-300
        drift, noise = sde.drift_and_noise(np.ascontiguousarray(self.states[part].T), scale)
        return drift[self.sums.kept].T, noise[self.sums.kept].T

    def generator_slope(self, variation: Variation) -> np.ndarray:
        """L_p Θ at each state."""
        found = self.diffusion_slope(variation)
        for part in self._parts:
            drifts = (self._coefficients(sde, part)[0] for sde in variation.equations)
            found[part] += (variation.quotient(*drifts) * self.gradients[part]).sum(axis=1)
        return found

    def diffusion_slope(self, variation: Variation) -> np.ndarray:
        """Its second term."""
        found, (low, high) = np.zeros(len(self.states)), variation.equations
        if low.noise_graphs is not None and low.noise_graphs == high.noise_graphs:
            return found
        for part in self._parts:
            noises = [self._coefficients(sde, part)[1] for sde in variation.equations]
            if not np.array_equal(noises[0], noises[1]):
                diffusions = (g.swapaxes(1, 2) @ g / 2 for g in noises)
                found[part] = (variation.quotient(*diffusions) * self._hessians[part]).sum(axis=(1, 2))
        return found

    def source_terms(self, sde: Sde) -> np.ndarray:
        """(states, sources)."""
        along = [
            np.einsum("nsa,na->ns", self._coefficients(sde, part)[1], self.gradients[part])
            for part in self._parts
        ]
        return np.vstack(along) ** 2 / 2


def split(phase: StatePhase) -> tuple[StatePhase, ConservedSums]:
    if isinstance(phase, PhaseOnSums):
        return phase.inner, phase.sums
    return phase, ConservedSums.none(phase.states.shape[1])


def _differenced(phase: CloudPhase) -> np.ndarray:
    sizes = np.ptp(phase.states, axis=0)
    steps = _STEP * np.where(sizes > 0, sizes, 1.0)
    ahead, behind = (
        np.array([phase.with_gradient(phase.states + step)[1] for step in np.diag(sign * steps)])
        for sign in (1, -1)
    )
    return np.moveaxis((ahead - behind) / (2 * steps[:, None, None]), 0, 1)
