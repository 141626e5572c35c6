"""Many paths from one start, stored at even times: the work of `simulate`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from femphase.dynamics.simulation.box_walls import BoxWalls
from femphase.dynamics.simulation.recorders import AtSpikes, AtTimes, Log
from femphase.dynamics.simulation.resets import firing_rules
from femphase.dynamics.simulation.step import Rule
from femphase.dynamics.simulation.stepper import Ends, Stepper
from femphase.dynamics.simulation.undefined import Brinks, crossings_near, may_be_undefined
from femphase.dynamics.survey.natural_bounds import (
    confirmed_bounds,
    is_defined,
    natural_bounds,
    on_noisy_axes,
)
from femphase.dynamics.survey.periodicity import periods_of
from femphase.model.compiled.lanes import Lanes
from femphase.model.model import Model, axes_of, sde_of
from femphase.runtime.checks import format_point
from femphase.runtime.cores import in_parallel
from femphase.runtime.errors import InputError, SolverError

if TYPE_CHECKING:
    from femphase.dynamics.simulation.mesh_walls import MeshWalls

# A few paths go ahead, to find the variables' ranges and the usual step. They store this many states each.
_SCOUTS, _SCOUTED_STEPS, _SCOUTED_STATES = 8, 3000, 50
# A range that is guessed too small costs a few steps, and one too large would cost accuracy.
_FIRST_SHARE = 0.1
# The jobs do not depend on the number of cores, and so neither do the digits. NumPy needs the largest ones.
_JOBS, _SMALLEST_JOB, _LARGEST_JOB = 16, 64, 4096
# By default, the stored states are this much closer than the mean step, so that fast stretches show.
_STORED_PER_STEP = 2
# Of the paths in a job that met the model's edge, so many are tested for whether they should have crossed it.
_BRINKS_TESTED = 4


class Ensemble:
    """With no `walls`, paths keep only to the model's own limits, such as a concentration's floor at 0."""

    def __init__(
        self,
        model: Model,
        walls: MeshWalls | None,
        start: np.ndarray,
        duration: float,
        timed: Sequence[Rule] = (),
    ) -> None:
        self._timed = timed
        self._model, self._sde, self._start, self._walls = model, sde_of(model), start, walls
        self._given = walls.given(start) if walls else {}
        self._scale = 1e-4 * np.abs(start[0]) + 1e-9
        if not is_defined(self._sde, start, self._scale).all():
            raise InputError(
                f"The model is not finite at the start {format_point(start[0])}. Start elsewhere."
            )
        periods = periods_of(model)
        self._widest = np.where(periods > 0, periods, np.inf)
        box = natural_bounds(self._sde, start, np.abs(start[0]) + 1, holds_all=False)
        self._keep_within(on_noisy_axes(self._sde, box) if timed else box)
        ends = self._scouted(duration)
        self._scale = np.maximum(
            self._scale, _FIRST_SHARE * np.where(ends.lost[:, None], 0, ends.ranges).min(axis=0)
        )
        self.usual_step = max(ends["time"].sum() / ends["steps"].sum() / _STORED_PER_STEP, 1e-300)
        if ends.lost.all():
            raise self._crossing(ends) or self._lost(ends)

    def fill(self, points: np.ndarray, interval: float, entropy: int) -> list[np.ndarray] | None:
        """Write paths into (paths, times, dim), and return any spike times."""
        even_share = _SMALLEST_JOB * -(-len(points) // (_JOBS * _SMALLEST_JOB))
        size = min(even_share if self._sde.program else _LARGEST_JOB, _LARGEST_JOB)

        def job(first: int) -> list[np.ndarray] | SolverError:
            rng = np.random.default_rng([entropy, first])
            ends, spikes = self._run(points[first : first + size], interval, rng)
            return self._crossing(ends) or (self._lost(ends) if ends.lost.any() else spikes)

        spikes = []
        # In order, so that a seed always reports the same path.
        for outcome in in_parallel(job, range(0, len(points), size)):
            if isinstance(outcome, SolverError):
                raise outcome
            spikes += outcome
        if self._lifts_a_limit(points[:: 1 + len(points) // 64, :: 1 + points.shape[1] // 64]):
            return self.fill(points, interval, entropy)
        return spikes if self._sde.events else None

    def _scouted(self, duration: float) -> Ends:
        points = np.tile(self._start, (_SCOUTS, _SCOUTED_STATES, 1))
        interval, rng = duration / (_SCOUTED_STATES - 1), np.random.default_rng(0)
        ends = self._run(points, interval, rng, _SCOUTED_STEPS)[0]
        return self._scouted(duration) if self._lifts_a_limit(np.vstack([*points, ends.states])) else ends

    def _keep_within(self, box: np.ndarray) -> None:
        self._box, firing = box, firing_rules(self._sde)
        recorders: list[Rule] = [AtTimes(), AtSpikes()] if firing else [AtTimes()]
        recorders += [Brinks()] if may_be_undefined(self._sde) else []
        self._stepper = Stepper(self._sde, [*firing, *self._timed, self._walls or BoxWalls(box), *recorders])

    def _lifts_a_limit(self, points: np.ndarray) -> bool:
        """A level that holds paths in at the start may not do so at these points, and is then no limit."""
        if self._walls or np.isinf(self._box).all():
            return False
        box = confirmed_bounds(self._sde, self._box, points.reshape(-1, self._sde.dim), holds_all=False)
        if (box == self._box).all():
            return False
        self._keep_within(box)
        return True

    def _run(
        self,
        points: np.ndarray,
        interval: float,
        rng: np.random.Generator,
        most_steps: float = np.inf,
    ) -> tuple[Ends, list[np.ndarray]]:
        points[:, 0] = self._start
        log, spikes = Log(AtSpikes(), len(points), 2) if self._sde.events else None, []

        def watch(lanes: Lanes) -> None:
            if log:
                spikes.append(log.drained(lanes))

        given = {
            **self._given,
            **(log.given if log else {}),
            **AtTimes().given(points, filled=1),
            "interval": interval,
        }
        ends = self._stepper.run(
            points[:, 0],
            self._scale,
            rng,
            given,
            most_steps=most_steps,
            widest=self._widest,
            watch=watch,
            watch_every=log.room if log else np.inf,
        )
        return ends, _by_path(np.vstack(spikes), len(points)) if log else []

    def _crossing(self, ends: Ends) -> SolverError | None:
        """If a path should have gone on to where the model is undefined."""
        durations = ends.table.get("brink_step", np.empty(0))
        for path in np.argsort(-durations)[: min(_BRINKS_TESTED, np.count_nonzero(durations))]:
            scale = np.maximum(self._scale, ends.ranges[path])
            # A path that is pressed against the edge has shortened its steps to nothing.
            duration = max(durations[path], ends["time"][path] / ends["steps"][path])
            for place, axis in crossings_near(self._sde, ends.vector("brink")[path], duration, scale):
                if self._walls is None or self._walls.encloses(place):
                    remedy = (
                        "Shrink the domain" if self._walls else "Give a domain that keeps paths from there"
                    )
                    return SolverError(
                        f"A path reached {axes_of(self._model)[axis]} = {place[axis]:.4g}, at the state "
                        f"{format_point(place)}, and the model is not finite beyond that. {remedy}, or "
                        "define the model there, as in sqrt(max(x, 0))."
                    )
        return None

    def _lost(self, ends: Ends) -> SolverError:
        path = np.where(ends.lost, ends["time"], np.inf).argmin()
        state, time = ends.states[path], ends["time"][path]
        drift, noise = self._sde.drift_and_noise(state[:, None], self._scale + np.abs(state))
        speeds = (np.abs(drift) + np.abs(noise).sum(axis=1))[:, 0]
        if self._walls or not np.isfinite(speeds).all():
            remedy = "Shrink the domain" if self._walls else "Give a domain that keeps paths from there"
            return SolverError(
                f"A path could not go on from {format_point(state)} at time {time:.4g}, since the model is "
                f"not finite there or beside it. {remedy}."
            )
        axis = (speeds / (np.abs(self._start[0]) + 1)).argmax()
        return SolverError(
            f"A path ran away: {axes_of(self._model)[axis]} reached {state[axis]:.3g} at time {time:.4g}, "
            f"and was changing at the rate {speeds[axis]:.1e}. Check the signs in the model, or give a "
            "domain."
        )


def _by_path(spikes: np.ndarray, paths: int) -> list[np.ndarray]:
    path, times = spikes[np.argsort(spikes[:, 0], kind="stable")].T
    return np.split(times.copy(), np.searchsorted(path, np.arange(1, paths)))
