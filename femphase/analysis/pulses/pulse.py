"""A pulse as the user gave it, checked; and what the methods find for it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from femphase.dynamics.cycle.vector_field import vector_field
from femphase.model.model import Model, name_in, sde_of, unused_parameters
from femphase.runtime import checks
from femphase.runtime.errors import InputError, collected_warnings


class Shifts(NamedTuple):
    """For each phase. All but the first two are for warnings."""

    values: np.ndarray
    errors: np.ndarray
    coherence: np.ndarray  # the length of the mean of exp(i shift), which is 1 if all paths agree
    lost: np.ndarray  # the share of the paths that never come back to the rhythm


class Starts(NamedTuple):
    """States on or beside some isochrons, each standing for as much time as the others of its isochron."""

    states: np.ndarray  # (phases, paths, variables)
    phases: np.ndarray  # (phases, paths)
    origins: np.ndarray  # (phases, paths): paths with the same number start from the same state


@dataclass(frozen=True, eq=False)
class Pulse:
    """The kicks come first. Then the parameters are raised for the duration."""

    model: Model
    kicks: Mapping[str, float]
    raised: Mapping[str, float]
    duration: float

    @classmethod
    def of(cls, model: Model, change: Mapping[str, float], duration: float) -> "Pulse":
        sizes = {
            name_in(model, name): checks.finite(f"The change of {name}", size)
            for name, size in checks.table("change", change).items()
        }
        if not sizes:
            raise InputError(f'change names what the pulse acts on, as in {{"{model.variables[0]}": 0.5}}.')
        if (duration := checks.finite("The duration", duration)) < 0:
            raise InputError(f"The duration must not be negative, but is {duration:g}.")
        if not any(sizes.values()):
            raise InputError("The pulse changes nothing, since its size is 0.")
        kicks = {name: size for name, size in sizes.items() if name in model.variables}
        raised = {name: size for name, size in sizes.items() if name not in kicks}
        if raised and not duration:
            raise InputError(f"{next(iter(raised))} is a parameter, so its pulse needs a «duration» above 0.")
        if duration and not raised:
            raise InputError(
                f"{next(iter(kicks))} is a variable, and a kick takes no time. Leave out «duration», or "
                "pulse a parameter in its equation."
            )
        if idle := [name for name in raised if name in unused_parameters(model)]:
            raise InputError(f"Nothing in the model uses {idle[0]}, so a pulse of it does nothing.")
        return cls(model, kicks, raised, duration)

    @cached_property
    def pulsed_model(self) -> Model:
        with collected_warnings():
            values = self.model.parameters
            return self.model.with_parameters(**{name: values[name] + by for name, by in self.raised.items()})

    def moved(self, states: np.ndarray) -> np.ndarray:
        """States (n, variables) on the model's axes, after the kicks."""
        if self.model.coordinates != "polar":
            return states + [self.kicks.get(name, 0.0) for name in self.model.variables]
        radii = np.hypot(*states.T) + self.kicks.get("r", 0.0)
        angles = np.arctan2(states[:, 1], states[:, 0]) + self.kicks.get("theta", 0.0)
        return radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])

    def __str__(self) -> str:
        kicks = [f"a kick of {size:g} in {name}" for name, size in self.kicks.items()]
        raised = [f"{name} {size:+g} for {self.duration:g}" for name, size in self.raised.items()]
        return " and ".join(kicks + raised)


def after_events(
    before: Model, after: Model, old: np.ndarray, new: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A sudden change of the state or the model may bring events about. Also the pause that each makes."""
    sde, pauses = sde_of(after), np.zeros(len(new))
    if not sde.events:
        return new, pauses
    held, switching = vector_field(sde_of(before)).switching.conditions_at(old), vector_field(sde).switching
    is_due, new = (switching.conditions_at(new) & ~held).any(axis=1), new.copy()
    if sde.reset is not None:
        new[is_due] = sde.reset(new[is_due])
        return new, is_due * sde.reset.refractory
    for k in np.flatnonzero(is_due):
        new[k], firings = switching.fired(new[k], held[k]) or (np.nan, ())
        pauses[k] = switching.pause_after(firings)
    return new, pauses
