"""What counts as a turn. It is chosen once, and a mesh's cut, a path's trigger and a reset all follow it."""

from dataclasses import dataclass

import numpy as np

from femphase.dynamics.survey.backbone import Backbone
from femphase.dynamics.survey.drives import DrivenRhythm, driven_rhythm
from femphase.dynamics.survey.hints import Hints
from femphase.dynamics.survey.periodicity import periods_of
from femphase.model.model import Model, axes_of, fires_at_a_level, has_events, sde_of
from femphase.runtime import checks
from femphase.runtime.angles import own_turns
from femphase.runtime.errors import InputError


@dataclass(frozen=True)
class Turn:
    """With no `variable`, it is one turn of the model's own rhythm, or of its first angle that advances."""

    variable: str | None = None
    # An angle that drives the rest, but with which the rest does not keep step. Its turns are not meant.
    unlocked_drive: str | None = None
    # A drive whose turns a method may count for want of better, and must then say so.
    driven: DrivenRhythm | None = None

    def axis_in(self, model: Model) -> int | None:
        """The model may have lost the variable to a conserved sum."""
        return axes_of(model).index(self.variable) if self.variable in axes_of(model) else None

    def may_be_of(self, angle: str) -> bool:
        return angle == self.variable if self.variable else angle != self.unlocked_drive

    def suits_a_cut(self, model: Model) -> bool:
        """A mesh along an angle can count only that angle's turns."""
        angles = [name for name, period in zip(axes_of(model), periods_of(model)) if period]
        return self.driven is None and all(map(self.may_be_of, angles))

    def is_the_cycle(self, model: Model, backbone: Backbone) -> bool:
        return bool(backbone.orbit) and not self.unlocked_drive and self.count_in_cycle(model, backbone) == 1

    def count_in_cycle(self, model: Model, backbone: Backbone) -> int:
        """How many of these turns make up the stable cycle."""
        assert backbone.orbit is not None
        if self.variable is None:
            return 1
        curve, axis = backbone.orbit.states, axes_of(model).index(self.variable)
        states = backbone.sums.expanded(curve(np.append(curve.times, curve.times[0] + curve.period)))
        if np.ptp(states[:, axis]) <= 1e-7 * np.abs(states[:, axis]).max() + 1e-300:
            return 0
        return round(own_turns(states[None, :, axis], periods_of(model)[axis])[0])


def checked_variable(model: Model, given: object) -> str | None:
    """A polar model is solved in x and y, where the turns of its angle are the default."""
    if given is None or model.coordinates == "polar" and given == "theta":
        return None
    name = checks.choice("variable in turn:", given, axes_of(model))
    if fires_at_a_level(model) and (reset := sde_of(model).reset) and model.variables[reset.axis] != name:
        raise InputError(
            f"With a reset, a turn is one spike of {model.variables[reset.axis]}, so those of {name} cannot "
            "be counted. Leave out «turn»."
        )
    return name


def choose_turn(model: Model, given: str | None, hints: Hints) -> Turn:
    driven = None if has_events(model) else driven_rhythm(model, hints)
    if driven is None or given == model.variables[driven.axis]:
        return Turn(given)
    is_unlocked = driven.period is not None and not driven.keeps_step
    return Turn(given, model.variables[driven.axis] if is_unlocked else None, None if given else driven)
