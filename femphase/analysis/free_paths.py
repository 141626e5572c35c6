"""Noisy paths of a solved model, from the states that it visits in the long run."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from femphase.dynamics.simulation.box_walls import BoxWalls
from femphase.dynamics.simulation.mesh_walls import MeshWalls
from femphase.dynamics.simulation.resets import firing_rules
from femphase.dynamics.simulation.step import Rule
from femphase.dynamics.simulation.stepper import Ends, Stepper
from femphase.dynamics.survey.natural_bounds import natural_bounds, on_noisy_axes
from femphase.dynamics.survey.periodicity import periods_of
from femphase.model.model import Model, sde_of


@dataclass(frozen=True, eq=False)
class FreePaths:
    """With no `walls`, they keep only to the model's own limits."""

    model: Model
    states: np.ndarray
    weights: np.ndarray
    walls: MeshWalls | None = None

    def stepper(self, *rules: Rule) -> Stepper:
        sde = sde_of(self.model)
        box = natural_bounds(sde, self.states, self._scale, False)
        walls = self.walls or BoxWalls(box if sde.noise_graphs is None else on_noisy_axes(sde, box))
        return Stepper(sde, [*firing_rules(sde), walls, *rules])

    def starts(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return rng.choice(self.states, count, p=self.weights / self.weights.sum())

    def run(
        self,
        stepper: Stepper,
        starts: np.ndarray,
        rng: np.random.Generator,
        given: Mapping[str, Any] | None = None,
        **options: Any,
    ) -> Ends:
        """The options are those of `Stepper.run`."""
        places = self.walls.given(starts) if self.walls else {}
        return stepper.run(
            starts, self._scale, rng, places | dict(given or {}), widest=self._widest, **options
        )

    @cached_property
    def _scale(self) -> np.ndarray:
        """A mesh's states reach to its walls, far beyond the paths."""
        likely = self.states[self.weights > 1e-3 * self.weights.mean()]
        return np.ptp(likely, axis=0) + 1e-3 * np.abs(likely).max(axis=0) + 1e-12

    @cached_property
    def _widest(self) -> np.ndarray:
        periods = periods_of(self.model)
        return np.where(periods > 0, periods, np.inf)
