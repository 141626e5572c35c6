"""The phase under a periodic input: ∂Θ/∂t + L(t) Θ = ω, by finite elements in space and harmonics in time.

With A the matrix of the mean -L, M the mass matrix, and c(t) B the change that the input makes, harmonic k
obeys

    (A - ikΩM) u_k + Σ_j c_(k-j) B u_j = r_k.

The jump and ω stand in the right-hand side. The adjoint's periodic solution is the density, and gives ω.
This is harmonic balance. GMRES solves each, preconditioned by one block Gauss-Seidel sweep over the
harmonics. That fails if the input changes what the paths do, and one march through the cycle then serves.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gmres, splu

from femphase.fem import forms
from femphase.fem.assembly import assemble, mass_matrices, moments, upwind_time, upwinded_values
from femphase.fem.field import Field
from femphase.fem.linalg.factorization import Factorization
from femphase.fem.phase import residual_of, stationary
from femphase.fem.sampling import Samples, over_batches
from femphase.fem.space import Space
from femphase.model.sde import Sde
from femphase.runtime.angles import TURN
from femphase.runtime.cores import in_parallel
from femphase.runtime.errors import SolverError

# GMRES may take so many steps with sweeps, and so many with marches.
_MOST_SWEEPS, _MOST_MARCHES = 60, 200
# A march takes so many steps for each harmonic, and rounds each input to so many levels.
_STEPS_PER_HARMONIC, _LEVELS = 4, 32


@dataclass(frozen=True, eq=False)
class Inputs:
    """The generator is the mean one, plus each coefficient times the second of its pair less the first."""

    mean: Sde
    pairs: Sequence[tuple[Sde, Sde]]
    spectra: np.ndarray  # (pairs, harmonics): of the coefficients, whose means are 0
    period: float


class HarmonicSystem:
    """A function of the state and the time is an array (harmonics, unknowns), from harmonic 0 up."""

    def __init__(self, space: Space, inputs: Inputs, pin: int, marches: bool = False) -> None:
        self.space, self._inputs, self._generator = space, inputs, assemble(space, inputs.mean)
        self._jump = TURN * space.jump * (self._generator.reinjection is None)
        self._mean_state = stationary(self._generator, pin)
        self._weights = space.summed(self._generator.weights)
        self._cellwise_changes = [self._change(*pair) for pair in inputs.pairs]
        self._changes = [self._assembled(one) for one in self._cellwise_changes]
        self._stiffness = self._assembled(self._generator.matrices)
        self._cellwise_mass = mass_matrices(space, inputs.mean)
        self._mass = self._assembled(self._cellwise_mass)
        self._factors: list[Any] = [None]
        self._steps: list[Factorization] = []
        self.marches = marches

    def _change(self, first: Sde, second: Sde) -> np.ndarray:
        def integrate(at: Samples) -> np.ndarray:
            push, diffusion, velocity = map(np.subtract, at.of(second).world, at.of(first).world)
            upwinding: dict[str, Any] = {"tau": upwind_time(at, self.space.degree), "b": at.world.velocity}
            matrices = self.space.cell_matrices(forms.pushed, at, push=push, **upwinding)
            if diffusion.any():
                matrices += self.space.cell_matrices(
                    forms.stirred, at, has_hessian=True, D=diffusion, div_D=push - velocity, **upwinding
                )
            return matrices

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
                flux, landing = self._reset_factors
                block = block - np.exp(1j * k * rate * reinjection.refractory) * (flux @ landing)
            # The adjoint is solved most often, and SuperLU is quicker with no transpose.
            adjoint = sparse.csc_array(block.conj().T)
            return splu(adjoint, "MMD_AT_PLUS_A", 0.01, options={"SymmetricMode": True})

        self._factors += in_parallel(factorised, range(len(self._factors), count))

    def release_factors(self) -> None:
        """They take most of the memory, and means do not need them."""
        self._factors, self._steps = [None], []

    def density(self, harmonics: int, accuracy: float, guess: np.ndarray | None = None) -> np.ndarray:
        mean, start = np.zeros((2, harmonics + 1, self.space.size), complex)
        mean[0] = self._mean_state.density
        if guess is not None:
            start[: len(guess)] = guess[: harmonics + 1] / (guess[0].real @ self._weights)
            start -= mean
        size = np.linalg.norm(mean + start)
        if not self.marches:
            sources = -sum(
                np.outer(spectrum[: harmonics + 1], change.T @ mean[0].real)
                for spectrum, change in zip(self._inputs.spectra, self._changes)
            )
            if (found := self._by_sweeps(sources + 0 * mean, True, accuracy * size, start)) is not None:
                return mean + found
        return self._by_marches(None, accuracy, mean + start)

    def field(self, values: np.ndarray, has_jump: bool = False) -> Field:
        return Field(
            self.space.mesh, self.space.degree, values[:, self.space.dofs] + has_jump * self._jumps(values)
        )

    def taken_from(self, field: Field, has_jump: bool = False) -> np.ndarray:
        """The same function, from a coarser mesh or a lower degree."""
        found = np.empty((len(field.values), self.space.size), complex)
        cellwise = field.on(self.space.mesh).raised(self.space.degree).values
        found[:, self.space.dofs] = cellwise - has_jump * self._jumps(found)
        return found

    def _jumps(self, values: np.ndarray) -> np.ndarray:
        return np.multiply.outer(np.arange(len(values)) == 0, self._jump)

    def frequency(self, density: np.ndarray, phase: np.ndarray | None = None) -> float:
        """With a rough phase, the density may be rough too, since their errors multiply."""
        sources = self._sources(len(density)) - (0 if phase is None else self._product(phase, False))
        products = (density.conj() * sources).sum(axis=1).real
        return float((2 * products.sum() - products[0]) / (density[0].real @ self._weights))

    def residuals(self, phase: np.ndarray, frequency: float) -> np.ndarray:
        found = self._sources(len(phase)) - self._product(phase, False)
        found[0] -= frequency * self._weights
        return found

    def phase(self, density: np.ndarray, accuracy: float) -> np.ndarray:
        """Without its jump."""
        sources, allowed = self._sources(len(density)), accuracy * np.sqrt(self.space.size)
        sources[0] -= self.frequency(density) * self._weights
        found = None if self.marches else self._by_sweeps(sources, False, allowed, 0 * sources)
        return self._by_marches(sources, allowed, 0 * sources) if found is None else found

    def phase_diffusion(self, density: np.ndarray, phase: np.ndarray) -> float:
        """The mean of ∇Θ·D∇Θ over the density, and over one cycle."""
        space, count = self.space, 2 * len(density)
        phases = in_time(phase, np.arange(count) / count)
        densities, coefficients = (
            in_time(one, np.arange(count) / count)
            for one in (density, self._inputs.spectra.T[: len(density)])
        )

        def integrate(at: Samples) -> float:
            changes = [
                at.of(second).diffusion - at.of(first).diffusion for first, second in self._inputs.pairs
            ]
            total = 0.0
            for phase, rho, factors in zip(phases, densities, coefficients):
                slopes = at.slopes(space.degree, phase[space.dofs] + self._jump)
                diffusion = at.diffusion + sum(factor * change for factor, change in zip(factors, changes))
                spread = (np.einsum("ab...,b...->a...", diffusion, slopes) * slopes).sum(axis=0)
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
        fluxes = density @ self._reset_factors[0]
        if function is None:
            return fluxes.sum(axis=1)
        # Those that spiked within the last refractory time are held where they landed.
        lags = np.arange(len(density)) * reinjection.refractory / self._inputs.period
        held = reinjection.refractory * np.exp(-1j * np.pi * lags) * np.sinc(lags)
        return found + held * (fluxes @ function(sde.reset(reinjection.points).T))

    def _sources(self, count: int) -> np.ndarray:
        space, found = self.space, np.zeros((count, self.space.size), complex)
        found[0] = residual_of(self._generator, self._jump, 0.0)
        for spectrum, change in zip(self._inputs.spectra, self._cellwise_changes):
            found -= np.outer(spectrum[:count], space.apply(change, self._jump))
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

    def _by_sweeps(
        self, sources: np.ndarray, adjoint: bool, accuracy: Any, guess: np.ndarray
    ) -> np.ndarray | None:
        self._prepare(len(sources))
        found = _gmres(
            lambda values: values + self._swept(self._left_over(values, adjoint), adjoint),
            self._swept(sources, adjoint),
            guess,
            accuracy,
            _MOST_SWEEPS,
        )
        if found is None:
            self.marches, self._factors = True, [None]
        return found

    def _by_marches(self, sources: np.ndarray | None, accuracy: float, guess: np.ndarray) -> np.ndarray:
        """With no sources, the density. A term of rank one makes either system regular."""
        adjoint, spread = sources is None, self._weights / (self._weights.sum() * self._inputs.period)
        column, row = (spread, self._weights) if adjoint else (self._weights, spread)
        if sources is None:
            sources = np.outer(np.eye(1, len(guess), dtype=complex), column)

        def apply(values: np.ndarray) -> np.ndarray:
            product = self._product(values, adjoint)
            product[0] += (row @ values[0].real) * column
            return self._marched(product, adjoint)

        start = self._marched(sources, adjoint)
        allowed = accuracy * np.linalg.norm(start) if adjoint else accuracy
        if (found := _gmres(apply, start, guess, allowed, _MOST_MARCHES)) is None:
            raise SolverError("The harmonics of the forced density could not be solved for.")
        return found

    def _product(self, values: np.ndarray, adjoint: bool) -> np.ndarray:
        def times(matrix: Any, rows: np.ndarray) -> np.ndarray:
            return _times(matrix.T if adjoint else matrix, rows.T).T

        turning = (-1j if adjoint else 1j) * TURN / self._inputs.period * np.arange(len(values))[:, None]
        found = times(self._stiffness, values) - turning * times(self._mass, values)
        for change, direct, mirrored in zip(self._changes, *self._couplings(len(values))):
            changed = times(change, values)
            found += direct @ changed + mirrored @ changed.conj()
        if (reinjection := self._generator.reinjection) is not None:
            found -= np.exp(turning * reinjection.refractory) * self._reinjected(values.T, adjoint).T
        return found

    def _reinjected(self, columns: np.ndarray, adjoint: bool) -> np.ndarray:
        flux, landing = self._reset_factors
        return np.asarray(landing.T @ (flux.T @ columns) if adjoint else flux @ (landing @ columns))

    @cached_property
    def _reset_factors(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        return self._generator.reset_factors()

    def _marched(self, residuals: np.ndarray, adjoint: bool) -> np.ndarray:
        """From zero through one cycle by BDF2: forward in time for the density, and else backward."""
        count, reinjection = _STEPS_PER_HARMONIC * (len(residuals) - 1), self._generator.reinjection
        step, mass = self._inputs.period / count, self._mass.T if adjoint else self._mass
        if len(self._steps) != count:
            self._steps = self._factorised_steps(count, step)
        loads, order = (
            np.fft.irfft(residuals, count, axis=0) * count,
            np.arange(count)[:: 1 if adjoint else -1],
        )
        lag = 0 if reinjection is None else max(1, round(reinjection.refractory / step))
        found, last, before = np.empty_like(loads), *np.zeros((2, self.space.size))
        for done, now in enumerate(order):
            load = loads[now] + mass @ (2 * last - before / 2) / step
            if 0 < lag <= done:
                load += self._reinjected(found[order[done - lag]], adjoint)
            found[now] = self._steps[now].solve(load, adjoint)
            last, before = found[now], last
        return np.fft.rfft(found, axis=0)[: len(residuals)] / count

    def _factorised_steps(self, count: int, step: float) -> list[Factorization]:
        """Steps whose inputs round to the same levels share their factors."""
        inputs = in_time(self._inputs.spectra.T[: count // _STEPS_PER_HARMONIC + 1], np.arange(count) / count)
        unit = np.ptp(inputs, axis=0) / _LEVELS + 1e-300
        levels, chosen = np.unique(np.round(inputs / unit), axis=0, return_inverse=True)
        fixed = self._generator.matrices + 1.5 / step * self._cellwise_mass
        factors = [
            Factorization(self.space, fixed + np.tensordot(level * unit, self._cellwise_changes, 1))
            for level in levels
        ]
        return [factors[level] for level in chosen.ravel()]


def _gmres(
    apply: Callable[[np.ndarray], np.ndarray],
    sources: np.ndarray,
    guess: np.ndarray,
    accuracy: Any,
    most: int,
) -> np.ndarray | None:
    """The preconditioner has acted on the left, so that the residual is in the solution's units."""

    def flat(values: np.ndarray) -> np.ndarray:
        return values.ravel().view(float)

    def shaped(vector: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(vector).view(complex).reshape(sources.shape)

    operator = LinearOperator((2 * sources.size,) * 2, lambda x: flat(apply(shaped(x))), dtype=float)
    found, has_failed = gmres(
        operator, flat(sources), flat(guess), rtol=0.0, atol=accuracy, restart=most, maxiter=1
    )
    return None if has_failed else shaped(found)


def _times(matrix: Any, columns: np.ndarray) -> np.ndarray:
    """A real matrix times complex columns, with no complex copy of the matrix."""
    return np.asarray(matrix @ np.ascontiguousarray(columns).view(float)).view(complex)


def in_time(harmonics: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The real function with these harmonics, at these shares of a cycle."""
    k = np.arange(len(harmonics))
    return (np.where(k, 2, 1) * np.exp(1j * TURN * np.outer(shares, k)) @ harmonics).real
