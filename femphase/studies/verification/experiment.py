"""Paths from points of a section until they have made one more turn, in jobs that any executor can run."""

import math
import uuid
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from femphase.dynamics.simulation.return_timer import ReturnTimer
from femphase.dynamics.simulation.stepper import Stepper
from femphase.runtime.forking import ForkSafeLock

# The quantities whose products are summed over the paths.
QUANTITIES = ONE, TIME, CONTROL, UNRETURNED, STEPS = range(5)
# With a step of the user's own, the model limits the steps only where they would be far too long.
_LOOSE = 8.0


class Job(NamedTuple):
    """One path from each of these starts, by number. `key` names their random numbers."""

    starts: np.ndarray
    factor: float  # on every step
    key: tuple[int, ...]


class Course(NamedTuple):
    """A stepper with a `ReturnTimer`, and what it needs to run."""

    stepper: Stepper
    scale: np.ndarray  # each variable's range
    given: Mapping[str, np.ndarray]  # for each start


_lock = ForkSafeLock()
_courses: dict[str, Course] = {}


@dataclass(frozen=True, eq=False)
class Experiment:
    """Small enough to send with every job; each process builds the large course once."""

    build: Callable[[], Course]
    starts: np.ndarray
    period: float
    dt: float | None
    max_time: float
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    def course(self) -> Course:
        with _lock:
            if self.token not in _courses:
                for stale in list(_courses)[:-1]:
                    del _courses[stale]
                _courses[self.token] = self.build()
            return _courses[self.token]

    def release(self) -> None:
        with _lock:
            _courses.pop(self.token, None)

    def __call__(self, job: Job) -> np.ndarray:
        """For each start, sums of products of: 1, the time in periods less 1, the control variate, being
        unreturned, and the number of steps.
        """
        course = self.course()
        ends = course.stepper.run(
            self.starts[job.starts],
            course.scale,
            np.random.default_rng(job.key),
            {name: values[job.starts] for name, values in course.given.items()} | ReturnTimer.given(),
            duration=self.max_time,
            coarseness=job.factor * (1 if self.dt is None else _LOOSE),
            longest_step=job.factor * (self.dt or math.inf),
            widest=course.scale,
        )
        has_returned = ends["has_returned"] > 0
        rows = np.ones((len(job.starts), len(QUANTITIES)))
        rows[:, TIME] = np.where(has_returned, ends["return_time"], ends["time"]) / self.period - 1
        rows[:, CONTROL] = np.nan_to_num(ends["control"])
        rows[:, UNRETURNED] = ~has_returned
        rows[:, STEPS] = ends["steps"]
        sums = np.zeros((len(self.starts), len(QUANTITIES), len(QUANTITIES)))
        np.add.at(sums, job.starts, rows[:, :, None] * rows[:, None])
        return sums
