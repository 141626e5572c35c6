"""Shifts from paths that start on each isochron, for any method.

Once the pulse is over, Θ - ωt is a martingale. So a path's lasting shift is Θ(end) - Θ(start) - ωt, at any
later time at which its phase is known. A path that lands where it is not is followed until it is.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from femphase.analysis.pulses.pulse import Pulse, Shifts, Starts, after_events
from femphase.dynamics.simulation.box_walls import BoxWalls
from femphase.dynamics.simulation.resets import firing_rules
from femphase.dynamics.simulation.stepper import Stepper
from femphase.dynamics.survey.natural_bounds import natural_bounds
from femphase.dynamics.survey.periodicity import periods_of
from femphase.meshing.triangulation import chunks
from femphase.model.model import Model, has_noise, sde_of
from femphase.runtime.angles import TURN, centered
from femphase.runtime.cores import in_parallel

# A path is followed back for this many periods, in legs that start at the second share of one and double.
_PATIENCE, _FIRST_LEG = 32, 1 / 1024
_MOST_STEPS, _PATHS_PER_JOB = 1e6, 2048
# With no noise, the pulse's steps are halved until two shifts agree, but at most so often.
_COARSENESS, _MOST_HALVINGS = 0.5, 4
# Beside the phaseless point, a pulse that comes so much later changes the new phase by more than this.
_NUDGE, _UNDECIDED = 1e-5, 0.1
_ROUNDS = 3
# A shift this far from the circular mean may be a whole turn off.
_AMBIGUOUS = 0.75 * np.pi


class KnownPhase(Protocol):
    """The part of `ModelFields` that pulsed paths use."""

    @property
    def scale(self) -> np.ndarray: ...

    @property
    def visited(self) -> tuple[np.ndarray, np.ndarray]: ...

    def phase(self, coordinates: Sequence[ArrayLike]) -> np.ndarray: ...

    def pulse_starts(self, phases: np.ndarray, rng: np.random.Generator) -> Starts: ...


@dataclass(frozen=True, eq=False)
class PulsedPaths:
    fields: KnownPhase
    pulse: Pulse
    period: float
    seed: int

    def shifts(self, phases: np.ndarray, tol: float) -> Shifts:
        """`tol` is in cycles."""
        return self._sampled(phases, tol) if has_noise(self.pulse.model) else self._exact(phases, tol)

    def _sampled(self, phases: np.ndarray, tol: float) -> Shifts:
        """Each round has as many paths, and gives them to the phases that still miss `tol`."""
        rng, rough = np.random.default_rng(self.seed), np.arange(len(phases))
        found = np.empty((len(Shifts._fields), len(phases)))
        for _ in range(_ROUNDS):
            starts = self.fields.pulse_starts(phases[rough], rng)
            found[:, rough] = _means(starts, phases[rough], self._gains(starts, phases[rough], 1.0))
            left = np.flatnonzero(Shifts(*found).errors > TURN * tol)
            if not 0 < len(left) < len(rough):
                break
            rough = left
        return Shifts(*found)

    def _exact(self, phases: np.ndarray, tol: float) -> Shifts:
        rng, both, coarseness = np.random.default_rng(0), np.append(phases, phases + _NUDGE), _COARSENESS
        starts = self.fields.pulse_starts(both, rng)
        values, nudged = self._gains(starts, both, coarseness).reshape(2, -1)
        values[np.abs(centered(nudged - values)) > _UNDECIDED] = np.nan
        errors, plain = np.zeros(len(phases)), values.copy()
        rough = np.flatnonzero(np.isfinite(values) * self.pulse.duration)
        for _ in range(_MOST_HALVINGS):
            if not len(rough):
                break
            coarseness /= 2
            finer = self._gains(Starts(*(part[rough] for part in starts)), phases[rough], coarseness)[:, 0]
            change = centered(finer - plain[rough])
            plain[rough] = finer
            values[rough], errors[rough] = finer + change / 3, np.abs(change)
            rough = rough[np.abs(change) > np.pi * tol]
        return Shifts(centered(values), errors, np.ones(len(phases)), np.isnan(values) * 1.0)

    def share_straying(self, states: np.ndarray, legs: int) -> float:
        """Of the paths from these states, those that are seen where the phase is unknown during the pulse."""
        pulse, has_strayed = self.pulse, np.zeros(len(states), bool)
        states = after_events(pulse.model, pulse.pulsed_model, states, pulse.moved(states))[0]
        for leg in range(legs):
            states = self._run(self._pulsed, states, np.full(len(states), pulse.duration / legs), 1.0, leg)[0]
            has_strayed |= np.isnan(self.fields.phase(list(states.T)))
        return float(has_strayed.mean())

    def _gains(self, starts: Starts, phases: np.ndarray, coarseness: float) -> np.ndarray:
        """Each path's shift, up to whole turns."""
        pulse, frequency = self.pulse, TURN / self.period
        states, own = starts.states.reshape(-1, starts.states.shape[-1]), starts.phases.ravel()
        # With no noise, a state is ahead of its phase only if it is waiting out a refractory time.
        waits = centered(own - phases.repeat(starts.phases.shape[1])) % TURN / frequency
        waits *= (not has_noise(pulse.model)) * (waits < (1 - 1e-6) * self.period)
        states, elapsed = after_events(pulse.model, pulse.pulsed_model, states, pulse.moved(states))
        if pulse.duration:
            ends, taken = self._run(self._pulsed, states, pulse.duration - waits - elapsed, coarseness, 0)
            states, pauses = after_events(pulse.pulsed_model, pulse.model, ends, ends)
            elapsed = elapsed + taken + pauses
        return (self._phases_on_return(states) - own - frequency * elapsed).reshape(starts.phases.shape)

    def _phases_on_return(self, states: np.ndarray) -> np.ndarray:
        found, elapsed = self.fields.phase(list(states.T)), np.zeros(len(states))
        # With no noise, the phase is already known wherever it exists.
        for leg in range(int(np.log2(_PATIENCE / _FIRST_LEG)) * has_noise(self.pulse.model)):
            if not len(away := np.flatnonzero(np.isnan(found) & np.isfinite(states).all(axis=1))):
                break
            durations = np.full(len(away), _FIRST_LEG * 2**leg * self.period)
            states[away], taken = self._run(self._free, states[away], durations, 1.0, 1 + leg)
            elapsed[away] += taken
            found[away] = self.fields.phase(list(states[away].T))
        return found - TURN / self.period * elapsed

    def _run(
        self, stepper: Stepper, states: np.ndarray, durations: np.ndarray, coarseness: float, leg: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The ends, which are NaN for a path that is lost; and the times, which a pause may prolong."""
        ends, times, periods = states.copy(), np.zeros(len(states)), periods_of(self.pulse.model)
        moving = np.flatnonzero((durations > 0) & np.isfinite(states).all(axis=1))
        run = partial(stepper.run, most_steps=_MOST_STEPS, coarseness=coarseness)

        def job(part: slice) -> None:
            chosen, rng = moving[part], np.random.default_rng([self.seed, leg, part.start])
            widest = np.where(periods > 0, periods, np.inf)
            found = run(states[chosen], self._scale, rng, duration=durations[chosen], widest=widest)
            has_arrived = ~found.lost & (found["time"] >= durations[chosen])
            ends[chosen], times[chosen] = np.where(has_arrived[:, None], found.states, np.nan), found["time"]

        in_parallel(job, chunks(len(moving), 1, _PATHS_PER_JOB) if len(moving) else [])
        return ends, times

    @cached_property
    def _scale(self) -> np.ndarray:
        return self.fields.scale + 1e-3 * np.abs(self.fields.visited[0]).max(axis=0) + 1e-12

    @cached_property
    def _pulsed(self) -> Stepper:
        return self._stepper_of(self.pulse.pulsed_model)

    @cached_property
    def _free(self) -> Stepper:
        return self._stepper_of(self.pulse.model)

    def _stepper_of(self, model: Model) -> Stepper:
        """Only a wall that holds for the unpulsed model too is a wall of its own."""
        sde, states = sde_of(model), self.fields.visited[0]
        boxes = [natural_bounds(one, states, self._scale, False) for one in (sde, sde_of(self.pulse.model))]
        box = np.where(boxes[0] == boxes[1], boxes[0], [[-np.inf], [np.inf]])
        return Stepper(sde, [*firing_rules(sde), *([BoxWalls(box)] if has_noise(model) else [])])


def _means(starts: Starts, phases: np.ndarray, gains: np.ndarray) -> Shifts:
    rows = map(_mean_on_isochron, gains, centered(starts.phases - phases[:, None]), starts.origins)
    return Shifts(*np.reshape(list(rows), (-1, len(Shifts._fields))).T)


def _mean_on_isochron(gains: np.ndarray, offsets: np.ndarray, origins: np.ndarray) -> tuple[float, ...]:
    """By a straight line through the paths' shifts, against how far beside the isochron each began."""
    is_back = np.isfinite(gains)
    if is_back.mean() < 0.5:
        return np.nan, np.nan, np.nan, 1 - is_back.mean()
    gains, offsets, origins = gains[is_back], offsets[is_back], origins[is_back]
    resultant = np.exp(1j * gains).mean()
    deviations = centered(gains - np.angle(resultant))
    design = np.column_stack([np.ones(len(gains)), offsets])
    weights = np.linalg.pinv(design)
    line = weights @ deviations
    # Paths from one state err together.
    parts = np.bincount(np.unique(origins, return_inverse=True)[1], weights[0] * (deviations - design @ line))
    error = 2 * np.linalg.norm(parts) + TURN * np.mean(np.abs(deviations) > _AMBIGUOUS) / 2
    return float(np.angle(resultant) + line[0]), float(error), float(abs(resultant)), 1 - is_back.mean()
