"""From a stretch of a trajectory to the stable cycle that it is approaching, if any."""

import numpy as np

from femphase.dynamics.cycle.flow import flow_of
from femphase.dynamics.cycle.legs import Loop
from femphase.dynamics.cycle.orbit import Orbit, converged_orbit, refined, units_of
from femphase.dynamics.cycle.trajectory import BACK, STEP_ERROR, Trajectory
from femphase.dynamics.cycle.vector_field import VectorField
from femphase.runtime.angles import whole_turns

# A loop is traced again for so many turns, in at most so many steps for each element of its first mesh.
_RETRACED_TURNS, _RETRACING_STEPS = 2.5, 200
# The roughness of an orbit that is good enough to judge its stability.
ROUGH = 1e-3
# A multiplier this near to 1 in size is that of a family of orbits, and not of a slow variable.
_NEUTRAL = 1e-10


def cycle_near(field: VectorField, trajectory: Trajectory, may_leap: bool) -> Orbit | None:
    """The stable cycle that the trajectory nears, roughly resolved.

    With `may_leap`, variables that still drift are carried to their end by Newton's method.
    """
    drift = trajectory.drift
    # A variable that has all but stopped needs no leap.
    is_still = np.ptp(trajectory.points, axis=0) < 1e-4 * trajectory.sizes
    ignored = (drift != 0) & (may_leap | is_still)
    guess = trajectory.last_loop(ignored)
    if guess and trajectory.encounters is None and field.switching.switches:
        guess = _with_crossings(field, trajectory, guess, ignored)
    if guess is None:
        return None
    orbit = _resolved(field, guess, trajectory.sizes, ignored)
    if orbit is None or not _is_stable(field, orbit) or not orbit.loop.is_a_path(field, orbit.units):
        return None
    leap = orbit.loop.curve.weights @ orbit.loop.curve.at_nodes - guess.curve.weights @ guess.curve.at_nodes
    if may_leap and (drift * leap < -np.ptp(trajectory.points, axis=0) - BACK * orbit.units).any():
        return None
    return _covered_once(field, orbit, trajectory.periods)


def cycle_beside(field: VectorField, known: Orbit, periods: np.ndarray) -> Orbit | None:
    """The stable cycle that Newton's method reaches from that of a similar model, with the same switches."""
    orbit = _resolved(field, known.loop, known.sizes, False)
    if orbit is None or not _is_stable(field, orbit) or not orbit.loop.is_a_path(field, orbit.units):
        return None
    return _covered_once(field, orbit, periods)


def _with_crossings(
    field: VectorField, trajectory: Trajectory, guess: Loop, ignored: np.ndarray
) -> Loop | None:
    """The same loop, traced again with a look at the switches."""
    curve = guess.curve
    again = flow_of(field).follow(
        trajectory.points[-1],
        units_of(curve.at_nodes, trajectory.sizes),
        trajectory.periods,
        _RETRACING_STEPS * len(curve.durations),
        _RETRACED_TURNS * curve.period,
    )
    if again is None or again.obstacle:
        return None
    return again.last_loop(ignored) if again.jumps else guess


def _resolved(
    field: VectorField, guess: Loop, sizes: np.ndarray, drifting: np.ndarray | bool
) -> Orbit | None:
    orbit = converged_orbit(field, guess, sizes, ROUGH**2, drifting)
    for _ in range(6):
        if orbit is None or orbit.roughness.max() < 3 * ROUGH:
            return orbit
        orbit = converged_orbit(field, refined(orbit.loop, orbit.roughness, ROUGH), orbit.sizes, ROUGH**2)
    return None


def _is_stable(field: VectorField, orbit: Orbit) -> bool:
    """Collocation damps a little by itself, so a multiplier near 1 must hold on a finer mesh."""
    margin = 1 - orbit.contraction
    if not _NEUTRAL < margin < 10 * ROUGH:
        return bool(margin > _NEUTRAL)
    finer = converged_orbit(field, refined(orbit.loop, orbit.roughness, ROUGH / 100), orbit.sizes, ROUGH**3)
    return finer is not None and bool(abs((1 - finer.contraction) / margin - 1) < 0.3)


def _covered_once(field: VectorField, orbit: Orbit, periods: np.ndarray) -> Orbit | None:
    """While a disturbance alternates, the return after several turns is closer than that after one."""
    for turns in range(12, 1, -1):
        shift = whole_turns(orbit.loop.curve.shift / turns + 0 * orbit.sizes, periods)
        if _repeats(orbit, turns, shift):
            return _resolved(field, orbit.loop.first_part(turns, shift), orbit.sizes, False)
    return orbit


def _repeats(orbit: Orbit, turns: int, shift: np.ndarray) -> bool:
    if orbit.loop.crossings:
        landings, (legs, left) = orbit.loop.curve.landings, divmod(len(orbit.loop.crossings), turns)
        if left:
            return False
        gaps = landings[legs:] - landings[:-legs]
    else:
        gaps = orbit.states(orbit.states.times + orbit.period / turns) - orbit.states.at_nodes
    return not (np.abs(gaps - shift) >= STEP_ERROR * orbit.units).any()
