"""Walls at constant values of the variables, such as a concentration's floor at 0. They mirror a path."""

import math

import numpy as np

from femphase.dynamics.simulation.formulas import Vector, greatest, least
from femphase.dynamics.simulation.step import Rule, Step
from femphase.model.expression import ZERO


def no_box(dim: int) -> np.ndarray:
    return np.outer([-1, 1], np.full(dim, np.inf))


class BoxWalls(Rule):
    def __init__(self, box: np.ndarray) -> None:
        """The lowest and the highest corner (2, dim). A side that is infinite costs nothing."""
        self._sides = box.T.tolist()

    def inside(self, point: Vector) -> Vector:
        mirrored = []
        for x, (low, high) in zip(point, self._sides):
            if math.isfinite(low):
                x = greatest(x, 2 * low - x)
            if math.isfinite(high):
                x = least(x, greatest(2 * high - x, low))
            mirrored.append(x)
        return mirrored

    def act(self, step: Step) -> None:
        mirrored = self.inside(step.end)
        step.push = [ZERO if new is old else new - old for new, old in zip(mirrored, step.end)]
        step.end = mirrored
