"""Timing the turns of a model with no noise, for a motion whose orbit cannot be solved for."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from femphase.dynamics.cycle.counting import TurnCounter
from femphase.dynamics.cycle.triggers import Trigger
from femphase.dynamics.simulation.events import Events
from femphase.dynamics.simulation.stepper import Ends, Stepper
from femphase.model.sde import Sde

# The steps' error falls with the square of the coarseness, so two of those show it.
_COARSE, _FINE = 1.0, 0.5
# A path is given up after this many steps for each turn.
_MOST_STEPS = 2e6
_SKIPPED_TURNS = 1


class BurstTiming(NamedTuple):
    """The errors are relative."""

    intervals: np.ndarray
    spikes: float  # in a turn
    step_error: float
    steps: float  # in a turn, at a coarseness of 1

    @property
    def period(self) -> float:
        return float(self.intervals.mean())

    @property
    def scatter(self) -> float:
        """The standard deviation of one interval."""
        return float(self.intervals.std(ddof=1) / self.period)

    @property
    def error(self) -> float:
        return 3 * self.scatter / np.sqrt(len(self.intervals)) + self.step_error


@dataclass(frozen=True, eq=False)
class TurnTimer:
    """The equation has no noise. `rough_period` only limits the steps, and how long a silence may last."""

    sde: Sde
    turn: Trigger
    spike: Trigger | None
    scale: np.ndarray
    rough_period: float

    def timing(self, start: np.ndarray, count: int) -> BurstTiming | None:
        """Of so many successive turns, or None if the path does not make them."""
        first = _SKIPPED_TURNS + 1 + np.arange(count)
        runs = []
        for coarseness in (_COARSE, _FINE):
            runs.append(self._run(np.tile(start, (count, 1)), first, first + 1, coarseness))
            if (runs[-1]["turns"] <= first).any():
                return None
        coarse, fine = runs
        rough, intervals = (ends["last_time"] - ends["first_time"] for ends in (coarse, fine))
        steps = coarse["steps"][-1] / coarse["turns"][-1]
        return BurstTiming(
            intervals, float(fine["spikes"].mean()), abs(rough.mean() / intervals.mean() - 1), steps
        )

    def time_to_turn(self, states: np.ndarray) -> np.ndarray:
        """To the second, by which a state has forgotten most of its start. It is NaN if there is none."""
        ends = self._run(states, 1, 2, _COARSE)
        return np.where(ends["turns"] >= 2, ends["last_time"], np.nan)

    def _run(self, states: np.ndarray, first: Any, last: Any, coarseness: float) -> Ends:
        given, most = {"first_turn": first, "last_turn": last}, _MOST_STEPS * np.max(last) / coarseness
        if self.turn.shift:
            given["turn.count"] = np.floor((states[:, self.turn.axis] - self.turn.high) / self.turn.shift)
        rng = np.random.default_rng(0)
        return self._stepper.run(states, self.scale, rng, given, coarseness=coarseness, most_steps=most)

    @cached_property
    def _stepper(self) -> Stepper:
        events = [Events(self.sde.events, self.sde.names, is_strict=False)] if self.sde.events else []
        return Stepper(self.sde, [*events, TurnCounter((self.turn,), self.spike, self.rough_period)])
