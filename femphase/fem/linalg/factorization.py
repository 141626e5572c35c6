"""Sparse LU factorisation of a matrix that is given cell by cell.

Pivoting is only local, so the first solution's residual is checked. If it is large, every solve goes on with
iterative refinement, x += A⁻¹(b - A x) (Moler, J. ACM 14, 1967). Callers who need every digit do that anyway.
"""

import numpy as np

from femphase.fem.linalg.connectivity import Connectivity
from femphase.fem.linalg.multifrontal import Multifrontal
from femphase.fem.linalg.small_fronts import CellMatrices
from femphase.runtime.cores import single_threaded_blas
from femphase.runtime.errors import SolverError
from femphase.runtime.jit.loops import compiled

# The backward error |b - A x| / (|A| |x| + |b|), in the equilibrated system, up to which factors are trusted.
_TRUSTED, _MOST_REFINEMENTS = 1e-9, 8


class Factorization:
    """`pin` adds `pin_weight` to one diagonal entry."""

    def __init__(
        self, space: Connectivity, matrices: np.ndarray, pin: int | None = None, precision: type = float
    ) -> None:
        matrices, sums = np.ascontiguousarray(matrices), np.full(space.size, 1e-300)
        _add_row_sums(space.dofs, matrices, sums)
        # Equilibration, since cells differ in size by many orders.
        self._scaling = sums**-0.5
        self._space, self._pin, self.pin_weight = space, pin or 0, 0.0
        # Factors in single precision are checked by `MixedPrecision`, which can fall back on double.
        self._unchecked = matrices if precision is float else None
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
        x = self._substituted(rhs, transposed)
        # What is not finite needs no check: the caller sees it, and knows the cause.
        if (matrices := self._unchecked) is None or not rhs.any() or not np.isfinite(x).all():
            return x
        for refinements in range(_MOST_REFINEMENTS):
            residual = self.residual(matrices, rhs, x, transposed)
            size = np.abs(x / self._scaling).max() + np.abs(self._scaling * rhs).max()
            if (error := np.abs(self._scaling * residual).max() / size) <= _TRUSTED:
                self._unchecked = matrices if refinements else None
                return x
            x = x + self._substituted(residual, transposed)
        raise SolverError(
            f"The equations could not be solved: a relative residual of {error:.0e} remains. They are nearly "
            "singular, as when paths hardly leave some part of the domain. Leave that part out, or add noise."
        )

    def residual(self, matrices: np.ndarray, rhs: np.ndarray, x: np.ndarray, transposed: bool) -> np.ndarray:
        residual = rhs - self._space.apply(matrices, x[self._space.dofs], transposed)
        residual[self._pin] -= self.pin_weight * x[self._pin]
        return residual

    def _substituted(self, rhs: np.ndarray, transposed: bool) -> np.ndarray:
        return self._scaling * self._solver(self._scaling * rhs, transposed)


@compiled
def _add_row_sums(dofs: np.ndarray, matrices: np.ndarray, sums: np.ndarray) -> None:
    for cell in range(len(dofs)):
        for i in range(dofs.shape[1]):
            total = 0.0
            for j in range(dofs.shape[1]):
                total += abs(matrices[cell, i, j])
            sums[dofs[cell, i]] += total
