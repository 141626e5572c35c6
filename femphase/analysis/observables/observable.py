"""An output of a model, as users see it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from femphase.analysis.observables.curves import Curves, PhaseNoise
from femphase.analysis.observables.source import Estimate, Source
from femphase.analysis.observables.variation import Variation
from femphase.analysis.offers import not_available
from femphase.model.model import Model
from femphase.runtime import checks
from femphase.runtime.angles import TURN
from femphase.runtime.display import html_table, verdict
from femphase.runtime.errors import InputError, warn

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The default of `tol` with no mesh. It is about one decibel.
ROUGH_TOL = 0.3
# By default, the frequencies reach this harmonic, and the lags this many periods.
_HARMONICS, _PERIODS = 4.5, 8
# Against the rhythm's frequency. Beyond this, the generator is lost in the rounding of the frequency itself.
_HIGHEST_HARMONIC = 1e12
# A first harmonic with less than this share of the variance is no carrier.
_FAINT = 1e-4


class Peak(NamedTuple):
    frequency: float
    width: float  # half of that of its peak
    carrier: Callable[[], float] | None = None  # the power of the output's first harmonic


class Observable:
    """What can be measured of one output in the long run. It comes from `observe`.

    Frequencies are angular, in radians per unit of time: 2π times the cycles in that unit. A mesh is refined
    until the values meet `tol`. With no mesh, and for very narrow lines, they come from a linear theory of
    weak noise, or from paths where those do better. The default of `tol` is then 0.3, which is about one
    decibel, and for a recording it is 0.9. You get a warning if it is not met.

    Attributes:
        output: The expression, or "spikes".
        mean: The output's mean. For spikes it is their rate.
        variance: Its variance. For spikes it is infinite.
        error: The largest estimated error of all that was asked for so far. It is relative to each value of a
            spectrum or a response, unless that all but vanishes, and to the variance for an autocorrelation.
        converged: Whether that is within `tol`.
        method: Where the latest values came from: "mesh", "cycle", "focus", "paths" or "recording".

    Examples:
        >>> spikes = fp.example("adapting-lif").solve().observe("spikes")
        >>> print(f"{spikes.mean:.3f}", spikes.power_spectrum([0, 100]).round(2))
        0.546 [0.02 0.55]
    """

    def __init__(
        self, text: str, model: Model | None, rhythm: Peak, sources: Sequence[Source], tol: float
    ) -> None:
        """Each of the `sources` is asked only if those before it miss `tol`."""
        self._model, self._rhythm, self._sources, self._tol = model, rhythm, sources, tol
        self.output, self.error, self.method = text, 0.0, ""
        self.mean, self.variance = self._best(
            "mean or the variance", lambda source: source.moments()
        ).tolist()

    @property
    def converged(self) -> bool:
        return self.error <= self._tol

    def power_spectrum(self, frequencies: ArrayLike) -> np.ndarray:
        """The power spectrum, in the shape of `frequencies`.

        It is two-sided, so the variance is its integral over all ω, divided by 2π. A spike train's tends to
        its rate. SciPy's one-sided density at f cycles in a unit of time is twice this at ω = 2πf.

        Args:
            frequencies: Angular frequencies.
        """
        return self._at("power spectrum", "spectrum", self._frequencies(frequencies)).real.clip(0)

    def phase_noise(self, offsets: ArrayLike) -> np.ndarray:
        """The power in the upper sideband over the carrier's, in dBc/Hz and in the shape of `offsets`.

        It is what a spectrum analyser shows, so it includes the noise of the amplitude. The carrier is the
        first harmonic of the mean waveform. "Hz" stands for cycles per unit of the model's time.

        Args:
            offsets: From the carrier, in cycles per unit of time.
        """
        given, (frequency, _, carrier) = _finite("offsets", offsets), self._rhythm
        if (given < 0).any():
            raise InputError("The offsets are those of the upper sideband, so they must not be negative.")
        if carrier is None:
            raise InputError("Phase noise needs a carrier, from «solve». Here, use power_spectrum.")
        if np.isfinite(self.variance) and carrier() < _FAINT * self.variance:
            raise InputError(
                f"{self.output} has next to no first harmonic, so there is no carrier. Observe another."
            )
        self._frequencies(frequency + TURN * given)
        if not given.size:
            return given
        powers = self._best("phase noise", lambda source: source.sideband(frequency, TURN * given.ravel()))
        return 10 * np.log10(powers.real.clip(1e-300) / carrier()).reshape(given.shape)

    def autocorrelation(self, lags: ArrayLike) -> np.ndarray:
        """The covariance of the output with itself at a later time, in the shape of `lags`.

        It is the variance at the lag 0. For spikes, it is the rate times the excess rate after a spike, and
        leaves out each spike's impulse with itself.

        Args:
            lags: The times between the two.
        """
        return self._at("autocorrelation", "autocorrelation", _finite("lags", lags)).real

    def susceptibility(self, frequencies: ArrayLike, parameter: str) -> np.ndarray:
        """The response χ to a weak periodic input, as complex numbers in the shape of `frequencies`.

        A parameter p + ε cos(ωt) moves the mean output by ε Re(χ exp(iωt)). So |χ| is the gain, and a lag is
        a negative angle.

        Args:
            frequencies: Angular frequencies.
            parameter: The name of the parameter that carries the input.
        """
        if self._model is None:
            raise not_available("Observable.susceptibility", "recording")
        given, variation = self._frequencies(frequencies), Variation.of(self._model, parameter)
        found = self._at("susceptibility", "susceptibility", given, variation) + 0j
        return np.where(given < 0, found.conj(), np.where(given == 0, found.real, found))

    def _frequencies(self, frequencies: ArrayLike) -> np.ndarray:
        given, own = _finite("frequencies", frequencies), self._rhythm.frequency
        asked, sampled = np.abs(given).max(initial=0), self._sources[0].highest
        if asked > sampled * (1 + 1e-9):
            raise InputError(
                f"The samples reach only the angular frequency {sampled:.4g}. Ask for lower ones."
            )
        if asked > _HIGHEST_HARMONIC * own:
            raise InputError(
                f"The frequency {asked:.3g} is beyond what rounding leaves of this model, whose own is "
                f"{own:.3g}. Ask for frequencies below {_HIGHEST_HARMONIC * own:.1g}."
            )
        return given

    def _at(self, name: str, quantity: str, places: np.ndarray, *more: Variation) -> np.ndarray:
        if not places.size:
            return places
        found = self._best(name, lambda source: getattr(source, quantity)(np.abs(places).ravel(), *more))
        return found.reshape(places.shape)

    def _best(self, name: str, ask: Callable[[Source], Estimate | None]) -> np.ndarray:
        """At each place, the value with the least error."""
        best, methods = None, list[str]()
        for source in self._sources:
            if best is not None and best.errors.max() <= self._tol:
                break
            with np.errstate(all="ignore"):
                found = ask(source)
            if found is None:
                continue
            errors = np.nan_to_num(found.errors, nan=np.inf, posinf=np.inf)
            best = best or found._replace(errors=np.full(len(errors), np.inf))
            is_better = errors < best.errors
            best = Estimate(
                np.where(is_better, found.values, best.values), np.minimum(errors, best.errors), found.remedy
            )
            methods = methods * (not is_better.all()) + [source.method] * bool(is_better.any())
        if best is None:
            raise InputError(
                f"The {name} of {self.output} is out of reach here. The linear theory does not cover it, and "
                "paths would take too long, or cannot vary that parameter. Try lower frequencies, an output "
                "with no step, or «method=mesh»."
            )
        self.error, self.method = max(self.error, float(best.errors.max())), " and ".join(methods)
        if best.errors.max() > self._tol:
            warn(
                f"tol={self._tol:g} was not met for the {name} of {self.output}: the estimated error is "
                f"{best.errors.max():.1e}. {best.remedy}"
            )
        return best.values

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
    rhythm, width, _ = observable._rhythm
    if frequencies is None:
        # More points on each harmonic's peak, whose width grows with its square.
        peaks = [
            k * rhythm + k * k * width * np.sinh(np.linspace(-3, 3, 25))
            for k in range(1, int(_HARMONICS) + 1)
        ]
        sharp = [peak for k, peak in enumerate(peaks, 1) if 40 * k * k * width < rhythm]
        frequencies = np.unique(np.concatenate([np.linspace(0, _HARMONICS * rhythm, 200), *sharp]))
        frequencies = frequencies[frequencies <= observable._sources[0].highest]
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


def phase_noise_of(observable: Observable, offsets: ArrayLike | None) -> PhaseNoise:
    """By default, from within the line out to nearly half the carrier's frequency."""
    frequency, width, _ = observable._rhythm
    if offsets is None:
        offsets = (
            np.geomspace(np.clip(width / 10, 1e-9 * frequency, 1e-3 * frequency), 0.4 * frequency, 120) / TURN
        )
    places, cycles = np.sort(_finite("offsets", offsets).ravel()), 10 ** np.arange(7)
    jitter = np.sqrt(2 * width * cycles * TURN / frequency) / frequency
    return PhaseNoise(observable.output, places, observable.phase_noise(places), cycles, jitter)
