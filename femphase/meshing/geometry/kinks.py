"""Finding the kinks of a radius r(θ), as from abs or max, by second differences and bisection.

With the step h, a second difference falls as h² where r is smooth, but only as h at a kink.
"""

from collections.abc import Callable

import numpy as np

from femphase.meshing.geometry.curve import SAMPLES

# Empirical: a peak of the relative second difference above this, between samples, is followed up.
_CANDIDATE = 1e-6
# At this step a smooth radius leaves only rounding, and a jump of 0.01 in d(log r)/dt leaves `_KINK`.
_TEST_STEP, _KINK = 1e-8, 1e-10


def kinks(radii: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Where a positive, periodic function of the angle has kinks, in turns."""

    def bend(t: np.ndarray, step: float) -> np.ndarray:
        before, here, after = (radii(2 * np.pi * ((t + shift) % 1)) for shift in (-step, 0, step))
        return np.abs(before - 2 * here + after) / here

    step = 1 / SAMPLES
    bends = bend(np.arange(SAMPLES) * step, step)
    peaks = (bends >= np.roll(bends, 1)) & (bends > np.roll(bends, -1))
    t = step * np.flatnonzero(peaks & (bends > _CANDIDATE))
    while step > 1e-12 and len(t):
        step /= 2
        near = t[:, None] + step * np.arange(-2, 3)
        t = near[np.arange(len(t)), bend(near, step).argmax(axis=1)]
    return np.unique(t[bend(t, _TEST_STEP) > _KINK].round(11) % 1)
