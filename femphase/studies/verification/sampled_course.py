"""Return times of paths with no walls, for a solution that has no mesh."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from femphase.dynamics.simulation.box_walls import BoxWalls
from femphase.dynamics.simulation.formulas import greatest, named, where
from femphase.dynamics.simulation.return_timer import Reading, ReturnTimer
from femphase.dynamics.simulation.step import Step
from femphase.dynamics.simulation.stepper import Stepper
from femphase.dynamics.survey.natural_bounds import natural_bounds
from femphase.fitting.paths.cloud import StatePhase
from femphase.model.compiled.routines import Routine
from femphase.model.expression import Node, apply, number, symbol
from femphase.model.model import Model, axes_of, sde_of
from femphase.runtime import checks
from femphase.runtime.angles import TURN, centered
from femphase.runtime.errors import InputError
from femphase.studies.verification.experiment import Course

# The phase costs far more than a step, so it is read only once in this many, until the section is this near.
_STEPS_PER_READING, _NEAR = 3, 0.25


@dataclass(frozen=True)
class Threshold:
    """The section where one variable rises through a level."""

    axis: int
    level: float

    @classmethod
    def named(cls, section: Mapping[str, float], model: Model) -> "Threshold":
        names = axes_of(model)
        if len(checks.table("The section", section, names)) != 1:
            raise InputError(f"A threshold is one variable and its level, such as {{{names[0]!r}: 0.0}}.")
        ((name, level),) = section.items()
        return cls(names.index(name), checks.finite("The threshold", level))


def _scale(cloud: StatePhase) -> np.ndarray:
    return np.ptp(cloud.states, axis=0) + 1e-12


def threshold_points(model: Model, cloud: StatePhase, threshold: Threshold) -> np.ndarray:
    """The samples that rise fastest through the level, carried onto it along their drift."""
    scale, gaps = _scale(cloud), threshold.level - cloud.states[:, threshold.axis]
    drift = sde_of(model).drift_and_noise(cloud.states.T, scale)[0].T
    rising = np.flatnonzero(drift[:, threshold.axis] > 0)
    near = rising[np.argsort(np.abs(gaps[rising]))[:100]]
    near = near[np.abs(gaps[near]) < 0.05 * scale[threshold.axis]]
    if not len(near):
        raise InputError(
            f"The paths do not rise through {threshold.level:g}. Choose a level within their range."
        )
    points = cloud.states[near] + (gaps[near] / drift[near, threshold.axis])[:, None] * drift[near]
    # A hair beyond it, since a round number is where a rate such as x/(1 - exp(-x)) is 0/0.
    points[:, threshold.axis] += 1e-9 * scale[threshold.axis]
    phases = cloud.with_gradient(points)[0]
    return points[np.argsort(centered(phases - phases[0]))]


def sampled_course(
    model: Model, cloud: StatePhase, period: float, threshold: Threshold | None, starts: np.ndarray
) -> Course:
    """With no `threshold`, the section is the isochron through each start."""
    sde, scale = sde_of(model), _scale(cloud)

    def phase_where_due(rows: np.ndarray) -> np.ndarray:
        is_due, found = rows[0] > 0, np.zeros_like(rows)
        if is_due.any():
            phases, gradients = cloud.with_gradient(rows[1:, is_due].T)
            found[:, is_due] = np.vstack([phases, gradients.T]) / TURN
        return found

    timer = ReturnTimer(partial(_reading, Routine(phase_where_due, 1 + sde.dim), threshold, scale), period)
    stepper = Stepper(sde, [BoxWalls(natural_bounds(sde, cloud.states, scale)), timer])
    return Course(stepper, scale, {"first_turns": cloud.with_gradient(starts)[0] / TURN})


def _reading(phase: Routine, threshold: Threshold | None, scale: np.ndarray, step: Step) -> Reading:
    """Between readings ∇θ is held, which leaves the control variate's mean at zero."""
    dim, steps = len(step.end), symbol("steps")
    is_due = apply("floor", steps / _STEPS_PER_READING + 0.1) * _STEPS_PER_READING >= steps
    is_due = step.is_taken * greatest(is_due, (symbol("gap") < _NEAR) * (threshold is None))
    turns, *gradient = phase([is_due, *step.end])
    turns = where(is_due, turns - symbol("first_turns"), symbol("turns"))
    gradient = [where(is_due, new, old) for new, old in zip(gradient, named("gradient", dim))]
    step.stops.append(where(abs(turns) < np.inf, 0, 1))
    if threshold is None:
        return Reading(turns, lambda made: 1 - made, gradient, gradient, [])
    slope = [number((a == threshold.axis) / scale[a]) for a in range(dim)]
    return Reading(turns, _gap_below(threshold, scale, step), slope, gradient, [])


def _gap_below(threshold: Threshold, scale: np.ndarray, step: Step) -> Callable[[Node], Node]:
    """A threshold counts once the path has made half a turn and lies below it."""
    below = (threshold.level - step.end[threshold.axis]) / scale[threshold.axis]

    def gap(turns: Node) -> Node:
        is_armed = step.assignments["is_armed"] = greatest(symbol("is_armed"), (turns > 0.5) * (below > 0))
        return where(is_armed, below, 1)

    return gap
