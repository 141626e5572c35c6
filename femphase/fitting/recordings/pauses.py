"""Intervals that are far too long to be turns."""

import numpy as np

from femphase.fitting.recordings.drift import running_median

# A pause is this many median intervals long, and this many times as far out as the 95th percentile on a
# logarithmic scale. That is six standard deviations for log-normal intervals.
_PAUSE, _PAUSE_TAIL = 2.5, 3.5
# The shortest running median that two pauses in a row do not raise.
_NEIGHBOURS = 5


def are_pauses(intervals: np.ndarray) -> np.ndarray:
    """Against all the intervals; or against their neighbours, since the rate may differ between pauses."""
    if len(intervals) < 2:
        return np.zeros(len(intervals), bool)
    is_long = intervals > _PAUSE * np.median(intervals)
    if not is_long.any():
        return is_long
    return is_long & (_outliers(intervals) | _outliers(intervals / running_median(intervals, _NEIGHBOURS)))


def _outliers(lengths: np.ndarray) -> np.ndarray:
    """Each of the longest third is judged by the shorter ones alone, or pauses would hide each other.

    Long intervals that are more common than that alternate with the short ones, as part of the rhythm.
    """
    ordered, counts = np.sort(lengths), np.arange(2 * len(lengths) // 3, len(lengths))
    median, long = ordered[counts // 2], ordered[np.ceil(0.95 * (counts - 1)).astype(int)]
    is_far = ordered[counts] > median * np.maximum(_PAUSE, (long / median) ** _PAUSE_TAIL)
    return lengths >= min(ordered[counts][is_far], default=np.inf)
