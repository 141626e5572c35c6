"""The phase under a periodic input: ∂Θ/∂t + L(t) Θ = ω, by finite elements in space and harmonics in time.

With A the matrix of the mean -L, M the mass matrix, and c(t) B the change that the input makes, harmonic k
obeys

    (A - ikΩM) u_k + Σ_j c_(k-j) B u_j = r_k.

The jump and ω stand in the right-hand side. The adjoint's periodic solution is the density, and gives ω.
GMRES solves each, preconditioned by one block Gauss-Seidel sweep. This is harmonic balance.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gmres, splu

from femphase.fem import forms
from femphase.fem.assembly import assemble, mass_matrices, moments, upwind_time, upwinded_values
from femphase.fem.field import Field
from femphase.fem.phase import residual_of, stationary
from femphase.fem.sampling import Samples, over_batches
from femphase.fem.space import Space
from femphase.model.sde import Sde
from femphase.runtime.angles import TURN
from femphase.runtime.cores import in_parallel
from femphase.runtime.errors import SolverError

_RESTART, _MOST_RESTARTS = 100, 2


@dataclass(frozen=True, eq=False)
class Inputs:
    """The drift is the mean one, plus each coefficient times the second drift of its pair less the first."""

    mean: Sde
    pairs: Sequence[tuple[Sde, Sde]]
    spectra: np.ndarray  # (pairs, harmonics): of the coefficients, whose means are 0
    period: float


class HarmonicSystem:
    """A function of the state and the time is an array (harmonics, unknowns), from harmonic 0 up."""

    def __init__(self, space: Space, inputs: Inputs, pin: int) -> None:
        self.space, self._inputs, self._generator = space, inputs, assemble(space, inputs.mean)
        self._mean_state = stationary(self._generator, pin)
        self._weights = space.summed(self._generator.weights)
        self._cellwise_changes = [self._change(*pair) for pair in inputs.pairs]
        self._changes = [self._assembled(one) for one in self._cellwise_changes]
        self._stiffness = self._assembled(self._generator.matrices)
        self._mass = self._assembled(mass_matrices(space, inputs.mean))
        self._factors: list[Any] = [None]

    def _change(self, first: Sde, second: Sde) -> np.ndarray:
        def integrate(at: Samples) -> np.ndarray:
            push = at.of(second).world.drift - at.of(first).world.drift
            tau = upwind_time(at, self.space.degree)
            return self.space.cell_matrices(forms.pushed, at, push=push, tau=tau, b=at.world.velocity)

        return np.concatenate(over_batches(integrate, self.space.mesh, self._inputs.mean, self.space.degree))

    def _assembled(self, matrices: np.ndarray) -> sparse.csr_array:
        dofs, size = self.space.dofs, self.space.size
        rows, columns = np.broadcast_arrays(dofs[:, :, None], dofs[:, None, :])
        return sparse.csr_array((matrices.ravel(), (rows.ravel(), columns.ravel())), (size, size))

    def _prepare(self, count: int) -> None:
        reinjection, rate = self._generator.reinjection, TURN / self._inputs.period

        def factorised(k: int) -> Any:
            block = self._stiffness - 1j * k * rate * self._mass
            if reinjection is not None:
                flux, landing = self._generator.reset_factors()
                block = block - np.exp(1j * k * rate * reinjection.refractory) * (flux @ landing)
            # The adjoint is solved most often, and SuperLU is quicker with no transpose.
            adjoint = sparse.csc_array(block.conj().T)
            return splu(adjoint, "MMD_AT_PLUS_A", 0.01, options={"SymmetricMode": True})

        self._factors += in_parallel(factorised, range(len(self._factors), count))

    def release_factors(self) -> None:
        """They take most of the memory, and means do not need them."""
        self._factors = [None]

    def density(self, harmonics: int, accuracy: float, guess: np.ndarray | None = None) -> np.ndarray:
        self._prepare(harmonics + 1)
        mean, start = np.zeros((2, harmonics + 1, self.space.size), complex)
        mean[0] = self._mean_state.density
        if guess is not None:
            start[: len(guess)] = guess[: harmonics + 1] / (guess[0].real @ self._weights)
            start -= mean
        sources = -sum(
            np.outer(spectrum[: harmonics + 1], change.T @ mean[0].real)
            for spectrum, change in zip(self._inputs.spectra, self._changes)
        )
        return mean + self._solved(sources + 0 * mean, True, accuracy * np.linalg.norm(mean + start), start)

    def raised(self, values: np.ndarray, lower: Space) -> np.ndarray:
        """The same function, from a space of lower degree on the same mesh."""
        found = np.empty((len(values), self.space.size), complex)
        field = Field(lower.mesh, lower.degree, values[:, lower.dofs])
        found[:, self.space.dofs] = field.raised(self.space.degree).values
        return found

    def frequency(self, density: np.ndarray) -> float:
        products = (density.conj() * self._sources(len(density))).sum(axis=1).real
        return float(2 * products.sum() - products[0])

    def phase_diffusion(self, density: np.ndarray, accuracy: float) -> float:
        """The mean of ∇Θ·D∇Θ over the density, and over one cycle."""
        space, sources, count = self.space, self._sources(len(density)), 2 * len(density)
        sources[0] -= self.frequency(density) * self._weights
        phases = in_time(
            self._solved(sources, False, accuracy * np.sqrt(space.size), 0 * sources),
            np.arange(count) / count,
        )
        jump = TURN * space.jump * (self._generator.reinjection is None)
        densities = in_time(density, np.arange(count) / count)

        def integrate(at: Samples) -> float:
            total = 0.0
            for phase, rho in zip(phases, densities):
                slopes = at.slopes(space.degree, phase[space.dofs] + jump)
                spread = (np.einsum("ab...,b...->a...", at.diffusion, slopes) * slopes).sum(axis=0)
                total += (spread * upwinded_values(at, space.degree, rho[space.dofs]) * at.dx).sum()
            return total

        return float(np.sum(over_batches(integrate, space.mesh, self._inputs.mean, space.degree)) / count)

    def means(self, density: np.ndarray, function: Callable[[np.ndarray], np.ndarray] | None) -> np.ndarray:
        """The harmonics of a function's mean; or with None, of the rate of spikes."""
        space, reinjection, sde = self.space, self._generator.reinjection, self._inputs.mean
        loads = moments(space, sde, lambda at: function(at.positions), upwinded=True) if function else None
        found = 0 if loads is None else density @ space.summed(loads)
        if reinjection is None or sde.reset is None:
            return np.asarray(found)
        fluxes = density @ self._generator.reset_factors()[0]
        if function is None:
            return fluxes.sum(axis=1)
        # Those that spiked within the last refractory time are held where they landed.
        lags = np.arange(len(density)) * reinjection.refractory / self._inputs.period
        held = reinjection.refractory * np.exp(-1j * np.pi * lags) * np.sinc(lags)
        return found + held * (fluxes @ function(sde.reset(reinjection.points).T))

    def _sources(self, count: int) -> np.ndarray:
        space, found = self.space, np.zeros((count, self.space.size), complex)
        jump = TURN * space.jump * (self._generator.reinjection is None)
        found[0] = residual_of(self._generator, jump, 0.0)
        for spectrum, change in zip(self._inputs.spectra, self._cellwise_changes):
            found -= np.outer(spectrum[:count], space.apply(change, jump))
        return found

    def _couplings(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """(inputs, k, j): the factors of harmonic j, and of its conjugate, in the equation of harmonic k."""
        k, j = np.arange(count)[:, None], np.arange(count)
        spectra = self._inputs.spectra
        direct = np.where(k >= j, spectra[:, np.abs(k - j)], spectra[:, np.abs(k - j)].conj())
        return direct, spectra[:, k + j] * (j > 0)

    def _left_over(self, values: np.ndarray, adjoint: bool) -> np.ndarray:
        """The couplings that a sweep leaves out."""
        found = np.zeros_like(values)
        for change, direct, mirrored in zip(self._changes, *self._couplings(len(values))):
            changed = _times(change.T if adjoint else change, values.T).T
            found += np.triu(direct) @ changed + mirrored @ changed.conj()
        return found

    def _swept(self, residuals: np.ndarray, adjoint: bool) -> np.ndarray:
        found, state = np.empty_like(residuals), self._mean_state
        direct, changed = (
            self._couplings(len(found))[0],
            np.empty((len(self._changes), *found.shape), complex),
        )
        for k, residual in enumerate(residuals):
            residual = residual - sum(own[k, :k] @ earlier[:k] for own, earlier in zip(direct, changed))
            if k:
                found[k] = self._factors[k].solve(residual, "N" if adjoint else "H")
            elif adjoint:
                found[k] = state.factors.solve(residual.real, transposed=True)
                found[k] -= (found[k].real @ self._weights) * state.density
            else:
                found[k] = state.factors.solve(
                    residual.real - (state.density @ residual.real) * self._weights
                )
            for own, change in zip(changed, self._changes):
                own[k] = _times(change.T if adjoint else change, found[k][:, None])[:, 0]
        return found

    def _solved(self, sources: np.ndarray, adjoint: bool, accuracy: Any, guess: np.ndarray) -> np.ndarray:
        """The preconditioner acts on the left, so that the residual is in the solution's units."""

        def flat(values: np.ndarray) -> np.ndarray:
            return values.ravel().view(float)

        def apply(vector: np.ndarray) -> np.ndarray:
            values = np.ascontiguousarray(vector).view(complex).reshape(sources.shape)
            return flat(values + self._swept(self._left_over(values, adjoint), adjoint))

        start = flat(self._swept(sources, adjoint))
        operator = LinearOperator((len(start), len(start)), apply, dtype=float)
        limits = {"rtol": 0.0, "atol": accuracy, "restart": _RESTART, "maxiter": _MOST_RESTARTS}
        found, has_failed = gmres(operator, start, flat(guess), **limits)
        if has_failed:
            raise SolverError("The harmonics of the forced density could not be solved for.")
        return found.view(complex).reshape(sources.shape)


def _times(matrix: Any, columns: np.ndarray) -> np.ndarray:
    """A real matrix times complex columns, with no complex copy of the matrix."""
    return np.asarray(matrix @ np.ascontiguousarray(columns).view(float)).view(complex)


def in_time(harmonics: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The real function with these harmonics, at these shares of a cycle."""
    k = np.arange(len(harmonics))
    return (np.where(k, 2, 1) * np.exp(1j * TURN * np.outer(shares, k)) @ harmonics).real
