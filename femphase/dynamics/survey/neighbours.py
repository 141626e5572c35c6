"""The backbones of a row of similar models, each found from the one before it.

Where attractors coexist, going on from a neighbour may keep to one that a search from nothing would not give.
So the last of each stretch is also searched for afresh, and then those before it, until the two ways agree.
"""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from femphase.dynamics.survey.attractors import Attractor
from femphase.dynamics.survey.backbone import Backbone, find_backbone, without_sums
from femphase.dynamics.survey.explorer import attractors_from_state, attractors_with_no_noise
from femphase.dynamics.survey.hints import Hints
from femphase.model.model import Model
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
    # Beside a rest, the user's own start may yet lead to a cycle.
    if neighbour.kind == "rest" and hints.initial is not None:
        reached = attractors_with_no_noise(reduced, hints)
    else:
        reached = attractors_from_state(reduced, neighbour.points[0])
    if not reached or reached[0].kind != neighbour.kind:
        return None
    before, after = neighbour.orbit, reached[0].orbit
    if before and after and abs(np.log(after.period / before.period)) > np.log(_LARGEST_CHANGE):
        return None
    return Backbone(reduced, sums, hints, reached[0])


def _agree(continued: Backbone | None, searched: Backbone | None) -> bool:
    if not (continued and searched and continued.attractor and searched.attractor):
        return False
    one, other = continued.attractor, searched.attractor
    return one.kind == other.kind == "rest" or one.is_same(other, searched.periods)
