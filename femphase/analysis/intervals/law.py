"""What each method finds of the intervals."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class IntervalError:
    """Estimates: relative for the mean, and absolute for the CV and for every serial correlation."""

    mean: float
    cv: float
    serial_correlation: float

    @property
    def worst(self) -> float:
        return max(self.mean, self.cv, self.serial_correlation)


class IntervalLaw(ABC):
    method: str
    mean: float
    cv: float
    error: IntervalError
    # What to tell the user if the statistics are rough, and if the density is.
    remedies: tuple[str, str]

    @property
    @abstractmethod
    def correlations(self) -> np.ndarray:
        """From the lag 0 on. The last entry stands for all further lags."""

    @abstractmethod
    def density(self, times: np.ndarray) -> np.ndarray: ...

    @property
    @abstractmethod
    def density_error(self) -> float: ...
