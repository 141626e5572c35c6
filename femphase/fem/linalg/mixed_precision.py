"""Mixed-precision iterative refinement (Langou et al., Proc. ACM/IEEE Conf. on Supercomputing, 2006).

Factors in single precision take half the time and half the memory. The digits come back by

    x += A⁻¹(b - A x),

with the residual in double precision. If that does not converge, the matrix is factorised again in double.
"""

import numpy as np

from femphase.fem.linalg.connectivity import Connectivity
from femphase.fem.linalg.factorization import Factorization
from femphase.runtime.errors import SolverError

# Unknowns of a solid from which the factorisation outweighs the extra substitutions. Empirical.
LARGE_SOLID = 15_000
# The error that may remain, relative to the solution, and the least that each step must gain.
_ACCURACY, _GAIN = 1e-6, 0.05
# Factors found to be this accurate are used as they are: that is enough for an error estimate, and callers
# who need every digit refine by themselves.
_TRUSTED = 5e-4


class MixedPrecision:
    def __init__(self, space: Connectivity, matrices: np.ndarray, pin: int) -> None:
        self._space, self._matrices, self._pin = space, matrices, pin
        self._is_trusted = {False: False, True: False}  # for the matrix, and for its transpose
        try:
            with np.errstate(all="ignore"):
                self._factors, self.is_single = Factorization(space, matrices, pin, np.float32), True
        except SolverError:
            self._factors, self.is_single = Factorization(space, matrices, pin), False

    @np.errstate(all="ignore")  # What overflows in single precision fails the test below.
    def solve(self, rhs: np.ndarray, transposed: bool = False) -> np.ndarray:
        x = self._factors.solve(rhs, transposed)
        if not self.is_single or self._is_trusted[transposed] or not rhs.any():
            return x
        last = np.abs(x).max()
        while True:
            step = self._factors.solve(self._factors.residual(self._matrices, rhs, x, transposed), transposed)
            x += step
            size = np.abs(step).max()
            ratio = size / last
            if not ratio <= _GAIN:
                return self._solve_in_double(rhs, transposed)
            # The next step would be smaller by the same ratio again.
            if size * ratio <= _ACCURACY * np.abs(x).max():
                self._is_trusted[transposed] = ratio < _TRUSTED
                return x
            last = size

    def _solve_in_double(self, rhs: np.ndarray, transposed: bool) -> np.ndarray:
        del self._factors  # The two need not fit in memory together.
        self._factors, self.is_single = Factorization(self._space, self._matrices, self._pin), False
        return self._factors.solve(rhs, transposed)
