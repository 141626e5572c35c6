"""The limit cycle that a model means, with its conserved sums removed; or why it has none."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from femphase.dynamics.cycle.conserved import ConservedSums, conserved_sums
from femphase.dynamics.cycle.flow import flow_of
from femphase.dynamics.cycle.orbit import Orbit
from femphase.dynamics.cycle.vector_field import vector_field
from femphase.dynamics.survey.attractors import Attractor, followed_closely
from femphase.dynamics.survey.equilibria import find_equilibria, guesses
from femphase.dynamics.survey.explorer import (
    as_initial,
    attractors_elsewhere,
    attractors_with_no_noise,
    survey,
)
from femphase.dynamics.survey.hints import Hints
from femphase.dynamics.survey.natural_bounds import natural_bounds
from femphase.dynamics.survey.periodicity import periods_of
from femphase.dynamics.survey.repetition import beat_of, unlocked_beats
from femphase.model.model import Model, axes_of, has_events, has_noise, sde_of
from femphase.model.sde import Sde
from femphase.runtime.errors import InputError, NoRotationError, warn

# A rate this far below the fastest may be a zero, with rounding. Only some of the usual starts are tried.
_SINGULAR, _EVERY = 1e-6, 7
_STEPS_TO_OBSTACLE, _STEPS_TO_TIME = 2000, 60_000


@dataclass(frozen=True, eq=False)
class Backbone:
    """All but `sums` is in the variables that the sums leave. With no cycle, `orbit` is None."""

    model: Model
    sums: ConservedSums
    hints: Hints
    attractor: Attractor | None  # None if every orbit runs away

    @property
    def orbit(self) -> Orbit | None:
        return self.attractor.orbit if self.attractor else None

    @property
    def periods(self) -> np.ndarray:
        return periods_of(self.model)

    @cached_property
    def box(self) -> np.ndarray:
        """The model's own limits, such as a floor at 0."""
        assert self.attractor is not None
        return natural_bounds(sde_of(self.model), self.attractor.points, self.attractor.scale)

    def why_no_cycle(self) -> NoRotationError:
        attractor, start = self.attractor, "Give another start with «initial», if you know of a cycle."
        if attractor is None:
            return NoRotationError(
                f"There is no stable cycle: with no noise, the state runs away. Check the signs. {start}"
            )
        if attractor.kind == "rest" and has_events(self.model) and has_noise(self.model):
            return NoRotationError(
                f"With no noise, the model rests at {self.described(attractor)}, so only the noise brings "
                f"its events about. A mesh covers that, for a single threshold on one of at most three "
                f"variables. For any other model, count the events of paths from «simulate». {start}"
            )
        if attractor.kind == "rest":
            return NoRotationError(
                "There is no stable cycle: with no noise, the model comes to a stable rest at "
                f"{self.described(attractor)}. An excitable model has a rhythm only with more input, or "
                f"under noise: change a parameter with «parameters», or add some with «noise». {start}"
            )
        if obstacle := self._obstacle():
            return NoRotationError(f"No cycle could be followed: {obstacle}")
        if attractor.has_stopped(sde_of(self.model)):
            return NoRotationError(
                f"There is no stable cycle: with no noise, the state comes to a halt at "
                f"{self.described(attractor)}, as when a reagent runs out. Other starts may halt "
                f"elsewhere. {start}"
            )
        if periods := self._free_periods():
            listed = ", and ".join(f"{name} has the period {period:.6g}" for name, period in periods.items())
            return NoRotationError(
                f"There is no one cycle: two rhythms run side by side and do not lock. With no noise, "
                f"{listed}. Solve each alone, with the other's variables held by «frozen», or couple them "
                f"more strongly. With noise, «turn» chooses one of them."
            )
        if attractor.drifting:
            name = axes_of(self.model)[attractor.drifting[0]]
            return NoRotationError(
                f"There is no stable cycle within reach: {name} is still drifting after thousands of time "
                f"constants, and no cycle lies where it is heading. Hold it fixed with «frozen». {start}"
            )
        return NoRotationError(
            "There is no stable cycle: with no noise, the state keeps moving but is drawn to no one loop. "
            "The motion may be chaotic or quasiperiodic, may slow down without end, or may lie on a family "
            "of "
            "closed orbits. With noise, «method=paths» or a mesh can still give it a mean period."
        )

    def _free_periods(self) -> dict[str, float]:
        """By variable, if two rhythms do not lock. The search's own steps were too coarse to name them."""
        last = self.attractor and self.attractor.trajectory
        if not last or not (beats := unlocked_beats(last)):
            return {}
        flow = flow_of(vector_field(sde_of(self.model)))
        exact = flow.follow(last.points[-1], last.sizes, last.periods, _STEPS_TO_TIME, np.ptp(last.times))
        timed = [beat_of(exact or last, beat.trigger) for beat in beats]
        return {
            axes_of(self.model)[beat.trigger.axis]: (fine if fine.is_steady else beat).period
            for beat, fine in zip(beats, timed)
        }

    def _obstacle(self) -> str:
        """Only LSODA's paths notice one, so any other is traced a little further."""
        last, field = self.attractor and self.attractor.trajectory, vector_field(sde_of(self.model))
        if last and last.encounters is None and field.switching.switches:
            last = flow_of(field).follow(last.points[-1], last.sizes, last.periods, _STEPS_TO_OBSTACLE)
        return last.obstacle if last else ""

    def described(self, attractor: Attractor) -> str:
        return as_initial(self.sums.expanded(attractor.points))


def without_sums(model: Model, hints: Hints) -> tuple[ConservedSums, Model, Hints]:
    """The conserved sums, and the model and its initial state in the variables that those leave."""
    sums = _sums(model, hints)
    reduced = sums.reduced_model(model)
    if reduced is not model:
        given = (
            hints.initial
            if isinstance(hints.initial, Mapping)
            else dict(zip(model.variables, hints.initial or ()))
        )
        hints = Hints({name: given[name] for name in reduced.variables if name in given}).checked(reduced)
    return sums, reduced, Hints(hints.initial)


def find_backbone(model: Model, hints: Hints) -> Backbone:
    backbone = _searched(model, hints)
    if has_noise(model) or backbone.attractor is None or backbone.attractor.kind != "unsettled":
        return backbone
    return replace(backbone, attractor=followed_closely(sde_of(backbone.model), backbone.attractor))


def _searched(model: Model, hints: Hints) -> Backbone:
    sums, reduced, hints = without_sums(model, hints)
    backbone = Backbone(reduced, sums, hints, None)
    if hints.initial is not None:
        reached = attractors_with_no_noise(reduced, backbone.hints)
        backbone = replace(backbone, attractor=reached[0] if reached else None)
        # Another cycle is sought only for a start that comes to nothing. Under noise, even a rest can have a
        # rhythm.
        is_moving = bool(reached) and reached[0].kind == "unsettled"
        if backbone.orbit or is_moving or reached and has_noise(model):
            return backbone
    found = attractors_elsewhere(reduced, backbone.hints)
    cycles = [attractor for attractor in found if attractor.orbit]
    if not cycles:
        return backbone if backbone.attractor or not found else replace(backbone, attractor=found[0])
    if len(cycles) > 1 and (has_events(model) or not has_noise(model)):
        listed = "; ".join(
            f"the period {cycle.orbit.period:.5g} with initial={backbone.described(cycle)}"
            for cycle in cycles[:6]
            if cycle.orbit
        )
        raise InputError(f"There are several rhythms: {listed}. Choose one with «initial».")
    if len(found) > 1 and has_noise(model) and not has_events(model):
        # Only noisy paths can tell whether the attractors are separate.
        return replace(
            backbone,
            attractor=survey(
                reduced, backbone.hints, Hints().box(reduced), needs_turns=False
            ).quiet.attractor,
        )
    if hints.initial is not None:
        warn(
            "The initial state leads to no cycle. This result is for the cycle that "
            f"initial={backbone.described(cycles[0])} leads to."
        )
    return replace(backbone, attractor=cycles[0])


def _has_isolated_equilibrium(sde: Sde, state: np.ndarray) -> bool:
    """Then nothing is conserved. A sum only seemed so far from the rhythm, where one term swamps others."""
    for found in find_equilibria(sde, np.vstack([state, guesses(sde.dim)[::_EVERY]])):
        is_smooth = np.isfinite(vector_field(sde).jacobian(found.point[None], found.size)).all()
        if is_smooth and np.abs(found.rates).min() > _SINGULAR * np.abs(found.rates).max():
            return True
    return False


def _sums(model: Model, hints: Hints) -> ConservedSums:
    names, sde = model.variables, sde_of(model)
    if model.coordinates == "polar":
        return ConservedSums.none(2)
    given = hints.initial if isinstance(hints.initial, Mapping) else dict(zip(names, hints.initial or ()))
    state = np.array([given.get(name, 0.3) for name in names])
    sums = conserved_sums(sde, state)
    if not len(sums.removed) or not sde.events and _has_isolated_equilibrium(sde, state):
        return ConservedSums.none(sde.dim)
    described = sums.described(names)[0]
    if len(sums.kept) < 2 - has_events(model):
        raise NoRotationError(
            f"There is no cycle: {described} never changes, which leaves fewer than two variables free."
        )
    if sums.are_moved_by_noise(sde, state):
        raise InputError(
            f"The drift conserves {' and '.join(sums.described(names))}, but the noise does not. So the "
            "model wanders without end, and has no long-run period. Give the terms of a sum shared noise "
            "that cancels."
        )
    involved = [*sums.removed, *sums.kept[sums.basis[:, sums.removed].any(axis=1)]]
    if missing := [names[axis] for axis in sorted(involved) if names[axis] not in given]:
        raise InputError(
            f"{described} never changes, so the rhythm depends on its first value. Give "
            f"{', '.join(missing[:8])} with «initial»."
        )
    return sums
