"""Where the paths of an integrate-and-fire model go, and a box that holds them."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from femphase.dynamics.simulation.box_walls import no_box
from femphase.dynamics.simulation.sampling import PathSamples, joined, sample_paths
from femphase.dynamics.survey.candidates import Candidate
from femphase.dynamics.survey.equilibria import grid_in
from femphase.dynamics.survey.hints import Hints
from femphase.dynamics.survey.natural_bounds import natural_bounds
from femphase.meshing.geometry.box import Box
from femphase.model.model import Model, sde_of
from femphase.model.reset import Reset
from femphase.model.sde import Sde
from femphase.runtime.errors import InputError, NoRotationError

# The paths only have to outline a box, so they are few and their steps are long. Empirical.
_PATHS, _STEPS_PER_ROUND, _STEPS_PER_SAMPLE, _COARSENESS = 384, 300, 6, 4.0
# Two halves of the run can be compared after the first of these. After the second, spikes count as rare.
_FEWEST_ROUNDS, _PATIENT_ROUNDS, _MOST_ROUNDS = 4, 10, 80
_ENOUGH_SPIKES = 4 * _PATHS  # for each path to have forgotten its start
_ENOUGH_LANDINGS = 50  # to show the range of where resets land
# In standard deviations. The mean of steady paths moves by about 1 / sqrt(_PATHS), a sixth of this.
_STEADY_SHIFT = 0.3
# The scale sets the steps' length. It may fall to this share in a round, so that paths at rest keep moving.
_SCALE_DECAY = 0.3
_SMALLEST_FIRST_SCALE = 1e-2  # for a variable that starts at zero and has no jump; later rounds correct it
_RUNAWAY = 1e6  # times the size of the states in the first round
_COUNTER_SHIFTS = (1, 1e4, -1e4)  # in scales; the large ones find a feedback that sets in only later
_NEGLIGIBLE = 1e-6  # a relative difference that rounding may explain
# The sample reaches some four standard deviations; this share of its range makes it six and a half.
_MARGIN = 0.3
# A wall is tried at these multiples of the margin, and the drift is read at so many points along each side.
_WALL_DISTANCES, _WALL_POINTS = np.array([1, 1.5, 2, 3, 5]), 9
# Each digit of tol beyond the fourth moves the walls out by this share; enough for an exponential tail.
_ROOM_PER_DIGIT = 0.4


@dataclass(frozen=True, eq=False)
class Spiking:
    sde: Sde
    reset: Reset
    states: np.ndarray  # (n, dim), with those that resets land on
    landings: np.ndarray
    limits: np.ndarray  # the user's bounds (2, dim)
    is_silent: bool  # whether the paths, once settled, neither fired nor came near the threshold

    def box(self, widening: float) -> Box:
        reset, axis = self.reset, self.reset.axis
        core = np.array([self.states.min(axis=0), self.states.max(axis=0)])
        extent = np.ptp(core, axis=0)
        varies = extent > _NEGLIGIBLE * np.abs(core).max(axis=0)
        extent = np.where(varies, extent, np.abs(core[0]) + (core[0] == 0))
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
        levels = (core[side, axis] + (walls - core)[side, axis] * _WALL_DISTANCES).clip(*allowed[:, axis])
        for level in levels:
            face = grid_in(np.where(np.arange(walls.shape[1]) == axis, level, walls), _WALL_POINTS)
            drift, noise = self.sde.drift_and_noise(face.T, np.ptp(walls, axis=0))
            if noise[axis].any() or ((2 * side - 1) * drift[axis] <= 0).all():
                return float(level)
        return float(levels[0])


def box_for_spikes(model: Model, hints: Hints, tol: float) -> Candidate:
    if hints.hole is not None:
        raise InputError("A model with a threshold has no hole. Leave hole out.")
    found = explore_spiking(model, hints)
    room = 1 + _ROOM_PER_DIGIT * max(0.0, np.log10(1e-4 / tol))
    return Candidate(lambda widening, _: found.box(room * widening), hole=None)


def _first_state(model: Model, reset: Reset, hints: Hints) -> np.ndarray:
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
    start = _first_state(model, reset, hints)
    landed = reset.landings(start)
    scale = np.maximum(
        np.abs(landed - reset.on_threshold(start))[0], np.abs(start[0]) / 10 + _SMALLEST_FIRST_SCALE
    )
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
            raise _runs_away(reset, ends.states[ends.lost], start)
        states, samples = ends.states, joined(batches)
        history.append(samples.states)
        landings.append(samples.states[samples.follows_reset])
        spikes += len(landings[-1])
        recent = np.vstack(history[done // 2 :])
        if not np.abs(recent).max() < _RUNAWAY * (np.abs(history[0]).max() + 1):
            raise _runs_away(reset, recent, start)
        scale = np.maximum(np.ptp(recent, axis=0), _SCALE_DECAY * scale)
        if done == 1:
            _refuse_counters(sde, reset, recent, scale)
        shift = np.abs(history[done // 2 - 1].mean(axis=0) - history[-1].mean(axis=0))
        # With no spread, as for a variable with no noise, a thousandth of the scale stands in for it.
        is_steady = shift < _STEADY_SHIFT * (recent.std(axis=0) + scale / 1000)
        if is_steady.all() and done >= (_FEWEST_ROUNDS if spikes > _ENOUGH_SPIKES else _PATIENT_ROUNDS):
            break
    late = np.vstack(landings[done // 2 :])
    if not is_steady.all() and not len(landings[-1]):
        raise _runs_away(reset, recent, start, among=~is_steady)
    gaps = reset.gap(recent)
    is_silent = not len(late) and gaps.min() > gaps.std()
    if len(late) < _ENOUGH_LANDINGS:
        # Spikes are rare, so what follows one is seen only at the start, and by resetting the others.
        late = np.vstack([late, reset.landings(recent[:: 1 + len(recent) // _PATHS])])
        recent = np.vstack([*history, late])
    return Spiking(sde, reset, recent, late, limits, is_silent)


def require_firing(model: Model, hints: Hints) -> None:
    """After a failed solve, blame the threshold only if simulated paths stay well short of it."""
    if explore_spiking(model, hints).is_silent:
        raise NoRotationError(
            f"The threshold is never reached, or too rarely to resolve: {_PATHS} simulated paths all settled "
            "well short of it. Raise the input or the noise."
        )


def _refuse_counters(sde: Sde, reset: Reset, states: np.ndarray, scale: np.ndarray) -> None:
    """A counter moves only at spikes, and no drift, noise or jump depends on its value.

    It makes the equations on the mesh singular. One with a drift or noise of its own does not, and is solved.
    """

    def changes(at: np.ndarray) -> np.ndarray:
        return np.concatenate([reset(at) - at, *sde.drift_and_noise(at.T, scale)], axis=None)

    here, (drift, noise) = changes(states), sde.drift_and_noise(states.T, scale)
    only_jumps = (reset(states) != states).any(axis=0) & ~drift.any(axis=1) & ~noise.any(axis=(1, 2))
    for axis, name in enumerate(reset.names):
        shifted = (states + shift * scale * np.eye(sde.dim)[axis] for shift in _COUNTER_SHIFTS)
        is_ignored = (np.allclose(changes(at), here, rtol=_NEGLIGIBLE, atol=0) for at in shifted)
        if axis != reset.axis and only_jumps[axis] and all(is_ignored):
            raise InputError(
                f"{name} is a counter: it changes at each spike and grows without end, so the model has no "
                f"steady state. It feeds nothing back, so the rhythm is the same without it. {_removal(name)}"
            )


def _runs_away(
    reset: Reset, states: np.ndarray, start: np.ndarray, among: np.ndarray | bool = True
) -> InputError:
    """Name the variable that has gone furthest, or the threshold's own if it has moved away too."""
    growth = np.nan_to_num(np.abs(states - start) / (np.abs(start) + 1), nan=np.inf).max(axis=0) * among
    if growth[reset.axis] >= min(growth.max(), np.sqrt(_RUNAWAY)):
        return InputError(
            "The threshold is never reached in the long run: paths drift away from it without end. Raise the "
            "input, or check the signs in the model."
        )
    name = reset.names[growth.argmax()]
    return InputError(
        f"{name} does not settle along simulated paths, so the model has no steady state. Check the signs in "
        f"its equation and its reset. If it is only a counter, it is not needed. {_removal(name)}"
    )


def _removal(name: str) -> str:
    return f"Leave it out of the model, or hold it with «frozen={name}=0»."
