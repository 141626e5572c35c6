"""The equilibria and the stable cycles that a search finds at one value of the parameter."""

from functools import cached_property

import numpy as np

from femphase.dynamics.continuation.cycles import Periodic
from femphase.dynamics.continuation.family import ModelFamily
from femphase.dynamics.continuation.rests import Rest
from femphase.dynamics.survey.attractors import Attractor
from femphase.dynamics.survey.explorer import amounts_at_start, attractors_with_no_noise, quick_search
from femphase.dynamics.survey.frames import reach_at
from femphase.dynamics.survey.hints import Hints
from femphase.model.model import Model, without_noise

# A variable is measured against at least this share of its largest size among the equilibria and the start.
_LEAST_SIZE = 0.05
_MOST_RESTS = 12


class Seeds:
    """`own_value` is the one that the initial state was meant for."""

    def __init__(self, family: ModelFamily, hints: Hints, own_value: float) -> None:
        self._family, self._hints, self.own_value = family, hints, own_value
        self._amounts = amounts_at_start(self._model(own_value), hints)

    @cached_property
    def _quiet(self) -> Model:
        return without_noise(self._family.model)

    def _model(self, value: float) -> Model:
        return self._quiet.with_parameters(**{self._family.name: value})

    def allow(self, rest: Rest) -> bool:
        is_beyond = self._family.field(rest.value).switching.is_beyond_threshold(rest.state)
        return not is_beyond and (self._amounts is None or self._amounts.allow(rest.state))

    def at(self, value: float, with_cycles: bool) -> tuple[list[Rest], list[Periodic]]:
        states, attractors = quick_search(self._model(value), self._amounts, with_cycles)
        return self._rests(value, states), self._cycles(value, attractors)

    def own_cycles(self) -> list[Periodic]:
        """That which the initial state leads to, however long it takes."""
        if self._hints.initial is None:
            return []
        return self._cycles(
            self.own_value, attractors_with_no_noise(self._model(self.own_value), self._hints)
        )

    def _cycles(self, value: float, attractors: list[Attractor]) -> list[Periodic]:
        seeds = (Periodic.on(self._family, value, one.orbit) for one in attractors if one.orbit)
        return [seed for seed in seeds if seed]

    def _rests(self, value: float, states: list[np.ndarray]) -> list[Rest]:
        if not states:
            return []
        largest = np.abs(states + ([] if self._amounts is None else [self._amounts.inner])).max(axis=0)
        reach = None if largest.all() else reach_at(self._family.quiet_sde(value), states[0])
        sizes = np.where(largest > 0, _LEAST_SIZE * largest, 1.0 if reach is None else reach)
        found = (Rest.near(self._family, value, state, sizes) for state in states[:_MOST_RESTS])
        return [rest for rest in found if rest and self._is_smooth(rest)]

    def _is_smooth(self, rest: Rest) -> bool:
        """A polar model may have no one Jacobian at its origin."""
        if self._family.model.coordinates != "polar" or np.abs(rest.state).max() > 1e-9:
            return True
        beside = 1e-30 * np.array([[1, 0], [-0.6, 0.8]])
        one, other = self._family.field(rest.value).jacobian(beside, rest.units)
        return bool(np.allclose(one, other, 0, 1e-6 * np.abs(one).max()))
