"""How to show sampled states in the plane of two variables."""

import itertools

import numpy as np

from femphase.fitting.paths.cloud import StatePhase

_ARCS = 16


def _areas(loop: np.ndarray) -> np.ndarray:
    return np.abs(loop.T @ (np.roll(loop, 1, axis=0) - np.roll(loop, -1, axis=0)))


def open_planes(loop: np.ndarray) -> list[tuple[int, int]]:
    """The pairs of variables, those in which a loop encloses the most first."""
    areas = _areas(loop)
    return sorted(itertools.combinations(range(loop.shape[1]), 2), key=lambda pair: -areas[pair])


def best_planes(cloud: StatePhase) -> list[tuple[int, int]]:
    """The pairs of variables, first those in which the cycle is open and its phases are spread out.

    A variable that rests for most of the turn, as a neuron's fast gates do, would squeeze them into one edge.
    """
    sizes, order = np.ptp(cloud.states, axis=0) + 1e-300, np.argsort(cloud.phases)
    loop, count = cloud.mean_cycle() / sizes, min(_ARCS, len(order))
    # The mean state in each of some arcs that take equal times.
    arcs = np.array([part.mean(axis=0) for part in np.array_split(cloud.states[order] / sizes, count)])
    squares = (np.diff(arcs, axis=0) ** 2)[:, :, None]
    lengths = np.sqrt(squares + squares.swapaxes(1, 2))
    scores = np.sqrt(_areas(loop)) * (np.median(lengths, axis=0) / (lengths.mean(axis=0) + 1e-300)) ** 3
    # The first variable is most often the one that is observed.
    scores[0] *= 1.5
    return sorted(itertools.combinations(range(loop.shape[1]), 2), key=lambda pair: -scores[pair])


def repeated(cycle: np.ndarray) -> np.ndarray:
    """An angle's cycle does not close, and is drawn for the turns on either side too."""
    gain = cycle[-1] - cycle[0]
    if not (np.abs(gain) > 0.5 * np.ptp(cycle, axis=0)).any():
        return cycle
    return np.vstack([cycle + k * gain for k in np.arange(-2, 2) - np.floor(cycle[0] @ gain / (gain @ gain))])
