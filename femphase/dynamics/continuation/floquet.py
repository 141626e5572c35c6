"""The eigenvalues of a long product of matrices, whose sizes may span hundreds of decades.

Forming the product would lose all but the largest. Orthogonal iteration round the cycle splits it into blocks
of like size first. See Lust, International Journal of Bifurcation and Chaos 11 (2001), 2389.
"""

import numpy as np

# A product up to this size is formed, and then gives the eigenvalues near 1 to nine digits.
_SAFE = 1e6
_SWEEPS, _DECOUPLED = 3, 1e-10
_TINY = 1e-300


def log_eigenvalues(factors: np.ndarray) -> np.ndarray:
    """Of factors[-1] @ … @ factors[0], the largest first."""
    product = np.eye(factors.shape[1])
    for factor in factors:
        product = factor @ product
    logs = _logs(product) if np.abs(product).max() < _SAFE else _by_blocks(factors)
    return logs[np.argsort(-logs.real, kind="stable")]


def _logs(matrix: np.ndarray) -> np.ndarray:
    return np.log(np.linalg.eigvals(matrix).astype(complex) + _TINY)


def _by_blocks(factors: np.ndarray) -> np.ndarray:
    dim = factors.shape[1]
    basis = np.linalg.qr(np.random.default_rng(0).normal(size=(dim, dim)))[0]
    for _ in range(_SWEEPS):
        first, triangles = basis, []
        for factor in factors:
            basis, triangle = np.linalg.qr(factor @ basis)
            triangles.append(triangle)
    closing = first.T @ basis
    edges = [0, *(k for k in range(1, dim) if np.abs(closing[k:, :k]).max() < _DECOUPLED), dim]
    found = []
    for block in map(slice, edges[:-1], edges[1:]):
        product, log_size = np.eye(block.stop - block.start), 0.0
        for triangle in triangles:
            product = triangle[block, block] @ product
            size = np.abs(product).max() + _TINY
            product, log_size = product / size, log_size + np.log(size)
        found.append(_logs(closing[block, block] @ product) + log_size)
    return np.concatenate(found)
