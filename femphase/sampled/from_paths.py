"""The phase of a model from its simulated paths: fit, validate, enrich, until `tol` is met.

Every job simulates its own paths from its own seed and returns only sums. So memory does not grow
with the number of samples, and the digits do not depend on how the jobs are shared out.
"""

import math
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, NamedTuple, TypeVar

import numpy as np

from femphase.fem.conditional import PhaseMeans
from femphase.meshing.triangulation import chunks
from femphase.parallel import completed
from femphase.progress import progress
from femphase.sampled.cloud import KEPT_STATES, CloudPhase
from femphase.sampled.least_squares import NormalEquations
from femphase.sampled.means import PhaseBins
from femphase.sampled.monomials import Monomials
from femphase.sampled.pilot import Pilot
from femphase.sampled.tube import TubeEquation
from femphase.sampled.tube_phase import BATCH, Basis, TubePhase
from femphase.sampled.validation import Integrals, Verdict, judged, residual_integrals
from femphase.simulation.sampling import PathSamples, joined

T = TypeVar("T")
Key = tuple[int, ...]
Stop = Literal["done", "unknowns", "stalled", "singular"]

DEFAULT_DOFS = 20_000
# A fit takes this many states for each unknown. Fewer leave the rare states, far across the tube, unfitted.
_STATES_PER_UNKNOWN, _STATES_PER_JOB = 60, 40_000
# A larger basis that does this much worse on fresh states is overfitted, and is tried again with more.
_OVERFITTED, _MOST_OVERSAMPLING = 1.2, 16
# Beyond these, the blocks of the normal equations take gigabytes or minutes.
_MOST_MONOMIALS, _MOST_BLOCK_ENTRIES = 230, 4e6
_MOST_VALIDATION_JOBS, _PATIENCE = 16, 4
# Kicked states only have to pin down the directions that the noise does not reach.
_KICKED_SHARE, _KICKED_WEIGHT = 4, 0.2
# A first guess at the phase's error over the relative residual; and the gain that earns another degree.
_ERROR_PER_MISFIT, _WORTH_A_DEGREE = 0.2, 1.3


@dataclass(frozen=True)
class PathFit:
    cloud: CloudPhase
    verdict: Verdict
    means: PhaseMeans
    diffusion: float
    diffusion_error: float
    stop: Stop


class _Fit(NamedTuple):
    phase: TubePhase
    frequency: float
    misfit: float  # the relative RMS of LΘ - ω, on states that the fit has not seen
    span_errors: np.ndarray
    degree_gain: float  # the misfit of the degree below, over this one's


def fit_paths(
    pool: Executor, pilot: Pilot, tol: float, order: int | None, max_dofs: int, entropy: int, most_jobs: float
) -> PathFit:
    """No fit is begun that would take the number of jobs past `most_jobs`."""
    width = pilot.tube.width
    monomials = _up_to(width, order or (3 if width <= 3 else 2 if width <= 11 else 1))
    basis: Basis | None = Basis(pilot.tube, pilot.tube.splines, monomials)
    verdicts: list[tuple[Verdict, TubePhase]] = []
    misfits: list[float] = []
    error_per_misfit, oversampling = _ERROR_PER_MISFIT, 1
    best: _Fit | None = None
    with progress("solve") as bar:
        while basis is not None:
            key, used = (entropy, len(misfits)), oversampling
            fit = _fitted(pool, pilot, basis, order is None, oversampling, key)
            misfits.append(fit.misfit)
            stalled = len(misfits) > _PATIENCE and min(misfits[-_PATIENCE:]) > 0.75 * min(
                misfits[:-_PATIENCE]
            )
            gives_up = stalled or pilot.singular_share > 0 and len(misfits) > 1
            is_overfitted = best is not None and fit.misfit > _OVERFITTED * best.misfit
            best = fit if best is None or fit.misfit < best.misfit else best
            if gives_up:
                basis = None
            elif is_overfitted and oversampling < _MOST_OVERSAMPLING:
                oversampling *= 4
            else:
                basis = _enriched(fit, order is None, max_dofs)
            most_jobs -= _jobs(fit.phase.basis, used)
            if basis is not None and _jobs(basis, oversampling) > most_jobs:
                basis, stalled = None, True
            # Validation costs more than fitting, so it waits until it has a chance, or fitting falters.
            chosen = best if basis is None or is_overfitted else fit
            has_chance = error_per_misfit * chosen.misfit < (3 if is_overfitted else 1) * tol
            if (basis is None or has_chance) and all(phase is not chosen.phase for _, phase in verdicts):
                verdict = _validated(pool, pilot, chosen.phase, chosen.frequency, tol, (*key, 2))
                verdicts.append((verdict, chosen.phase))
                error_per_misfit = 0.7 * _worst(verdict) / chosen.misfit
                if _worst(verdict) <= tol:
                    break
            bar.set_postfix_str(f"{fit.phase.basis.size} unknowns, residual {fit.misfit:.1e}", refresh=False)
            bar.update()
    verdict, phase = min(verdicts, key=lambda pair: _worst(pair[0]))
    if _worst(verdict) > tol and not pilot.has_cycle:
        # No turns can be counted in its place, so the period gets all the paths that a validation may have.
        keys: list[Key] = [(*key, 4, k) for k in range(_MOST_VALIDATION_JOBS)]
        parts = _in_order(pool, partial(residual_integrals, pilot, phase, verdict.frequency), keys)
        verdict = judged(pilot, verdict.frequency, list(parts))
    stop: Stop = "done" if _worst(verdict) <= tol else "stalled" if stalled else "unknowns"
    return _with_means(
        pool, pilot, phase, verdict, "singular" if pilot.singular_share > 0 else stop, (*key, 3)
    )


def _worst(verdict: Verdict) -> float:
    return float(np.nan_to_num(max(verdict.phase_error, verdict.period_error), nan=np.inf))


def _up_to(width: int, degree: int) -> Monomials:
    return Monomials(width, min(math.comb(width + degree, degree), _MOST_MONOMIALS))


def _in_order(pool: Executor, task: Callable[[Key], T], keys: list[Key], window: int = 64) -> Iterator[T]:
    """Sums must not depend on which job ends first."""
    finished: dict[Key, T] = {}
    waiting = keys[::-1]
    for key, future in completed(pool, task, keys, window):
        finished[key] = future.result()
        while waiting and waiting[-1] in finished:
            yield finished.pop(waiting.pop())


def _jobs(basis: Basis, oversampling: int) -> int:
    return 2 * oversampling * math.ceil(_STATES_PER_UNKNOWN * basis.size / _STATES_PER_JOB / 2)


def _fitted(pool: Executor, pilot: Pilot, basis: Basis, may_lower: bool, oversampling: int, key: Key) -> _Fit:
    """In this basis; or with one degree less, if that does better on fresh states."""
    jobs = _jobs(basis, oversampling)
    total = NormalEquations.empty(basis)
    # Each result is as large as the total, so few may be in flight.
    window = int(np.clip(2e8 / total.blocks.nbytes, 2, 64))
    for part in _in_order(
        pool, partial(_normal_equations, pilot, basis), [(*key, 0, k) for k in range(jobs)], window
    ):
        total += part
    states, weights = _training_states(pilot, (*key, 1, 0))
    equation = pilot.equations(states)
    spans = basis.splines.spans(equation.angle)

    def tested(monomials: Monomials) -> _Fit:
        phase, frequency = total.truncated(len(monomials)).solve(replace(basis, monomials=monomials))
        residuals = np.concatenate(
            [
                phase.generator(TubeEquation(*(a[part] for a in equation)))
                for part in chunks(len(spans), 1, BATCH)
            ]
        )
        squares = np.nan_to_num(weights * (residuals / frequency - 1) ** 2, posinf=0) / weights.sum()
        return _Fit(
            phase,
            frequency,
            float(np.sqrt(squares.sum()) + 1e-14),
            np.bincount(spans, squares, len(basis.splines)),
            1.0,
        )

    full, lower = tested(basis.monomials), tested(_up_to(basis.monomials.width, basis.monomials.degree - 1))
    return (
        lower
        if may_lower and lower.misfit < full.misfit
        else full._replace(degree_gain=lower.misfit / full.misfit)
    )


def _training_states(pilot: Pilot, key: Key) -> tuple[np.ndarray, np.ndarray]:
    """States and weights from many paths, a few from each. Every other job is louder, to reach the tails."""
    rng, records = np.random.default_rng(key), 100
    starts = pilot.pool[::2][rng.integers(len(pilot.pool) // 2, size=_STATES_PER_JOB // records)]
    batches: list[PathSamples] = []
    pilot.follow(starts, pilot.period, records, rng, batches.append, loudness=1 + 0.3 * (key[-1] % 2))
    _, _, weights, _, states = joined(batches)
    kicked = rng.integers(len(states), size=len(states) // _KICKED_SHARE)
    states = np.vstack([states, pilot.kicked(states[kicked], rng)])
    return states, np.append(weights, _KICKED_WEIGHT * weights[kicked])


def _normal_equations(pilot: Pilot, basis: Basis, key: Key) -> NormalEquations:
    with np.errstate(all="ignore"):
        states, weights = _training_states(pilot, key)
        equation = pilot.equations(states)
        sums = NormalEquations.empty(basis)
        sums.add(basis, equation, weights)
    return sums


def _validated(
    pool: Executor, pilot: Pilot, phase: TubePhase, frequency: float, tol: float, key: Key
) -> Verdict:
    """With more and more paths, until the errors are known to lie on one side of `tol`."""
    parts: list[Integrals] = []
    while True:
        keys = [(*key, k) for k in range(len(parts), max(2, 2 * len(parts)))]
        parts += _in_order(pool, partial(residual_integrals, pilot, phase, frequency), keys)
        verdict = judged(pilot, frequency, parts)
        # The bound falls only with the fourth root of the number of paths.
        within_reach = verdict.least_phase_error < 0.7 * tol and _worst(verdict) < 1.5 * tol
        if _worst(verdict) <= tol or not within_reach or len(parts) >= _MOST_VALIDATION_JOBS:
            return verdict


def _enriched(fit: _Fit, may_raise: bool, max_dofs: int) -> Basis | None:
    """More splines where the residual is large, and one more degree if the last one paid."""
    basis = fit.phase.basis
    # Dörfler marking, of the spans that hold most of the squared residual.
    order = np.argsort(-fit.span_errors)
    bulk = 1 + int(np.searchsorted(np.cumsum(fit.span_errors[order]), 0.9 * fit.span_errors.sum()))
    splines = basis.splines.halved(order[: max(len(order) // 4, bulk)])
    raises = may_raise and fit.degree_gain > _WORTH_A_DEGREE
    raised = _up_to(basis.monomials.width, basis.monomials.degree + raises)
    for choice in (Basis(basis.tube, splines, raised), Basis(basis.tube, splines, basis.monomials)):
        if choice.size <= max_dofs and choice.size * len(choice.monomials) <= _MOST_BLOCK_ENTRIES:
            return choice
    return None


class _Sampled(NamedTuple):
    bins: PhaseBins
    diffusions: np.ndarray  # the mean of ∇Θ·D∇Θ along each path
    states: np.ndarray
    weights: np.ndarray


def _sample_means(pilot: Pilot, phase: TubePhase, key: Key) -> _Sampled:
    rng, length, count = np.random.default_rng(key), 2 * pilot.period, 256
    starts = pilot.pool[rng.integers(len(pilot.pool), size=count)]
    bins, (spread_sums, times), kept = PhaseBins.empty(starts.shape[1]), np.zeros((2, count)), []

    def add(batch: PathSamples) -> None:
        weights = batch.weights * np.sin(np.pi * batch.times / length) ** 2
        phases, gradients = phase.with_gradient(batch.states)
        spreads = (np.einsum("nsa,na->ns", pilot.coefficients(batch.states)[1], gradients) ** 2).sum(
            axis=1
        ) / 2
        bins.add(phases, gradients, spreads, weights)
        spread_sums[:] += np.bincount(batch.paths, weights * spreads, count)
        times[:] += np.bincount(batch.paths, weights, count)
        chosen = rng.random(len(weights)) < KEPT_STATES / (4 * count * 300)
        kept.append((batch.states[chosen], batch.weights[chosen]))

    pilot.follow(starts, length, 150, rng, add, 0.5 * (1 + key[-1] % 2))
    return _Sampled(bins, spread_sums / times, *map(np.concatenate, zip(*kept)))


def _with_means(
    pool: Executor, pilot: Pilot, phase: TubePhase, verdict: Verdict, stop: Stop, key: Key
) -> PathFit:
    parts = list(_in_order(pool, partial(_sample_means, pilot, phase), [(*key, k) for k in range(4)]))
    fine, coarse = (np.concatenate([part.diffusions for part in parts[first::2]]) for first in (0, 1))
    diffusion = float(np.mean([fine, coarse]))
    spread = 2 * np.std([fine, coarse]) / np.sqrt(2 * len(fine)) + abs(fine.mean() - coarse.mean())
    states, weights = (
        np.vstack([part.states for part in parts]),
        np.concatenate([part.weights for part in parts]),
    )
    cloud = CloudPhase(phase, states, weights / weights.sum(), pilot.kick)
    means = PhaseBins(np.sum([part.bins.sums for part in parts], axis=0)).means(harmonics=96)
    return PathFit(cloud, verdict, means, diffusion, float(spread / (diffusion + 1e-300)), stop)
