"""The intervals from a sample of them, as paths and recordings give one."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from femphase.analysis.intervals.law import IntervalError, IntervalLaw

# The errors come from the scatter among so many groups, and are so many standard errors.
_GROUPS, _STANDARD_ERRORS = 32, 2.0
_MOST_LAGS, _BINS = 32, 4096
# The kernel's widths that are tried, against the standard deviation.
_WIDTHS = np.geomspace(0.01, 1, 14)


class SampledLaw(IntervalLaw):
    """Each of the `trains` holds successive intervals. `bias` is the relative error of their timing."""

    def __init__(
        self, trains: Sequence[np.ndarray], method: str, remedy: str, bias: float = 0.0, jitter: float = 0.0
    ) -> None:
        self.method, self.remedies = method, (remedy, remedy)
        self._intervals = np.concatenate(trains)
        self.mean, count = float(self._intervals.mean()), len(self._intervals)
        # With a gap after each train, so that no pair spans two.
        lags = min(max(map(len, trains)) // 2, _MOST_LAGS)
        gap = np.full(lags, np.nan)
        self._changes = np.concatenate([part for train in trains for part in (train / self.mean - 1, gap)])
        products = [self._changes * np.roll(self._changes, -lag) for lag in range(lags + 1)]
        covariances = np.array([np.nanmean(one) for one in products])
        self.cv = float(np.sqrt(covariances[0] * count / (count - 1)))
        self._correlations = np.append(covariances / (covariances[0] + 1e-300), np.nan)
        share = (jitter / (self.cv + 1e-300)) ** 2
        lagged = (products[1] - self._correlations[1] * products[0]) / covariances[0] if lags else [np.inf]
        self.error = IntervalError(
            _error_of_mean(self._changes) + bias,
            _error_of_mean(products[0]) / (2 * self.cv + 1e-300) + self.cv * (bias + share / 2),
            max(_error_of_mean(np.asarray(lagged)), _STANDARD_ERRORS / np.sqrt(count)) + share,
        )

    @property
    def correlations(self) -> np.ndarray:
        return self._correlations

    def density(self, times: np.ndarray) -> np.ndarray:
        places, densities, _ = self._smoothed
        found = np.interp(np.log(times.clip(1e-300)), places, densities, 0, 0) / times.clip(1e-300)
        return np.where(np.isnan(times), np.nan, found)

    @property
    def density_error(self) -> float:
        return self._smoothed[2]

    @cached_property
    def _smoothed(self) -> tuple[np.ndarray, np.ndarray, float]:
        """A kernel estimate for the logarithms, at the width whose scatter and bias misplace the least."""
        from scipy.ndimage import gaussian_filter1d

        logarithms = np.log(self._intervals.clip(1e-9 * self.mean))
        spread = logarithms.std() + 1e-12
        edges = np.linspace(logarithms.min() - 2 * spread, logarithms.max() + 2 * spread, _BINS + 1)
        step, (first, second) = (
            edges[1] - edges[0],
            (np.histogram(logarithms[k::2], edges)[0] for k in (0, 1)),
        )
        rows, best = np.array([first + second, first - second]) / len(logarithms), (np.inf, first)
        for width in _WIDTHS * spread / step:
            masses, scatter = gaussian_filter1d(rows, width, mode="constant")
            bias = gaussian_filter1d(masses, width, mode="constant") - masses
            if (error := np.abs(scatter).sum() + np.abs(bias).sum()) < best[0]:
                best = error, masses
        return edges[:-1] + step / 2, best[1] / step, float(best[0])


def _error_of_mean(values: np.ndarray) -> float:
    """By the means of successive groups, since neighbours are correlated."""
    values = values[~np.isnan(values)]
    if (count := min(_GROUPS, len(values) // 2)) < 2:
        return np.inf
    return float(
        _STANDARD_ERRORS
        * np.std([part.mean() for part in np.array_split(values, count)], ddof=1)
        / count**0.5
    )
