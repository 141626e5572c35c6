"""Static condensation (Wilson, Int. J. Numer. Methods Eng. 8, 1974).

The unknowns inside each cell (i) are eliminated there. A sparse direct solver then factorises the Schur
complement on the shared ones (s):

    S = A_ss - A_si A_ii⁻¹ A_is
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from femphase.cores import in_parallel
from femphase.errors import SolverError
from femphase.linalg import direct
from femphase.linalg.connectivity import Connectivity
from femphase.linalg.multifrontal import Multifrontal
from femphase.meshing.triangulation import chunks

# Matrix entries in one batch of cells. Empirical.
_BATCH = 200_000


class _Condensation(NamedTuple):
    """The cell matrices that carry the inside to the shared unknowns, invert it, and carry back."""

    condense: np.ndarray  # A_si A_ii⁻¹
    inverse: np.ndarray  # A_ii⁻¹
    recover: np.ndarray  # A_ii⁻¹ A_is


class Factorization:
    """Eliminates the unknowns inside cells, then factorises the rest. `pin` adds to one diagonal entry."""

    def __init__(
        self, space: Connectivity, matrices: np.ndarray, pin: int | None = None, precision: type = float
    ) -> None:
        self._shared = space.dofs.shape[1] - space.interior_dofs
        self._dofs = np.ascontiguousarray(space.dofs[:, : self._shared])
        self._size = int(self._dofs.max()) + 1
        try:
            reduced = self._condensed(matrices, precision)
            if pin is not None:
                cell, corner = np.argwhere(self._dofs == pin)[0]
                reduced[cell, corner, corner] += 1
                self.pin_weight = self._scaling[pin] ** -2
            backend = direct.choose_backend(space) if precision is float else Multifrontal
            self._solver = backend(space, self._dofs, reduced)
        except (RuntimeError, np.linalg.LinAlgError) as error:
            raise SolverError(
                f"The equations are singular ({error}): the paths never leave some part of the domain. "
                "Leave that part out, or give no domain."
            ) from None

    def _condensed(self, matrices: np.ndarray, precision: type) -> np.ndarray:
        """The cells' Schur complements, equilibrated: cells differ in size by many orders."""
        count, shared = self._dofs.shape
        inside = matrices.shape[1] - shared
        self._inverse = np.empty((count, inside, inside))
        self._left, self._right = np.empty((count, shared, inside)), np.empty((count, inside, shared))
        reduced: np.ndarray = np.empty((count, shared, shared), precision)
        batches = chunks(count, shared**2, _BATCH)

        def complement(cells: slice) -> np.ndarray:
            return matrices[cells, :shared, :shared] - matrices[cells, :shared, shared:] @ self._right[cells]

        def condense(cells: slice) -> np.ndarray:
            self._inverse[cells] = np.linalg.inv(matrices[cells, shared:, shared:])
            self._right[cells] = self._inverse[cells] @ matrices[cells, shared:, :shared]
            self._left[cells] = matrices[cells, :shared, shared:] @ self._inverse[cells]
            return np.abs(complement(cells)).sum(axis=2)

        def equilibrate(cells: slice) -> None:
            scaling = self._scaling[self._dofs[cells]]
            reduced[cells] = complement(cells) * scaling[:, :, None] * scaling[:, None, :]

        self._scaling = self._summed(np.concatenate(in_parallel(condense, batches)) + 1e-300) ** -0.5
        in_parallel(equilibrate, batches)
        return reduced

    def _summed(self, cellwise: np.ndarray) -> np.ndarray:
        return np.bincount(self._dofs.ravel(), cellwise.ravel(), self._size)

    def solve(self, rhs: np.ndarray, transposed: bool = False) -> np.ndarray:
        blocks = self._elimination(transposed)
        inside = rhs[self._size :].reshape(len(self._dofs), -1)
        reduced = rhs[: self._size] - self._summed(_times(blocks.condense, inside))
        return self._completed(reduced, _times(blocks.inverse, inside), transposed)

    def after(self, matrices: np.ndarray, transposed: bool) -> Callable[[np.ndarray], np.ndarray]:
        """Maps a cellwise x to `solve(matrices @ x)`, in one pass over the cells instead of three."""
        blocks = self._elimination(transposed)
        outer, inner = np.split(matrices.swapaxes(1, 2) if transposed else matrices, [self._shared], axis=1)
        fused = np.concatenate([outer - blocks.condense @ inner, blocks.inverse @ inner], axis=1)

        def apply(cellwise: np.ndarray) -> np.ndarray:
            y = _times(fused, cellwise)
            return self._completed(self._summed(y[:, : self._shared]), y[:, self._shared :], transposed)

        return apply

    def _elimination(self, transposed: bool) -> _Condensation:
        if transposed:
            return _Condensation(
                self._right.swapaxes(1, 2), self._inverse.swapaxes(1, 2), self._left.swapaxes(1, 2)
            )
        return _Condensation(self._left, self._inverse, self._right)

    def _completed(self, reduced: np.ndarray, inside: np.ndarray, transposed: bool) -> np.ndarray:
        shared = self._scaling * self._solver(self._scaling * reduced, transposed)
        inside = inside - _times(self._elimination(transposed).recover, shared[self._dofs])
        return np.concatenate([shared, inside.ravel()])


def _times(matrices: np.ndarray, cellwise: np.ndarray) -> np.ndarray:
    return (matrices @ cellwise[:, :, None])[:, :, 0]
