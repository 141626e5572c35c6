"""Rough paths with no mesh, for learning where a model goes. They are not meant for statistics."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from femphase.dynamics.simulation.box_walls import BoxWalls
from femphase.dynamics.simulation.events import Events
from femphase.dynamics.simulation.formulas import columns
from femphase.dynamics.simulation.recorders import AtDistances
from femphase.dynamics.simulation.stepper import Stepper
from femphase.model.sde import Sde

# A step then turns by 0.2 radians at most, and moves by this share of a variable's scale.
_COARSENESS, _LONGEST_MOVE = 5.0, 0.04
# With fewer or more variables than these, the paths take less time than their compilation.
_WORTH_OPTIMISING = range(3, 33)


@dataclass(frozen=True)
class Trails:
    """Points (paths, records, dim) along paths, and the time (paths, records) spent on the way to each.

    A path that stopped early repeats its last point, with no time.
    """

    points: np.ndarray
    durations: np.ndarray
    lost: np.ndarray  # (paths,): it ran off to infinity, or to where the model is undefined

    @property
    def ends(self) -> np.ndarray:
        return self.points[:, -1]


@lru_cache(maxsize=8)
def _stepper(sde: Sde, sides: tuple[float, ...]) -> Stepper:
    box = np.reshape(sides, (2, -1))
    events = [Events(sde.events, sde.names, is_strict=False)] if sde.events and not sde.reset else []
    return Stepper(
        sde,
        [*events, BoxWalls(box), AtDistances(box[0])],
        "plain" if sde.dim in _WORTH_OPTIMISING else "quick",
    )


def roam(
    sde: Sde,
    starts: np.ndarray,
    scale: np.ndarray,
    box: np.ndarray,
    rng: np.random.Generator,
    *,
    noise_factor: float,
    records: int,
    steps: int,
    spacing: float = 0.015,
    coarseness: float = _COARSENESS,
) -> Trails:
    """Follow paths from the starts (paths, dim), mirrored at the sides of a box (2, dim).

    A path leaves a record whenever it has moved by `spacing` times the `scale` of some axis, which
    may differ between paths; with a negative spacing, after every step. It ends after that many `records` or
    `steps`. The noise is multiplied by `noise_factor`.
    """
    buffer = np.zeros((len(starts), records, 1 + sde.dim))
    buffer[:, 0, 1:] = starts
    ends = _stepper(sde, tuple(box.ravel())).run(
        starts,
        scale,
        rng,
        AtDistances(box[0]).given(buffer, filled=1) | columns("recorded", starts.T) | {"spacing": spacing},
        most_steps=steps,
        coarseness=coarseness,
        longest_move=_LONGEST_MOVE,
        widest=scale,
        noise_factor=noise_factor,
    )
    counts = ends["records"].astype(int)
    last = np.column_stack([ends["time"], ends.states])
    buffer = np.where((np.arange(records) < counts[:, None])[..., None], buffer, last[:, None])
    buffer = buffer[:, : counts.max() + 1]
    return Trails(buffer[..., 1:], np.diff(buffer[..., 0], prepend=0), ends.lost)
