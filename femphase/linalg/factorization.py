"""Sparse LU factorisation of a matrix that is given cell by cell.

Pivoting is limited, so callers follow a solve with iterative refinement, x += A⁻¹(b - A x), where they
need every digit (Moler, J. ACM 14, 1967).
"""

import numpy as np

from femphase.cores import single_threaded_blas
from femphase.errors import SolverError
from femphase.jit.loops import compiled
from femphase.linalg.connectivity import Connectivity
from femphase.linalg.multifrontal import Multifrontal
from femphase.linalg.small_fronts import CellMatrices


class Factorization:
    """`pin` adds `pin_weight` to one diagonal entry."""

    def __init__(
        self, space: Connectivity, matrices: np.ndarray, pin: int | None = None, precision: type = float
    ) -> None:
        matrices, sums = np.ascontiguousarray(matrices), np.full(space.size, 1e-300)
        _add_row_sums(space.dofs, matrices, sums)
        # Equilibration, since cells differ in size by many orders.
        self._scaling = sums**-0.5
        matrix = CellMatrices(space.dofs, matrices, self._scaling, -1, -1)
        if pin is not None:
            matrix = matrix._replace(pin=pin, pinned_cell=int((space.dofs == pin).any(axis=1).argmax()))
            self.pin_weight = sums[pin]
        try:
            with single_threaded_blas():
                self._solver = Multifrontal(space.mesh, matrix, precision)
        except np.linalg.LinAlgError as error:
            raise SolverError(
                f"The equations are singular ({error}): the paths never leave some part of the domain. "
                "Leave that part out, or give no domain."
            ) from None

    def solve(self, rhs: np.ndarray, transposed: bool = False) -> np.ndarray:
        return self._scaling * self._solver(self._scaling * rhs, transposed)


@compiled
def _add_row_sums(dofs: np.ndarray, matrices: np.ndarray, sums: np.ndarray) -> None:
    for cell in range(len(dofs)):
        for i in range(dofs.shape[1]):
            total = 0.0
            for j in range(dofs.shape[1]):
                total += abs(matrices[cell, i, j])
            sums[dofs[cell, i]] += total
