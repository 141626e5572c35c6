"""What each way of finding an output's curves provides."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from femphase.analysis.observables.variation import Variation

# A value below this share of its usual size is judged against that share, and not against itself. A spectrum
# is positive, and its tail matters. A response may cancel to zero.
SPECTRUM_FLOOR, RESPONSE_FLOOR = 1e-6, 1e-2


class Estimate(NamedTuple):
    values: np.ndarray
    errors: np.ndarray  # relative, as in `Observable`
    remedy: str


class Source(ABC):
    """Frequencies and lags come as flat arrays, and are not negative. None means that it cannot serve."""

    method: str
    highest = np.inf  # frequency

    @abstractmethod
    def moments(self) -> Estimate | None:
        """The mean and the variance."""

    @abstractmethod
    def spectrum(self, frequencies: np.ndarray) -> Estimate | None: ...

    @abstractmethod
    def autocorrelation(self, lags: np.ndarray) -> Estimate | None: ...

    @abstractmethod
    def susceptibility(self, frequencies: np.ndarray, variation: Variation) -> Estimate | None: ...

    def sideband(self, carrier: float, offsets: np.ndarray) -> Estimate | None:
        """The spectrum at the sums of the two."""
        return self.spectrum(np.abs(carrier + offsets))
