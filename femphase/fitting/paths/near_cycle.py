"""The phase of a limit cycle, in the form that results use: a function of states, with samples to show."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from femphase.dynamics.cycle.asymptotic_phase import AsymptoticPhase
from femphase.dynamics.cycle.conserved import ConservedSums
from femphase.dynamics.cycle.limit_cycle import LimitCycle
from femphase.dynamics.cycle.radau import PeriodicCurve, node_times
from femphase.fitting.paths.cloud import StatePhase, direction_of
from femphase.meshing.triangulation import chunks
from femphase.runtime.angles import TURN, centered

# Against each variable's range: the step of the gradient's differences, which need the phase this exactly,
_DIFFERENCE, _FOR_DIFFERENCES = 2e-3, 2e-6
# and, with no noise, how far from the cycle an isochron is shown, and how far a point may move to reach it.
_PATCH, _LONGEST_SHIFT = 0.04, 0.2
_ON_LEVEL, _SHIFTS, _SECANT_STEPS = 1e-9, 4, 5
_SLOW_TURNS, _POINTS_PER_LEVEL = 4, 60
# A point of an isochron may be carried for so many turns, and for this work (in nanoseconds, roughly).
_TURNS_PER_POINT, _WORK_PER_POINT = 12, 2e5
# Halving its offset so many times brings any point to the cycle.
_HALVINGS = 20
# For a picture.
_ROUGH_TOL, _ROUGH_COARSENESS, _SURROUNDINGS = 2e-3, 1.0, 0.35


@dataclass(frozen=True, eq=False)
class CyclePhase(StatePhase):
    """The noise-free phase, plus a `correction` along the cycle, less an `offset`."""

    noise_free: AsymptoticPhase
    correction: PeriodicCurve
    local_diffusion: PeriodicCurve
    tol: float
    offset: float
    states: np.ndarray
    weights: np.ndarray
    known_phases: np.ndarray | None = None  # those of the states, from an archive

    @property
    def cycle(self) -> LimitCycle:
        return self.noise_free.cycle

    def _corrected(self, phases: np.ndarray) -> np.ndarray:
        return phases + self.correction(self.cycle.time_of(np.nan_to_num(phases))) - self.offset

    def time_of(self, phases: np.ndarray) -> np.ndarray:
        """When the cycle has these phases."""
        plain = phases + self.offset
        for _ in range(30):
            plain = phases + self.offset - self.correction(self.cycle.time_of(plain))
        return self.cycle.time_of(plain)

    def at_times(self, times: np.ndarray) -> np.ndarray:
        """The phases that the cycle then has."""
        return self._corrected(self.cycle.frequency * (times - self.cycle.origin))

    def __call__(self, states: np.ndarray, turns: float = np.inf) -> np.ndarray:
        return self._corrected(self.noise_free(self._covered(states), self.tol, turns))

    def _covered(self, states: np.ndarray) -> np.ndarray:
        """Under noise, nothing vouches for the phase far beyond the paths, and NaN stands for such
        a state.
        """
        if not self.local_diffusion.values.any():
            return states
        return np.where(
            (self.noise_free.distances(states) <= self._limits).all(axis=1, keepdims=True), states, np.nan
        )

    @cached_property
    def _limits(self) -> np.ndarray:
        return np.maximum(self.noise_free.reaches, 2 * self.noise_free.distances(self.states).max(axis=0))

    def roughly(self, states: np.ndarray) -> np.ndarray:
        return self._corrected(self.noise_free.roughly(states, _ROUGH_TOL, _ROUGH_COARSENESS))

    @cached_property
    def phases(self) -> np.ndarray:
        if self.known_phases is not None:
            return self.known_phases
        phases = self.with_gradient(self.states)[0] if self._is_slow else self(self.states)
        unknown = np.isnan(phases)
        if unknown.any():
            phases[unknown] = self.with_gradient(self.states[unknown])[0]
        return phases % TURN

    @property
    def _is_slow(self) -> bool:
        """Whether carrying many states to the cycle takes too long for a picture."""
        return self.cycle.orbit.relaxation > _SLOW_TURNS * self.cycle.period

    def with_gradient(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        phases, gradients, _ = self.noise_free.near_cycle(states)
        return self._corrected(phases), gradients

    def gradient(self, states: np.ndarray) -> np.ndarray:
        steps, found = np.diag(self._differences), np.empty(states.shape)
        for part in chunks(len(states), 2 * steps.size, 1_000_000):
            points = self._covered(states[part])[:, None] + np.vstack([steps, -steps])
            phases = self._corrected(self.noise_free(points.reshape(-1, len(steps)), _FOR_DIFFERENCES))
            ahead, behind = phases.reshape(len(points), 2, -1).swapaxes(0, 1)
            found[part] = centered(ahead - behind) / (2 * np.diag(steps))
        return found

    @property
    def _differences(self) -> np.ndarray:
        """A slow variable's step must also keep the phase's change well within a turn."""
        responses = np.abs(self.cycle.response.at_nodes).max(axis=0)
        return np.minimum(_DIFFERENCE * self.noise_free.reaches, 0.1 / (responses + 1e-300))

    def surroundings(self, window: np.ndarray | None) -> np.ndarray:
        """A box (2, variables) round the cycle, but for the sides that the window gives."""
        states, periods = self.cycle.states.at_nodes, self.noise_free.periods
        low, high = states.min(axis=0), states.max(axis=0)
        margins = _SURROUNDINGS * np.where(
            high - low < self.cycle.orbit.units, self.cycle.orbit.sizes + (low == 0), high - low
        )
        # A variable that stays near 0 without crossing it most likely cannot.
        box = np.array([np.where(low > 0, np.maximum(low - margins, 0), low - margins), high + margins])
        box = np.where(np.asarray(self.cycle.states.shift) != 0, [0 * periods, periods], box)
        return box if window is None else np.where(np.isfinite(window), window, box)

    def mean_cycle(self) -> np.ndarray:
        curve = self.cycle.states
        return curve(np.append(node_times(curve.durations, np.arange(12) / 12), curve.period))

    @property
    def angle(self) -> tuple[int, float] | None:
        turning = np.flatnonzero(self.cycle.states.shift).tolist()
        return (turning[0], float(self.noise_free.periods[turning[0]])) if turning else None

    @property
    def direction(self) -> int:
        curve = self.cycle.states
        if np.any(curve.shift):
            return int(np.sign(np.asarray(curve.shift)[np.flatnonzero(curve.shift)[0]]))
        if curve.at_nodes.shape[1] == 1:
            return int(np.sign(curve.weights @ curve(curve.times, 1)[:, 0]))
        return direction_of(curve.at_nodes[:, :2], self.cycle.frequency * curve.times, curve.weights)

    def level_points(self, level: float) -> np.ndarray:
        return self.level_sets([level])[0]

    def level_sets(self, levels: Sequence[float]) -> list[np.ndarray]:
        """States round the cycle, carried onto each isochron along the cycle's direction, all at once."""
        if not len(levels):
            return []
        cycle, times = self.cycle, self.time_of(np.array(levels))
        starts = [self._starts(level, time) for level, time in zip(levels, times)]
        aims, headings, centers = (
            np.repeat(one, len(starts[0]), axis=0)
            for one in (levels, cycle.states(times, 1) / cycle.frequency, cycle.states(times))
        )

        offsets = np.vstack(starts) - centers
        points = self._shifted(centers + offsets, aims, headings)
        turns = min(_TURNS_PER_POINT, _WORK_PER_POINT / self.noise_free.turn_cost.work)
        misses = self._polish(points, aims, headings, turns)
        # A point that is too dear to follow is drawn in, to where the Taylor polynomial holds.
        for halvings in range(1, _HALVINGS):
            if not (far := np.flatnonzero(~(misses <= self.tol))).size:
                break
            nearer = self._shifted(centers[far] + offsets[far] / 2**halvings, aims[far], headings[far])
            misses[far] = self._polish(nearer, aims[far], headings[far], turns=0)
            points[far] = nearer
        # The phase has tiny jumps where its steps change, and a point that sits on one is left out if it can
        # be.
        return [
            part[missed <= (_ON_LEVEL if np.mean(missed <= _ON_LEVEL) > 0.5 else self.tol)]
            for part, missed in zip(np.split(points, len(levels)), np.split(misses, len(levels)))
        ]

    def _starts(self, level: float, time: np.ndarray) -> np.ndarray:
        """The cycle's own state at this time, and then others near its isochron."""
        cycle, center = self.cycle, self.cycle.states(time)
        if self.local_diffusion.values.any():
            nearest = np.argsort(np.abs(centered(self.phases - level)))[:_POINTS_PER_LEVEL]
            return np.vstack([center, self.states[nearest]])
        shares = np.random.default_rng(0).uniform(-1, 1, (_POINTS_PER_LEVEL, len(center)))
        offsets = _PATCH * np.ptp(cycle.states.at_nodes, axis=0) * shares
        offsets /= np.maximum(1, np.abs(offsets @ cycle.response(time)) / (TURN * _PATCH))[:, None]
        return np.vstack([center, center + offsets])

    def _shifted(self, points: np.ndarray, aims: np.ndarray, headings: np.ndarray) -> np.ndarray:
        """Along their headings, to where the Taylor polynomial has about these phases; NaN if far off."""
        moved = points
        for _ in range(_SHIFTS):
            moved = moved - centered(self.with_gradient(moved)[0] - aims)[:, None] * headings
        return self._unless_far(moved, points)

    def _unless_far(self, moved: np.ndarray, points: np.ndarray) -> np.ndarray:
        """In a spike, a small change of phase is a long way along the tangent, and far from the cycle."""
        is_near = np.abs(moved - points) <= _LONGEST_SHIFT * self.noise_free.reaches
        return np.where(is_near.all(axis=1, keepdims=True), moved, np.nan)

    def _polish(self, points: np.ndarray, aims: np.ndarray, headings: np.ndarray, turns: float) -> np.ndarray:
        """In place, by the secant method. It returns how far their phases still are from the aims."""
        given, misses = points.copy(), centered(self(points, turns) - aims)
        slopes = (self.with_gradient(points)[1] * headings).sum(axis=1)
        for _ in range(_SECANT_STEPS):
            if not (open_ := np.flatnonzero(np.abs(misses) > _ON_LEVEL)).size:
                break
            steps = -misses[open_] / slopes[open_]
            points[open_] = self._unless_far(points[open_] + steps[:, None] * headings[open_], given[open_])
            later = centered(self(points[open_], turns) - aims[open_])
            with np.errstate(all="ignore"):
                slopes[open_], misses[open_] = (later - misses[open_]) / steps, later
        return np.abs(misses)


@dataclass(frozen=True, eq=False)
class CycleMeans:
    """The means on each isochron, as `PhaseMeans` gives them. To first order they are the values on the
    cycle.
    """

    phase: CyclePhase
    sums: ConservedSums

    def __call__(self, phases: np.ndarray) -> np.ndarray:
        times = self.phase.time_of(np.nan_to_num(phases))
        response, diffusion = (
            self.sums.covectors(self.phase.cycle.response(times)),
            self.phase.local_diffusion(times),
        )
        return np.where(np.isfinite(phases), np.array([*np.moveaxis(response, -1, 0), diffusion]), np.nan)
