"""The Galerkin method on increments, with instrumental variables. For each basis function b,

    Σ_t b(X(t - δ)) [Θ(X(t + τ)) - Θ(X(t)) - ωτ] = 0.

The true phase's increments less ωτ are uncorrelated with all of the past, so any δ ≥ 0 will do. With δ one
sample, b does not share the measurement noise of X(t). Errors come from a block bootstrap of the
jackknife's changes, and the basis is chosen from nested ones by the Goldenshluger-Lepski rule.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from femphase.fitting.paths.monomials import Monomials
from femphase.fitting.paths.splines import OVERLAP, PeriodicSplines
from femphase.fitting.paths.tube import Tube
from femphase.fitting.paths.tube_phase import Basis, TubePhase
from femphase.runtime.angles import TURN, centered

# Splines along the cycle, and the degree across it. Each space holds those before it.
_NESTED = ((6, 0), (6, 1), (6, 2), (12, 2), (12, 3), (24, 4), (24, 5))
FINEST_SPLINES = _NESTED[-1][0]
# In radians. A fit as noisy as this is not determined by the data, and says nothing of another's bias.
_UNDETERMINED = 1.0
_CHUNK, _RESAMPLES = 2**15, 400


class TubeSeries(NamedTuple):
    """A recording in the tube's coordinates; NaN in its gaps."""

    angles: np.ndarray
    across: np.ndarray

    def local(self, basis: Basis, times: np.ndarray | slice) -> tuple[np.ndarray, np.ndarray]:
        """Each sample's span, and the values (n, 4 monomials) of the basis functions on that span."""
        spans, splines = basis.splines.values(self.angles[times])
        values = np.einsum("nj,nm->njm", splines, basis.monomials.values(self.across[times]))
        return spans, values.reshape(len(spans), OVERLAP * len(basis.monomials))

    def phases(self, phase: TubePhase) -> np.ndarray:
        phases, table = self.angles.copy(), phase.coefficients.ravel()[_columns(phase.basis)]
        for start in range(0, len(phases), 4096):
            spans, values = self.local(phase.basis, slice(start, start + 4096))
            phases[start : start + 4096] += np.einsum("nk,nk->n", values, table[spans])
        return phases


def _columns(basis: Basis) -> np.ndarray:
    """For each span, the numbers of the basis functions on it."""
    members, count = basis.splines.members(np.arange(len(basis.splines))), len(basis.monomials)
    return (members[:, :, None] * count + np.arange(count)).reshape(len(members), -1)


def nested_bases(tube: Tube, cycles: float, samples_per_cycle: float, is_thin: bool) -> list[Basis]:
    """The bases that the data can bear. A harmonic as fast as the sampling would seem to stand still."""
    bases: list[Basis] = []
    for splines, degree in _NESTED:
        count = 1 if is_thin else min(math.comb(tube.width + degree, degree), 15 if tube.width < 3 else 21)
        knots = tube.splines.knots[:: FINEST_SPLINES // splines]
        basis = Basis(tube, PeriodicSplines(knots), Monomials(tube.width, count))
        is_borne = splines <= 1.2 * samples_per_cycle and basis.size <= 2 * cycles
        if not bases or (basis.size > bases[-1].size and (is_borne or len(bases) < 2)):
            bases.append(basis)
    return bases


def enclosing(bases: list[Basis], samples_per_cycle: float) -> Basis:
    """The last basis, with as many splines as the sampling allows."""
    tube, last = bases[-1].tube, bases[-1]
    counts = [splines for splines, _ in _NESTED if splines <= 1.2 * samples_per_cycle]
    knots = tube.splines.knots[:: FINEST_SPLINES // max([len(last.splines), *counts])]
    return Basis(tube, PeriodicSplines(knots), last.monomials)


def block_sums(basis: Basis, series: TubeSeries, times: np.ndarray, stride: int, lead: int) -> np.ndarray:
    """(size, size + 2): sums of each b times the increments of the basis, times 1, and times those of ψ."""
    sums, columns, count = np.zeros((basis.size, basis.size + 2)), _columns(basis), len(basis.splines)
    for start in range(0, len(times), _CHUNK):
        now = times[start : start + _CHUNK]
        spans = [basis.splines.spans(series.angles[now + k]) for k in (-lead, 0, stride)]
        # Samples with the same three spans fill the same entries, by one product of matrices.
        keys = ((spans[0] * count + spans[1]) * count + spans[2]).astype(np.int16)
        order = np.argsort(keys, kind="stable")
        now = now[order]
        (rows, tests), (first, before), (last, after) = (
            series.local(basis, now + k) for k in (-lead, 0, stride)
        )
        known = np.column_stack(
            [np.ones(len(now)), centered(series.angles[now + stride] - series.angles[now])]
        )
        edges = np.flatnonzero(np.diff(keys[order], prepend=-1, append=-1))
        for low, high in zip(edges, edges[1:]):
            row, test = columns[rows[low]], tests[low:high].T
            sums[row[:, None], columns[last[low]]] += test @ after[low:high]
            sums[row[:, None], columns[first[low]]] -= test @ before[low:high]
            sums[row, -2:] += test @ known[low:high]
    return sums


@dataclass(frozen=True, eq=False)
class GalerkinFit:
    """The solution in one basis. Each row of its changes comes from leaving out one block."""

    phase: TubePhase
    step: float  # ωτ
    step_changes: np.ndarray
    values: np.ndarray  # Θ - ψ at some samples, less its mean
    changes: np.ndarray

    @classmethod
    def solved(cls, basis: Basis, finest: Basis, blocks: np.ndarray, probes: TubeSeries) -> GalerkinFit:
        ring = np.linspace(0, TURN, 2000, endpoint=False)
        along = np.linalg.lstsq(finest.splines.matrix(ring), basis.splines.matrix(ring))[0]
        # A spike makes ψ very uneven in time. So the part that is constant across gets all the splines.
        unit = np.eye(len(finest.monomials))
        prolongation = np.hstack(
            [np.kron(np.eye(len(along)), unit[:, :1]), np.kron(along, unit[:, 1 : len(basis.monomials)])]
        )
        tested = prolongation.T @ blocks
        sums = np.concatenate([tested[..., :-2] @ prolongation, tested[..., -2:]], axis=2)
        total = sums.sum(axis=0)
        solutions = np.array([_solve(total), *(_solve(total - block) for block in sums)])
        basis = Basis(basis.tube, finest.splines, basis.monomials)
        coefficients = (solutions[:, :-1] @ prolongation.T).reshape(len(solutions), len(along), -1)
        coefficients = coefficients[..., : len(basis.monomials)]
        splines, monomials = basis.splines.matrix(probes.angles), basis.monomials.values(probes.across)
        functions = np.einsum("nj,nm->jmn", splines, monomials).reshape(basis.size, -1)
        values = coefficients.reshape(len(solutions), -1) @ functions
        values -= values.mean(axis=1, keepdims=True)
        phase = TubePhase(basis, coefficients[0].copy())
        steps = solutions[:, -1]
        return cls(phase, float(steps[0]), steps[1:] - steps[0], values[0], values[1:] - values[0])


def _solve(sums: np.ndarray) -> np.ndarray:
    """The coefficients and ωτ. The last equation fixes the free constant."""
    matrix, means, rough = sums[:, :-2], sums[:, -2], sums[:, -1]
    # A recording with no noise leaves some directions free.
    ridge = 1e-8 * np.abs(means).max() * np.eye(len(matrix))
    bordered = np.block([[matrix - ridge, -means[:, None]], [means, 0.0]])
    return np.linalg.solve(bordered, np.append(-rough, 0))


def resamples(blocks: int, rng: np.random.Generator) -> np.ndarray:
    """How many times more than once each block is drawn."""
    return rng.multinomial(blocks, np.full(blocks, 1 / blocks), _RESAMPLES) - 1.0


def bound(changes: np.ndarray, draws: np.ndarray) -> float:
    """The 95% bound on the RMS error of a quantity with these changes (blocks, ...)."""
    changes = changes.reshape(len(changes), -1)
    squares = ((draws @ (changes @ changes.T)) * draws).sum(axis=1) / changes.shape[1]
    return float(np.sqrt(max(np.quantile(squares, 0.95), 0)))


def best_fit(fits: list[GalerkinFit], draws: np.ndarray) -> tuple[GalerkinFit, float]:
    """The one with the least sum of noise and bias, and its error in radians."""

    def distance(one: GalerkinFit, other: GalerkinFit) -> float:
        return float(np.std(one.values - other.values))

    def squared_bias(k: int) -> float:
        """What a finer basis changes, beyond what chance would."""
        excess = [
            distance(fits[k], finer) ** 2 - bound(fits[k].changes - finer.changes, draws) ** 2
            for finer in fits[k + 1 :]
        ]
        return max([0.0, *excess])

    noise = [bound(fit.changes, draws) for fit in fits]
    determined = [k for k in range(len(fits)) if k < 2 or noise[k] <= _UNDETERMINED]
    fits, noise = [fits[k] for k in determined], [noise[k] for k in determined]
    k = min(range(len(fits)), key=lambda k: squared_bias(k) + noise[k] ** 2 / 2)
    # A bias may hide in the noise of the finer bases, so the whole step to the next one counts.
    step = distance(fits[k], fits[k + 1 if k + 1 < len(fits) else k - 1])
    return fits[k], math.sqrt(noise[k] ** 2 + max(squared_bias(k), step**2))
