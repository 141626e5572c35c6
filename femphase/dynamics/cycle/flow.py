"""One path with no noise, by SciPy's LSODA on the compiled drift, from one crossing of a switch to the next.

LSODA takes Adams steps, and changes to backward differences where the model is stiff. See Petzold, SIAM
Journal on Scientific and Statistical Computing 4 (1983), 136.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING

import numpy as np

from femphase.dynamics.cycle.switching import Crossing
from femphase.dynamics.cycle.trajectory import Encounter, Trajectory
from femphase.dynamics.cycle.vector_field import VectorField
from femphase.model.compiled.point_function import PointFunction
from femphase.runtime.checks import format_point
from femphase.runtime.cores import stop_if_abandoned
from femphase.runtime.forking import ForkSafeLock

if TYPE_CHECKING:
    from scipy.integrate import LSODA, DenseOutput

# The steps' relative error; a variable is followed to that share of its value down to this share of its
# scale.
_PRECISION, _SMALLEST = 1e-7, 1e-3
# Switches are looked at in so many places within each step, and within the first that differs so many times.
_LOOKS, _NARROWINGS = 16, 7
_BEYOND = 1e-9
_SHARES = np.arange(1, _LOOKS + 1) / _LOOKS
# Points are recorded no further apart than this share of the scale. No step spans more of an angle's turn.
_SPACING, _LONGEST_TURN = 0.03, 1 / 8
# A leg shorter than this share of a step takes no time. After so many of those, the path is stuck.
_INSTANT, _MOST_INSTANTS = 1e-6, 20
# A path that is lost after so many ever shorter gaps between events, falling to this share, has outrun them.
_SHRINKING_GAPS, _PILED_UP = 5, 1e-2
# A rate that changes by less than this share at a crossing makes no jump.
_NO_JUMP = 1e-4
# A path is at rest after so many steps that each move it by less than this; and lost after a move this long.
_STILL_STEPS, _STILL, _RUNAWAY = 30, 1e-11, 1e30
# Against the model's fastest rate. LSODA's own choice is too long for a stiff model near rest.
_FIRST_STEP = 1e-3
# Older versions of SciPy keep LSODA's state in one place, and the compiled functions keep theirs.
_ONE_AT_A_TIME = ForkSafeLock()

_SLIDES = (
    "the state slides along a jump of the drift at {}, which both sides push it back to. femphase does not "
    "follow sliding. Write that jump as a steep tanh."
)
_CHATTERS = (
    "events set each other off without end at {}, and no time passes. Let each event take the state clear "
    "of its condition."
)
_PILES_UP = (
    "events come ever faster, and pile up at {}, as a bouncing ball's do. Give the model an equation for "
    "what follows, or let each event restore what is lost."
)
_MISFIRES = (
    "an event takes {} to {}, which is beyond the threshold or not finite. Correct the new values. If the "
    "state is meant to stay beyond a crossing, give that as one of the model's events, and not as its "
    "threshold."
)


class Flow:
    def __init__(self, field: VectorField) -> None:
        self.field, self.switching = field, field.switching
        self._inputs = [*field.names, *self.switching.side_names]

    def follow(
        self,
        start: np.ndarray,
        scale: np.ndarray,
        periods: np.ndarray,
        steps: float,
        duration: float = np.inf,
    ) -> Trajectory | None:
        """For so many steps, or until it is at rest. It is None if it runs away or is undefined."""
        with _ONE_AT_A_TIME, np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "lsoda")
            return _Path(self, np.where(periods > 0, periods, scale), periods, steps, duration).from_state(
                start
            )

    @cached_property
    def outcomes(self) -> PointFunction:
        return PointFunction(self.switching.outcomes, self._inputs, _LOOKS)

    @cached_property
    def _rates(self) -> PointFunction | None:
        graphs = self.field.graphs
        return None if graphs is None else PointFunction(self.switching.on_given_sides(graphs), self._inputs)

    def drift_on(self, sides: np.ndarray, scale: np.ndarray) -> Callable[[float, np.ndarray], np.ndarray]:
        """It holds until this is next called."""

        def plain(_: float, state: np.ndarray) -> np.ndarray:
            return self.field.drift(state[None], scale)[0]

        if self._rates is None:
            return plain
        run, rates, inputs = (
            self._rates.run,
            self._rates.outputs[:, 0],
            self._rates.inputs[: self.field.dim, 0],
        )
        self._rates.inputs[self.field.dim :, 0] = sides
        has_switches = bool(self.switching.in_drift.any())

        def compiled(time: float, state: np.ndarray) -> np.ndarray:
            inputs[:] = state
            run()
            # A formula may be undefined beyond the switch that guards it.
            return plain(time, state) if has_switches and not abs(rates.sum()) < np.inf else rates.copy()

        return compiled


@lru_cache(maxsize=8)
def flow_of(field: VectorField) -> Flow:
    return Flow(field)


@dataclass
class _Path:
    flow: Flow
    scale: np.ndarray
    periods: np.ndarray
    steps_left: float
    duration: float
    times: list[float] = field(default_factory=list)
    points: list[np.ndarray] = field(default_factory=list)
    encounters: list[Encounter] = field(default_factory=list)
    obstacle: str = ""
    is_lost: bool = False
    still_steps: int = 0
    first_step: float = 0.0
    last_step: float = 0.0  # the longest on the last leg that had more than one

    def from_state(self, start: np.ndarray) -> Trajectory | None:
        switching = self.flow.switching
        started = switching.started(start)
        if started is None or switching.is_beyond_threshold(started):
            return None
        self._record(0.0, started)
        self.first_step = self.last_step = _FIRST_STEP / self._fastest_rate(started)
        instants = 0
        while not self.obstacle:
            began, state = self.times[-1], self.points[-1]
            sides = switching.sides_at(state)
            if not self._reaches_crossing(sides):
                break
            instants = (instants + 1) * (self.times[-1] - began <= _INSTANT * self.last_step)
            self._cross(sides, switching.conditions_at(state), instants)
        if self.is_lost:
            self._end_where_events_pile_up()
        points = np.array(self.points)
        if self.is_lost or not np.isfinite(points).all():
            return None
        sizes = np.where(self.periods > 0, self.periods, np.abs(points).max(axis=0) + _SMALLEST * self.scale)
        whole = Trajectory(
            np.array(self.times), points, sizes, self.periods, tuple(self.encounters), self.obstacle
        )
        return whole.after(len(points) - _STILL_STEPS) if self.still_steps == _STILL_STEPS else whole

    def _end_where_events_pile_up(self) -> None:
        indices = [one.at for one in self.encounters if one.crossing.firings]
        gaps = np.diff([self.times[index] for index in indices])
        shrinking = np.count_nonzero(np.diff(gaps) < 0)
        if shrinking >= max(_SHRINKING_GAPS, len(gaps) / 2) and gaps[-1] < _PILED_UP * gaps.max():
            end = self.encounters[-1].at + 2
            del self.times[end:], self.points[end:]
            self.obstacle, self.is_lost = _PILES_UP.format(format_point(self.points[indices[-1]])), False

    def _record(self, time: float, point: np.ndarray) -> None:
        self.times.append(time)
        self.points.append(point)

    def _fastest_rate(self, state: np.ndarray) -> float:
        field, scale = self.flow.field, self.scale
        slopes = np.abs(field.jacobian(state[None], scale)[0]) @ scale
        rates = (slopes + np.abs(field.drift(state[None], scale)[0])) / scale
        return float(rates[np.isfinite(rates)].max(initial=0)) or 1.0

    def _solver(self, sides: np.ndarray) -> LSODA:
        from scipy.integrate import LSODA

        start, drift = self.points[-1], self.flow.drift_on(sides, self.scale)
        turning = np.nan_to_num(np.abs(drift(0, start) / self.periods)[self.periods > 0]).max(initial=1e-300)
        end = min(self.duration - self.times[-1], 1e300)
        accuracy = {"rtol": _PRECISION, "atol": _PRECISION * _SMALLEST * self.scale}
        return LSODA(
            drift, 0.0, start, end, min(self.first_step, end), max_step=_LONGEST_TURN / turning, **accuracy
        )

    def _reaches_crossing(self, sides: np.ndarray) -> bool:
        """Follow the path for one leg. If a crossing ends that, its last point lies just beyond."""
        began, longest = self.times[-1], 0.0
        if began >= self.duration:
            return False
        solver = self._solver(sides)
        while self.steps_left > 0 and solver.status == "running" and self.still_steps < _STILL_STEPS:
            self.steps_left -= 1
            stop_if_abandoned()
            before = solver.t
            solver.step()
            move = np.abs((solver.y - self.points[-1]) / self.scale).max()
            if solver.t == before or not move < _RUNAWAY:
                self.is_lost = True
                return False
            self.still_steps = (self.still_steps + 1) * (move < _STILL)
            if not len(sides) and move < _SPACING:
                self._record(began + solver.t, solver.y)
            elif self._crosses_in_step(solver.dense_output(), began, sides, move):
                self.last_step = longest or self.last_step
                return True
            longest = max(longest, solver.t - before)
        return False

    def _crosses_in_step(self, step: DenseOutput, began: float, sides: np.ndarray, move: float) -> bool:
        """It records the step, as far as any crossing."""
        low, high = step.t_old, step.t
        times, states, first = self._looked_at(step, low, high, sides)
        every = max(int(_LOOKS * _SPACING / (move + 1e-9)), 1)
        for k in range((first - 1) % every, first, every):
            self._record(began + times[k], states[:, k])
        if first == _LOOKS:
            return False
        for _ in range(_NARROWINGS):
            low, high = times[first - 1] if first else low, times[first]
            times, states, first = self._looked_at(step, low, high, sides)
            first = min(first, _LOOKS - 1)
        # A little further still, so that two formulas for one surface are both crossed.
        beyond = times[first] + _BEYOND * (step.t - step.t_old)
        self._record(began + beyond, self._looked_at(step, beyond, beyond, sides)[1][:, 0])
        return True

    def _looked_at(
        self, step: DenseOutput, low: float, high: float, sides: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, int]:
        """Some times, the states (variables, times), and how many of those come before a switch changes."""
        times, discrete = low + (high - low) * _SHARES, self.flow.switching.discrete
        states = step(times)
        if not len(sides):
            return times, states, _LOOKS
        states[discrete] = self.points[-1][discrete, None]  # rounding must not move a flag
        outcomes = self.flow.outcomes
        outcomes.inputs[: len(states)], outcomes.inputs[len(states) :] = states, sides[:, None]
        outcomes.run()
        has_changed = (np.abs(outcomes.outputs - sides[:, None]) > 0).any(axis=0)
        return times, states, int(has_changed.argmax()) if has_changed.any() else _LOOKS

    def _cross(self, sides: np.ndarray, held: np.ndarray, instants: int) -> None:
        switching, state = self.flow.switching, self.points[-1]
        fired, reached = switching.fired(state, held), switching.sides_at(state)
        if fired is None or instants > _MOST_INSTANTS:
            is_sliding = fired is not None and not any(one.crossing.firings for one in self.encounters[-2:])
            self.obstacle = (_SLIDES if is_sliding else _CHATTERS).format(format_point(state))
            return
        landing, firings = fired
        if switching.is_beyond_threshold(landing) or not np.isfinite(landing).all():
            self.obstacle = _MISFIRES.format(format_point(state), format_point(landing))
            return
        moves, after = not np.array_equal(landing, state), switching.sides_at(landing)
        if instants and not moves or np.array_equal(reached, sides):
            return
        switch = int(np.flatnonzero(reached != sides)[0])
        level = max(sides[switch], reached[switch]) * (switching.switches[switch].op == "floor")
        crossing = Crossing(switch, float(level), sides, firings, switching.pause_after(firings))
        flipped = (after != sides) & switching.in_drift
        is_jump = moves or flipped.any() and self._drift_jumps(sides, after)
        self.encounters.append(Encounter(len(self.points) - 1, crossing, flipped, bool(is_jump)))
        self._record(self.times[-1], landing)

    def _drift_jumps(self, sides: np.ndarray, after: np.ndarray) -> bool:
        state, drift = self.points[-1], self.flow.drift_on(sides, self.scale)
        # A rate that passes through 0 here is judged by its size a little earlier.
        before, earlier = drift(0, state), drift(0, self.points[-3:][0])
        change = np.abs(self.flow.drift_on(after, self.scale)(0, state) - before)
        return bool((change > _NO_JUMP * (np.abs(before) + np.abs(earlier))).any())
