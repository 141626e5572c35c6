"""The long-run variance of a series: that of a sum of n terms, over n, for large n.

It is the series' spectrum at frequency zero. Memory raises it above the variance, and errors of timing, which
lengthen one interval and shorten the next, lower it. With x = 1 - cos ω, the spectrum of an ARMA(1, 1)
process,

    S(ω) = S(0) (1 + bx) / (1 + cx),

holds both. Whittle's likelihood gives the posterior of S(0), averaged over b and c. Any other spectrum looks
like that only near zero, so the band is halved until the narrower ones agree with it.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.fft import dct
from scipy.special import ndtr

# The fewest cosine coefficients that a narrower band has, and the most that any has.
_FEWEST, _MOST = 12, 2048
# The prior's weight on b = 0, and likewise on c = 0.
_PLAIN = 0.5
# The spectrum may level off as late as this coefficient, for memory; or as this, for errors of timing.
_LONGEST_MEMORY, _STEADIEST = 3.0, 1.0
_SHAPES, _BINS = 81, 100
# A narrower band disagrees if a wider one's answer is this far into its tail.
_DISAGREEMENT = 0.005
# The lowest coefficients are this many times the square root of the length.
_LOWEST = 0.8


class LongRun(NamedTuple):
    variance: float
    error: float  # relative, with 95% confidence
    mean_error: float  # of the series' mean, likewise


class _Posterior(NamedTuple):
    variances: np.ndarray
    weights: np.ndarray

    def quantile(self, share: float) -> float:
        return float(np.interp(share, np.cumsum(self.weights) - self.weights / 2, self.variances))

    def admits(self, variance: float) -> bool:
        return self.quantile(_DISAGREEMENT) < variance < self.quantile(1 - _DISAGREEMENT)


def long_run(series: np.ndarray) -> LongRun:
    power = dct(series, norm="ortho")[1 : _MOST + 1] ** 2 + (1e-9 * series.mean()) ** 2 + 1e-100
    counts = [len(power) >> halvings for halvings in range(max(1, (len(power) // _FEWEST).bit_length()))]
    bands = [_posterior(power[:count], len(series)) for count in counts]
    chosen = next(k for k, band in enumerate(bands) if all(b.admits(band.quantile(0.5)) for b in bands[k:]))
    posterior, narrower = bands[chosen], bands[min(chosen + 1, len(bands) - 1)]
    variance = posterior.quantile(0.5)
    # A bias that is too small to prove may remain. So the next narrower band's answer is allowed too, and so
    # is the plain mean of the lowest coefficients, which a weak but long memory raises, with its standard
    # error.
    lowest = power[: math.ceil(_LOWEST * math.sqrt(len(series)))]
    bounds = [*map(posterior.quantile, (0.02, 0.98)), *map(narrower.quantile, (0.15, 0.85))]
    bounds.append(max(variance, lowest.mean() * (1 + math.sqrt(2 / len(lowest)))))
    widths = np.sqrt(variance) * np.geomspace(1.5, 30, 200)
    covered = (2 * ndtr(widths[:, None] / np.sqrt(posterior.variances)) - 1) @ posterior.weights
    # Whittle's likelihood takes the terms to be Gaussian. Heavier tails make their variance less certain.
    squares = (series - series.mean()) ** 2 + 1e-100
    tails = 2 * np.sqrt(max(np.mean((squares / squares.mean()) ** 2) - 3, 0) / len(series))
    return LongRun(
        variance=variance,
        error=float(np.hypot(max(abs(bound / variance - 1) for bound in bounds), tails)),
        mean_error=float(
            max(np.interp(0.96, covered, widths), 1.6 * np.sqrt(lowest.mean())) / np.sqrt(len(series))
        ),
    )


def _posterior(power: np.ndarray, length: int) -> _Posterior:
    """From the first squared cosine coefficients of so long a series, with a flat prior on log S(0)."""
    count = len(power)
    starts = np.unique(np.geomspace(1, count + 1, _BINS)[:-1].astype(int)) - 1
    sizes, sums = np.diff(starts, append=count), np.add.reduceat(power, starts)
    x = 1 - np.cos(np.pi * np.arange(1, count + 1) / length)
    x = np.add.reduceat(x, starts) / sizes / x[-1]
    (zeros, zero_prior), (poles, pole_prior) = (
        _factors(x, count / last) for last in (_STEADIEST, _LONGEST_MEMORY)
    )
    totals = (sums / zeros) @ poles.T
    determinants = (np.log(zeros) @ sizes)[:, None] - np.log(poles) @ sizes
    evidence = np.log(np.outer(zero_prior, pole_prior)) - determinants / 2 - count / 2 * np.log(totals)
    weights = np.exp(evidence - evidence.max())
    weights, edges = np.histogram(np.log(totals[weights > 1e-5]), _BINS, weights=weights[weights > 1e-5])
    totals = np.exp((edges[:-1] + edges[1:]) / 2)
    # Given the shape, S(0) is its total over a chi-squared number.
    reach = 8 * np.sqrt(2 / count)
    logarithms = np.linspace(np.log(totals.min() / count) - reach, np.log(totals.max() / count) + reach, 300)
    ratios = totals[:, None] / count / np.exp(logarithms)
    density = weights @ np.exp(count / 2 * (np.log(ratios) - ratios + 1))
    return _Posterior(np.exp(logarithms), density / density.sum())


def _factors(x: np.ndarray, steepest: float) -> tuple[np.ndarray, np.ndarray]:
    """Lines (shapes, bins) from 1 at x = 0, and their prior. The first is flat, and the last doubles within
    one part in `steepest` of the band. The prior is even in the correlation that a line stands for.
    """
    logarithms = np.linspace(-3.0, np.log(1 + steepest**2 / 2), _SHAPES)
    prior = 1 / np.cosh(logarithms / 4) ** 2
    lines = 1 + np.expm1(np.append(0.0, logarithms))[:, None] * x
    return lines, np.append(_PLAIN, (1 - _PLAIN) * prior / prior.sum())
