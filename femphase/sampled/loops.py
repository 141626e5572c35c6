"""The closed loop that some paths follow."""

import itertools
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from femphase.exploration.footprint import Footprint
from femphase.exploration.visits import Visits

_BINS = 96


class CircledPlace(NamedTuple):
    """In the plane of a `pair` of the paths' variables."""

    pair: list[int]
    center: np.ndarray
    angles: np.ndarray  # of the paths round it, growing with time
    sense: float


def circled_place(paths: np.ndarray) -> CircledPlace | None:
    """The widest place that the paths (paths, times, k) circle without visiting, in the plane of any two
    variables.
    """
    best, widest = None, 0.0
    for pair in itertools.islice(itertools.combinations(range(paths.shape[2]), 2), 28):
        plane = paths[..., list(pair)]
        if not np.ptp(plane, axis=(0, 1)).all():
            continue
        footprint = Footprint(Visits(plane, np.ones(plane.shape[:2]), False), np.zeros(2, bool))
        for interior in footprint.interiors[:1]:
            if interior.radius > widest:
                offsets, sense = (
                    (footprint.chart.to_chart(plane) - interior.middle) @ [1, 1j],
                    np.sign(interior.turns),
                )
                center, widest = footprint.chart.to_world(interior.middle), interior.radius
                best = CircledPlace(list(pair), center, sense * np.angle(offsets).ravel(), float(sense))
    return best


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
