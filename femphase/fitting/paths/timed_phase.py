"""The phase of a motion whose orbit could not be solved for: a state is timed to the start of a turn."""

from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from femphase.dynamics.cycle.timing import TurnTimer
from femphase.fitting.paths.cloud import StatePhase, direction_of
from femphase.runtime.angles import TURN, centered
from femphase.runtime.errors import InputError


def refuse_response(*_: object) -> NoReturn:
    raise InputError(
        "This result has no response to small changes: its orbit could not be solved for, and its period "
        "comes from counting turns. Compare the periods of two solves, or make the bursts shorter."
    )


@dataclass(frozen=True, eq=False)
class TimedPhase(StatePhase):
    """Its states are one turn, in order. The timer's period is the one that was counted."""

    timer: TurnTimer
    states: np.ndarray
    weights: np.ndarray
    offset: float = 0.0

    @property
    def phases(self) -> np.ndarray:
        return (TURN * (np.cumsum(self.weights) - self.weights) - self.offset) % TURN

    @property
    def direction(self) -> int:
        return direction_of(self.states[:, :2], self.phases, self.weights)

    def __call__(self, states: np.ndarray) -> np.ndarray:
        found, is_finite = np.full(len(states), np.nan), np.isfinite(states).all(axis=1)
        if is_finite.any():
            found[is_finite] = self.timer.time_to_turn(states[is_finite])
        return -TURN * found / self.timer.rough_period - self.offset

    def gradient(self, states: np.ndarray) -> np.ndarray:
        refuse_response()

    def with_gradient(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        from scipy.spatial import KDTree

        nearest = KDTree(self.states / self.timer.scale).query(np.nan_to_num(states) / self.timer.scale)[1]
        return self.phases[nearest], np.full(states.shape, np.nan)

    def mean_cycle(self) -> np.ndarray:
        return np.vstack([self.states, self.states[:1]])

    def level_points(self, level: float) -> np.ndarray:
        return self.states[[np.abs(centered(self.phases - level)).argmin()]]
