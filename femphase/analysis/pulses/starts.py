"""Starts for paths, from states that the stationary process visits."""

import numpy as np

from femphase.analysis.pulses.pulse import Starts
from femphase.runtime.angles import centered

# An isochron takes the states within this many radians of it, but no fewer than so many.
_BESIDE, _FEWEST_STATES = 0.04, 24
_FEWEST_PATHS, _MOST_PATHS = 32, 16_384


def starts_among(
    states: np.ndarray,
    weights: np.ndarray,
    own_phases: np.ndarray,
    phases: np.ndarray,
    total: int,
    rng: np.random.Generator,
) -> Starts:
    """About `total` in all, by systematic resampling."""
    count, chosen = int(np.clip(total / max(len(phases), 1), _FEWEST_PATHS, _MOST_PATHS)), []
    usable = np.flatnonzero((weights > 0) & np.isfinite(own_phases))
    for phase in phases:
        gaps = np.abs(centered(own_phases[usable] - phase))
        rank = min(_FEWEST_STATES, len(gaps)) - 1
        near = usable[gaps <= max(_BESIDE, np.partition(gaps, rank)[rank])]
        shares = np.cumsum(weights[near])
        chosen.append(near[np.searchsorted(shares, (np.arange(count) + rng.random()) / count * shares[-1])])
    origins = np.array(chosen, int).reshape(len(phases), count)
    return Starts(states[origins], own_phases[origins], origins)
