"""States for one signal, so that its phase has a picture: the plane of its amplitude and its phase."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from femphase.fitting.paths.cloud import StatePhase
from femphase.runtime.angles import TURN, centered

# The ends of the three variables' names.
PARTS = ("cos", "sin", "rest")
# The points on a mean cycle.
RING = 400


@dataclass(frozen=True, eq=False)
class PolarPhase(StatePhase):
    """The angle of the first two variables. The third is the signal less its mean waveform."""

    states: np.ndarray

    @cached_property
    def weights(self) -> np.ndarray:  # type: ignore[override]
        return np.full(len(self.states), 1 / len(self.states))

    @cached_property
    def phases(self) -> np.ndarray:
        return self(self.states) % TURN

    @property
    def direction(self) -> int:
        return 1

    def __call__(self, states: np.ndarray) -> np.ndarray:
        return np.arctan2(states[:, 1], states[:, 0])

    def gradient(self, states: np.ndarray) -> np.ndarray:
        x, y, _ = states.T
        with np.errstate(all="ignore"):
            radii = np.hypot(x, y)[:, None]
            return np.column_stack([-y, x, 0 * x]) / radii / radii

    def with_gradient(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self(states), self.gradient(states)

    def mean_cycle(self) -> np.ndarray:
        angles = np.linspace(0, TURN, RING, endpoint=False)
        return np.hypot(*self.states.T[:2]).mean() * np.column_stack(
            [np.cos(angles), np.sin(angles), 0 * angles]
        )

    def level_points(self, level: float) -> np.ndarray:
        near = self.states[np.argsort(np.abs(centered(self.phases - level)))[:200]]
        radii = np.hypot(*near.T[:2])
        return np.column_stack([radii * np.cos(level), radii * np.sin(level), near[:, 2]])[np.argsort(radii)]
