"""The times between spikes, as first-passage times to an absorbing threshold.

With A the matrix of -L for that threshold, and M the mass matrix, the moments of the time to fire solve

    A m₁ = M 1,      A m₂ = 2 M m₁.

The states at successive spikes form a Markov chain, with the operator K = E A⁻¹ W: W puts values on the
threshold, and E reads them where the reset lands. With its stationary law j,

    mean = j·E m₁,      cov(T₀, T_k) = j·E A⁻¹ M A⁻¹ W K^(k-1) (E m₁ - mean).

The density of the intervals has the Laplace transform j·E (A + sM)⁻¹ W 1. Weeks's method inverts it as a
series of Laguerre functions, whose coefficients come from one factorisation at a real s.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from femphase.fem.assembly import Generator, mass_matrices
from femphase.fem.linalg.factorization import Factorization
from femphase.model.sde import Sde

_MOST_LAGS, _MOST_TERMS, _MOST_STEPS, _NEGLIGIBLE = 5000, 3000, 400, 1e-11


@dataclass(frozen=True)
class LaguerreSeries:
    """Σ aₙ exp(-σt) Lₙ(2σt), for t > 0."""

    rate: float
    coefficients: np.ndarray

    def __call__(self, times: np.ndarray) -> np.ndarray:
        # The functions are bounded by 1; beyond this, the first would underflow, and the sum is nothing.
        x = 2 * self.rate * np.where((times > 0) & (self.rate * times < 700), times, np.nan)
        previous, current = np.zeros_like(x), np.exp(-x / 2)
        total = np.zeros_like(x)
        for n, coefficient in enumerate(self.coefficients):
            total += coefficient * current
            previous, current = current, ((2 * n + 1 - x) * current - n * previous) / (n + 1)
        return np.where(np.isnan(times), np.nan, np.nan_to_num(total))


class FirstPassage:
    """On one mesh, at one order. Times leave the refractory time out. Functions are vectors of unknowns."""

    def __init__(self, generator: Generator, sde: Sde) -> None:
        self.generator, self.space = generator, generator.space
        self._flux, self._landing = generator.reset_factors()
        self._masses = mass_matrices(self.space, sde)
        self._absorbing = Factorization(self.space, generator.matrices)
        self._law = self._stationary_law()
        self.first = self._absorbing.solve(self.times_mass(np.ones(self.space.size)))
        self.second = self._absorbing.solve(2 * self.times_mass(self.first))
        self.mean = float(self._law @ (self._landing @ self.first))
        self.variance = float(self._law @ (self._landing @ self.second)) - self.mean**2
        # The time that paths from a reset spend at each place; and the same, weighted by their age.
        self.occupation = self._absorbing.solve(self._landing.T @ self._law, transposed=True)
        self.aged = self._absorbing.solve(self.times_mass(self.occupation, True), transposed=True)

    def _stationary_law(self) -> np.ndarray:
        def step(law: np.ndarray) -> np.ndarray:
            return self._flux.T @ self._absorbing.solve(self._landing.T @ law, transposed=True)

        size = self._flux.shape[1]
        guess = step(np.full(size, 1 / size))
        system = LinearOperator((size, size), lambda law: law - step(law) + law.sum() * guess, dtype=float)
        law = gmres(system, guess, guess, rtol=_NEGLIGIBLE, restart=_MOST_STEPS, maxiter=1)[0]
        return law / law.sum()

    def times_mass(self, vector: np.ndarray, transposed: bool = False) -> np.ndarray:
        return self.space.apply(self._masses, vector[self.space.dofs], transposed)

    @cached_property
    def correlations(self) -> np.ndarray:
        """At the lags 1, 2, ..., for as long as they are not negligible."""
        weights = self._flux.T @ self.aged / self.variance
        found: list[float] = []
        expected = self._landing @ self.first - self.mean
        while len(found) < _MOST_LAGS and np.abs(weights) @ np.abs(expected) > _NEGLIGIBLE:
            found.append(weights @ expected)
            expected = self._landing @ self._absorbing.solve(self._flux @ expected)
            expected -= self._law @ expected
        return np.array(found)

    def density(self, accuracy: float) -> LaguerreSeries:
        # Fast enough to follow the peak, and slow enough that the tail needs few terms. Empirical.
        rate = min(6 / np.sqrt(self.variance), 250 / self.mean)
        shifted = Factorization(self.space, self.generator.matrices + rate * self._masses)
        reading = 2 * rate * (self._landing.T @ self._law)
        term = shifted.solve(self._flux.sum(axis=1))
        coefficients = [reading @ term]
        while len(coefficients) < _MOST_TERMS:
            term = term - 2 * rate * shifted.solve(self.times_mass(term))
            coefficients.append(reading @ term)
            sizes = np.abs(coefficients)
            if len(sizes) > rate * self.mean and sizes[-30:].max() < accuracy * sizes.max():
                return LaguerreSeries(float(rate), np.array(coefficients))
        # What is left belongs to the very shortest times. A taper keeps it from rippling through all others.
        taper = np.exp(-30 * np.linspace(0, 1, _MOST_TERMS) ** 8)
        return LaguerreSeries(float(rate), taper * coefficients)
