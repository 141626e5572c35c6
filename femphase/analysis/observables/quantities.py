"""The quantities of an output, each from a Krylov model of u. With ĥ = h - ⟨h⟩,

    S(ω) = 2 Re ⟨ĥ u(iω)⟩,        χ(ω) = ⟨L_p u(iω)⟩,        C(t) = ⟨ĥ exp(Lt) ĥ⟩.

A spike train's spectrum also has its rate, from each spike with itself.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from femphase.analysis.observables.krylov import KrylovModel
from femphase.analysis.observables.source import RESPONSE_FLOOR, SPECTRUM_FLOOR
from femphase.analysis.observables.system import ShiftedSystem
from femphase.analysis.observables.variation import Variation


class Quantity(ABC):
    """At some frequencies or lags, which are its `places`."""

    places: np.ndarray

    @abstractmethod
    def readings(self, shifted: ShiftedSystem) -> np.ndarray:
        """The rows of weights on u that it needs. The first leads the refinement."""

    @abstractmethod
    def values(
        self, shifted: ShiftedSystem, model: KrylovModel, size: int, readings: np.ndarray
    ) -> np.ndarray: ...

    @abstractmethod
    def floor(self, shifted: ShiftedSystem, model: KrylovModel, readings: np.ndarray) -> float: ...

    def frequency_of(self, place: int, shift: float) -> float:
        """Where u and its dual show the error at that place."""
        return float(self.places[place])


def _power(shifted: ShiftedSystem) -> float:
    """The size of the autocorrelation."""
    system = shifted.system
    return system.mean**2 if system.output.is_spikes else abs(system.variance)


@dataclass(frozen=True)
class PowerSpectrum(Quantity):
    places: np.ndarray

    def readings(self, shifted: ShiftedSystem) -> np.ndarray:
        return shifted.system.reading(shifted.line)[None]

    def values(
        self, shifted: ShiftedSystem, model: KrylovModel, size: int, readings: np.ndarray
    ) -> np.ndarray:
        own = shifted.system.mean if shifted.system.output.is_spikes else 0.0
        return own + 2 * model.in_frequency(size, readings, self.places)[0].real

    def floor(self, shifted: ShiftedSystem, model: KrylovModel, readings: np.ndarray) -> float:
        return SPECTRUM_FLOOR * _power(shifted) / shifted.shift


@dataclass(frozen=True)
class Autocorrelation(PowerSpectrum):
    def values(
        self, shifted: ShiftedSystem, model: KrylovModel, size: int, readings: np.ndarray
    ) -> np.ndarray:
        system, found = shifted.system, model.in_time(size, readings[0], self.places)
        if system.output.is_spikes:
            # No spike follows another at once, or within the refractory time.
            return np.where(self.places <= system.delay, -(system.mean**2), found)
        return np.where(self.places == 0, system.variance, found)

    def floor(self, shifted: ShiftedSystem, model: KrylovModel, readings: np.ndarray) -> float:
        return _power(shifted)

    def frequency_of(self, place: int, shift: float) -> float:
        return shift if self.places[place] * shift > 1 else 3 * shift


@dataclass(frozen=True)
class MeanAndVariance(Autocorrelation):
    """The mean is scaled to be judged against the standard deviation. A spike train has only its rate."""

    def values(
        self, shifted: ShiftedSystem, model: KrylovModel, size: int, readings: np.ndarray
    ) -> np.ndarray:
        system = shifted.system
        if system.output.is_spikes:
            return np.full(2, system.mean**2)
        return np.array([system.mean * np.sqrt(abs(system.variance)), system.variance])


@dataclass(frozen=True)
class Susceptibility(Quantity):
    places: np.ndarray
    variation: Variation

    def readings(self, shifted: ShiftedSystem) -> np.ndarray:
        """All of L_p, the part that a refractory time delays, and u on the reset's image under the flux."""
        system, no_lines = shifted.system, np.zeros((len(shifted.system.flux), len(shifted.line.matrix)))
        immediate, at_landing = map(system.space.summed, system.derivative(self.variation))
        landed = system.to_landing.T @ system.flux if system.flux.size else 0.0
        return np.array(
            [system.joined(row, no_lines) for row in (immediate + at_landing, at_landing, landed)]
        )

    def values(
        self, shifted: ShiftedSystem, model: KrylovModel, size: int, readings: np.ndarray
    ) -> np.ndarray:
        system, variation, s = shifted.system, self.variation, 1j * self.places
        whole, at_landing, landed = model.in_frequency(size, readings, self.places)
        found = whole + system.direct_slope(variation)
        if system.flux.size:
            # A parameter acts at the spike. The state is then held, and shows in the output meanwhile.
            delayed = np.exp(-s * system.delay)
            held_for = (
                system.delay
                * np.exp(-s * system.delay / 2)
                * np.sinc(self.places * system.delay / (2 * np.pi))
            )
            found += (delayed - 1) * at_landing + held_for * system.held_slope(variation)
            found += variation.refractory_slope * delayed * (system.flux @ system.held - s * landed)
        return found

    def floor(self, shifted: ShiftedSystem, model: KrylovModel, readings: np.ndarray) -> float:
        """From the sizes of the cells' parts, at s = σ."""
        system = shifted.system
        parts = (sum(system.derivative(self.variation)) * model.start[system.space.dofs]).sum(axis=1)
        return RESPONSE_FLOOR * float(np.abs(parts).sum()) + 1e-300
