"""Points of a mean cycle that mean the same for every method and every value of the parameters."""

from typing import NamedTuple

import numpy as np

from femphase.runtime.angles import TURN, centered

# As a share of the variable's range.
_AT_TOP = 0.01


class MeanCycle(NamedTuple):
    """The mean state on each isochron, in order along one turn."""

    phases: np.ndarray
    states: np.ndarray  # (phases, variables)
    rates: np.ndarray | None = None  # of their change. Small errors move these zeros less than a flat peak.

    def landmark(self, name: str, axis: int) -> float:
        """The phase of a variable's peak or trough, or of its last pass through mid-range before one."""
        sign = 1 if name in ("peak", "rise") else -1
        values = sign * self.states[:, axis]
        top = int(values.argmax())
        if name in ("peak", "trough"):
            rates = np.zeros_like(values) if self.rates is None else sign * self.rates[:, axis]
            turning = np.flatnonzero((rates > 0) & (np.roll(rates, -1) <= 0))
            # At a reset, a variable peaks while its drift still raises it.
            turning = turning[values[turning] > values[top] - _AT_TOP * np.ptp(values)]
            if len(turning):
                return self._zero_after(rates, int(turning[values[turning].argmax()]))
            return self._vertex(values, top)
        above = values - (values.max() + values.min()) / 2
        before = top - int((np.roll(above, -top - 1)[::-1] < 0).argmax())
        return self._zero_after(above, before)

    def where_angle_is_zero(self, axis: int, period: float) -> float:
        angles = centered(TURN * self.states[:, axis] / period)
        following = np.roll(angles, -1)
        is_crossing = (angles * following <= 0) & (np.abs(following - angles) < np.pi)
        return self._zero_after(angles, int(is_crossing.argmax()))

    def _zero_after(self, values: np.ndarray, k: int) -> float:
        pair = np.array([k, k + 1]) % len(values)
        (first, second), (start, end) = values[pair], self.phases[pair]
        return float(start + centered(end - start) * first / (first - second + 1e-300))

    def _vertex(self, values: np.ndarray, k: int) -> float:
        """Of the parabola through a highest point and its neighbours."""
        sides = np.array([k - 1, k + 1]) % len(values)
        offsets, drops = centered(self.phases[sides] - self.phases[k]), values[k] - values[sides]
        bend = drops[0] * offsets[1] - drops[1] * offsets[0]
        shift = (drops[0] * offsets[1] ** 2 - drops[1] * offsets[0] ** 2) / (2 * bend) if bend else 0.0
        return float(self.phases[k] + shift)
