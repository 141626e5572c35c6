"""Paths of a forced model, and their rates of turning.

Each turn at the share s of a run counts with the weight exp(-1/(s(1 - s))). For a quasiperiodic motion that
weighted Birkhoff average converges faster than any power (Das and Yorke, Nonlinearity 31, 2018). Under noise,
its variance from path to path gives the phase diffusion.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from femphase.dynamics.simulation.box_walls import BoxWalls
from femphase.dynamics.simulation.formulas import greatest, least, where
from femphase.dynamics.simulation.recorders import AtSpikes, AtTimes, Log
from femphase.dynamics.simulation.resets import firing_rules
from femphase.dynamics.simulation.step import Here, Rule, Step
from femphase.dynamics.simulation.stepper import Ends, Stepper
from femphase.dynamics.simulation.switches import STEPS_PER_CYCLE, TimedSwitches
from femphase.dynamics.survey.natural_bounds import natural_bounds, on_noisy_axes
from femphase.dynamics.survey.periodicity import periods_of
from femphase.model.expression import Node, apply, symbol
from femphase.model.model import Model, sde_of
from femphase.runtime.angles import TURN, middle_third

# For each forcing cycle of a run. A path that needs more is given up.
_MOST_STEPS = 2e5
# The windows, as shares of a run: the whole, and its halves.
_WINDOWS = ((0.0, 1.0), (0.0, 0.5), (0.5, 1.0))
_SIMPLE_CYCLES, FEWEST_SLIPS = np.arange(1, 4), 4
_SHARES = (np.arange(4096) + 0.5) / 4096
_WEIGHTS = np.exp(4 - 1 / (_SHARES * (1 - _SHARES)))


class Turning(NamedTuple):
    """What turns: a variable that swings, an angle that gains its `period`, or with no axis the spikes."""

    axis: int | None
    period: float = 0.0


class TurnRates(NamedTuple):
    """Turns per unit of time, for each path. They are NaN for one that was lost."""

    whole: np.ndarray
    halves: np.ndarray  # (2, paths)
    ends: np.ndarray
    work: float


def weights_along(count: int) -> np.ndarray:
    shares = (np.arange(count) + 0.5) / count
    weights = np.exp(-1 / (shares * (1 - shares)))
    return weights / weights.sum()


def unfinished_slip(rotations: np.ndarray | float, cycles: np.ndarray | float) -> np.ndarray:
    """How far each is from a simple ratio that it has hardly slipped against in so many cycles; or else 0.

    Such a run has seen only a part of one slow beat, so its halves may agree and both be wrong.
    """
    counts = np.multiply.outer(rotations, _SIMPLE_CYCLES)
    gaps = np.abs(counts - np.round(counts))
    return np.where(gaps * np.expand_dims(cycles, -1) < FEWEST_SLIPS, gaps / _SIMPLE_CYCLES, 0).max(axis=-1)


def diffusion_from(variance: np.ndarray | float, duration: np.ndarray | float) -> np.ndarray:
    """From the variance among the paths of their rates over such a run."""
    return np.asarray(TURN**2 / 2 * variance * duration * _WEIGHTS.mean() ** 2 / (_WEIGHTS**2).mean())


class _WindowedCount(Rule):
    """It sums each window's weights at the turns, and keeps the counted variable's extremes."""

    def __init__(self, counted: Turning) -> None:
        self._counted = counted

    def longest_step(self, here: Here) -> Node:
        return here.coarseness / (STEPS_PER_CYCLE * here.drift[-1])

    def act(self, step: Step) -> None:
        gains, time = self._gains(step)
        for k, (start, end) in enumerate(_WINDOWS):
            share = least(greatest((time / symbol("duration") - start) / (end - start), 1e-3), 1 - 1e-3)
            weight = apply("exp", 4 - 1 / (share * (1 - share)))
            step.assignments[f"tally.{k}"] = symbol(f"tally.{k}") + where(gains, gains * weight, 0)

    def _gains(self, step: Step) -> tuple[Node, Node]:
        """The turns made in this step, and when."""
        axis, period = self._counted
        if axis is None:
            return step.has_fired, step.end_time - step.waiting
        before, after = step.here.state[axis], step.end[axis]
        if period:
            return (after - before) / period, (step.here.time + step.end_time) / 2
        is_armed, high = symbol("is_armed"), symbol("upper_level")
        fires = step.is_taken * (is_armed > 0) * (after >= high)
        step.assignments |= {
            "is_armed": where(fires, 0, greatest(is_armed, after < symbol("lower_level"))),
            "least": least(symbol("least"), after),
            "greatest": greatest(symbol("greatest"), after),
        }
        return fires, step.here.time + step.length * (high - before) / (after - before)


@lru_cache(maxsize=4)
def _stepper(model: Model, clocks: int, sides: tuple[float, ...], counted: Turning, records: bool) -> Stepper:
    sde = sde_of(model)
    rules = [
        *firing_rules(sde),
        TimedSwitches(sde, clocks),
        BoxWalls(np.reshape(sides, (2, -1))),
        _WindowedCount(counted),
    ]
    return Stepper(sde, [*rules, *([AtTimes(), AtSpikes()] if records else [])])


@dataclass(frozen=True, eq=False)
class DrivenPaths:
    """The model is from `with_drive`, and its last variables are its `clocks`. It is small enough to send."""

    model: Model
    clocks: int
    counted: Turning
    states: np.ndarray  # some that the paths visit
    scale: np.ndarray

    @cached_property
    def _sides(self) -> tuple[float, ...]:
        sde = sde_of(self.model)
        return tuple(on_noisy_axes(sde, natural_bounds(sde, self.states, self.scale, False)).ravel().tolist())

    @cached_property
    def periods(self) -> np.ndarray:
        return periods_of(self.model)

    def settled(
        self, starts: np.ndarray, durations: np.ndarray | float, rng: np.random.Generator, coarseness: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The states after that time, and the counted variable's extremes (2, paths) in its later half."""
        middle = self._arrived(self._run(starts, durations / 2, rng, coarseness, {}), durations / 2)
        given = {"least": np.inf, "greatest": -np.inf}
        ends = self._run(middle, durations / 2, rng, coarseness, given)
        extremes = [ends.table.get(name, np.zeros(len(starts))) for name in given]
        return self._arrived(ends, durations / 2), np.array(extremes)

    def rates(
        self,
        starts: np.ndarray,
        durations: np.ndarray | float,
        extremes: np.ndarray,
        rng: np.random.Generator,
        coarseness: float,
    ) -> TurnRates:
        """A variable turns each time that it rises through the middle third between its extremes."""
        low, high = middle_third(*extremes)
        ends = self._run(starts, durations, rng, coarseness, {"lower_level": low, "upper_level": high})
        states = self._arrived(ends, durations)
        sums = np.array([ends[f"tally.{k}"] / (end - start) for k, (start, end) in enumerate(_WINDOWS)])
        rates = np.where(np.isnan(states[:, 0]), np.nan, sums / (durations * _WEIGHTS.mean()))
        return TurnRates(rates[0], rates[1:], states, ends.work)

    def recorded(
        self,
        starts: np.ndarray,
        period: float,
        cycles: int,
        per_cycle: int,
        rng: np.random.Generator,
        coarseness: float,
    ) -> tuple[np.ndarray, np.ndarray]:
        """States (paths, cycles, per_cycle, variables) from a cycle's start on; and the spikes' times."""
        waits = period * (-starts[:, -1] % 1)
        starts = self._arrived(self._run(starts, waits + period, rng, coarseness, {}), waits)
        starts = starts[np.isfinite(starts[:, 0])]
        points = np.tile(starts[:, None], (1, cycles * per_cycle, 1))
        log, spikes = Log(AtSpikes(), len(starts), 2), []
        given = log.given | AtTimes().given(points, filled=1) | {"interval": period / per_cycle}
        watch = {"watch": lambda lanes: spikes.append(log.drained(lanes)), "watch_every": log.room}
        ends = self._run(starts, cycles * period, rng, coarseness, given, **watch)
        paths, times = np.vstack(spikes).T
        # A path that was waiting out a refractory time began late.
        lags = (starts[:, -1] + 0.5) % 1 - 0.5
        return points[~ends.lost].reshape(-1, cycles, per_cycle, len(self.scale)), times + period * lags[
            paths.astype(int)
        ]

    def _run(
        self,
        starts: np.ndarray,
        durations: np.ndarray | float,
        rng: np.random.Generator,
        coarseness: float,
        given: Mapping[str, Any],
        **watching: Any,
    ) -> Ends:
        stepper = _stepper(self.model, self.clocks, self._sides, self.counted, bool(watching))
        is_lost = np.isnan(starts[:, :1])
        rates = sde_of(self.model).drift_and_noise(np.where(is_lost, self.states[0], starts).T, self.scale)[
            0
        ][-1]
        ends = stepper.run(
            np.where(is_lost, self.states[0], starts),
            self.scale,
            rng,
            given,
            duration=np.where(is_lost[:, 0], 1e-9, 1) * durations,
            most_steps=_MOST_STEPS / coarseness * (1 + np.max(rates * durations)),
            coarseness=coarseness,
            widest=np.where(self.periods > 0, self.periods, np.inf),
            **watching,
        )
        return replace(ends, table={**ends.table, "lost": np.maximum(ends["lost"], is_lost[:, 0])})

    @staticmethod
    def _arrived(ends: Ends, durations: np.ndarray | float) -> np.ndarray:
        """With the clock set back by whole cycles, which keeps its digits."""
        states = np.where((~ends.lost & (ends["time"] >= durations))[:, None], ends.states, np.nan)
        states[:, -1] %= 1
        return states
