"""The backbones of a row of similar models, each found from the one before it.

Where attractors coexist, going on from a neighbour may keep to one that a search from nothing would not give.
So the last of each stretch is also searched for afresh, and then those before it, until the two ways agree.
"""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from femphase.dynamics.cycle.loops import cycle_beside
from femphase.dynamics.cycle.orbit import Orbit
from femphase.dynamics.cycle.vector_field import vector_field
from femphase.dynamics.survey.attractors import Attractor, on_cycle
from femphase.dynamics.survey.backbone import Backbone, find_backbone, without_sums
from femphase.dynamics.survey.equilibria import find_equilibria
from femphase.dynamics.survey.explorer import attractors_from_state, attractors_with_no_noise
from femphase.dynamics.survey.hints import Hints
from femphase.dynamics.survey.periodicity import periods_of
from femphase.model.model import Model, sde_of
from femphase.runtime.errors import FemphaseError, collected_warnings

# A period that changes by more than this factor may belong to another rhythm, so it ends a stretch.
_LARGEST_CHANGE = 1.25


def backbones_along(models: Sequence[tuple[Model, Hints]]) -> list[Backbone | None]:
    """None where the search has an error or a warning, which the caller gets by running it again."""
    found: list[Backbone | None] = []
    stretch: list[int] = []

    def confirm_stretch() -> None:
        for k in reversed(stretch):
            continued, found[k] = found[k], _searched(*models[k])
            if _agree(continued, found[k]):
                break
        stretch.clear()

    with np.errstate(all="ignore"):
        for k, (model, hints) in enumerate(models):
            last = found[-1] if found else None
            if last and last.attractor and (continued := _continued(model, hints, last.attractor)):
                stretch.append(k)
                found.append(continued)
            else:
                confirm_stretch()
                found.append(_searched(model, hints))
        confirm_stretch()
    return found


def _searched(model: Model, hints: Hints) -> Backbone | None:
    with suppress(FemphaseError), collected_warnings() as messages:
        backbone = find_backbone(model, hints)
        return None if messages else backbone
    return None


def _continued(model: Model, hints: Hints, neighbour: Attractor) -> Backbone | None:
    """If the model does much as its neighbour did."""
    try:
        sums, reduced, hints = without_sums(model, hints)
    except FemphaseError:
        return None
    if neighbour.kind == "unsettled" or neighbour.points.shape[1] != len(reduced.variables):
        return None
    if neighbour.orbit is None:
        attractor = _rest_beside(reduced, hints, neighbour)
    else:
        attractor = _cycle_beside(reduced, neighbour.orbit)
    return Backbone(reduced, sums, hints, attractor) if attractor else None


def _cycle_beside(model: Model, known: Orbit) -> Attractor | None:
    field = vector_field(sde_of(model))
    # Another value may make or remove a switch, so only a smooth orbit is a guess for Newton's method.
    orbit = (
        None
        if field.switching.switches or known.loop.crossings
        else cycle_beside(field, known, periods_of(model))
    )
    if orbit is None:
        reached = attractors_from_state(model, known.states.at_nodes[0])
        orbit = reached[0].orbit if reached else None
    is_near = orbit is not None and abs(np.log(orbit.period / known.period)) < np.log(_LARGEST_CHANGE)
    return on_cycle(orbit) if orbit and is_near else None


def _rest_beside(model: Model, hints: Hints, known: Attractor) -> Attractor | None:
    """The user's own start may yet lead to a cycle, so that is still followed."""
    rests = find_equilibria(sde_of(model), known.points)
    if not rests or not rests[0].stable:
        return None
    if isinstance(hints.initial, tuple) and model.coordinates == "cartesian":
        reached = attractors_from_state(model, np.array(hints.initial), rests[0])
    elif hints.initial is not None:
        reached = attractors_with_no_noise(model, hints)
    else:
        reached = attractors_from_state(model, rests[0].point, rests[0])
    return reached[0] if reached and reached[0].kind == "rest" else None


def _agree(continued: Backbone | None, searched: Backbone | None) -> bool:
    if not (continued and searched and continued.attractor and searched.attractor):
        return False
    one, other = continued.attractor, searched.attractor
    return one.kind == other.kind == "rest" or one.is_same(other, searched.periods)
