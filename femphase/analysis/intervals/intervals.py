"""The statistics of the times between the spikes of an integrate-and-fire model."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from femphase.analysis.intervals.first_passage import LaguerreSeries
from femphase.analysis.intervals.refinement import PassagePair, attempt_intervals, first_passage
from femphase.fem.adaptivity.budget import Orders
from femphase.fem.adaptivity.loop import adapt
from femphase.meshing.triangulation import Triangulation
from femphase.model.sde import Sde
from femphase.runtime import checks
from femphase.runtime.display import digits_for, html_table, verdict
from femphase.runtime.errors import InputError, warn

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class IntervalError:
    """Estimates: relative for the mean, and absolute for the CV and for every serial correlation."""

    mean: float
    cv: float
    serial_correlation: float


@dataclass(frozen=True, eq=False)
class Intervals:
    """The statistics of the times between successive spikes. They come from `Solution.intervals`.

    Attributes:
        mean: The mean interval, in the model's unit of time. It includes the refractory time.
        cv: The coefficient of variation: the intervals' standard deviation over their mean.
        error: The estimated errors. `error.mean` is relative, and `error.cv` and
            `error.serial_correlation` are absolute.
        converged: Whether those are within the solution's `tol`.

    Examples:
        >>> intervals = fp.example("adapting-lif").solve().intervals()
        >>> print(f"{intervals.mean:.3f} {intervals.cv:.3f} {intervals.serial_correlation(1):.2f}")
        1.831 0.333 -0.28
    """

    mean: float
    cv: float
    error: IntervalError
    converged: bool
    _pair: PassagePair = field(repr=False)
    _refractory: float = field(repr=False)
    _tol: float = field(repr=False)

    def serial_correlation(self, lags: ArrayLike) -> np.ndarray:
        """The correlation coefficient of two intervals, in the shape of `lags`.

        Args:
            lags: How many spikes apart the two are. Neighbours have the lag 1.
        """
        steps = np.abs(checks.numbers("lags", lags))
        if not (steps == np.round(steps)).all():
            raise InputError("Lags count spikes, so they must be whole numbers.")
        known = np.concatenate([[1], self._pair.high.correlations, [0]])
        return known[steps.clip(max=len(known) - 1).astype(int)]

    def density(self, times: ArrayLike) -> np.ndarray:
        """The probability density of an interval's length, per unit of time and in the shape of `times`.

        Args:
            times: The lengths.
        """
        if self.density_error > 0.02:
            warn(
                f"About {self.density_error:.0%} of the intervals' probability may be misplaced. "
                "The mean, the CV and the correlations still hold. The density needs a much smaller «tol»."
            )
        return np.maximum(self._series(checks.numbers("times", times) - self._refractory), 0)

    @cached_property
    def density_error(self) -> float:
        """An estimate of how much of the probability that density misplaces."""
        times = np.linspace(0, self.mean * (1 + 15 * self.cv), 3000)
        fine, coarse = self._series(times), self._pair.low.density(self._tol / 10)(times)
        distance = np.abs(fine - coarse).sum()
        # The mesh is adapted to the moments, and on it two orders can agree on a wrong shape by chance.
        if (space := self._pair.low.space).degree > 1:
            passage = first_passage(space.mesh, self._pair.sde, space.degree - 1, self._pair.pin)
            coarsest = passage.density(self._tol / 10)
            distance = max(distance, np.abs(coarse - coarsest(times)).sum() / 2)
        return float((distance - np.minimum(fine, 0).sum()) * times[1])

    @cached_property
    def _series(self) -> LaguerreSeries:
        return self._pair.high.density(self._tol / 10)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the density, with the serial correlations as an inset."""
        from femphase.post import plots

        ax, times = plots.axes(ax, (6.4, 4.0)), np.linspace(0, self.mean * (1 + 6 * self.cv), 600)
        densities = self.density(times)
        ax.plot(times, densities, color=plots.BLUE)
        ax.axvline(self.mean, color=plots.INK, linewidth=0.6, linestyle=":")
        ax.set(
            xlabel="time between spikes", ylabel="probability density", xlim=(0, times[-1]), ylim=(0, None)
        )
        peak_is_left = densities.argmax() < 0.5 * len(times)
        inset, lags = ax.inset_axes((0.66 if peak_is_left else 0.14, 0.55, 0.31, 0.4)), np.arange(1, 7)
        inset.axhline(0, color=plots.INK, linewidth=0.5)
        inset.plot(lags, self.serial_correlation(lags), "o", color=plots.RED, markersize=4)
        reach = max(0.1, 1.2 * np.abs(self.serial_correlation(lags)).max())
        inset.set(xlabel="lag", ylabel="correlation", xticks=lags, ylim=(-reach, reach))
        return ax

    def _repr_html_(self) -> str:
        error = self.error
        rows = [
            ("mean", f"{self.mean:.{digits_for(error.mean)}g}", f"{error.mean:.0e} (relative)"),
            ("CV", self.cv, f"{error.cv:.0e}"),
            ("correlation at lag 1", float(self.serial_correlation(1)), f"{error.serial_correlation:.0e}"),
            ("converged", verdict(self.converged), ""),
        ]
        return html_table("Intervals between spikes", rows, ("", "value", "error"))


def find_intervals(mesh: Triangulation, sde: Sde, order: int, tol: float, max_dofs: int) -> Intervals:
    assert sde.reset is not None
    with np.errstate(all="ignore"):
        adapted = adapt(
            "intervals", mesh, Orders(order, order), partial(attempt_intervals, sde, tol, order), max_dofs
        )
    pair, refractory = adapted.result, sde.reset.refractory
    if adapted.excess > 1:
        warn(
            f"The intervals' statistics have an estimated error of {adapted.excess * tol:.1e}, against "
            f"tol={tol:g}. Raise «max_dofs», or relax «tol»."
        )
    mean = pair.high.mean + refractory
    error = IntervalError(pair.mean_error, pair.deviation_error, pair.correlation_error)
    return Intervals(
        mean,
        float(np.sqrt(max(pair.high.variance, 0)) / mean),
        error,
        adapted.excess <= 1,
        pair,
        refractory,
        tol,
    )
