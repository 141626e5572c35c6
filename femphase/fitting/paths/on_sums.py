"""A phase in the variables that conserved sums leave free, seen in all of the model's variables."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from femphase.dynamics.cycle.conserved import ConservedSums
from femphase.fem.conditional import PhaseMeans
from femphase.fitting.paths.cloud import StatePhase


@dataclass(frozen=True, eq=False)
class PhaseOnSums(StatePhase):
    """It is NaN at a state with other sums, which has another period."""

    inner: StatePhase
    sums: ConservedSums

    @property
    def states(self) -> np.ndarray:  # type: ignore[override]
        return self.sums.expanded(self.inner.states)

    @property
    def weights(self) -> np.ndarray:  # type: ignore[override]
        return self.inner.weights

    @property
    def phases(self) -> np.ndarray:
        return self.inner.phases

    @property
    def direction(self) -> int:
        return self.inner.direction

    @property
    def angle(self) -> tuple[int, float] | None:
        found = self.inner.angle
        return found and (int(self.sums.kept[found[0]]), found[1])

    def __call__(self, states: np.ndarray) -> np.ndarray:
        return self.inner(self.sums.reduced(states))

    def gradient(self, states: np.ndarray) -> np.ndarray:
        return self.sums.covectors(self.inner.gradient(self.sums.reduced(states)))

    def with_gradient(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        phases, gradients = self.inner.with_gradient(states[:, self.sums.kept])
        return phases, self.sums.covectors(gradients)

    def mean_cycle(self) -> np.ndarray:
        return self.sums.expanded(self.inner.mean_cycle())

    def level_points(self, level: float) -> np.ndarray:
        return self.sums.expanded(self.inner.level_points(level))

    def level_sets(self, levels: Sequence[float]) -> list[np.ndarray]:
        return [self.sums.expanded(points) for points in self.inner.level_sets(levels)]


def on_sums(phase: StatePhase, sums: ConservedSums) -> StatePhase:
    return PhaseOnSums(phase, sums) if len(sums.removed) else phase


def means_on_sums(means: PhaseMeans, sums: ConservedSums) -> PhaseMeans:
    density, *gradient, diffusion = means.series
    return PhaseMeans(np.vstack([density, sums.covectors(np.transpose(gradient)).T, diffusion]))
