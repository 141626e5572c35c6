"""All frequencies from one factorisation, by a rational Krylov model (Ruhe, Linear Algebra Appl. 58, 1984).

With K = A + σM, Arnoldi's method on K⁻¹M from K⁻¹r gives a basis V and a Hessenberg matrix H, and then

    (A + sM)⁻¹ r ≈ V (I + (s - σ) H)⁻¹ e₁ |K⁻¹r|.

The slow and the sharp modes converge first. The same model in time is a sum of exponentials.
"""

from collections.abc import Callable
from itertools import islice

import numpy as np
from scipy.linalg import schur

from femphase.analysis.observables.system import ShiftedSystem
from femphase.fem.linalg.arnoldi import arnoldi

# The steps of the first model, their growth from one model to the next, and their limit. Each is tested
# against the one before.
_FIRST_STEPS, _GROWTH, _MOST_STEPS = 16, 1.4, 700
_MOST_ENTRIES = 2e8


class KrylovModel:
    def __init__(self, shifted: ShiftedSystem, load: np.ndarray, transposed: bool = False) -> None:
        self._shift, self.start = shifted.shift, shifted.solve(load, transposed)
        self._most = max(1, min(_MOST_STEPS, len(load) - 2, int(_MOST_ENTRIES / len(load))))
        self._steps = arnoldi(
            lambda v: shifted.solve(shifted.times_mass(v, transposed), transposed), self.start, self._most
        )
        self._basis, self._hessenberg = np.empty((0, len(load))), np.empty((1, 0))
        self.size = _FIRST_STEPS

    def converged(
        self,
        values: Callable[[int], np.ndarray],
        errors: Callable[[np.ndarray, np.ndarray], np.ndarray],
        accuracy: float,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The values for a size at which they have settled, and their distances from those of the size
        before.
        """
        size = min(self.size, self._most)
        earlier = values(int(size / _GROWTH) + 1)
        while True:
            distances = errors(earlier, latest := values(size))
            if distances.max(initial=0) <= accuracy or size == self._most:
                self.size = size
                return latest, distances
            earlier, size = latest, min(int(size * _GROWTH), self._most)

    def _model(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        for step in islice(self._steps, max(0, size - len(self._basis))):
            self._basis, self._hessenberg = step
        return self._basis[:size], self._hessenberg[:size, :size]

    def _coordinates(self, size: int, frequencies: np.ndarray) -> np.ndarray:
        """(size, frequencies), by back substitution in Schur's form."""
        triangle, unitary = schur(self._model(size)[1], "complex", check_finite=False)
        offsets, first = 1j * frequencies - self._shift, np.linalg.norm(self.start) * unitary[0].conj()
        solved = np.zeros((len(first), len(frequencies)), complex)
        for k in reversed(range(len(first))):
            solved[k] = (first[k] - offsets * (triangle[k, k + 1 :] @ solved[k + 1 :])) / (
                1 + offsets * triangle[k, k]
            )
        return unitary @ solved

    def in_frequency(self, size: int, readings: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
        """Each row of the readings times u, at s = iω."""
        return readings @ self._model(size)[0].T @ self._coordinates(size, frequencies)

    def solution(self, frequency: float) -> np.ndarray:
        size = min(self.size, self._most)
        coordinates, basis = self._coordinates(size, np.array([frequency]))[:, 0], self._model(size)[0]
        return coordinates.real @ basis + 1j * (coordinates.imag @ basis)

    def in_time(self, size: int, reading: np.ndarray, times: np.ndarray) -> np.ndarray:
        basis, hessenberg = self._model(size)
        inverses, vectors = np.linalg.eig(hessenberg)
        first = np.linalg.solve(vectors, np.linalg.norm(self.start) * np.eye(len(vectors))[0])
        residues, rates = (basis @ reading) @ vectors * first / inverses, self._shift - 1 / inverses
        # A pole that has not converged may lie on the wrong side. It stands for what decays at once.
        rates = -np.abs(rates.real) + 1j * rates.imag
        return np.concatenate(
            [
                (np.exp(np.outer(part, rates)) @ residues).real
                for part in np.array_split(times, len(times) // 2000 + 1)
            ]
        )
