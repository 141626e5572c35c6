"""A model's drift at each value of one parameter."""

from functools import lru_cache

import numpy as np

from femphase.dynamics.cycle.vector_field import VectorField
from femphase.dynamics.survey.periodicity import periods_of
from femphase.model.model import Model, sde_with, without_noise
from femphase.model.sde import Sde
from femphase.runtime.angles import the_short_way

# The step of the drift's difference in the parameter, against the parameter's scale.
_DIFFERENCE = 1e-7
# A parameter that keeps its sign is measured against at most this many times its size.
_SIZES = 5.0


class ModelFamily:
    def __init__(self, model: Model, name: str, low: float, high: float) -> None:
        self.model, self.name, self.low, self.high = model, name, low, high
        self.periods, self._quiet = periods_of(model), without_noise(model)
        self.quiet_sde = lru_cache(maxsize=8)(self._quiet_sde)
        self.field = lru_cache(maxsize=8)(self._field)

    def _quiet_sde(self, value: float) -> Sde:
        return sde_with(self._quiet, self.name, value)

    def _field(self, value: float) -> VectorField:
        return VectorField(self.quiet_sde(value))

    def varied(self, value: float) -> tuple[VectorField, float]:
        """The field a small step on, toward the middle of the range; and that step."""
        step = float(np.copysign(_DIFFERENCE * self.scale(value), self.low + self.high - 2 * value))
        step = float(np.copysign(max(abs(step), 1e-11 * abs(value)), step))
        return self.field(value + step), (value + step) - value

    def scale(self, value: float) -> float:
        """The change that counts as large at this value."""
        width = self.high - self.low
        return min(width, _SIZES * abs(self.clipped(value))) if self.low * self.high > 0 else width

    def clipped(self, value: float) -> float:
        return min(max(value, self.low), self.high)

    def offsets(self, states: np.ndarray, origin: np.ndarray) -> np.ndarray:
        return the_short_way(states - origin, self.periods)
