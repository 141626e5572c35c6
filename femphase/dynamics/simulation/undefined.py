"""Paths that reach a place where the model is undefined.

A step that ends there is tried again, shorter. That is right if the true path cannot get there, as under
noise that fades like √x. If it can, the retries would act as a wall that nobody asked for. Feller's test
tells the two apart: from just inside the edge, can the drift or the noise carry a path over it?
"""

from typing import NamedTuple

import numpy as np

from femphase.dynamics.simulation.formulas import columns, named, where
from femphase.dynamics.simulation.step import Rule, Step
from femphase.model.expression import ordered, symbol
from femphase.model.sde import Sde

_PARTIAL_FUNCTIONS = {"sqrt", "log", "^", "asin", "acos", "lgamma", "bessely"}
# Against one step: how far inside the edge the test starts, and for how long the noise and the drift act.
# Constant noise then goes a thousand times that far, and noise that fades like √x a thirtieth as far.
_INSIDE, _NOISE_TIME, _DRIFT_TIME = 1e-9, 1e-12, 1e-6
# The edge is sought this many steps' worth of motion away.
_REACHES, _MOST_TRIALS = (1.0, 3.0, 9.0, 27.0), 4
_PARTS = np.geomspace(1e-4, 1, 14)


class Trespass(NamedTuple):
    place: np.ndarray  # just beyond the edge
    axis: int  # the variable whose motion takes a path over it


def may_be_undefined(sde: Sde) -> bool:
    if sde.drift_graphs is None or sde.noise_graphs is None:
        return True
    nodes = ordered([*sde.drift_graphs, *(entry for row in sde.noise_graphs for entry in row)])
    return any(
        node.op in _PARTIAL_FUNCTIONS
        and not (node.op == "^" and node.args[1].op == "number" and node.args[1].value % 1 == 0)
        for node in nodes
    )


class Brinks(Rule):
    """It leaves the last state from which a step failed as `brink`, and its length as `brink_step`."""

    def act(self, step: Step) -> None:
        brink = named("brink", len(step.end))
        step.assignments |= columns("brink", [where(step.has_failed, *pair) for pair in zip(step.end, brink)])
        step.assignments["brink_step"] = where(step.has_failed, step.length, symbol("brink_step"))


def crossings_near(sde: Sde, state: np.ndarray, duration: float, scale: np.ndarray) -> list[Trespass]:
    """Edges that a true path can cross, within the reach of some steps of this duration."""

    def are_undefined(points: np.ndarray) -> np.ndarray:
        drift, noise = sde.drift_and_noise(points.T, scale)
        return np.isnan(drift).any(axis=0) | np.isnan(noise).any(axis=(0, 1))

    def moves(point: np.ndarray, drift_time: float, noise_time: float) -> np.ndarray:
        drift, noise = (part[..., 0] for part in sde.drift_and_noise(point[:, None], scale))
        kicks = np.sqrt(noise_time) * noise.T
        return np.vstack([drift_time * drift, noise_time * drift + kicks, noise_time * drift - kicks])

    found = []
    with np.errstate(all="ignore"):
        trials = np.multiply.outer(_REACHES, moves(state, duration, duration)).reshape(-1, len(state))
        for move in trials[np.isfinite(trials).all(axis=1) & are_undefined(state + trials)][:_MOST_TRIALS]:
            low, high = 0.0, 1.0
            while high - low > _INSIDE / 2:
                shares = np.linspace(low, high, 33)
                first = max(1, int(are_undefined(state + shares[:, None] * move).argmax()))
                low, high = shares[first - 1 : first + 1]
            inside = state + (low - _INSIDE) * move
            nudges = moves(inside, _DRIFT_TIME * duration, _NOISE_TIME * duration)
            if (np.isfinite(nudges).all(axis=1) & are_undefined(inside + nudges)).any():
                # The variable that crosses with the least part of its own nudge.
                parts = np.multiply.outer(np.outer(_PARTS, [-1, 1]), np.diag(np.abs(nudges).max(axis=0)))
                leaves = are_undefined(inside + parts.reshape(-1, len(state))).reshape(-1, len(state))
                found.append(Trespass(state + high * move, int(leaves.sum(axis=0).argmax())))
    return found
