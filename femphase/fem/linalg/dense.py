"""Products and inverses of large dense matrices, in strips of rows that the cores share."""

import numpy as np

from femphase.runtime.cores import in_parallel

# The largest block that LAPACK inverts whole, with pivoting. Empirical.
_PIVOTED = 48
# Rows enough for a matrix product to run at full speed. Empirical.
_STRIP = 384
# Adding and subtracting this rounds away whatever is below 1e-17, in single precision.
_FLUSH = np.float32(1e-10)


def strips(rows: int) -> list[slice]:
    count = -(-rows // _STRIP)
    return [slice(rows * k // count, rows * (k + 1) // count) for k in range(count)]


def flushed(matrix: np.ndarray) -> np.ndarray:
    """In place, with no entries whose products would be subnormal: those are slow on many processors."""
    if matrix.dtype == np.float32:
        matrix += _FLUSH
        matrix -= _FLUSH
    return matrix


def product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    if len(left) <= _STRIP:
        return flushed(left @ right)
    result = np.empty((len(left), right.shape[1]), left.dtype)
    in_parallel(lambda rows: flushed(np.matmul(left[rows], right, out=result[rows])), strips(len(left)))
    return result


def inverse_by_halves(matrix: np.ndarray) -> np.ndarray:
    """Blockwise, which is twice as fast as LAPACK. Callers refine the solution, so pivots may stay local."""
    if len(matrix) <= _PIVOTED:
        return flushed(np.linalg.inv(matrix))
    head, tail = slice(len(matrix) // 2), slice(len(matrix) // 2, None)
    result = np.empty(matrix.shape, matrix.dtype)
    first = inverse_by_halves(matrix[head, head])
    lower, upper = product(matrix[tail, head], first), product(first, matrix[head, tail])
    result[tail, tail] = second = inverse_by_halves(matrix[tail, tail] - product(lower, matrix[head, tail]))
    result[head, tail] = corner = -product(upper, second)
    result[tail, head] = -product(second, lower)
    result[head, head] = first - product(corner, lower)
    return result
