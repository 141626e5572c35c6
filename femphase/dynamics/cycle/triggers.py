"""How to tell a cycle's turns, and the spikes of a burst, from one variable of a noisy path.

A Schmitt trigger fires when the variable rises through its upper level, but only once after each visit
below its lower one. So noise near a level does not count twice.
"""

from typing import NamedTuple

import numpy as np

from femphase.dynamics.cycle.limit_cycle import LimitCycle
from femphase.runtime.angles import firings

# The levels that are tried, as shares of the variable's range.
_LEVELS = np.arange(1, 20) / 20
# A spike rises and falls by this share of the range; and most variables are this alike at a burst's spikes.
_SPIKE_HEIGHT, _ALIKE = 0.25, 0.15
_NEARLY_AS_SAFE = 0.75
# A trigger with this many standard deviations to spare checks the count, on at most so many variables.
_SAFE, _MOST_VARIABLES = 4.0, 8


class Trigger(NamedTuple):
    axis: int
    low: float
    high: float
    shift: float = 0.0  # for an angle, which fires each time that it has gained this much more


def _fitting_levels(values: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """All pairs of levels that fire this often in a turn; and how far each is from a pair that does not."""
    from scipy.ndimage import distance_transform_cdt

    levels = values.min() + np.ptp(values) * _LEVELS
    slopes = np.sign(values - np.roll(values, 1))
    extrema = values[slopes != np.roll(slopes, -1)]
    fits = np.array(
        [[low >= high or len(firings(extrema, low, high)) == count for high in levels] for low in levels]
    )
    margins = np.full(fits.shape, len(levels)) if fits.all() else distance_transform_cdt(fits)
    low, high = np.nonzero(np.triu(fits, 2))
    return levels[low], levels[high], margins[low, high] * _LEVELS[0] * np.ptp(values)


def _moving(cycle: LimitCycle) -> np.ndarray:
    return np.flatnonzero(np.ptp(cycle.states.at_nodes, axis=0) > 1e-7 * cycle.orbit.sizes)


def turn_triggers(
    cycle: LimitCycle, deviations: np.ndarray, own_noise: np.ndarray, counted: int | None
) -> tuple[Trigger, ...]:
    """That which the noise is least likely to fool, and then others to check it by: one on its own variable,
    and some on other variables, which may slip against it. There are none if every variable rises and falls
    fully more than once in a turn. The variable that is to be `counted` comes first, however it fares.
    """
    states = cycle.states.at_nodes
    shift = np.broadcast_to(cycle.states.shift, states.shape[1])
    on_angles = [
        Trigger(k, 0.0, float(states[0, k]), float(shift[k])) for k in np.flatnonzero(shift).tolist()
    ]
    blurs = deviations + 1e-3 * cycle.orbit.units
    found: list[tuple[float, Trigger, Trigger]] = []
    plain = [axis for axis in _moving(cycle) if not shift[axis]]
    for axis in sorted(
        plain, key=lambda axis: (axis != counted) * np.median(blurs[:, axis]) / np.ptp(states[:, axis])
    )[:16]:
        values, blur = states[:, axis], blurs[:, axis]
        low, high, margins = _fitting_levels(values, 1)
        at_peak, at_trough = blur[values.argmax()], blur[values.argmin()]
        # In standard deviations: how far a path is from missing a level, from firing on a lesser peak, and
        # from being driven back across both levels against its drift.
        clearances = [
            (values.max() - high) / at_peak,
            (low - values.min()) / at_trough,
            margins / max(at_peak, at_trough),
            np.sqrt((high - low) * np.ptp(values) / (cycle.period * own_noise[axis] + 1e-300)),
        ]
        scores = np.min(clearances, axis=0)
        if len(scores) and scores.max() > 0:
            first, best = scores.argmax(), scores.max()
            distances = np.abs(low - low[first]) + np.abs(high - high[first])
            second = np.where(scores >= _NEARLY_AS_SAFE * best, distances, -1).argmax()
            main, check = (Trigger(int(axis), float(low[k]), float(high[k])) for k in (first, second))
            found.append((best, main, check))
    found.sort(key=lambda entry: -entry[0])
    least = _SAFE if on_angles or not found else min(_SAFE, _NEARLY_AS_SAFE * found[0][0])
    safe = on_angles + [trigger for score, trigger, _ in found if score >= least or trigger.axis == counted]
    safe.sort(key=lambda trigger: trigger.axis != counted)
    checks = [check for _, main, check in found if main == safe[0]]
    return (*safe[:_MOST_VARIABLES], *checks)


def burst_spikes(cycle: LimitCycle) -> tuple[int, Trigger] | None:
    """For a burst, the spikes in a turn and their trigger.

    A slaved variable may peak twice in one spike, but the other variables then differ between its peaks.
    """
    states, moving, found = cycle.states.at_nodes, _moving(cycle), []
    for axis in moving[np.broadcast_to(cycle.states.shift, states.shape[1])[moving] == 0]:
        values = states[:, axis]
        lows = values.min() + np.ptp(values) * _LEVELS[_LEVELS < 1 - _SPIKE_HEIGHT]
        spikes = max((firings(values, low, low + _SPIKE_HEIGHT * np.ptp(values)) for low in lows), key=len)
        if len(spikes) > 1:
            peaks = [
                start + np.roll(values, -start)[:length].argmax()
                for start, length in zip(spikes, np.diff(spikes, append=spikes[0] + len(values)))
            ]
            changes = (
                np.abs(np.diff(states[np.mod(peaks, len(values))][:, moving], axis=0))
                / cycle.orbit.units[moving]
            )
            if np.quantile(np.median(changes, axis=0), 0.6) < _ALIKE:
                low, high, margins = _fitting_levels(values, len(spikes))
                safety = np.minimum(margins, (high - low) / 2) / np.ptp(values)
                found += [
                    (safety[k], len(spikes), Trigger(int(axis), float(low[k]), float(high[k])))
                    for k in range(len(low))
                ]
    return max(found)[1:] if found else None
