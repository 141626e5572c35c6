"""The noise-free phase of any state that leads to a cycle.

Near the cycle it is the Taylor polynomial ωt + Z·δ + δ·Hδ/2 about the nearest point γ(t). Any other state is
carried along the flow until it is that near, and the time taken is subtracted.
"""

from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from femphase.dynamics.cycle.limit_cycle import TURN, LimitCycle
from femphase.dynamics.cycle.lyapunov import phase_hessian
from femphase.dynamics.cycle.radau import CLEARANCE, PeriodicCurve, node_times
from femphase.dynamics.cycle.switching import FREE
from femphase.dynamics.cycle.vector_field import VectorField
from femphase.dynamics.simulation.events import Events
from femphase.dynamics.simulation.stepper import Stepper
from femphase.meshing.triangulation import chunks
from femphase.runtime.angles import the_short_way
from femphase.runtime.cores import in_parallel

# A state is given up after this many periods or relaxation times, or if one leg of its way takes more steps.
_PATIENCE, _MOST_STEPS = 60, 3e6
# Where only some turns are allowed, a state may take this many times their steps. More, and it runs away.
_EXTRA_STEPS = 4
# The stepper's error in cycles over some turns, at a coarseness of 1. It falls with the square.
_STEP_ERROR, _MOST_HALVINGS = 1e-3, 4
# The polynomial's remainder is taken as this many times the next term's likely size.
_SAFETY = 10.0
_STATES_PER_JOB = 1024
# In radians; and the share of its nominal size below which a variable rests at 0.
_FAIR_ANGLE, _AT_ZERO = 0.3, 1e-2
# The exponential scheme is taken if it does a turn for this share of the work.
_STIFF_WORK = 0.5


class TurnCost(NamedTuple):
    """What one turn on the cycle takes of the stepper, at a coarseness of 1."""

    is_stiff: bool
    steps: float
    work: float


class AsymptoticPhase:
    """States are (n, variables). Phases are in radians from the cycle's own origin, up to whole turns."""

    def __init__(self, field: VectorField, cycle: LimitCycle, periods: np.ndarray) -> None:
        self._field, self.cycle, self.periods = field, cycle, periods
        units, ranges = cycle.orbit.units, np.ptp(cycle.states.at_nodes, axis=0)
        # The distance over which each variable changes the dynamics. For one that hardly moves, it is its
        # size; or, as that may be 0, the distance that shifts the phase by a fair angle.
        sizes, responses = cycle.orbit.sizes, np.abs(cycle.response.at_nodes).max(axis=0)
        is_at_zero = np.abs(cycle.states.at_nodes).max(axis=0) < _AT_ZERO * sizes
        telling = is_at_zero * _FAIR_ANGLE / responses.clip(1e-6 / sizes)
        self.reaches = np.where(ranges < units, np.maximum(sizes, telling), units)

    @cached_property
    def hessian(self) -> PeriodicCurve:
        return self.cycle.states.like(phase_hessian(self._field, self.cycle))

    def __call__(self, states: np.ndarray, tol: float, turns: float = np.inf) -> np.ndarray:
        """Right to `tol` in cycles, by Richardson's extrapolation in the steps.

        It is NaN where that fails, or where a state is not near the cycle after so many `turns`.
        """
        coarseness, found = min(np.sqrt(tol / _STEP_ERROR), 2.0), np.full(len(states), np.nan)
        coarse = self.roughly(states, tol / 2, coarseness, turns)
        open_ = np.flatnonzero(np.isfinite(coarse))
        for _ in range(_MOST_HALVINGS):
            coarseness /= 2
            fine = self.roughly(states[open_], tol / 8, coarseness, turns)
            change = (fine - coarse[open_] + np.pi) % TURN - np.pi
            agrees = np.abs(change) <= TURN * tol
            found[open_[agrees]], coarse[open_] = (fine + change / 3)[agrees], fine
            open_ = open_[~agrees & np.isfinite(fine)]
        return found

    def roughly(self, states: np.ndarray, tol: float, coarseness: float, turns: float = np.inf) -> np.ndarray:
        """With no check on the steps' error."""
        self.hessian, self.turn_cost, self._landmarks  # noqa: B018  Made once, before the threads need them.
        parts = chunks(len(states), 1, _STATES_PER_JOB)
        return np.concatenate(
            [[], *in_parallel(lambda part: self._carried(states[part], tol, coarseness, turns), parts)]
        )

    def _carried(self, states: np.ndarray, tol: float, coarseness: float, turns: float) -> np.ndarray:
        orbit, found = self.cycle.orbit, np.full(len(states), np.nan)
        open_ = np.flatnonzero(
            np.isfinite(states).all(axis=1) & ~self._field.switching.is_beyond_threshold(states)
        )
        states, elapsed, late = states[open_], 0.0, np.zeros(len(states))
        horizon = min(turns * orbit.period, _PATIENCE * max(orbit.period, orbit.relaxation))
        most_steps = min(_EXTRA_STEPS * turns * self.turn_cost.steps / coarseness, _MOST_STEPS)
        while len(open_):
            with np.errstate(all="ignore"):
                phases, _, remainders = self.near_cycle(states)
            is_near = remainders < TURN * tol
            found[open_[is_near]] = phases[is_near] - self.cycle.frequency * (elapsed + late[open_[is_near]])
            leg = 0.4 * (orbit.period + elapsed)
            if is_near.all() or elapsed + leg > horizon:
                break
            ends = self._stepper.run(
                states[~is_near],
                orbit.units,
                np.random.default_rng(0),
                duration=leg,
                most_steps=most_steps,
                coarseness=coarseness,
                is_stiff=self.turn_cost.is_stiff,
                widest=np.where(self.periods > 0, self.periods, np.inf),
            )
            arrived = ~ends.lost & (ends["time"] >= leg)
            late[open_[~is_near]] += ends["time"] - leg  # a pause may outlast the leg
            states, open_, elapsed = ends.states[arrived], open_[~is_near][arrived], elapsed + leg
        return found

    def near_cycle(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The Taylor polynomial, its gradient, and an estimate of its remainder."""
        parts = [self._taylor(states[part]) for part in chunks(len(states), self._field.dim**2, 2_000_000)]
        phases, gradients, remainders = map(np.concatenate, zip(*parts))
        return phases, gradients, remainders

    def _taylor(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        cycle, times = self.cycle, self._nearest_times(states)
        offsets, z, h = self._offsets(states, times), cycle.response(times), self.hessian(times)
        bend = np.einsum("nab,nb->na", h, offsets)
        phases = cycle.frequency * (times - cycle.origin) + ((z + bend / 2) * offsets).sum(axis=1)
        linear = np.abs(z * offsets).sum(axis=1)
        quadratic = np.einsum("na,nab,nb->n", np.abs(offsets), np.abs(h), np.abs(offsets)) / 2
        distance = np.abs(offsets / self.reaches).max(axis=1)
        # Terms fall about geometrically; but the first two may vanish by symmetry where the third does not.
        ratio = np.maximum(quadratic / (linear + quadratic + 1e-300), distance)
        remainders = _SAFETY * (quadratic * ratio + (linear + distance) * distance**2)
        return phases, z + bend, np.where(self._is_on_leg(times, offsets), remainders, np.inf)

    def _is_on_leg(self, times: np.ndarray, offsets: np.ndarray) -> np.ndarray | np.bool_:
        """The polynomial does not hold beyond a jump of the drift, or where an event has been passed."""
        loop, switching, on_cycle = self.cycle.orbit.loop, self._field.switching, self.cycle.states(times)
        if not loop.crossings:
            return np.True_
        sides, conditions = (
            np.equal(at(on_cycle), at(on_cycle + offsets))
            for at in (switching.sides_at, switching.conditions_at)
        )
        return np.hstack([sides[:, loop.crossings[0].sides < FREE], conditions]).all(axis=1)

    def distances(self, states: np.ndarray) -> np.ndarray:
        """From the cycle, in each variable."""
        return np.abs(self._offsets(states, self._nearest_times(states)))

    def _offsets(self, states: np.ndarray, times: np.ndarray) -> np.ndarray:
        return the_short_way(states - self.cycle.states(times), self.periods)

    def _nearest_times(self, states: np.ndarray) -> np.ndarray:
        times, reaches, tree = self._landmarks
        nearest = tree.query(self._embedded(np.nan_to_num(states).clip(-1e100, 1e100)))[1]
        times, reaches, units = times[nearest], reaches[nearest], self.cycle.orbit.units
        first, last = self._leg_round(times)
        for _ in range(3):
            heading = self.cycle.states(times, 1) / units
            step = (self._offsets(states, times) / units * heading).sum(axis=1) / (heading**2).sum(axis=1)
            times = (times + np.nan_to_num(step).clip(-reaches, reaches)).clip(first, last)
        return times

    def _leg_round(self, times: np.ndarray) -> tuple[np.ndarray | float, np.ndarray | float]:
        curve = self.cycle.states
        if not len(curve.breaks):
            return -np.inf, np.inf
        legs, margin = curve.legs_of(curve.elements_at(times)), 2 * CLEARANCE * curve.period
        return curve.edges[curve.breaks[legs]] + margin, curve.edges[curve.leg_ends[legs] + 1] - margin

    def _embedded(self, states: np.ndarray) -> np.ndarray:
        """Where distances are fair, and an angle is a point on a circle."""
        is_angle = self.periods > 0
        angles = TURN * states[:, is_angle] / self.periods[is_angle]
        return np.hstack(
            [(states / self.cycle.orbit.units)[:, ~is_angle], np.cos(angles) / TURN, np.sin(angles) / TURN]
        )

    @cached_property
    def _landmarks(self) -> tuple[np.ndarray, np.ndarray, Any]:
        from scipy.spatial import KDTree

        curve, moves = self.cycle.states, ~self.cycle.orbit.loop.is_paused
        times = node_times(curve.durations, (np.arange(8) + 0.5) / 8)[moves].ravel()
        return times, curve.durations[moves].repeat(8) / 8, KDTree(self._embedded(curve(times)))

    @cached_property
    def _stepper(self) -> Stepper:
        sde = self._field.without_noise
        return Stepper(sde, [Events(sde.events, sde.names, is_strict=False)] if sde.events else [])

    @cached_property
    def turn_cost(self) -> TurnCost:
        """The scheme is chosen once, so that a state's phase does not depend on which others come with it."""
        orbit, turns = self.cycle.orbit, 3
        start = orbit.states.at_nodes[:1]
        run = partial(
            self._stepper.run, start, orbit.units, np.random.default_rng(0), duration=turns * orbit.period
        )
        chosen = run()
        explicit = run(is_stiff=False, most_steps=_MOST_STEPS / 10)
        is_stiff = chosen.work < _STIFF_WORK * explicit.work or explicit["time"][0] < orbit.period
        ends = run(is_stiff=True) if is_stiff else explicit
        done = ends["time"][0] / orbit.period
        return TurnCost(bool(is_stiff), ends["steps"][0] / done, ends.work / done)
