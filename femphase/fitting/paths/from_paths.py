"""The phase of a model from its simulated paths: fit, validate, enrich, until `tol` is met."""

import math
import sys
from dataclasses import dataclass
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from femphase.dynamics.simulation.sampling import PathSamples
from femphase.fem.conditional import PhaseMeans
from femphase.fitting.paths.cloud import KEPT_STATES, CloudPhase
from femphase.fitting.paths.collocation import Collocation, FitSize, collocate, enriched, first_size
from femphase.fitting.paths.means import PhaseBins
from femphase.fitting.paths.pilot import Key, Pilot
from femphase.fitting.paths.tube_phase import TubePhase
from femphase.fitting.paths.validation import Integrals, Verdict, judged, residual_integrals
from femphase.runtime.parallel import AnyExecutor, in_order
from femphase.runtime.progress import progress

Stop = Literal["done", "unknowns", "size", "work", "out of reach", "stalled", "singular"]

DEFAULT_DOFS = 20_000
_MOST_VALIDATION_JOBS = 16
# Fitting has stalled when this many bases in a row have not brought the residual down to this share.
_PATIENCE, _PROGRESS = 4, 0.75
# So many fits must come before one whose trend is believed.
_TREND = 3
# A first guess at the phase's error over the relative residual. A validation corrects it, hopefully by this
# share.
_ERROR_PER_MISFIT, _HOPE = 0.12, 0.7
# More paths tighten the bound only by their fourth root, so they are tried only within this factor of tol.
_WITHIN_REACH = 1.5
# For the means on the isochrons: the jobs, the paths of each, their states in a turn, and the harmonics kept.
_MEAN_JOBS, _MEAN_PATHS, _MEAN_STATES, _HARMONICS = 4, 256, 150, 96
# The share of its bound that the bias of the phase diffusion may reach. Empirical.
_OF_THE_BOUND = 0.25


@dataclass(frozen=True)
class PathFit:
    cloud: CloudPhase
    verdict: Verdict
    means: PhaseMeans
    diffusion: float
    diffusion_error: float
    stop: Stop


def fit_paths(
    pool: AnyExecutor | None,
    pilot: Pilot,
    tol: float,
    order: int | None,
    max_dofs: int,
    entropy: int,
    most_work: float,
) -> PathFit:
    """No fit is begun that would take the work, as `FitSize` counts it, past `most_work`."""
    fits: list[Collocation] = []
    works: list[float] = []
    verdicts: dict[int, Verdict] = {}
    error_per_misfit = _ERROR_PER_MISFIT
    # Each pass through the centre may gain or lose a turn. No basis mends that, so two fits are enough.
    is_singular = pilot.singular_share > tol
    following: FitSize | Stop = first_size(pilot, order)
    with progress("solve") as bar:
        while isinstance(following, FitSize):
            number, size = len(fits), following
            fits.append(fit := collocate(pool, pilot, size, order is None, (entropy, number)))
            works.append(size.work)
            following = _next_size(fits, size.jobs, order is None, max_dofs, most_work - sum(works))
            if is_singular and number > 0:
                following = "singular"
            elif error_per_misfit * _least_misfit_in_reach(fits, works, most_work) > _WITHIN_REACH * tol:
                following = "out of reach"
            # Validation costs more than fitting, so it waits until it has a chance.
            if error_per_misfit * fit.misfit < tol:
                verdicts[number] = _validated(pool, pilot, fit, tol, (entropy, number, 2))
                error_per_misfit = _HOPE * _worst(verdicts[number]) / fit.misfit
                following = "done" if _worst(verdicts[number]) <= tol else following
            bar.set_postfix_str(f"{fit.phase.basis.size} unknowns, residual {fit.misfit:.1e}", refresh=False)
            bar.update()
    fit, verdict = _best(pool, pilot, fits, verdicts, tol, entropy)
    stop: Stop = "singular" if is_singular else "done" if _worst(verdict) <= tol else following
    return _with_means(pool, pilot, fit, verdict, stop, (entropy, len(fits), 3))


def _next_size(
    fits: list[Collocation], jobs: int, may_raise: bool, max_dofs: int, most_work: float
) -> FitSize | Stop:
    misfits = [fit.misfit for fit in fits]
    if len(fits) > _PATIENCE and min(misfits[-_PATIENCE:]) > _PROGRESS * min(misfits[:-_PATIENCE]):
        return "stalled"
    size = enriched(fits[-1], jobs, may_raise, max_dofs)
    if size is None:
        return "size" if enriched(fits[-1], jobs, may_raise, sys.maxsize) is None else "unknowns"
    return "work" if size.work > most_work else size


def _least_misfit_in_reach(fits: list[Collocation], works: list[float], most_work: float) -> float:
    """If it goes on falling as a power of the work, at the best rate that it has shown."""
    if len(fits) <= _TREND or math.isinf(most_work):
        return 0.0
    misfits, spent = np.log(np.minimum.accumulate([fit.misfit for fit in fits])), np.log(np.cumsum(works))
    rate = ((misfits[-1] - misfits[:-1]) / (spent[-1] - spent[:-1])).min()
    return float(np.exp(misfits[-1] + rate * (math.log(most_work) - spent[-1])))


def _best(
    pool: AnyExecutor | None,
    pilot: Pilot,
    fits: list[Collocation],
    verdicts: dict[int, Verdict],
    tol: float,
    entropy: int,
) -> tuple[Collocation, Verdict]:
    """If none has met `tol`, that with the least residual is validated too."""
    least = min(range(len(fits)), key=lambda number: fits[number].misfit)
    if least not in verdicts and all(_worst(verdict) > tol for verdict in verdicts.values()):
        verdicts = verdicts | {least: _validated(pool, pilot, fits[least], tol, (entropy, least, 2))}
    number = min(verdicts, key=lambda number: _worst(verdicts[number]))
    fit, verdict = fits[number], verdicts[number]
    if _worst(verdict) > tol and not pilot.has_cycle:
        # No turns can be counted in its place, so the period gets all the paths that a validation may have.
        keys: list[Key] = [(entropy, number, 4, k) for k in range(_MOST_VALIDATION_JOBS)]
        parts = in_order(pool, partial(residual_integrals, pilot, fit.phase, verdict.frequency), keys)
        verdict = judged(pilot, verdict.frequency, list(parts))
    return fit, verdict


def _worst(verdict: Verdict) -> float:
    return float(np.nan_to_num(max(verdict.phase_error, verdict.period_error), nan=np.inf))


def _validated(pool: AnyExecutor | None, pilot: Pilot, fit: Collocation, tol: float, key: Key) -> Verdict:
    """With more and more paths, until the errors are known to lie on one side of `tol`."""
    parts: list[Integrals] = []
    while True:
        keys = [(*key, k) for k in range(len(parts), max(2, 2 * len(parts)))]
        parts += in_order(pool, partial(residual_integrals, pilot, fit.phase, fit.frequency), keys)
        verdict = judged(pilot, fit.frequency, parts)
        within_reach = (
            verdict.least_phase_error < tol / _WITHIN_REACH and _worst(verdict) < _WITHIN_REACH * tol
        )
        if _worst(verdict) <= tol or not within_reach or len(parts) >= _MOST_VALIDATION_JOBS:
            return verdict


class _Sampled(NamedTuple):
    bins: PhaseBins
    diffusions: np.ndarray  # the mean of ∇Θ·D∇Θ along each path
    states: np.ndarray
    weights: np.ndarray


def _sample_means(pilot: Pilot, phase: TubePhase, key: Key) -> _Sampled:
    rng, length, count = np.random.default_rng(key), 2 * pilot.period, _MEAN_PATHS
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
        chosen = rng.random(len(weights)) < KEPT_STATES / (_MEAN_JOBS * count * 2 * _MEAN_STATES)
        kept.append((batch.states[chosen], batch.weights[chosen]))

    pilot.follow(starts, length, _MEAN_STATES, rng, add, 0.5 * (1 + key[-1] % 2))
    return _Sampled(bins, spread_sums / times, *map(np.concatenate, zip(*kept)))


def _with_means(
    pool: AnyExecutor | None, pilot: Pilot, fit: Collocation, verdict: Verdict, stop: Stop, key: Key
) -> PathFit:
    phase = fit.phase
    parts = list(in_order(pool, partial(_sample_means, pilot, phase), [(*key, k) for k in range(_MEAN_JOBS)]))
    fine, coarse = (np.concatenate([part.diffusions for part in parts[first::2]]) for first in (0, 1))
    diffusion = float(np.mean([fine, coarse]))
    spread = 2 * np.std([fine, coarse]) / np.sqrt(2 * len(fine)) + abs(fine.mean() - coarse.mean())
    # The fit's error e moves it by 2⟨∇Θ·D∇e⟩, and ⟨∇e·D∇e⟩ = -⟨e Le⟩. So Cauchy-Schwarz bounds the bias.
    energy = 2 * np.pi * verdict.phase_error * fit.misfit * abs(verdict.frequency)
    spread += _OF_THE_BOUND * 2 * np.sqrt(energy * diffusion)
    states, weights = (
        np.vstack([part.states for part in parts]),
        np.concatenate([part.weights for part in parts]),
    )
    cloud = CloudPhase(phase, states, weights / weights.sum(), pilot.kick)
    means = PhaseBins(np.sum([part.bins.sums for part in parts], axis=0)).means(_HARMONICS)
    return PathFit(cloud, verdict, means, diffusion, float(spread / (diffusion + 1e-300)), stop)
