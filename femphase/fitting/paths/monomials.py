"""Polynomials across the tube. Each monomial is an earlier one times one coordinate, so that values,
gradients and the generator all follow from the product rule."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from femphase.fitting.paths.tube import TubeEquation
from femphase.runtime.jit.loops import compiled


@dataclass(frozen=True, eq=False)
class Monomials:
    """The first `count` in `width` coordinates: by degree, and within a degree those of the widest first."""

    width: int
    count: int

    def __len__(self) -> int:
        return self.count

    @cached_property
    def _factors(self) -> list[tuple[int, ...]]:
        def of_degree(degree: int) -> list[tuple[int, ...]]:
            return sorted(
                itertools.combinations_with_replacement(range(self.width), degree), key=lambda f: f[::-1]
            )

        every = itertools.chain.from_iterable(map(of_degree, itertools.count()))
        return list(itertools.islice(every, self.count))

    @property
    def degree(self) -> int:
        return len(self._factors[-1])

    @cached_property
    def _recipe(self) -> tuple[np.ndarray, np.ndarray]:
        """For each monomial but the constant: its parent, and the coordinate that multiplies that."""
        position = {factors: k for k, factors in enumerate(self._factors)}
        parents = [position[factors[:-1]] for factors in self._factors]
        return np.array(parents), np.array([factors[-1] if factors else 0 for factors in self._factors])

    def values(self, across: np.ndarray) -> np.ndarray:
        """(n, count)."""
        values = np.ones((len(across), self.count))
        _values(*self._recipe, np.ascontiguousarray(across), values)
        return values

    def gradient(self, across: np.ndarray, values: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        """(n, width), of the polynomials with the coefficients (n, count), given the monomials' values."""
        gradient = np.zeros(across.shape)
        across, values = np.ascontiguousarray(across), np.ascontiguousarray(values)
        _gradient(*self._recipe, across, values, coefficients.copy(), gradient)
        return gradient

    def under_generator(self, equation: TubeEquation) -> np.ndarray:
        """(n, 3, count): each monomial P, LP, and ∇ψ·D∇P."""
        across, drift, diffusion = map(
            np.ascontiguousarray, (equation.across, equation.drift, equation.diffusion)
        )
        result, fluxes = np.zeros((len(across), 3, self.count)), np.zeros((self.count, drift.shape[1]))
        _under_generator(*self._recipe, across, drift, diffusion, fluxes, result)
        return result


@compiled
def _values(parents: np.ndarray, axes: np.ndarray, across: np.ndarray, values: np.ndarray) -> None:
    for i in range(len(across)):
        for m in range(1, len(parents)):
            values[i, m] = values[i, parents[m]] * across[i, axes[m]]


@compiled
def _gradient(
    parents: np.ndarray,
    axes: np.ndarray,
    across: np.ndarray,
    values: np.ndarray,
    weights: np.ndarray,
    gradient: np.ndarray,
) -> None:
    """By reverse-mode differentiation, which uses up `weights`."""
    for i in range(len(across)):
        for m in range(len(parents) - 1, 0, -1):
            gradient[i, axes[m]] += weights[i, m] * values[i, parents[m]]
            weights[i, parents[m]] += weights[i, m] * across[i, axes[m]]


@compiled
def _under_generator(
    parents: np.ndarray,
    axes: np.ndarray,
    across: np.ndarray,
    drift: np.ndarray,
    diffusion: np.ndarray,
    fluxes: np.ndarray,
    result: np.ndarray,
) -> None:
    """L(Pz) = z LP + P Lz + 2 ∇P·D∇z."""
    count, size = fluxes.shape
    for i in range(len(across)):
        result[i, 0, 0] = 1.0
        for m in range(1, count):
            parent, coordinate = parents[m], 1 + axes[m]
            z, value = across[i, axes[m]], result[i, 0, parent]
            for k in range(size):
                fluxes[m, k] = z * fluxes[parent, k] + value * diffusion[i, coordinate, k]
            result[i, 0, m] = z * value
            result[i, 1, m] = (
                z * result[i, 1, parent] + value * drift[i, coordinate] + 2 * fluxes[parent, coordinate]
            )
            result[i, 2, m] = fluxes[m, 0]
