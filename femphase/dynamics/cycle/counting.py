"""The mean period of a noisy cycle by counting turns along simulated paths. It needs no phase.

Each path starts on the cycle, makes some turns to forget that, and is then timed over a fixed number more.
Work is counted in steps and never by the clock, so a seed always gives the same digits.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from femphase.dynamics.cycle.limit_cycle import LimitCycle, states_along
from femphase.dynamics.cycle.triggers import Trigger
from femphase.dynamics.simulation.box_walls import BoxWalls
from femphase.dynamics.simulation.formulas import columns, greatest, where
from femphase.dynamics.simulation.resets import firing_rules
from femphase.dynamics.simulation.step import Here, Rule, Step
from femphase.dynamics.simulation.stepper import Ends, Stepper
from femphase.model.expression import Node, symbol
from femphase.model.model import Model, axes_of, sde_of
from femphase.model.sde import Sde
from femphase.runtime.angles import the_short_way
from femphase.runtime.parallel import AnyExecutor, in_order

# Paths forget their start over this many relaxation times, and are timed for at least so many turns.
_FORGETTING, _FEWEST_TURNS = 5, 12
_FIRST_PATHS, _FEWEST_PATHS, _MOST_PATHS_PER_JOB = 128, 32, 512
_SAMPLES = (300, 4000)
# Paths with this many times the noise are looked at between so many times. That far out, they are astray.
_LOUDER, _LEGS, _FAR = 2.0, (4, 48), 0.25
# If a period takes more steps than this, even the shortest count of turns would take minutes.
_MOST_STEPS = 100_000
# A path has fallen silent when it has made no turn for this many periods.
SILENCE = 200
# The steps' error in a noisy period, at a coarseness of 1; it falls with the square. A path with no noise
# tests it.
STEP_BIAS, _MOST_HALVINGS, _FEWEST_STEPS = 1e-3, 4, 40
_BEYOND_CHANCE = 4.0  # standard errors


class TurnCounter(Rule):
    """It leaves the `turns` made, the `first_time` and `last_time` of those timed, and between them the
    `spikes` and the turns as `recounted` by each further trigger.
    """

    def __init__(self, turn: tuple[Trigger, ...], spike: Trigger | None, period: float) -> None:
        self._turn, self._period = turn[0], period
        self._others = columns("recounted", turn[1:]) | {"spikes": spike}

    def act(self, step: Step) -> None:
        before, first = symbol("turns"), symbol("first_turn")
        fires, time = _fired(step, "turn", self._turn)
        step.assignments |= {
            "turns": before + fires,
            "first_time": where(fires * (before < first), time, symbol("first_time")),
            "last_time": where(fires, time, symbol("last_time")),
        }
        for name, trigger in self._others.items():
            if trigger is not None:
                step.assignments[name] = symbol(name) + _fired(step, name, trigger)[0] * (before >= first)
        step.stops.append(before + fires >= symbol("last_turn"))
        step.stops.append(step.end_time - symbol("last_time") > SILENCE * self._period)

    def longest_step(self, here: Here) -> Node:
        # A linear stretch allows any step, but the time of a crossing is interpolated within one.
        return here.coarseness * greatest(self._period, here.time - symbol("last_time")) / _FEWEST_STEPS


def _fired(step: Step, name: str, trigger: Trigger) -> tuple[Node, Node]:
    before, after, count = step.here.state[trigger.axis], step.end[trigger.axis], symbol(f"{name}.count")
    level = trigger.high + (count + 1) * trigger.shift
    if trigger.shift:
        fires = step.is_taken * ((after - level) / trigger.shift >= 0)
        step.assignments[count.value] = count + fires
    else:
        is_armed = symbol(f"{name}.is_armed")
        fires = step.is_taken * (is_armed > 0) * (after >= level)
        step.assignments[is_armed.value] = where(fires, 0, greatest(is_armed, after < trigger.low))
    return fires, step.here.time + step.length * (level - before) / (after - before)


@lru_cache(maxsize=4)
def _stepper(
    sde: Sde, sides: tuple[float, ...], turn: tuple[Trigger, ...], spike: Trigger | None, period: float
) -> Stepper:
    counter = [TurnCounter(turn, spike, period)] if turn else []
    return Stepper(sde, [*firing_rules(sde), BoxWalls(np.reshape(sides, (2, -1))), *counter])


@dataclass(frozen=True, eq=False)
class NoisyCycle:
    """Noisy paths from a cycle. It is small enough to send with every job."""

    model: Model
    box: np.ndarray
    periods: np.ndarray
    cycle: LimitCycle
    turn: tuple[Trigger, ...]
    spike: Trigger | None
    coarseness: float = 1.0

    def run(self, forgetting: int, turns: int, job: tuple[int, ...], noise_factor: float = 1.0) -> Ends:
        """The job is the key of the random numbers, and ends with the number of paths."""
        starts = np.tile(self.cycle.states.at_nodes[0], (job[-1], 1))
        given = {"first_turn": forgetting + 1, "last_turn": forgetting + 1 + turns}
        return self._run(starts, job, given, coarseness=self.coarseness, noise_factor=noise_factor)

    def spread(self, work: float, seed: int) -> tuple[np.ndarray, np.ndarray] | None:
        """States that paths reach from all along the cycle in a few periods, with the share of the time of
        each. None if the paths need too many steps.
        """
        turns = min(math.ceil(2 * self.cycle.orbit.relaxation / self.cycle.period), 3)
        duration, most = turns * self.cycle.period, turns * _MOST_STEPS
        count = _FEWEST_PATHS
        for _ in range(2):
            starts, weights = states_along(self.cycle, count)
            ends = self._run(
                starts,
                (seed,),
                {"last_turn": math.inf},
                coarseness=2.0,
                duration=duration,
                most_steps=most,
            )
            if ((ends["steps"] >= most) & ~ends.lost).any():
                return None
            count = int(np.clip(count * work / ends.work, *_SAMPLES))
        return np.where(ends.lost[:, None], starts, ends.states), weights

    def share_astray(self, work: float, seed: int) -> float:
        """A bound on the share of the time that paths spend far from the cycle, as they do in a slip.

        Such events are too rare to count, so louder paths show them. By the theory of large deviations, an
        excursion is as unlikely as a Gaussian's of some size, which falls in proportion to the noise.
        """
        from scipy.special import erfc, erfcinv

        orbit, states = self.cycle.orbit, [states_along(self.cycle, _FEWEST_PATHS)[0]]
        leg, spent = max(orbit.period, min(orbit.relaxation, _FEWEST_TURNS * orbit.period)), 0.0
        while len(states) <= _LEGS[1] and (spent < work or len(states) <= _LEGS[0]):
            options = {"duration": leg, "most_steps": _MOST_STEPS, "noise_factor": _LOUDER}
            ends = self._run(
                states[-1], (seed, len(states)), {"last_turn": math.inf}, coarseness=2.0, **options
            )
            if ends.lost.any():
                return 1.0
            states, spent = [*states, ends.states], spent + ends.work
        distances = self._distances(np.vstack(states[1:]))
        # With none among n, the share may still be 3/n.
        return float(erfc(_LOUDER * erfcinv(min(((distances > _FAR).sum() + 3) / len(distances), 1))))

    def _distances(self, states: np.ndarray) -> np.ndarray:
        """From the cycle, against its extent. A variable that noise moves further has no turns to miss."""
        loop, is_turning = states_along(self.cycle, 200)[0], np.asarray(self.cycle.states.shift) != 0
        extent = np.where(is_turning, self.periods / np.pi, np.ptp(loop, axis=0))
        counted = np.flatnonzero(is_turning | (np.ptp(states, axis=0) < 2 * extent))
        periods, distances = (self.periods * is_turning)[counted], np.full(len(states), np.inf)
        for point in loop:
            gaps = the_short_way(states[:, counted] - point[counted], periods)
            distances = np.minimum(distances, np.abs(gaps / extent[counted]).max(axis=1, initial=0))
        return distances

    def _run(
        self, starts: np.ndarray, key: tuple[int, ...], given: Mapping[str, float], **options: Any
    ) -> Ends:
        stepper = _stepper(
            sde_of(self.model), tuple(self.box.ravel()), self.turn, self.spike, self.cycle.period
        )
        widest = np.where(self.periods > 0, self.periods, np.inf)
        return stepper.run(
            starts, self.cycle.orbit.units, np.random.default_rng(key), given, widest=widest, **options
        )


class Slip(NamedTuple):
    """Another variable does not keep step with the one whose turns were counted."""

    counted: str
    other: str
    ratio: float  # of the other's turns to those counted


@dataclass(frozen=True, eq=False)
class Count:
    """Errors are relative. A count that could not wait for the slowest variable is not `settled`."""

    intervals: np.ndarray  # each path's mean, for those that made all their turns
    spikes: np.ndarray
    turns: int  # that each was timed for
    step_error: float
    miscount: float  # the share of the turns on which two triggers disagree
    slip: Slip | None
    is_settled: bool
    silent_after: np.ndarray  # the turns made by each path that fell silent
    silent_states: np.ndarray
    lost: int  # paths that ran away

    @property
    def paths(self) -> int:
        return len(self.intervals) + len(self.silent_after) + self.lost

    @property
    def period(self) -> float:
        return float(self.intervals.mean())

    @property
    def standard_error(self) -> float:
        return float(self.intervals.std(ddof=1) / math.sqrt(len(self.intervals)) / self.period)

    @property
    def error(self) -> float:
        """A bound that chance seldom breaks."""
        return 3 * self.standard_error + self.step_error + self.miscount

    @property
    def diffusion(self) -> float:
        return float(2 * np.pi**2 * self.turns * self.intervals.var(ddof=1) / self.period**3)

    @property
    def diffusion_error(self) -> float:
        """By chance, and from the first and the last interval, whose correlations are cut off."""
        return 2 * math.sqrt(2 / len(self.intervals)) + 1 / self.turns


def count_turns(
    pool: AnyExecutor | None,
    noisy: NoisyCycle,
    tol: float,
    step_bias: float,
    work: float,
    key: tuple[int, ...],
) -> Count:
    """Until the error is within `tol`, or the `work` is spent. It is counted as `Ends.work` is."""
    noisy, step_error, work_per_turn = _with_short_steps(noisy, step_bias)
    needed = math.ceil(_FORGETTING * noisy.cycle.orbit.relaxation / noisy.cycle.period)
    affordable = work / work_per_turn
    is_settled = needed <= _FEWEST_TURNS or 2 * needed * _FEWEST_PATHS <= affordable
    forgetting = needed if is_settled else 1
    turns = max(_FEWEST_TURNS, 2 * forgetting)
    paths = int(np.clip(affordable / (forgetting + turns), _FEWEST_PATHS, _FIRST_PATHS))
    runs: list[Ends] = []
    while True:
        size = int(np.clip(paths // 32 * 8, _FEWEST_PATHS // 2, _MOST_PATHS_PER_JOB))
        jobs = [(*key, len(runs) + k, size) for k in range(2 * math.ceil(paths / size / 2))]
        runs += in_order(pool, partial(noisy.run, forgetting, turns), jobs)
        count = _tallied(noisy, runs, forgetting, turns, step_error, is_settled)
        spent = sum(ends.work for ends in runs)
        if (
            len(count.intervals) < count.paths
            or count.error <= tol
            or spent > 0.8 * work
            or not is_settled
            or count.miscount > tol
        ):
            return count
        room = max(tol - step_error - count.miscount, tol / 4)
        growth = np.clip(1.2 * (3 * count.standard_error / room) ** 2, 1.3, 30)
        paths = math.ceil(count.paths * (min(growth, work / spent) - 1))


def _with_short_steps(noisy: NoisyCycle, step_bias: float) -> tuple[NoisyCycle, float, float]:
    """Also the steps' error in the period, and the work of one path's turn."""
    noisy = replace(noisy, coarseness=min(math.sqrt(step_bias / STEP_BIAS), 1.5))
    for _ in range(_MOST_HALVINGS):
        quiet = noisy.run(1, 3, (0, 1), noise_factor=0.0)
        error = abs((quiet["last_time"] - quiet["first_time"])[0] / (3 * noisy.cycle.period) - 1)
        if error < step_bias:
            break
        noisy = replace(noisy, coarseness=noisy.coarseness / 2)
    return noisy, max(error, STEP_BIAS * noisy.coarseness**2), noisy.run(1, 1, (0, 8)).work / (8 * 3)


def _tallied(
    noisy: NoisyCycle, runs: list[Ends], forgetting: int, turns: int, step_error: float, is_settled: bool
) -> Count:
    def joined(name: str) -> np.ndarray:
        return np.concatenate([ends.table.get(name, 0 * ends["time"]) for ends in runs])

    is_done, is_lost = joined("turns") > forgetting + turns, joined("lost") > 0
    miscount, slip, names = 0.0, None, axes_of(noisy.model)
    for k, trigger in enumerate(noisy.turn[1:] if is_done.any() else ()):
        excess = joined(f"recounted.{k}")[is_done] / turns - 1
        if trigger.axis == noisy.turn[0].axis:
            miscount = max(miscount, abs(excess.mean()))
        # Two variables may fire at nearly the same time, and then in either order.
        elif abs(excess.mean()) > max(miscount, _BEYOND_CHANCE * excess.std() / math.sqrt(len(excess))):
            miscount = abs(excess.mean())
            slip = Slip(names[noisy.turn[0].axis], names[trigger.axis], 1 + float(excess.mean()))
    return Count(
        intervals=(joined("last_time") - joined("first_time"))[is_done] / turns,
        spikes=joined("spikes")[is_done] / turns,
        turns=turns,
        step_error=step_error,
        miscount=float(miscount),
        slip=slip,
        is_settled=is_settled,
        silent_after=joined("turns")[~is_done & ~is_lost],
        silent_states=np.vstack([ends.states for ends in runs])[~is_done & ~is_lost],
        lost=int((is_lost & ~is_done).sum()),
    )
