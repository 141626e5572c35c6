"""The interaction function: the mean of ∇Θ(own)·G(own, other) over pairs of states at a phase difference ψ.

A cross approximation writes G as a short sum of products a(own) b(other). With ⟨⟩ₖ for the stationary mean
against exp(-ikΘ), each product then gives

    H(ψ) = Σ conj⟨a ∇Θ⟩ₖ ⟨b⟩ₖ exp(ikψ) / Σ conj⟨1⟩ₖ ⟨1⟩ₖ exp(ikψ),      summed over the harmonics k.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr

from femphase.analysis.fields import Fields, WeightedStates
from femphase.model.coupled import OTHER
from femphase.model.expression import Node
from femphase.model.program import Program
from femphase.runtime.angles import TURN
from femphase.runtime.errors import InputError

# G is probed at so many states of each cell. Products are added until the rest is this small.
_PROBES, _INDEPENDENT, _MOST_PRODUCTS = 256, 1e-8, 60
_FEWEST_BINS, _BINS_PER_HARMONIC = 2**14, 64
# An H that is this small against its typical integrand is judged against that share, and not against itself.
_CANCELLED = 0.03
# H is tabulated at least this finely.
TABLE = 4096


class Interaction(NamedTuple):
    values: np.ndarray  # at evenly spaced differences from 0
    scatter: float  # the absolute error that the quadratures show
    size: float  # that errors are measured against
    push: float  # the root mean square of ∇Θ·G


@dataclass(frozen=True)
class CouplingTerms:
    """G, by the own cell's axis."""

    graphs: Mapping[int, Node]
    own: Sequence[str]
    other: Sequence[str]

    def between(self, axis: int, own: np.ndarray, other: np.ndarray) -> np.ndarray:
        """For all pairs: (own states, other states)."""
        program = Program([self.graphs[axis]], [*self.own, *(name + OTHER for name in self.other)])
        found = program(*np.broadcast_arrays(*own.T[:, :, None], *other.T[:, None]))[0]
        if not np.isfinite(found).all():
            raise InputError(
                f"The term of {self.own[axis]} is not finite at some states that the cells visit. Correct it."
            )
        return found


def interaction(terms: CouplingTerms, own: Fields, other: Fields, tol: float) -> Interaction:
    for mine, theirs in _in_step(own, other):
        probes = [_probes(pair[1]) for pair in (mine, theirs)]
        moves = np.zeros((_PROBES, len(terms.own)))
        for axis in terms.graphs:
            moves[:, axis] = terms.between(axis, probes[0][0], probes[1][0][::-1]).diagonal()
        own.require_kept_sums(moves, "This coupling")
        push = float(np.sqrt(np.mean((moves * probes[0][1]).sum(axis=1) ** 2)))
        count = max(TABLE, 2 ** int(np.ceil(np.log2(4 * mine[1].harmonics))))
        rough, fine = (
            _tabulated(terms, first, second, probes[0][0], probes[1][0], products, count)
            for first, second, products in zip(mine, theirs, (2 * _MOST_PRODUCTS // 3, _MOST_PRODUCTS))
        )
        size = max(float(np.abs(fine).max()), _CANCELLED * push) + 1e-300
        found = Interaction(fine, float(np.abs(fine - rough).max()), size, push)
        if found.scatter <= tol * size:
            break
    return found


_Pair = tuple[WeightedStates, WeightedStates]


def _in_step(own: Fields, other: Fields) -> Iterator[tuple[_Pair, _Pair]]:
    """The cell that runs out of quadratures keeps its best."""
    last: list = [None, None]
    for mine, theirs in zip_longest(own.quadratures(), () if other is own else other.quadratures()):
        last = [mine or last[0], mine if other is own else theirs or last[1]]
        yield last[0], last[1]


def _probes(among: WeightedStates) -> tuple[np.ndarray, np.ndarray]:
    """States and gradients. The root of the weights also reaches the states that paths seldom visit."""
    chances = np.sqrt(among.weights.clip(0))
    chosen = np.random.default_rng(len(chances)).choice(len(chances), _PROBES, p=chances / chances.sum())
    return among.states[chosen], among.gradients[chosen]


def _tabulated(
    terms: CouplingTerms,
    own: WeightedStates,
    other: WeightedStates,
    own_probes: np.ndarray,
    other_probes: np.ndarray,
    most_products: int,
    count: int,
) -> np.ndarray:
    harmonics = min(own.harmonics, other.harmonics)
    series = np.zeros(harmonics, complex)
    for axis in terms.graphs:
        table = terms.between(axis, own_probes, other_probes)
        triangle, order = qr(table, mode="r", pivoting=True)
        sizes = np.abs(np.diag(triangle))
        if not len(columns := order[: np.count_nonzero(sizes > _INDEPENDENT * sizes[0])][:most_products]):
            continue
        rows = qr(table[:, columns].T, mode="r", pivoting=True)[1][: len(columns)]
        first = terms.between(axis, own.states, other_probes[columns]).T * own.gradients[:, axis]
        second = terms.between(axis, own_probes[rows], other.states)
        mixed = np.linalg.solve(table[np.ix_(rows, columns)], fourier_moments(other, second, harmonics))
        series += (fourier_moments(own, first, harmonics).conj() * mixed).sum(axis=0)
    densities = [fourier_moments(one, np.ones((1, 1)), harmonics)[0] for one in (own, other)]
    return np.fft.irfft(series, count) / np.fft.irfft(densities[0].conj() * densities[1], count)


def fourier_moments(among: WeightedStates, rows: np.ndarray, harmonics: int) -> np.ndarray:
    """The mean of each row times exp(-ikΘ), by linear binning in Θ."""
    count = max(_FEWEST_BINS, 2 ** int(np.ceil(np.log2(_BINS_PER_HARMONIC * harmonics))))
    lower, share = np.divmod(among.phases * count / TURN, 1)
    places = np.append(lower, lower + 1).astype(int) % count
    shares = np.append(1 - share, share) * np.tile(among.weights / among.weights.sum(), 2)
    found = [
        np.fft.rfft(np.bincount(places, shares * np.resize(row, len(shares)), count))[:harmonics]
        for row in rows
    ]
    return np.array(found) / np.sinc(np.arange(harmonics) / count) ** 2
