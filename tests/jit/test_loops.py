"""Compiled loops do what the same function does in Python."""

import math
from typing import NamedTuple

import numpy as np
import pytest

from femphase.jit.fortran import dgemm
from femphase.jit.loops import compiled
from femphase.jit.values import Fixed

OFFSET = 3


class Pair(NamedTuple):
    whole: np.ndarray
    real: np.ndarray


def extremes(row):
    low, high = math.inf, -math.inf
    for k in range(len(row)):
        low, high = min(low, row[k]), max(high, row[k])
    return low, high


def collatz_steps(n):
    steps = 0
    while n != 1:
        n = 3 * n + 1 if n % 2 else n // 2
        steps += 1
    return steps


@compiled
def every_construct(pair, width, factor, out):
    rows, _ = pair.real.shape
    scratch, visited = np.empty((2, width)), 0
    for i in range(rows - 1, -1, -1):
        if pair.whole[i] & 3 == 0:
            continue
        if i < OFFSET and pair.whole[i] > 90 or not pair.whole[i]:
            break
        low, high = extremes(pair.real[i, 1:])
        first = last = 0.0
        for k in range(width):
            scratch[1, k] = pair.real[i, k] * factor
            last -= scratch[1, k] / (k + 1)
        first, last = last, first
        out[i, 0], out[i, 1] = math.sqrt(high - low) + abs(low), first + last
        out[i, 2] = collatz_steps(int(pair.whole[i])) + (low < 0 <= high) + math.floor(-high) + int(10 * low)
        out[i, 3] = pair.real[i].reshape(2, width // 2)[1, 0] + float(i) / 2
        visited += 1
    return visited


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("whole", [np.int32, np.int64])
def test_every_construct_agrees_with_python(seed, whole):
    rng = np.random.default_rng(seed)
    pair = Pair(rng.integers(1, 100, 50).astype(whole), rng.standard_normal((50, 4)))
    ours, pythons = np.zeros((2, 50, 4))
    visited = every_construct(pair, Fixed(4), 0.3, ours)
    assert visited == every_construct.function(pair, 4, 0.3, pythons) > 20
    np.testing.assert_allclose(ours, pythons, rtol=1e-13, atol=1e-15)


def test_blas_sees_matrices_transposed():
    @compiled
    def multiply(a, b, out):
        rows, columns = out.shape
        dgemm("N", "N", columns, rows, len(b), 1.0, b, columns, a, len(b), 0.0, out, columns)

    rng = np.random.default_rng(0)
    a, b, out = rng.random((3, 5)), rng.random((5, 4)), np.empty((3, 4))
    multiply(a, b, out)
    np.testing.assert_allclose(out, a @ b)


def cuts_a_real(x):
    total = 0
    total += x[0]


def renames_an_array(x):
    row = x[1:]
    row = x[2:]
    row[0] = 1.0


def strides(x):
    x[::2][0] = 1.0


def returns_early(x):
    if x[0] > 0:
        return 1
    return 0


def calls_one_that_returns_early(x):
    x[0] = returns_early(x)


def calls_numpy(x):
    x[0] = np.sum(x)


@pytest.mark.parametrize(
    "function", [cuts_a_real, renames_an_array, strides, calls_one_that_returns_early, calls_numpy]
)
def test_what_would_differ_from_python_is_refused(function):
    with pytest.raises((SyntaxError, TypeError), match="whole number|twice|cannot be compiled"):
        compiled(function)(np.ones(4))


def test_an_array_with_gaps_is_refused():
    with pytest.raises(AssertionError, match="contiguous"):
        compiled(returns_early)(np.ones(4)[::2])
