"""The closed loop that some paths follow."""

import itertools

import numpy as np
from scipy.ndimage import gaussian_filter1d

from femphase.exploration.footprint import Footprint
from femphase.exploration.visits import Visits

_BINS = 96


def mean_loop(paths: np.ndarray, features: np.ndarray) -> np.ndarray | None:
    """The mean of the `features` (paths, times, k) round a place that the `paths` circle without visiting.

    That place is sought in the planes of pairs of the paths' variables. None if there is none.
    """
    best: tuple[float, np.ndarray] | None = None
    for pair in itertools.islice(itertools.combinations(range(paths.shape[2]), 2), 28):
        plane = paths[..., list(pair)]
        if not np.ptp(plane, axis=(0, 1)).all():
            continue
        footprint = Footprint(Visits(plane, np.ones(plane.shape[:2]), False), np.zeros(2, bool))
        for clearing in footprint.clearings[:1]:
            if best is None or clearing.radius > best[0]:
                offsets = (footprint.chart.to_chart(plane) - clearing.middle) @ [1, 1j]
                best = clearing.radius, np.sign(clearing.turns) * np.angle(offsets)
    return None if best is None else binned_loop(best[1].ravel(), features.reshape(-1, features.shape[2]))


def binned_loop(angles: np.ndarray, features: np.ndarray) -> np.ndarray:
    """The mean of the features (n, k) at each angle, in the order of the angles."""
    bins = (angles % (2 * np.pi) / (2 * np.pi) * _BINS).astype(int) % _BINS
    counts = np.bincount(bins, minlength=_BINS)
    sums = np.column_stack([np.bincount(bins, column, _BINS) for column in features.T])
    return gaussian_filter1d(sums[counts > 0] / counts[counts > 0, None], 0.7, axis=0, mode="wrap")
