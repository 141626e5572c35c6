"""An output's curves, for a picture or a file."""

from typing import NamedTuple

import numpy as np


class Curves(NamedTuple):
    output: str
    frequencies: np.ndarray  # angular
    spectrum: np.ndarray
    lags: np.ndarray
    autocorrelation: np.ndarray
    parameter: str | None
    susceptibility: np.ndarray | None
