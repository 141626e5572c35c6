"""A model's equation on either side of a parameter's value, for derivatives by central differences."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from femphase.model.model import Model, parameter_named, parameters_in_steps, sde_of, sde_with
from femphase.model.sde import Sde
from femphase.runtime.errors import InputError

T = TypeVar("T", float, np.ndarray)
# The step, against the value. Its square is the error, and a function's numerical derivatives forbid a
# smaller one.
_STEP = 1e-4
# At 0 nothing gives a scale, and the other side may be undefined, as for a noise's strength.
_STEP_FROM_ZERO = 1e-8


@dataclass(frozen=True)
class Variation:
    name: str
    values: tuple[float, float]
    equations: tuple[Sde, Sde]
    model: Model

    @classmethod
    def of(cls, model: Model, given: str, may_move_jumps: bool = False) -> "Variation":
        name = parameter_named(model, given)
        if name in parameters_in_steps(model) and not may_move_jumps:
            raise InputError(
                f"{name} moves a jump of the model (heav, sign, floor or a comparison), whose derivative is "
                "not covered. Write the jump as a steep tanh."
            )
        value = model.parameters[name]
        if value == 0:
            return cls(
                name, (0.0, _STEP_FROM_ZERO), (sde_of(model), sde_with(model, name, _STEP_FROM_ZERO)), model
            )
        low, high = value * (1 - _STEP), value * (1 + _STEP)
        return cls(name, (low, high), (sde_with(model, name, low), sde_with(model, name, high)), model)

    def quotient(self, low: T, high: T) -> T:
        return (high - low) / (self.values[1] - self.values[0])

    def slope(self, quantity: Callable[[Sde], T]) -> T:
        return self.quotient(quantity(self.equations[0]), quantity(self.equations[1]))

    @property
    def refractory_slope(self) -> float:
        return self.slope(lambda sde: sde.reset.refractory if sde.reset else 0.0)
