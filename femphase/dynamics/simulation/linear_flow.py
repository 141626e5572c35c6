"""The exact solution of dX = JX dt + g dW over one step, by scaling and squaring.

With Z = hJ and C = h g gᵀ, the noise's effect has the covariance Q = ∫₀¹ exp(sZ) C exp(sZ)ᵀ ds. Of that,
φ(Z) C φ(Z)ᵀ goes with the step's Wiener increment, and the rest is independent of it. Both φ and Q start
from Taylor series on a short part of the step, which is then doubled:

    A = exp(Z) - 1,    φ ← φ + Aφ/2,    Q ← Q + (1 + A) Q (1 + A)ᵀ,    A ← 2A + A².
"""

import math
from collections.abc import Callable
from functools import cache

from femphase.dynamics.simulation.formulas import (
    Draws,
    SparseRows,
    Vector,
    all_finite,
    dot,
    greatest,
    least,
    rows_of,
    sqrt,
    times,
    total,
    where,
)
from femphase.dynamics.simulation.step import Here
from femphase.model.compiled.routines import ARGUMENTS, Routine
from femphase.model.expression import ONE, ZERO, Node, apply
from femphase.runtime.jit.elementary import two_to_the
from femphase.runtime.jit.ir import LANES, Function, Real, module_of
from femphase.runtime.jit.machine_code import machine_code

# On the short part, no eigenvalue of Z exceeds this. The series for φ then errs by 1e-7, and for Q by 1e-5.
_SHORT, _TERMS = 0.25, 6
_MOST_DOUBLINGS = 80
# A pivot this small against the step's whole variance is rounding, as along a conserved sum.
_ROUNDING = 1e-11


def linear_flow(jacobian: SparseRows, here: Here, h: Node, draws: Draws) -> tuple[list[Vector], Vector]:
    """φ(hJ), and a draw of the part of the noise's effect that is independent of the Wiener increment."""
    dim, g = len(jacobian), here.noise
    # At the root of a square root the slope is infinite, and the remainder must take its place.
    z = [{b: where(all_finite([slope]), h * slope, 0) for b, slope in row.items()} for row in jacobian]
    doublings = -apply("floor", -apply("log", greatest(1, _spectral_bound(z) / _SHORT)) / math.log(2))
    doublings = least(doublings, _MOST_DOUBLINGS)
    duration = h * here.noise_factor * here.noise_factor
    c = [duration * total(row[s] * other[s] for s in row if s in other) for row in g for other in g]
    entries = _routine(dim)([doublings, *(row.get(b, ZERO) for row in z for b in range(dim)), *c])
    phi, whole, rest = (rows_of(entries[k * dim**2 : (k + 1) * dim**2], dim) for k in range(3))
    if not any(g):
        return phi, [ZERO] * dim
    return phi, times(_cholesky(rest, [_ROUNDING * whole[a][a] for a in range(dim)]), draws.normals(dim))


def _spectral_bound(z: SparseRows) -> Node:
    """Collatz and Wielandt's, after a few power iterations, which take out the variables' units."""
    sizes, vector = [{b: abs(entry) for b, entry in row.items()} for row in z], [ONE] * len(z)
    for _ in range(3):
        vector = [_SHORT * old + new for old, new in zip(vector, times(sizes, vector))]
    return greatest(0, *(new / old for old, new in zip(vector, times(sizes, vector))))


def _cholesky(matrix: list[Vector], negligible: Vector) -> list[Vector]:
    """The lower factor's rows, for a matrix that may be singular."""
    rows: list[Vector] = []
    inverses: Vector = []
    for a, entries in enumerate(matrix):
        row: Vector = []
        for b in range(a):
            row.append((entries[b] - dot(row, rows[b])) * inverses[b])
        pivot = entries[a] - dot(row, row)
        inverses.append(where(pivot > negligible[a], 1 / sqrt(pivot), 0))
        rows.append([*row, pivot * inverses[a]])
    return rows


class _Matrix:
    """A square matrix for each lane of a vector, in memory. Its indices are those of compiled loops."""

    def __init__(self, code: Function, dim: int, first: str | None = None) -> None:
        """In a routine's rows from the address `first` on, or else on the stack."""
        self._code, self._dim = code, dim
        self._first = first or code.let(f"alloca double, i64 {LANES * dim**2}, align 64")
        self._stride = "%width" if first else LANES

    def _address(self, i: str | int, j: str | int) -> str:
        entry = self._code.let(f"add i64 {self._code.let(f'mul i64 {i}, {self._dim}')}, {j}")
        return self._code.offset(self._first, self._code.let(f"mul i64 {entry}, {self._stride}"))

    def __call__(self, i: str | int, j: str | int) -> Real:
        return self._code.load(self._address(i, j))

    def fill(self, entry: Callable[[str, str], Real]) -> None:
        with self._code.loop(self._dim) as i, self._code.loop(self._dim) as j:
            self._code.store(entry(i, j), self._address(i, j))

    def times(self, other: "_Matrix", transposed: bool = False) -> Callable[[str, str], Real]:
        def entry(i: str, j: str) -> Real:
            terms = [self(i, k) * (other(j, k) if transposed else other(k, j)) for k in range(self._dim)]
            return sum(terms[1:], terms[0])

        return entry


@cache
def _routine(dim: int) -> Routine:
    """From the number of doublings, Z and C; to φ, Q, and Q - φ C φᵀ."""
    code = Function("main", ARGUMENTS)
    z, a, phi, q, work, other = (_Matrix(code, dim) for _ in range(6))

    def identity(i: str, j: str) -> Real:
        ones, zeros = code.real(1.0), code.real(0.0)
        is_diagonal = code.let(f"icmp eq i64 {i}, {j}")
        kind = f"<{LANES} x double>"
        return Real(code, code.let(f"select i1 {is_diagonal}, {kind} {ones.name}, {kind} {zeros.name}"))

    with code.loop("%count", LANES) as lane:
        rows = code.offset("%rows", lane)
        given_z, c, phi_out, q_out, rest_out = (
            _Matrix(code, dim, code.offset(rows, "%width", 1 + k * dim**2)) for k in range(5)
        )
        most = code.largest(code.load(rows))
        doublings = code.let(f"fptosi double {most} to i64")
        part = 1.0 / two_to_the(code.splat(most))
        z.fill(lambda i, j: part * given_z(i, j))
        phi.fill(lambda i, j: identity(i, j) + z(i, j) * (1 / _TERMS))
        for term in range(_TERMS - 1, 1, -1):
            work.fill(z.times(phi))
            phi.fill(lambda i, j, term=term: identity(i, j) + work(i, j) * (1 / term))  # type: ignore[misc]
        a.fill(z.times(phi))
        work.fill(phi.times(c))
        other.fill(a.times(c))
        q.fill(lambda i, j: part * (work.times(phi, True)(i, j) + other.times(a, True)(i, j) * (1 / 12)))
        with code.loop(doublings):
            work.fill(lambda i, j: q(i, j) + a.times(q)(i, j))
            q.fill(lambda i, j: q(i, j) + work(i, j) + work.times(a, True)(i, j))
            work.fill(a.times(phi))
            phi.fill(lambda i, j: phi(i, j) + 0.5 * work(i, j))
            work.fill(a.times(a))
            a.fill(lambda i, j: 2.0 * a(i, j) + work(i, j))
        work.fill(phi.times(c))
        phi_out.fill(phi)
        q_out.fill(q)
        rest_out.fill(lambda i, j: q(i, j) - work.times(phi, True)(i, j))
    return Routine(machine_code(module_of(code)), outputs=3 * dim**2)
