"""Solving (A - U V) x = r from a factorisation of A, where V has few rows.

By the Woodbury identity, x = A⁻¹(r + U y), where y solves the small system

    (I - V A⁻¹ U) y = V A⁻¹ r.

That matrix is the identity less a compact operator, so the generalised conjugate residual method (GCR)
solves it in a dozen steps without forming it. The search directions are kept, which makes later
right-hand sides nearly free.
"""

import numpy as np
from scipy import sparse

from femphase.fem.linalg.factorization import Factorization

_ACCURACY, _MOST_DIRECTIONS = 1e-12, 400


class UpdatedFactorization:
    def __init__(self, base: Factorization, columns: sparse.csr_array, rows: sparse.csr_array) -> None:
        self._base = base
        self._factors = {False: (columns, rows), True: (rows.T.tocsr(), columns.T.tocsr())}
        # For the matrix and for its transpose: directions, and their orthonormal images.
        self._known = {side: np.empty((2, 0, rows.shape[0])) for side in (False, True)}

    def solve(self, rhs: np.ndarray, transposed: bool = False) -> np.ndarray:
        columns, rows = self._factors[transposed]
        target = rows @ self._base.solve(rhs, transposed)
        directions, images = self._known[transposed]
        residual = target - images @ target @ images
        while np.linalg.norm(residual) > _ACCURACY * np.linalg.norm(target) and len(images) < min(
            len(target), _MOST_DIRECTIONS
        ):
            direction = residual
            image = direction - rows @ self._base.solve(columns @ direction, transposed)
            for _ in range(2):
                overlap = images @ image
                direction, image = direction - overlap @ directions, image - overlap @ images
            size = np.linalg.norm(image)
            if not size > 1e-15 * np.linalg.norm(residual):
                break
            directions, images = np.vstack([directions, direction / size]), np.vstack([images, image / size])
            residual = residual - (images[-1] @ residual) * images[-1]
        self._known[transposed] = np.array([directions, images])
        return self._base.solve(rhs + columns @ (images @ target @ directions), transposed)
