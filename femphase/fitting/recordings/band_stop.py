"""Taking the bands of other rhythms and of hum out of a signal."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.fft import dct, idct, next_fast_len

from femphase.fitting.recordings.gaps import Bridged

# A band is its middle and its half width, in cycles per sample.
Band = tuple[float, float]

# A faster rhythm's band reaches this share of the way to the rhythm that is kept, or of its own frequency.
_REACH = 0.35


def band_of(other: float, kept: float) -> Band:
    """For a rhythm with the `other` period. A slower one goes with all that is slower still."""
    if other > kept:
        return 0.0, 1 / math.sqrt(other * kept)
    return 1 / other, _REACH * (1 / other - 1 / kept)


def without(signal: Bridged, bands: Sequence[Band]) -> Bridged:
    if not bands:
        return signal
    length = len(signal.values)
    size = next_fast_len(length, real=True)
    spectrum = dct(np.pad(signal.values, (0, size - length), "reflect"))
    for middle, half in bands:
        # The top is flat, and the flanks are soft enough not to ring. The mean stays.
        near = np.arange(
            max(1, int(2 * size * (middle - 2 * half))), min(size, int(2 * size * (middle + 2 * half)))
        )
        spectrum[near] *= -np.expm1(-(((near / (2 * size) - middle) / half) ** 8))
    return replace(signal, values=idct(spectrum)[:length])
