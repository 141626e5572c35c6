"""The stationary state as weighted points."""

from typing import NamedTuple

import numpy as np


class WeightedStates(NamedTuple):
    """A quadrature of the stationary state, good for so many harmonics of the phase."""

    states: np.ndarray  # (n, variables)
    weights: np.ndarray
    phases: np.ndarray
    gradients: np.ndarray  # of the phase, (n, variables)
    harmonics: int
