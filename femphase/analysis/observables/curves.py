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


class PhaseNoise(NamedTuple):
    output: str
    offsets: np.ndarray  # in cycles per unit of time
    levels: np.ndarray  # in dBc/Hz
    cycles: np.ndarray
    jitter: np.ndarray  # the standard deviation of the time that so many cycles take, in the long run
