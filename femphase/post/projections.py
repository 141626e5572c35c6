"""How to show sampled states in the plane of two variables."""

import itertools

import numpy as np

from femphase.fitting.paths.cloud import StatePhase


def best_planes(cloud: StatePhase) -> list[list[int]]:
    """The pairs of variables, those in which the mean cycle is most open first."""
    loop = cloud.mean_cycle() / (np.ptp(cloud.states, axis=0) + 1e-300)
    areas = np.abs(loop.T @ (np.roll(loop, 1, axis=0) - np.roll(loop, -1, axis=0)))
    # The first variable is most often the one that is observed.
    areas[0] *= 1.5
    return sorted(map(list, itertools.combinations(range(loop.shape[1]), 2)), key=lambda pair: -areas[*pair])


def repeated(cycle: np.ndarray) -> np.ndarray:
    """An angle's cycle does not close, and is drawn for the turns on either side too."""
    gain = cycle[-1] - cycle[0]
    if not (np.abs(gain) > 0.5 * np.ptp(cycle, axis=0)).any():
        return cycle
    return np.vstack([cycle + k * gain for k in np.arange(-2, 2) - np.floor(cycle[0] @ gain / (gain @ gain))])
