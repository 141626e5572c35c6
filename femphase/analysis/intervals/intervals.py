"""The statistics of the times between spikes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from femphase.analysis.answer import Answer
from femphase.analysis.intervals.law import IntervalError, IntervalLaw
from femphase.model.model import has_noise
from femphase.runtime import checks
from femphase.runtime.display import digits_for, html_table, verdict
from femphase.runtime.errors import InputError, quoted, warn

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from femphase.analysis.cycle import Cycle


# The default of `tol` for intervals along paths; and what counts as converged for a recording's.
_SAMPLED_TOL, _RECORDED_TOL = 1e-2, 0.2
# By method, the share of the probability that may be misplaced with no warning.
_MISPLACED = {"mesh": 0.02, "paths": 0.1, "recording": 0.5}


@dataclass(frozen=True, eq=False)
class Intervals:
    """The statistics of the times between successive spikes. They come from `Solution.intervals`.

    Attributes:
        mean: The mean interval, in the model's unit of time. It includes the refractory time.
        cv: The coefficient of variation: the intervals' standard deviation over their mean.
        error: The estimated errors. `error.mean` is relative, and `error.cv` and
            `error.serial_correlation` are absolute.
        converged: Whether those are within the solution's `tol`. For paths the default of that is 0.01, and
            for a recording it is 0.2. Their errors are two standard errors.
        method: "mesh", "paths" or "recording".
        timed: "spikes", or "bursts" if only the first spike of each burst was timed.

    Examples:
        >>> intervals = fp.example("adapting-lif").solve().intervals()
        >>> print(f"{intervals.mean:.3f} {intervals.cv:.3f} {intervals.serial_correlation(1):.2f}")
        1.831 0.333 -0.28
    """

    mean: float
    cv: float
    error: IntervalError
    converged: bool
    method: str
    timed: str
    _law: IntervalLaw = field(repr=False)

    def serial_correlation(self, lags: ArrayLike) -> np.ndarray:
        """The correlation coefficient of two intervals, in the shape of `lags`.

        Args:
            lags: How many spikes apart the two are. Neighbours have the lag 1. Paths and recordings give
                NaN beyond the lag 32.
        """
        steps = np.abs(checks.numbers("lags", lags))
        if not (steps == np.round(steps)).all():
            raise InputError("Lags count spikes, so they must be whole numbers.")
        known = self._law.correlations
        return known[steps.clip(max=len(known) - 1).astype(int)]

    def density(self, times: ArrayLike) -> np.ndarray:
        """The probability density of an interval's length, per unit of time and in the shape of `times`.

        Args:
            times: The lengths.
        """
        if self.density_error > _MISPLACED[self.method]:
            warn(
                f"About {self.density_error:.0%} of the intervals' probability may be misplaced. "
                f"The mean, the CV and the correlations still hold. {self._law.remedies[1]}"
            )
        return self._law.density(checks.numbers("times", times))

    @property
    def density_error(self) -> float:
        """An estimate of how much of the probability that density misplaces."""
        return self._law.density_error

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the density, with the serial correlations as an inset."""
        from femphase.post import plots

        ax, times = plots.axes(ax, (6.4, 4.0)), likely_times(self)
        densities = self.density(times)
        ax.plot(times, densities, color=plots.BLUE)
        ax.axvline(self.mean, color=plots.INK, linewidth=0.6, linestyle=":")
        ax.set(
            xlabel=f"time between {self.timed}",
            ylabel="probability density",
            xlim=times[[0, -1]],
            ylim=(0, None),
        )
        peak_is_left = densities.argmax() < 0.5 * len(times)
        inset, lags = ax.inset_axes((0.66 if peak_is_left else 0.14, 0.55, 0.31, 0.4)), np.arange(1, 7)
        inset.axhline(0, color=plots.INK, linewidth=0.5)
        inset.plot(lags, self.serial_correlation(lags), "o", color=plots.RED, markersize=4)
        reach = max(0.1, 1.2 * np.nanmax(np.abs(self.serial_correlation(lags)), initial=0))
        inset.set(xlabel="lag", ylabel="correlation", xticks=lags, ylim=(-reach, reach))
        return ax

    def _repr_html_(self) -> str:
        error = self.error
        rows = [
            ("mean", f"{self.mean:.{digits_for(error.mean)}g}", f"{error.mean:.0e} (relative)"),
            ("CV", self.cv, f"{error.cv:.0e}"),
            ("correlation at lag 1", float(self.serial_correlation(1)), f"{error.serial_correlation:.0e}"),
            ("converged", verdict(self.converged), f"by the method {self.method}"),
        ]
        return html_table(f"Intervals between {self.timed}", rows, ("", "value", "error"))


def likely_times(intervals: Intervals) -> np.ndarray:
    return intervals.mean * np.linspace(max(1 - 5 * intervals.cv, 0), 1 + 6 * intervals.cv, 600)


def find_intervals(answer: Answer, threshold: str | None, cycle: Callable[[], Cycle | None]) -> Intervals:
    if not isinstance(threshold, str | None):
        raise InputError(f'The threshold is a comparison, as in "v > 0", not {quoted(threshold)}.')
    with np.errstate(all="ignore"):
        law, timed, tol = _law(answer, threshold, cycle)
    if not (converged := bool(law.error.worst <= tol)):
        warn(
            f"The intervals' statistics have an estimated error of {law.error.worst:.1e}, against "
            f"tol={tol:g}. {law.remedies[0]}"
        )
    return Intervals(law.mean, law.cv, law.error, converged, law.method, timed, law)


def _law(
    answer: Answer, threshold: str | None, cycle: Callable[[], Cycle | None]
) -> tuple[IntervalLaw, str, float]:
    """Also what was timed, and the tolerance."""
    from femphase.analysis.intervals.by_paths import by_paths
    from femphase.analysis.intervals.on_mesh import on_mesh
    from femphase.analysis.intervals.recorded import of_recording
    from femphase.analysis.intervals.section import section_of

    if answer.recording is not None:
        timed = "bursts" if answer.spikes_per_burst else "spikes"
        return of_recording(answer.recording, threshold), timed, _RECORDED_TOL
    if not has_noise(answer.model):
        raise InputError("With no noise the intervals do not vary, and .period has them. Add some «noise».")
    section = section_of(answer, threshold)
    if (law := on_mesh(answer, section)) is not None:
        return law, section.timed, answer.tol
    tol = answer.tol_or(_SAMPLED_TOL)
    return by_paths(replace(answer, cycle=cycle()), section, tol), section.timed, tol
