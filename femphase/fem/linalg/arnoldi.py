"""Shift-and-invert Arnoldi, for the rightmost eigenvalues of -A u = λ M u, the discrete L u = λ u.

Arnoldi's method runs on (A + σM)⁻¹ M, whose eigenvalues are 1 / (σ - λ), for a real σ > 0 (Saad,
Numerical Methods for Large Eigenvalue Problems, 2011). That maps the left half-plane into a disc and the slow
eigenvalues to its rim, however fast they turn; the rim converges first. ARPACK can only ask for those
nearest σ, which would miss a sharp oscillator.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from femphase.fem.linalg.connectivity import Connectivity
from femphase.fem.linalg.factorization import Factorization

# The largest Krylov basis, and the steps between tests of convergence. Empirical.
_MOST_STEPS, _CHECK_EVERY = 480, 12
# How long to look for a real or a complex mode that has not shown itself. Empirical.
_SEARCH_STEPS = 120


class Modes(NamedTuple):
    """Eigenvalues with Im ≥ 0, slowest first, and their vectors as rows."""

    values: np.ndarray
    vectors: np.ndarray
    residuals: np.ndarray  # relative to the eigenvalue


def arnoldi(
    apply: Callable[[np.ndarray], np.ndarray], start: np.ndarray, steps: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """After each step k, the orthonormal Krylov basis (k, n) and its Hessenberg matrix (k + 1, k)."""
    basis = np.empty((steps + 1, len(start)), start.dtype)
    hessenberg = np.zeros((steps + 1, steps), start.dtype)
    basis[0] = start / np.linalg.norm(start)
    for k in range(1, steps + 1):
        vector = apply(basis[k - 1])
        for _ in range(2):  # Gram-Schmidt, with one reorthogonalisation.
            overlap = (basis[:k] @ vector.conj()).conj()
            vector = vector - overlap @ basis[:k]
            hessenberg[:k, k - 1] += overlap
        hessenberg[k, k - 1] = np.linalg.norm(vector)
        basis[k] = vector / hessenberg[k, k - 1]
        yield basis[:k], hessenberg[: k + 1, :k]


def is_complex(values: np.ndarray) -> np.ndarray:
    """Discretisation can split a double real eigenvalue into a pair a hair off the axis."""
    return values.imag > 1e-3 * np.abs(values)


def wanted(values: np.ndarray, count: int) -> np.ndarray:
    """Of the non-zero values: those among the `count` slowest, the first complex and the first real."""
    before = 1 + np.cumsum(np.append(0, 1 + (values.imag > 0)))[:-1]
    # Deep among real eigenvalues, rounding alone makes pairs that barely turn. Those are no oscillation.
    turning = is_complex(values) & ((before < count) | (values.imag > -0.5 * values.real))
    firsts = [np.flatnonzero(kind)[:1] for kind in (turning, ~is_complex(values))]
    return np.unique(np.concatenate([np.flatnonzero(before < count), *firsts]))


class Resolvent:
    def __init__(self, space: Connectivity, matrices: np.ndarray, masses: np.ndarray, shift: float) -> None:
        self.shift, self.masses, self._space = shift, masses, space
        self._factors = Factorization(space, matrices + shift * masses)

    def modes(
        self, start: np.ndarray, count: int, accuracy: float, left: bool = False, steps: int = _MOST_STEPS
    ) -> tuple[Modes, int]:
        """The modes that have converged or nearly so, but for the constant; and the steps taken."""

        def apply(vector: np.ndarray) -> np.ndarray:
            return self._factors.solve(self._space.apply(self.masses, vector[self._space.dofs], left), left)

        steps = min(steps, len(start) - 1)
        for k, (basis, hessenberg) in enumerate(arnoldi(apply, start, steps), 1):  # noqa: B007
            if k == steps or k % _CHECK_EVERY == 0 and k >= (2 if left else 4) * _CHECK_EVERY:
                ritz = self._ritz(hessenberg)
                chosen = wanted(ritz.values, count)
                enough = len(ritz.values) + (ritz.values.imag > 0).sum() >= count
                both_kinds = len(set(is_complex(ritz.values[chosen]))) == 2 or k >= _SEARCH_STEPS
                if enough and both_kinds and (ritz.residuals[chosen] < accuracy).all():
                    break
        vectors = ritz.vectors.real @ basis + 1j * (ritz.vectors.imag @ basis)
        return ritz._replace(vectors=vectors), k

    def _ritz(self, hessenberg: np.ndarray) -> Modes:
        inverses, vectors = np.linalg.eig(hessenberg[:-1])
        with np.errstate(all="ignore"):
            values = (self.shift - 1 / inverses).astype(complex)
            residuals = np.abs(hessenberg[-1, -1] * vectors[-1] / inverses**2 / values)
        # The generator has no growing mode; nor is the constant one wanted here.
        keep = (values.imag >= 0) & (residuals < 0.02) & (values.real < 1e-2 * np.abs(values))
        keep[np.abs(values).argmin()] = False
        order = np.flatnonzero(keep)[np.argsort(-values.real[keep], kind="stable")]
        return Modes(values[order], vectors.T[order], residuals[order])
