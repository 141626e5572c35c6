"""Rotation numbers from the full model. A grid of inputs is one batch of paths, each with its own."""

from dataclasses import dataclass

import numpy as np

from femphase.analysis.tongues.inputs import Forcing
from femphase.dynamics.driven.paths import DrivenPaths, diffusion_from, unfinished_slip
from femphase.meshing.triangulation import chunks
from femphase.model.model import Model, has_noise
from femphase.runtime.parallel import AnyExecutor, in_order
from femphase.runtime.progress import progress

# In forcing cycles or free periods, whichever are longer: the time to settle, and a first run.
_SETTLING, _RUN = 24, 64
# With no noise, a point whose two halves differ by more than this runs again, so many times as long.
_UNSETTLED, _LONGER, _ROUNDS = 1e-3, 4, 3
_NOISY_PATHS, _PATHS_PER_JOB, _COARSENESS = 32, 256, 1.0
# The steps' relative error in a rate at that coarseness, as on a free cycle.
_STEP_ERROR = 1e-3


@dataclass(frozen=True, eq=False)
class _Batch:
    paths: DrivenPaths
    starts: np.ndarray
    durations: np.ndarray
    key: tuple[int, ...]


def rotation_numbers(
    forcing: Forcing, model: Model, amplitudes: np.ndarray, periods: np.ndarray, executor: AnyExecutor | None
) -> np.ndarray:
    """For each of the points: the rotation number, its error and the phase diffusion; then the last state."""
    paths, is_noisy = forcing.paths(model), has_noise(model)
    copies, seed = _NOISY_PATHS if is_noisy else 1, forcing.answer.options.seed or 0
    states = forcing.starts(amplitudes.repeat(copies), periods.repeat(copies))
    units = np.maximum(periods, forcing.answer.period).repeat(copies)
    found, extremes = np.empty((3, len(states))), np.empty((2, len(states)))
    rough, length, doubts = np.arange(len(states)), _RUN, np.zeros(len(states))

    def jobs(chosen: np.ndarray, length: float, stage: int) -> list[tuple[np.ndarray, _Batch]]:
        parts = [chosen[part] for part in chunks(len(chosen), 1, _PATHS_PER_JOB)]
        return [
            (one, _Batch(paths, states[one], length * units[one], (seed, stage, one[0]))) for one in parts
        ]

    with progress("tongues", len(states) * (_SETTLING + _RUN)) as bar:
        work = jobs(rough, _SETTLING, 0)
        for (chosen, _), result in zip(work, in_order(executor, _settled, [job for _, job in work], 8)):
            states[chosen], extremes[:, chosen] = result
            bar.update(len(chosen) * _SETTLING)
        if is_noisy:
            extremes = np.median(extremes.reshape(2, -1, copies), axis=2).repeat(copies, axis=1)
        extremes = forcing.extremes(extremes)
        for stage in range(1, 2 if is_noisy else _ROUNDS + 1):
            work = jobs(rough, length, stage)
            items = [(job, extremes[:, chosen]) for chosen, job in work]
            for (chosen, _), (rates, ends) in zip(work, in_order(executor, _rates, items, 8)):
                found[:, chosen], states[chosen] = rates, ends
                bar.update(len(chosen) * _RUN * (stage == 1))
            own = periods.repeat(copies)[rough]
            slips = unfinished_slip(found[0, rough] * own, length * units[rough] / own)
            doubts[rough] = np.maximum(np.abs(found[1] - found[2])[rough], slips / own)
            rough, length = rough[doubts[rough] * own > _UNSETTLED], length * _LONGER
            if not len(rough):
                break
    whole = found[0].reshape(-1, copies)
    rates, spread = np.abs(whole.mean(axis=1)), whole.var(axis=1, ddof=is_noisy)
    errors = 2 * np.sqrt(spread / copies) if is_noisy else doubts
    diffusion = diffusion_from(spread, _RUN * units[::copies])
    return np.column_stack(
        [rates * periods, (errors + _STEP_ERROR * rates) * periods, diffusion, states[::copies]]
    )


def _settled(job: _Batch) -> tuple[np.ndarray, np.ndarray]:
    with np.errstate(all="ignore"):
        return job.paths.settled(job.starts, job.durations, np.random.default_rng(job.key), _COARSENESS)


def _rates(item: tuple[_Batch, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    job, extremes = item
    with np.errstate(all="ignore"):
        found = job.paths.rates(
            job.starts, job.durations, extremes, np.random.default_rng(job.key), _COARSENESS
        )
    return np.vstack([found.whole, found.halves]), found.ends
