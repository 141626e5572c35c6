"""An output of a model, as users see it."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from femphase.analysis.observables.curves import Curves
from femphase.analysis.observables.output import Output
from femphase.analysis.observables.quantities import (
    Autocorrelation,
    MeanAndVariance,
    PowerSpectrum,
    Quantity,
    Susceptibility,
)
from femphase.analysis.observables.refinement import Accuracy, Band, Measured, Refiner
from femphase.analysis.observables.variation import Variation
from femphase.meshing.triangulation import Triangulation
from femphase.model.model import sde_of
from femphase.runtime import checks
from femphase.runtime.display import html_table, verdict
from femphase.runtime.errors import InputError, warn

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The first shift, in the rhythm's frequency; the frequencies that a shift serves, in itself; and the ratio of
# one shift to the next.
_FIRST_SHIFT, _REACH, _SHIFT_RATIO = 1.5, 6.0, 10.0
# By default, the frequencies reach this harmonic, and the lags this many periods.
_HARMONICS, _PERIODS = 4.5, 8
# The most radians in a refractory time; its delay line needs a dense matrix of about that size.
_MOST_DELAY = 4000
# Against the rhythm's frequency. Beyond this, the generator is lost in the rounding of the frequency itself.
_HIGHEST_HARMONIC = 1e12
_REMEDIES = {
    "unknowns": "Raise «max_dofs», relax «tol», or ask for lower frequencies or longer lags.",
    "memory": "Memory is short. Relax «tol», or lower «order».",
}


class Observable:
    """What can be measured of one output in the long run. It comes from `observe`.

    Frequencies are angular, in radians per unit of time: 2π times the cycles in that unit. Each method
    refines the mesh until its values meet `tol`, and warns if it cannot.

    Attributes:
        output: The expression, or "spikes".
        mean: The output's mean. For spikes it is their rate.
        variance: Its variance. For spikes it is infinite.
        error: The largest estimated error of all that was asked for so far. It is relative to each value of a
            spectrum or a response, unless that all but vanishes, and to the variance for an autocorrelation.
        converged: Whether that is within `tol`.

    Examples:
        >>> spikes = fp.example("adapting-lif").solve().observe("spikes")
        >>> print(f"{spikes.mean:.3f}", spikes.power_spectrum([0, 100]).round(2))
        0.546 [0.02 0.55]
    """

    def __init__(
        self, output: Output, mesh: Triangulation, accuracy: Accuracy, frequency: float, width: float
    ) -> None:
        """The rhythm's `frequency` and its peak's half `width` set the scales."""
        self._output, self._accuracy, self._frequency, self._width = output, accuracy, frequency, width
        self._refiner = Refiner(mesh, output, accuracy)
        self.output, self.error = output.text, 0.0
        system = self._measure(MeanAndVariance(np.full(2, np.inf)), 0).system
        self.mean, self.variance = system.mean, system.variance

    @property
    def converged(self) -> bool:
        return self.error <= self._accuracy.tol

    def power_spectrum(self, frequencies: ArrayLike) -> np.ndarray:
        """The power spectrum, in the shape of `frequencies`.

        It is two-sided, so the variance is its integral over all ω, divided by 2π. A spike train's tends to
        its rate. SciPy's one-sided density at f cycles in a unit of time is twice this at ω = 2πf.

        Args:
            frequencies: Angular frequencies.
        """
        return self._in_bands(PowerSpectrum, _finite("frequencies", frequencies)).real.clip(0)

    def autocorrelation(self, lags: ArrayLike) -> np.ndarray:
        """The covariance of the output with itself at a later time, in the shape of `lags`.

        It is the variance at the lag 0. For spikes, it is the rate times the excess rate after a spike, and
        leaves out each spike's impulse with itself.

        Args:
            lags: The times between the two.
        """
        times = np.abs(_finite("lags", lags))
        return (
            self._measure(Autocorrelation(times.ravel()), 0).values.reshape(times.shape)
            if times.size
            else times
        )

    def susceptibility(self, frequencies: ArrayLike, parameter: str) -> np.ndarray:
        """The response χ to a weak periodic input, as complex numbers in the shape of `frequencies`.

        A parameter p + ε cos(ωt) moves the mean output by ε Re(χ exp(iωt)). So |χ| is the gain, and a lag is
        a negative angle.

        Args:
            frequencies: Angular frequencies.
            parameter: The name of the parameter that carries the input.
        """
        given, variation = _finite("frequencies", frequencies), Variation.of(self._output.model, parameter)
        found = self._in_bands(lambda places: Susceptibility(places, variation), given)
        return np.where(given < 0, found.conj(), np.where(given == 0, found.real, found))

    def _in_bands(self, quantity: Callable[[np.ndarray], Quantity], frequencies: np.ndarray) -> np.ndarray:
        reset = sde_of(self._output.model).reset
        if reset is not None and np.abs(frequencies).max(initial=0) * reset.refractory > _MOST_DELAY:
            raise InputError(
                f"With this refractory time, the frequencies may reach {_MOST_DELAY / reset.refractory:.3g}. "
                "Ask for lower ones."
            )
        sizes, found = np.abs(frequencies), np.zeros(frequencies.shape, complex)
        if sizes.max(initial=0) > _HIGHEST_HARMONIC * self._frequency:
            raise InputError(
                f"The frequency {sizes.max():.3g} is beyond what rounding leaves of this model, whose own is "
                f"{self._frequency:.3g}. Ask for frequencies below {_HIGHEST_HARMONIC * self._frequency:.1g}."
            )
        bands = np.ceil(
            np.log(np.maximum(sizes / (_REACH * _FIRST_SHIFT * self._frequency), 1)) / np.log(_SHIFT_RATIO)
        )
        for band in np.unique(bands):
            found[bands == band] = self._measure(quantity(sizes[bands == band]), int(band)).values
        return found

    def _measure(self, quantity: Quantity, band: int) -> Measured:
        shift, (_, tol, max_dofs) = _FIRST_SHIFT * self._frequency * _SHIFT_RATIO**band, self._accuracy
        # The first band also serves every lag, and so keeps its whole reach.
        highest = float(quantity.places.max()) if band else _REACH * shift
        measured = self._refiner.measure(quantity, Band(shift, highest))
        self.error = max(self.error, measured.error)
        if measured.error > tol:
            if measured.is_limited_by_model:
                remedy = "Its detail is too fine. Relax «tol», or leave out the shortest lags."
            elif not max_dofs:
                remedy = "Use a finer mesh, or «unmeshed domain»."
            else:
                remedy = _REMEDIES.get(measured.stop, "Refining gained nothing more. Relax «tol».")
            warn(
                f"tol={tol:g} was not met for the {quantity.name} of {self.output}: the estimated error is "
                f"{measured.error:.1e}. {remedy}"
            )
        return measured

    def plot(
        self,
        ax: Axes | None = None,
        *,
        frequencies: ArrayLike | None = None,
        lags: ArrayLike | None = None,
        parameter: str | None = None,
        hertz: bool = False,
    ) -> Axes:
        """Draw the power spectrum and the autocorrelation side by side.

        Args:
            frequencies: The angular frequencies. By default they reach past the fourth harmonic.
            lags: The lags. By default they span eight periods.
            parameter: With this, the gain and the lag of the response to it are drawn too.
            hertz: Whether the axis shows cycles in a unit of time, which are hertz if that unit is the
                second.
        """
        from femphase.analysis.observables.pictures import draw_curves

        return draw_curves(ax, curves_of(self, frequencies, lags, parameter), hertz)

    def __repr__(self) -> str:
        return f"<Observable {self.output!r}: mean {self.mean:.8g}, error {self.error:.1e}>"

    def _repr_html_(self) -> str:
        rows = [
            ("mean", self.mean),
            ("variance", self.variance),
            ("converged", f"{verdict(self.converged)}: error {self.error:.1e}"),
        ]
        return html_table(f"Output {self.output}", rows)


def _finite(name: str, values: ArrayLike) -> np.ndarray:
    numbers = checks.numbers(name, values)
    if not np.isfinite(numbers).all():
        raise InputError(f"The {name} must be finite numbers.")
    return numbers


def curves_of(
    observable: Observable, frequencies: ArrayLike | None, lags: ArrayLike | None, parameter: str | None
) -> Curves:
    rhythm, width = observable._frequency, observable._width
    if frequencies is None:
        # More points on each harmonic's peak, whose width grows with its square.
        peaks = [
            k * rhythm + k * k * width * np.sinh(np.linspace(-3, 3, 25))
            for k in range(1, int(_HARMONICS) + 1)
        ]
        sharp = [peak for k, peak in enumerate(peaks, 1) if 40 * k * k * width < rhythm]
        frequencies = np.unique(np.concatenate([np.linspace(0, _HARMONICS * rhythm, 200), *sharp]))
    places = np.sort(_finite("frequencies", frequencies).ravel())
    times = np.sort(
        _finite("lags", np.linspace(0, _PERIODS * 2 * np.pi / rhythm, 321) if lags is None else lags).ravel()
    )
    response = None if parameter is None else observable.susceptibility(places, parameter)
    return Curves(
        observable.output,
        places,
        observable.power_spectrum(places),
        times,
        observable.autocorrelation(times),
        parameter,
        response,
    )
