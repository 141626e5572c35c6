"""Stretches of orbits with no noise: by the compiled stepper, or by LSODA for events and stiff models."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from femphase.dynamics.cycle.flow import flow_of
from femphase.dynamics.cycle.orbit import units_of
from femphase.dynamics.cycle.trajectory import Trajectory
from femphase.dynamics.cycle.vector_field import vector_field
from femphase.dynamics.simulation.roaming import roam
from femphase.dynamics.survey.equilibria import jacobians
from femphase.model.sde import Sde

# A burst can gain or lose a spike under coarser steps than these.
_COARSENESS = 1.2
# One of LSODA's steps does for this many of the stepper's. It makes at most so many for a stretch's orbits.
_STEPS_IN_ONE, _MOST_STIFF_STEPS = 3, 60_000
# LSODA moves a state across its range in the time that this many explicit steps take.
_EXPLICIT_STEPS_PER_RANGE, _RATE_SAMPLES = 300, 16


@dataclass(frozen=True, eq=False)
class StretchFollower:
    """`least_sizes` are the magnitudes of variables that stay at 0."""

    sde: Sde
    box: np.ndarray
    periods: np.ndarray
    least_sizes: np.ndarray
    rng: np.random.Generator

    def stretches(
        self, starts: np.ndarray, scales: np.ndarray, steps: int, are_stiff: np.ndarray
    ) -> Iterator[tuple[Trajectory, np.ndarray]]:
        """The later two thirds of each orbit that is not lost, with its scale."""
        by_lsoda = are_stiff | bool(self.sde.events)
        traced = {
            choice: trace(starts[by_lsoda == choice], scales[by_lsoda == choice], steps)
            for choice, trace in ((True, self._by_lsoda), (False, self._by_stepper))
        }
        for choice, scale in zip(by_lsoda.tolist(), scales):
            if (whole := next(traced[choice])) is not None:
                late = whole.after(len(whole.times) // 3)
                magnitudes = np.maximum(np.abs(late.points).max(axis=0), self.least_sizes)
                yield replace(late, sizes=np.where(self.periods > 0, self.periods, magnitudes)), scale

    def _by_stepper(self, starts: np.ndarray, scales: np.ndarray, steps: int) -> Iterator[Trajectory | None]:
        options = {"records": steps, "steps": steps, "spacing": -1.0, "coarseness": _COARSENESS}
        trails = roam(self.sde, starts, scales, self.box, self.rng, noise_factor=0, **options)  # type: ignore[arg-type]
        for points, durations, scale, is_lost in zip(trails.points, trails.durations, scales, trails.lost):
            taken = np.flatnonzero(durations)
            is_lost = is_lost or len(taken) <= steps // 3
            yield (
                None
                if is_lost
                else Trajectory(np.cumsum(durations[taken]), points[taken], scale, self.periods)
            )

    def _by_lsoda(self, starts: np.ndarray, scales: np.ndarray, steps: int) -> Iterator[Trajectory | None]:
        flow = flow_of(vector_field(self.sde))
        steps = min(steps // _STEPS_IN_ONE, _MOST_STIFF_STEPS // len(starts))
        for start, scale in zip(starts, scales):
            found = flow.follow(start, scale, self.periods, steps)
            # It knows no walls, so an orbit that needs them is left to the stepper.
            margin = 1e-6 * scale
            if (
                found is None
                or ((found.points < self.box[0] - margin) | (found.points > self.box[1] + margin)).any()
            ):
                yield from (
                    [None]
                    if self.sde.events
                    else self._by_stepper(start[None], scale[None], steps * _STEPS_IN_ONE)
                )
            else:
                yield found


def is_stiff(sde: Sde, trajectory: Trajectory) -> bool:
    """Whether the model's fastest rate, and not the orbit's own motion, would set the steps here."""
    times, points = trajectory.times, trajectory.points
    sampled = points[
        np.searchsorted(times, np.linspace(times[0], times[-1], _RATE_SAMPLES)).clip(max=len(times) - 1)
    ]
    rate = np.abs(np.linalg.eigvals(jacobians(sde, sampled.T, trajectory.sizes))).max(axis=1).mean()
    distance = (
        np.abs(np.diff(points, axis=0) / units_of(points, trajectory.sizes)).max(axis=1, initial=0).sum()
    )
    return bool(rate * (times[-1] - times[0]) > _EXPLICIT_STEPS_PER_RANGE * distance)
