"""One fit of the phase in a given basis, at simulated states; and the next basis to try."""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from femphase.dynamics.simulation.sampling import PathSamples, joined
from femphase.fitting.paths.least_squares import NormalEquations
from femphase.fitting.paths.monomials import Monomials
from femphase.fitting.paths.pilot import Key, Pilot
from femphase.fitting.paths.tube import TubeEquation
from femphase.fitting.paths.tube_phase import BATCH, Basis, TubePhase
from femphase.meshing.triangulation import chunks
from femphase.runtime.parallel import AnyExecutor, in_order

# A fit takes this many states for each unknown. Fewer leave the rare states, far across the tube, unfitted.
_STATES_PER_UNKNOWN, _STATES_PER_JOB, _STATES_PER_TURN = 60, 40_000, 100
# Every other job has this many times the noise, so that fresh paths seldom go beyond what was fitted.
_LOUDER = 1.3
# Kicked states, as a share of all by number and by weight. They pin down what the paths leave undetermined.
_KICKED_SHARE, _KICKED_WEIGHT = 0.5, 0.05
# The largest residuals count only as this many-th does, or one stray state would steer the next basis.
_OUTLIERS = 30
# The squared residual where a fit is not finite.
_BROKEN = 1e30
# A span is halved only if each half keeps this many of the paths' states for each monomial.
_STATES_PER_MONOMIAL = 20
# Beyond these, the blocks of the normal equations take gigabytes or minutes.
_MOST_MONOMIALS, _MOST_BLOCK_ENTRIES = 230, 4e6
# Each job's result is as large as their sum, so only this many bytes of them may be in flight.
_BYTES_IN_FLIGHT = 2e8
# The gain in the residual that earns another degree; and the share of it that Dörfler's marking covers.
_WORTH_A_DEGREE, _BULK = 1.15, 0.9
# With this many monomials, a job's products take as long as all the rest. A fit may take so many times the
# work of the last.
_COSTLY_MONOMIALS, _MOST_GROWTH = 100, 4


class FitSize(NamedTuple):
    basis: Basis
    jobs: int

    @property
    def work(self) -> float:
        """In jobs of a small basis."""
        return self.jobs * (1 + (len(self.basis.monomials) / _COSTLY_MONOMIALS) ** 2)


class Collocation(NamedTuple):
    phase: TubePhase
    frequency: float
    misfit: float  # the trimmed relative RMS of LΘ - ω, on fresh states and kicked ones
    span_errors: np.ndarray
    span_states: np.ndarray  # how many of the paths' states one job leaves in each span
    degree_gain: float  # the misfit of the degree below, over this one's


def first_size(pilot: Pilot, order: int | None) -> FitSize:
    """By default cubic for up to 3 coordinates across, quadratic for up to 11, and otherwise linear."""
    width = pilot.tube.width
    degree = order or (3 if width <= 3 else 2 if width <= 11 else 1)
    basis = Basis(pilot.tube, pilot.tube.splines, _up_to(width, degree))
    return FitSize(basis, _jobs_for(basis))


def _up_to(width: int, degree: int) -> Monomials:
    return Monomials(width, min(math.comb(width + degree, degree), _MOST_MONOMIALS))


def _jobs_for(basis: Basis) -> int:
    return 2 * math.ceil(_STATES_PER_UNKNOWN * basis.size / _STATES_PER_JOB / 2)


def collocate(
    pool: AnyExecutor | None, pilot: Pilot, size: FitSize, may_lower: bool, key: Key
) -> Collocation:
    """In this basis; or with one degree less, if that does better on fresh states."""
    basis = size.basis
    total, keys = NormalEquations.empty(basis), [(*key, 0, k) for k in range(size.jobs)]
    window = int(np.clip(_BYTES_IN_FLIGHT / total.blocks.nbytes, 2, 64))
    for part in in_order(pool, partial(_normal_equations, pilot, basis), list(keys), window):
        total += part
    states, weights, counts = _collocation_states(pilot, basis, (*key, 1, 0))
    equation = pilot.equations(states)
    # A kick may have carried a state to where the model is undefined.
    is_sound = np.isfinite(equation.drift.sum(axis=1) + equation.diffusion.sum(axis=(1, 2)))
    equation, weights = TubeEquation(*(values[is_sound] for values in equation)), weights[is_sound]
    spans = basis.splines.spans(equation.angle)

    def tested(monomials: Monomials) -> Collocation:
        phase, frequency = total.truncated(len(monomials)).solve(replace(basis, monomials=monomials))
        residuals = np.concatenate(
            [
                phase.generator(TubeEquation(*(a[part] for a in equation)))
                for part in chunks(len(spans), 1, BATCH)
            ]
        )
        squares = (
            np.nan_to_num(weights * (residuals / frequency - 1) ** 2, nan=_BROKEN, posinf=_BROKEN)
            / weights.sum()
        )
        squares = np.minimum(squares, np.partition(squares, -_OUTLIERS)[-_OUTLIERS])
        return Collocation(
            phase,
            frequency,
            float(np.sqrt(squares.sum()) + 1e-14),
            np.bincount(spans, squares, len(basis.splines)),
            counts,
            1.0,
        )

    full = tested(basis.monomials)
    if not basis.monomials.degree:
        # There is no degree below to judge by, so the next one gets another try.
        return full._replace(degree_gain=math.inf)
    lower = tested(_up_to(basis.monomials.width, basis.monomials.degree - 1))
    return (
        lower
        if may_lower and lower.misfit < full.misfit
        else full._replace(degree_gain=lower.misfit / full.misfit)
    )


def _collocation_states(pilot: Pilot, basis: Basis, key: Key) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """States and weights from many paths, a few from each, with about as many states in every span.

    A short span, where the phase is steep, gets few states from the paths, and its polynomials would overfit
    them. So it gets the most kicked copies, and crowded spans are thinned. The weights undo both. Last comes
    the number of the paths' own states in each span.
    """
    rng = np.random.default_rng(key)
    starts = pilot.pool[::2][rng.integers(len(pilot.pool) // 2, size=_STATES_PER_JOB // _STATES_PER_TURN)]
    batches: list[PathSamples] = []
    pilot.follow(
        starts, pilot.period, _STATES_PER_TURN, rng, batches.append, noise_factor=_LOUDER ** (key[-1] % 2)
    )
    _, _, weights, _, states, _ = joined(batches)
    spans = basis.splines.spans(pilot.tube.rough(pilot.tube.features(states)))
    # How many times each state would be taken, if every span had the same number.
    shares = len(states) / len(basis.splines) / np.bincount(spans)[spans]
    kept = np.flatnonzero(rng.random(len(states)) < 2 * shares)
    kicked = np.repeat(np.arange(len(states)), rng.poisson(_KICKED_SHARE * shares))
    kept_weights = weights[kept] / np.minimum(2 * shares[kept], 1)
    kicked_weights = _KICKED_WEIGHT * weights[kicked] / (_KICKED_SHARE * shares[kicked])
    return (
        np.vstack([states[kept], pilot.kicked(states[kicked], rng)]),
        np.append(kept_weights, kicked_weights),
        np.bincount(spans, minlength=len(basis.splines)),
    )


def _normal_equations(pilot: Pilot, basis: Basis, key: Key) -> NormalEquations:
    with np.errstate(all="ignore"):
        states, weights, _ = _collocation_states(pilot, basis, key)
        equation = pilot.equations(states)
        sums = NormalEquations.empty(basis)
        sums.add(basis, equation, weights)
    return sums


def enriched(fit: Collocation, jobs: int, may_raise: bool, max_dofs: int) -> FitSize | None:
    """More splines where the residual is large, and one more degree if the last one paid. Where the states
    are too few for more splines, it is more states. A costly degree is added in parts, the widest first.
    """
    basis = fit.phase.basis
    last_work = FitSize(basis, jobs).work
    order = np.argsort(-fit.span_errors)
    bulk = 1 + int(np.searchsorted(np.cumsum(fit.span_errors[order]), _BULK * fit.span_errors.sum()))
    marked = order[: max(len(order) // 4, bulk)]
    has_room = jobs * fit.span_states[marked] >= 2 * _STATES_PER_MONOMIAL * len(basis.monomials)
    jobs *= 2 if fit.span_errors[marked[has_room]].sum() < fit.span_errors[marked].sum() / 2 else 1
    splines = basis.splines.halved(marked[has_room])
    width, degree, count = basis.monomials.width, basis.monomials.degree, len(basis.monomials)
    most = len(_up_to(width, degree))
    if fit.degree_gain > _WORTH_A_DEGREE and count == most:
        most = len(_up_to(width, degree + may_raise))
    for more in range(most - count, -1, -1):
        choice = Basis(basis.tube, splines, Monomials(width, count + more))
        size = FitSize(choice, max(jobs, _jobs_for(choice)))
        is_a_leap = more and size.work > _MOST_GROWTH * last_work
        if not is_a_leap and choice.size <= max_dofs and choice.size * (count + more) <= _MOST_BLOCK_ENTRIES:
            return size
    return None
