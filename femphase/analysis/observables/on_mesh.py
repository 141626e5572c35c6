"""An output's curves by finite elements. Each request refines the mesh until it meets `tol`."""

from collections.abc import Callable

import numpy as np

from femphase.analysis.observables.output import Output
from femphase.analysis.observables.quantities import (
    Autocorrelation,
    MeanAndVariance,
    PowerSpectrum,
    Quantity,
    Susceptibility,
)
from femphase.analysis.observables.refinement import Accuracy, Band, Measured, Refiner
from femphase.analysis.observables.source import Estimate, Source
from femphase.analysis.observables.variation import Variation
from femphase.meshing.triangulation import Triangulation
from femphase.model.model import sde_of
from femphase.runtime.errors import InputError

# The first shift, in the rhythm's frequency; the frequencies that a shift serves, in itself; and the ratio of
# one shift to the next.
_FIRST_SHIFT, _REACH, _SHIFT_RATIO = 1.5, 6.0, 10.0
# The most radians in a refractory time; its delay line needs a dense matrix of about that size.
_MOST_DELAY = 4000
_REMEDIES = {
    "unknowns": "Raise «max_dofs», relax «tol», or ask for lower frequencies or longer lags.",
    "memory": "Memory is short. Relax «tol», or lower «order».",
}


class MeshSource(Source):
    method = "mesh"

    def __init__(self, output: Output, mesh: Triangulation, accuracy: Accuracy, frequency: float) -> None:
        self._reset, self._accuracy, self._frequency = sde_of(output.model).reset, accuracy, frequency
        self._refiner = Refiner(mesh, output, accuracy)

    def moments(self) -> Estimate:
        found = self._measure(MeanAndVariance(np.full(2, np.inf)), 0)
        return self._estimate(found)._replace(values=np.array([found.system.mean, found.system.variance]))

    def spectrum(self, frequencies: np.ndarray) -> Estimate:
        return self._in_bands(PowerSpectrum, frequencies)

    def autocorrelation(self, lags: np.ndarray) -> Estimate:
        return self._estimate(self._measure(Autocorrelation(lags), 0))

    def susceptibility(self, frequencies: np.ndarray, variation: Variation) -> Estimate:
        return self._in_bands(lambda places: Susceptibility(places, variation), frequencies)

    def _in_bands(self, quantity: Callable[[np.ndarray], Quantity], frequencies: np.ndarray) -> Estimate:
        if self._reset is not None and frequencies.max() * self._reset.refractory > _MOST_DELAY:
            raise InputError(
                "With this refractory time, the frequencies may reach "
                f"{_MOST_DELAY / self._reset.refractory:.3g}. Ask for lower ones."
            )
        reaches = np.maximum(frequencies / (_REACH * _FIRST_SHIFT * self._frequency), 1)
        bands = np.ceil(np.log(reaches) / np.log(_SHIFT_RATIO))
        found = Estimate(np.zeros(len(bands), complex), np.zeros(len(bands)), "")
        for band in np.unique(bands):
            part = self._estimate(self._measure(quantity(frequencies[bands == band]), int(band)))
            found = found._replace(remedy=part.remedy) if part.errors[0] >= found.errors.max() else found
            found.values[bands == band], found.errors[bands == band] = part.values, part.errors
        return found

    def _measure(self, quantity: Quantity, band: int) -> Measured:
        shift = _FIRST_SHIFT * self._frequency * _SHIFT_RATIO**band
        # The first band also serves every lag, and so keeps its whole reach.
        highest = float(quantity.places.max()) if band else _REACH * shift
        return self._refiner.measure(quantity, Band(shift, highest))

    def _estimate(self, measured: Measured) -> Estimate:
        if measured.is_limited_by_model:
            remedy = "Its detail is too fine. Relax «tol», or leave out the shortest lags."
        elif not self._accuracy.max_dofs:
            remedy = "Use a finer mesh, or «unmeshed domain»."
        else:
            remedy = _REMEDIES.get(measured.stop, "Refining gained nothing more. Relax «tol».")
        return Estimate(measured.values, np.full(len(measured.values), measured.error), remedy)
