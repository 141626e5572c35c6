"""Periodic forcing that is written as an angle which advances by itself.

Such an angle always turns, so its period is the drive's, whatever the rest of the model does.
"""

from dataclasses import dataclass

import numpy as np

from femphase.dynamics.cycle.conserved import ConservedSums
from femphase.dynamics.cycle.vector_field import vector_field
from femphase.dynamics.survey.explorer import attractors_from_state, attractors_with_no_noise, survey
from femphase.dynamics.survey.footprint import circled_place
from femphase.dynamics.survey.hints import Hints
from femphase.dynamics.survey.periodicity import periods_of
from femphase.model.model import Model, has_noise, sde_of
from femphase.runtime.angles import turns_along
from femphase.runtime.errors import FemphaseError, collected_warnings

# The drive is held at so many places in its cycle, to see whether the rest then oscillates.
_HELD = 4
# Paths that keep step with the drive end within a turn of it, so each may differ by that much.
_SLACK = 1.0


@dataclass(frozen=True)
class DrivenRhythm:
    """A model whose other variables have a rhythm of their own."""

    axis: int  # of the drive
    period: float | None  # of the rest, roughly, if its noisy paths circle some place
    keeps_step: bool  # whether they made one turn in each of the drive's

    def note(self, names: tuple[str, ...]) -> str:
        """For a result that counts the drive's turns."""
        drive, others = names[self.axis], names[: self.axis] + names[self.axis + 1 :]
        rest = ", ".join(others[:4]) + ", ..." * (len(others) > 4)
        found = (
            "It need not be the period of their rhythm."
            if self.period is None
            else "They kept step with it along the simulated paths, but rare slips would not show."
            if self.keeps_step
            else f"Their own mean period is about {self.period:.3g}."
        )
        return (
            f"{drive} advances by itself and drives {rest}, which have a rhythm of their own. This period "
            f"comes from counting the turns of {drive}. {found} To count those of "
            f"another variable, name it with «turn»."
        )


def driven_rhythm(model: Model, hints: Hints) -> DrivenRhythm | None:
    periods = periods_of(model) if len(model.variables) > 2 else np.zeros(0)
    drives = [axis for axis in np.flatnonzero(periods).tolist() if _advances_by_itself(model, axis)]
    if not drives:
        return None
    try:
        with collected_warnings():
            return _explored(model, hints, drives[0], periods[drives[0]])
    except FemphaseError:
        return None  # The method will meet the same obstacle, and say what it is.


def _advances_by_itself(model: Model, axis: int) -> bool:
    dim = len(model.variables)
    states = np.random.default_rng(0).uniform(-1, 1, (2, 60, dim)) * np.repeat([0.1, 1, 30], 20)[:, None]
    states[..., axis] = states[0, :, axis]
    first, second = (vector_field(sde_of(model)).drift(part, np.ones(dim))[:, axis] for part in states)
    is_defined = np.isfinite(first + second)
    return bool(first[is_defined].any() and (first == second)[is_defined].all())


def _explored(model: Model, hints: Hints, axis: int, turn: float) -> DrivenRhythm | None:
    rest = np.delete(np.arange(len(model.variables)), axis)
    if not has_noise(model):
        found = attractors_with_no_noise(model, hints)
        is_own = bool(found) and _oscillates_when_held(model, found[0].points[0], axis, turn)
        return DrivenRhythm(axis, None, False) if is_own else None
    visits = survey(model, hints, hints.box(model), needs_turns=False).quiet.visits
    place, period, keeps_step = circled_place(visits.paths[..., rest]), None, True
    if place is not None:
        turns = turns_along(place.angles.reshape(visits.durations.shape)).mean()
        drive_turns = np.abs(visits.paths[:, -1, axis] - visits.paths[:, 0, axis]).mean() / turn
        period = float(visits.durations.sum(axis=1).mean() / turns)
        keeps_step = bool(abs(turns - drive_turns) < _SLACK)
    if keeps_step and not _oscillates_when_held(model, visits.paths[0, -1], axis, turn):
        return None
    return DrivenRhythm(axis, period, keeps_step)


def _oscillates_when_held(model: Model, state: np.ndarray, axis: int, turn: float) -> bool:
    rest, unit = np.delete(np.arange(len(state)), axis), np.eye(len(state))
    for value in turn * np.arange(_HELD) / _HELD:
        held = ConservedSums(rest, unit[rest], value * unit[axis]).reduced_model(model)
        if any(attractor.orbit for attractor in attractors_from_state(held, state[rest])):
            return True
    return False
