"""Compiled loops do what the same function does in Python."""

import ctypes
import math
import subprocess
import sys
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pytest
from reference import RING, rotating

import femphase as fp
from femphase.runtime.jit import fortran
from femphase.runtime.jit.fortran import dgemm
from femphase.runtime.jit.loops import compiled
from femphase.runtime.jit.values import Fixed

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
    multiply.function(2 * a, b, out)
    np.testing.assert_allclose(out, 2 * a @ b)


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


def fills_a_slice(x):
    x[1:] = 0.0


def floors_a_real(x):
    x[0] = x[1] // 2


def returns_a_real(x):
    return x[0]


def takes_the_least_entry(x):
    x[0] = min(x)


def indexes_a_number(x):
    x[0] = x[1, 0]


def uses_a_row_after_its_loop(x):
    for k in range(len(x)):
        rest = x[k:]
    rest[0] = 1.0


@pytest.mark.parametrize(
    "function",
    [
        cuts_a_real,
        renames_an_array,
        strides,
        calls_one_that_returns_early,
        calls_numpy,
        fills_a_slice,
        floors_a_real,
        returns_a_real,
        takes_the_least_entry,
        indexes_a_number,
        uses_a_row_after_its_loop,
    ],
)
def test_what_would_differ_from_python_is_refused(function):
    with pytest.raises((SyntaxError, TypeError), match="whole number|twice|be compiled|at once|many|outside"):
        compiled(function)(np.ones(4))


@pytest.mark.parametrize("array", [np.ones(4)[::2], np.ones(4, ">f8"), np.ones(4, np.int8)])
def test_an_array_with_gaps_or_of_another_kind_is_refused(array):
    with pytest.raises(TypeError, match="contiguous"):
        compiled(returns_early)(array)


def test_the_guards_are_no_asserts():
    script = """
import numpy as np
from femphase.model.compiled.routines import address_of
from femphase.fem.linalg.factorization import _add_row_sums
for call in (lambda: _add_row_sums(np.zeros((2, 2), int).T, np.ones((2, 2, 2)), np.ones(2)),
             lambda: address_of(np.ones((4, 4))[:, ::2])):
    try:
        call()
    except TypeError:
        print("refused")
"""
    run = subprocess.run([sys.executable, "-O", "-c", script], capture_output=True, text=True)
    assert run.stdout.split() == ["refused"] * 2, run.stderr


def test_with_checks_nothing_is_touched_beyond_an_array(monkeypatch):
    monkeypatch.setenv("FEMPHASE_CHECK_INDICES", "1")

    @compiled
    def poke(x, i, j, rows):
        x.reshape(rows, 2)[i, j] = 1.0

    @compiled
    def square(a, size, out):
        dgemm("N", "N", size, size, size, 1.0, a, size, a, size, 0.0, out[1:], size)

    memory = np.zeros(12)
    for i, j in ((2, 0), (0, 2), (-3, 0), (0, -3)):
        with pytest.raises(IndexError, match=r"poke at: x.reshape"):
            poke(memory[4:8], i, j, 2)
    with pytest.raises(ValueError, match="does not fit"):
        poke(memory[4:8], 2, 0, 3)
    with pytest.raises(IndexError, match="beyond its array"):
        square(np.ones(4), 2, memory[4:8])
    assert not memory.any()
    square(np.ones(4), 2, memory[4:9])
    assert memory.tolist() == [0] * 5 + [2] * 4 + [0] * 3


def test_every_loop_of_a_solve_runs_in_plain_python(monkeypatch):
    problem = fp.Problem(rotating("3 - r^2", 0.5), fp.mesh(RING, 0.6), order=2, tol=0.5)
    expected = problem.solve()
    phase = expected.phase(0.3, 1.0)
    monkeypatch.setattr(compiled, "__call__", lambda loop, *arguments: loop.function(*arguments))
    solution = replace(problem, domain=fp.mesh(RING, 0.6)).solve()
    assert solution.period == pytest.approx(expected.period, rel=1e-11)
    assert solution.phase(0.3, 1.0) == pytest.approx(phase, rel=1e-10)


def test_a_blas_with_wide_integers_is_refused(monkeypatch):
    pointer = ctypes.POINTER(ctypes.c_int64)
    wide = ctypes.CFUNCTYPE(ctypes.c_double, *[pointer] * 5)(lambda length, *_: 4.0 * max(length[0], 0))
    monkeypatch.setattr(fortran, "_address", lambda *_: ctypes.cast(wide, ctypes.c_void_p).value)
    with pytest.raises(fp.FemphaseError, match="64-bit integers"):
        fortran._require_32_bit_integers.__wrapped__()


@pytest.mark.skipif(sys.platform != "linux", reason="It needs Linux's PR_SET_MDWE.")
def test_where_machine_code_may_not_run_there_is_a_clear_error():
    script = """
import ctypes, femphase as fp
problem = fp.example("stuart-landau")
if ctypes.CDLL(None).prctl(65, 1, 0, 0, 0):
    # A kernel before 6.3 cannot forbid it, so only the answer that such a system gives is put in.
    from llvmlite import binding
    def refuse():
        raise PermissionError(13, "Permission denied")
    binding.check_jit_execution = refuse
try:
    problem.solve()
except fp.FemphaseError as error:
    print(error)
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert run.returncode == 0 and "Allow executable memory" in run.stdout, run.stderr
