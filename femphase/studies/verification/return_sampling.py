"""Monte Carlo means with a control variate, and step doubling for their bias.

With return times T and the control variate M, whose mean is zero, the estimate is

    mean(T) - β mean(M),    β = cov(T, M) / var(M)

See Glasserman, Monte Carlo Methods in Financial Engineering (Springer, 2004).
Two tallies, one at twice the other's step, show the bias and so decide the step.
"""

import numpy as np

from femphase.runtime.parallel import AnyExecutor, in_order
from femphase.runtime.progress import progress
from femphase.studies.verification.experiment import (
    CONTROL,
    ONE,
    QUANTITIES,
    STEPS,
    TIME,
    UNRETURNED,
    Experiment,
    Job,
)

# Empirical, as are the budgets below.
# As shares of the period: the standard error to reach, and the bias at which the step is halved.
_STDERR, _BIAS = 4.5e-4, 4e-4
_FIRST_PATHS, _MOST_PATHS, _MOST_HALVINGS = 128, 40_000, 4
# Fixed, so that a seed gives the same digits however the jobs are shared out.
_PATHS_PER_JOB = 512
# For one start. Beside a small hole the control variate can fail, and one start must not take all the time.
_MOST_STEPS = 2.5e6


class Tally:
    """Return times at one step. `mean` and `stderr` are in periods, and `mean` is less 1."""

    def __init__(self, pool: AnyExecutor | None, experiment: Experiment, entropy: int, level: int) -> None:
        self._pool = pool
        self._experiment = experiment
        self._key = (entropy, level)
        self.factor = 2.0 ** (1 - level)
        self.paths = np.zeros(len(experiment.starts), int)
        self._sums = np.zeros((len(self.paths), len(QUANTITIES), len(QUANTITIES)))

    def extend(self, paths: np.ndarray) -> None:
        """Run until each start has this many paths."""
        starts, had = np.repeat(np.arange(len(paths)), paths - self.paths), int(self.paths.sum())
        jobs = [
            Job(starts[first : first + _PATHS_PER_JOB], self.factor, (*self._key, had + first))
            for first in range(0, len(starts), _PATHS_PER_JOB)
        ]
        with progress("return times", len(starts)) as bar:
            for job, sums in zip(
                jobs, in_order(self._pool, self._experiment, jobs, window=256 if self._pool else 32)
            ):
                self._sums += sums
                bar.update(len(job.starts))
        self.paths = paths
        moments = self._sums / paths[:, None, None]
        means = moments[:, ONE]
        covariance = moments - means[:, :, None] * means[:, None, :]
        # The control variate's weight is fitted: near -1 on an isochron, and smaller elsewhere.
        weight = covariance[:, TIME, CONTROL] / (covariance[:, CONTROL, CONTROL] + 1e-300)
        self.mean = means[:, TIME] - weight * means[:, CONTROL]
        variance = covariance[:, TIME, TIME] - weight * covariance[:, TIME, CONTROL]
        self.stderr = np.sqrt(np.maximum(variance, 0) / (paths - 2))
        self.unreturned = np.rint(means[:, UNRETURNED] * paths).astype(int)
        self.steps = float(means[:, STEPS].mean())


def _bias(fine: Tally, coarse: Tally) -> tuple[float, bool]:
    """The RMS change between two steps, less what sampling explains; and whether it is too large."""
    change = coarse.mean - fine.mean
    variance = coarse.stderr**2 + fine.stderr**2 + 1e-30
    weights = 1 / (variance + np.median(variance))
    pooled = np.average(change, weights=weights)
    pooled_noise = np.sqrt(weights**2 @ variance) / weights.sum()
    scatter = np.sqrt(max(np.average(change**2 - variance, weights=weights), 0))
    stands_out = (
        abs(pooled) > _BIAS + pooled_noise or (np.abs(change) > 2 * _BIAS + 3 * np.sqrt(variance)).any()
    )
    return float(max(scatter, abs(pooled))), bool(stands_out)


def measure(
    pool: AnyExecutor | None, experiment: Experiment, entropy: int, paths: int | None
) -> tuple[Tally, float]:
    """The final tally and its bias. Only what the user left open, the step or the paths, is adapted."""
    # A step of the user's own may be long, and the errors at twice that could cancel. Half of it is safe.
    given = experiment.dt is not None
    level = 1
    main = Tally(pool, experiment, entropy, level)
    other = Tally(pool, experiment, entropy, level + 1 if given else level - 1)
    counts = np.full(len(experiment.starts), min(paths or _FIRST_PATHS, _FIRST_PATHS))
    while True:
        # The bias is pooled over the starts, so the other step needs fewer paths.
        other.extend(
            np.maximum(np.maximum(counts // 2, counts.clip(max=_FIRST_PATHS) // (1 + given)), other.paths)
        )
        main.extend(counts)
        bias, too_large = _bias(main, other)
        if too_large and not given and level <= _MOST_HALVINGS and not main.unreturned.any():
            level += 1
            other = main
            main = Tally(pool, experiment, entropy, level)
            counts = counts.clip(max=_FIRST_PATHS)
            continue
        # The margin of 30% and the limit of eightfold growth are empirical.
        needed = 1.3 * counts * (main.stderr / _STDERR) ** 2
        most = int(np.clip(_MOST_STEPS / main.steps, _MOST_PATHS / 10, _MOST_PATHS))
        needed = np.maximum(counts, needed.clip(max=np.minimum(8 * counts, most)).astype(int))
        wanted = np.full_like(counts, paths) if paths else np.where(main.stderr > _STDERR, needed, counts)
        if (wanted == counts).all() or not paths and main.unreturned.any():
            return main, bias * (1 + given)
        counts = wanted
