"""The closed loop that some paths follow."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from femphase.dynamics.survey.footprint import circled_place

_BINS = 96


def mean_loop(paths: np.ndarray, features: np.ndarray) -> np.ndarray | None:
    """The mean of the `features` (paths, times, k) round the place that the `paths` circle, if
    there is one.
    """
    place = circled_place(paths)
    return None if place is None else binned_loop(place.angles, features.reshape(-1, features.shape[2]))


def binned_loop(angles: np.ndarray, features: np.ndarray) -> np.ndarray:
    """The mean of the features (n, k) at each angle, in the order of the angles."""
    bins = (angles % (2 * np.pi) / (2 * np.pi) * _BINS).astype(int) % _BINS
    counts = np.bincount(bins, minlength=_BINS)
    sums = np.column_stack([np.bincount(bins, column, _BINS) for column in features.T])
    return gaussian_filter1d(sums[counts > 0] / counts[counts > 0, None], 0.7, axis=0, mode="wrap")
