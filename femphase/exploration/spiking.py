"""Where the paths of an integrate-and-fire model go, and a box that holds them."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from femphase.errors import InputError
from femphase.exploration.equilibria import grid_in
from femphase.exploration.hints import Hints
from femphase.exploration.natural_bounds import natural_bounds
from femphase.geometry.box import Box
from femphase.model.model import Model, sde_of
from femphase.model.reset import Reset
from femphase.model.sde import Sde
from femphase.simulation.box_walls import no_box
from femphase.simulation.sampling import PathSamples, joined, sample_paths

_PATHS, _STEPS_PER_ROUND, _STEPS_PER_SAMPLE, _MOST_ROUNDS = 384, 300, 6, 80
_COARSENESS = 4.0
# The sample reaches some four standard deviations; this share of its range makes it six and a half.
_MARGIN = 0.3


@dataclass(frozen=True, eq=False)
class Spiking:
    sde: Sde
    reset: Reset
    states: np.ndarray  # (n, dim), with those that resets land on
    landings: np.ndarray
    limits: np.ndarray  # the user's bounds (2, dim)

    def box(self, widening: float) -> Box:
        reset, axis = self.reset, self.reset.axis
        core = np.array([self.states.min(axis=0), self.states.max(axis=0)])
        extent = np.ptp(core, axis=0)
        extent = np.where(extent > 1e-6 * np.abs(core).max(axis=0), extent, np.abs(core[0]) + (core[0] == 0))
        walls = core + widening * _MARGIN * extent * [[-1], [1]]
        allowed = natural_bounds(self.sde, self.states, extent)
        # A bound gives way to where resets land, since a wall there would change the model.
        landed = np.array([self.landings.min(axis=0), self.landings.max(axis=0)])
        roomy = landed + widening * _MARGIN * np.ptp(landed, axis=0) * [[-1], [1]]
        allowed[0] = np.maximum(allowed[0], np.minimum(self.limits[0], roomy[0]))
        allowed[1] = np.minimum(allowed[1], np.maximum(self.limits[1], roomy[1]))
        at_threshold = (1 + reset.sense) // 2, axis
        allowed[at_threshold] = walls[at_threshold] = reset.level
        walls = walls.clip(*allowed)
        for side in np.ndindex(walls.shape):
            if side != at_threshold:
                walls[side] = self._inflow_level(core, walls, allowed, *side)
        landing = float(np.median(self.landings[:, axis]))
        return Box(tuple(map(tuple, walls.T.tolist())), axis, reset.sense, landing)

    def _inflow_level(
        self, core: np.ndarray, walls: np.ndarray, allowed: np.ndarray, side: int, axis: int
    ) -> float:
        """A wall that no noise crosses moves out, if the drift then points in all along it."""
        levels = (core[side, axis] + (walls - core)[side, axis] * np.array([1, 1.5, 2, 3, 5])).clip(
            *allowed[:, axis]
        )
        for level in levels:
            face = grid_in(np.where(np.arange(walls.shape[1]) == axis, level, walls), 9)
            drift, noise = self.sde.drift_and_noise(face.T, np.ptp(walls, axis=0))
            if noise[axis].any() or ((2 * side - 1) * drift[axis] <= 0).all():
                return float(level)
        return float(levels[0])


def first_state(model: Model, reset: Reset, hints: Hints) -> np.ndarray:
    """The user's, or else where a reset from zero lands."""
    given = hints.initial or {}
    named = given if isinstance(given, Mapping) else dict(zip(model.variables, given))
    landed = reset.landings(np.array([[named.get(name, 0.0) for name in model.variables]]))
    state = np.array([[named.get(name, value) for name, value in zip(model.variables, landed[0])]])
    return state if reset.gap(state)[0] > 0 else landed


def explore_spiking(model: Model, hints: Hints) -> Spiking:
    """Run paths until they have fired a few times, and what they visit no longer moves."""
    sde, rng, limits = sde_of(model), np.random.default_rng(0), hints.box(model)
    reset = sde.reset
    assert reset is not None
    start = first_state(model, reset, hints)
    landed = reset.landings(start)
    scale = np.maximum(np.abs(landed - reset.on_threshold(start))[0], 0.1 * np.abs(start[0]) + 1e-2)
    # The threshold is no wall, and the other variables' bounds may yet have to give way.
    box = no_box(sde.dim)
    box[(1 - reset.sense) // 2, reset.axis] = limits[(1 - reset.sense) // 2, reset.axis]
    if not box[0, reset.axis] <= landed[0, reset.axis] <= box[1, reset.axis]:
        box = no_box(sde.dim)
    states, history, landings, spikes = start.repeat(_PATHS, axis=0), [], [], 0
    for done in range(1, _MOST_ROUNDS + 1):
        batches: list[PathSamples] = []
        options = {"most_steps": _STEPS_PER_ROUND, "coarseness": _COARSENESS}
        ends = sample_paths(sde, box, states, scale, rng, _STEPS_PER_SAMPLE, batches.append, **options)
        if ends.lost.any():
            raise _runs_away()
        states, samples = ends.states, joined(batches)
        history.append(samples.states)
        landings.append(samples.states[samples.follows_reset])
        spikes += len(landings[-1])
        recent = np.vstack(history[done // 2 :])
        if not np.abs(recent).max() < 1e6 * (np.abs(history[0]).max() + 1):
            raise _runs_away()
        scale = np.maximum(np.ptp(recent, axis=0), 0.3 * scale)
        earlier = history[done // 2 - 1]
        spread = recent.std(axis=0) + 1e-3 * scale
        is_steady = (np.abs(np.mean(earlier, axis=0) - np.mean(history[-1], axis=0)) < 0.3 * spread).all()
        if done >= 4 and is_steady and (spikes > 4 * _PATHS or done >= 10):
            break
    else:
        if not len(landings[-1]):
            raise _runs_away()
    late = np.vstack(landings[done // 2 :])
    if len(late) < 50:
        # Spikes are rare, so what follows one is seen only at the start, and by resetting the others.
        late = np.vstack([late, reset.landings(recent[:: 1 + len(recent) // 500])])
        recent = np.vstack([*history, late])
    return Spiking(sde, reset, recent, late, limits)


def _runs_away() -> InputError:
    return InputError(
        "The threshold is never reached: the paths drift away from it without end. Raise the input, or check "
        "the signs in the model."
    )
