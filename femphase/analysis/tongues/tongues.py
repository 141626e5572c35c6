"""The result of `arnold_tongues`."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from femphase.analysis.answer import Answer
from femphase.analysis.tongues.full import rotation_numbers
from femphase.analysis.tongues.inputs import Forcing
from femphase.analysis.tongues.reduced import reduced_rotation, trusted_amplitude
from femphase.runtime import checks, limits
from femphase.runtime.display import verdict
from femphase.runtime.errors import InputError, warn
from femphase.runtime.parallel import AnyExecutor

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A map has converged if all but this share of its errors are within this, in turns per cycle or relatively.
_FEW, _ENOUGH = 0.05, 2e-2
# A ratio of up to so many cycles is labelled where neighbouring periods both come this near to it.
_MOST_CYCLES, _ON_RATIO = 4, 4e-3


@dataclass(frozen=True, eq=False, repr=False)
class Tongues:
    """The rotation number over the periods and the amplitudes of an input, from `Solution.arnold_tongues`.

    A tongue is a region in which it keeps to one ratio. A point at which the paths ran away is NaN.

    Attributes:
        parameter: The name of the parameter that is forced.
        periods: The forcing periods.
        amplitudes: The amplitudes.
        rotation_numbers: The turns in one forcing cycle, of shape (amplitudes, periods).
        phase_diffusion: In the same shape. It comes from 32 paths, so each value scatters by a quarter.
        errors: The estimated absolute error of each rotation number. For the reduced equation, it leaves out
            the error of the reduction itself.
        error: The largest of those.
        converged: Whether 95% of the errors are within 0.02, or 2%. Points at a tongue's edge settle slowly.
        trusted_amplitude: For the reduced equation, the amplitude beyond which it is not to be trusted. For
            the full model it is infinite.

    Examples:
        >>> solution = fp.example("fitzhugh-nagumo").solve()
        >>> tongues = solution.arnold_tongues("I", [30, 36, 42], [0.01, 0.02], reduced=True)
        >>> tongues.rotation_numbers.shape
        (2, 3)
    """

    parameter: str
    periods: np.ndarray
    amplitudes: np.ndarray
    rotation_numbers: np.ndarray
    phase_diffusion: np.ndarray
    errors: np.ndarray
    error: float
    converged: bool
    trusted_amplitude: float

    def _locked(self) -> dict[Fraction, np.ndarray]:
        """For each simple ratio that shows, the points on its plateau."""
        order, found = np.argsort(self.periods), dict[Fraction, np.ndarray]()
        numbers = self.rotation_numbers[:, order]
        for cycles in range(1, _MOST_CYCLES + 1):
            for turns in np.unique(np.round(cycles * numbers[np.isfinite(numbers)])).astype(int).tolist():
                is_near = np.abs(numbers - turns / cycles) < _ON_RATIO
                pairs = np.pad(is_near[:, 1:] & is_near[:, :-1], ((0, 0), (1, 1)))
                if pairs.any():
                    found.setdefault(
                        Fraction(turns, cycles), (pairs[:, 1:] | pairs[:, :-1])[:, np.argsort(order)]
                    )
        return found

    def plot(self, ax: Axes | None = None, *, show: str = "rotation_numbers") -> Axes:
        """Draw the map, with each tongue outlined and labelled as turns:cycles.

        Args:
            show: "rotation_numbers" or "phase_diffusion".
        """
        from femphase.post.tongue_plots import draw_tongues

        show = checks.choice("show", show, ("rotation_numbers", "phase_diffusion"))
        regions = {
            f"{ratio.numerator}:{ratio.denominator}": points for ratio, points in self._locked().items()
        }
        axes, values = (self.periods, self.amplitudes), getattr(self, show)
        return draw_tongues(ax, axes, values, regions, self.trusted_amplitude, self.parameter, show)

    def __repr__(self) -> str:
        ratios = ", ".join(f"{one.numerator}:{one.denominator}" for one in sorted(self._locked())) or "none"
        trust = f" The reduced equation holds up to an amplitude of about {self.trusted_amplitude:.2g}."
        return (
            f"Tongues of {self.parameter}, over {len(self.amplitudes)} amplitudes and {len(self.periods)} "
            f"periods. Ratios that lock: {ratios}. Error {self.error:.0e}; converged: "
            f"{verdict(self.converged)}."
            f"{trust * bool(np.isfinite(self.trusted_amplitude))}"
        )


def arnold_tongues(
    answer: Answer,
    parameter: str,
    periods: ArrayLike,
    amplitudes: ArrayLike,
    waveform: str,
    relaxation: float | None,
    executor: AnyExecutor | None,
) -> Tongues:
    """With the time in which disturbances fade, it uses the reduced equation."""
    forcing, periods, amplitudes = (
        Forcing.of(answer, parameter, waveform),
        _axis("periods", periods),
        _axis("amplitudes", amplitudes),
    )
    if periods.min() <= 0 or periods.size * amplitudes.size > limits.SWEEP_POINTS:
        raise InputError(
            f"The periods must be positive, and a map has a limit of {limits.SWEEP_POINTS} points."
        )
    if (
        not answer.period / limits.PERIOD_RATIO
        < periods.min()
        <= periods.max()
        < answer.period * limits.PERIOD_RATIO
    ):
        raise InputError(
            f"The periods must lie within a factor of {limits.PERIOD_RATIO} of the rhythm's own, which is "
            f"{answer.period:.4g}. Check their unit."
        )
    grid, trusted = [one.ravel() for one in np.meshgrid(amplitudes, periods, indexing="ij")], np.inf
    with np.errstate(all="ignore"):
        if relaxation is None:
            found = rotation_numbers(forcing, answer.model, grid[0], grid[1], executor)
        else:
            found, trusted = reduced_rotation(forcing, *grid), trusted_amplitude(forcing, relaxation)
    numbers, errors, diffusion = found[:, :3].T.reshape(3, len(amplitudes), len(periods))
    error = float(np.nanmax(errors, initial=0))
    if (lost := np.isnan(numbers)).any():
        warn(
            f"At {lost.sum()} of the {lost.size} points, paths ran away or left where the model is finite, "
            f"so those are NaN. The weakest such amplitude is {np.abs(amplitudes[lost.any(axis=1)]).min():g}."
        )
    if not (converged := bool((errors > _ENOUGH * np.maximum(numbers, 1)).mean() <= _FEW)):
        warn(f"Noise or chaos scatters the rotation numbers, by up to {error:.2g}. Each has its .errors.")
    return Tongues(
        forcing.parameter, periods, amplitudes, numbers, diffusion, errors, error, converged, trusted
    )


def _axis(name: str, given: ArrayLike) -> np.ndarray:
    values = np.atleast_1d(checks.numbers(name, given))
    if values.ndim != 1 or not len(values) or not np.isfinite(values).all():
        raise InputError(f"The {name} must be a list of one or more finite numbers.")
    return values
