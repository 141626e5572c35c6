"""States along paths with no mesh, each with the time that it stands for. Memory does not grow with the
paths' length.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from femphase.dynamics.simulation.box_walls import BoxWalls
from femphase.dynamics.simulation.recorders import AtSteps, Log
from femphase.dynamics.simulation.resets import firing_rules
from femphase.dynamics.simulation.stepper import Ends, Stepper
from femphase.model.compiled.lanes import Lanes
from femphase.model.sde import Sde


class PathSamples(NamedTuple):
    paths: np.ndarray  # which path each state is from
    times: np.ndarray
    weights: np.ndarray
    follows_reset: np.ndarray
    states: np.ndarray
    pushes: np.ndarray  # by the walls, between this state and the next


@lru_cache(maxsize=8)
def _stepper(sde: Sde, sides: tuple[float, ...]) -> Stepper:
    return Stepper(sde, [*firing_rules(sde), BoxWalls(np.reshape(sides, (2, -1))), AtSteps()])


def sample_paths(
    sde: Sde,
    box: np.ndarray,
    starts: np.ndarray,
    scale: np.ndarray,
    rng: np.random.Generator,
    every: int,
    consume: Callable[[PathSamples], None],
    **options: Any,
) -> Ends:
    """Pass on a state `every` so many steps, in batches. The options are those of `Stepper.run`."""
    log = Log(AtSteps(), len(starts), AtSteps.leading_entries + 2 * sde.dim)

    def watch(lanes: Lanes) -> None:
        records = log.drained(lanes)
        if len(records):
            paths, times, weights, follows_reset = records[:, : AtSteps.leading_entries].T
            states, pushes = np.hsplit(records[:, AtSteps.leading_entries :], 2)
            consume(PathSamples(paths.astype(int), times, weights, follows_reset > 0, states, pushes))

    steps = log.room if sde.events else (log.room - 8) * every
    given = log.given | AtSteps.first(starts, every)
    return _stepper(sde, tuple(box.ravel())).run(
        starts, scale, rng, given, watch=watch, watch_every=steps, **options
    )


def joined(batches: list[PathSamples]) -> PathSamples:
    return PathSamples(*map(np.concatenate, zip(*batches)))
