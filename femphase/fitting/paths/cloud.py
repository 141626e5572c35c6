"""A fitted phase with the samples that it rests on, which say where it may be believed."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from femphase.runtime.angles import centered, the_short_way

if TYPE_CHECKING:
    from femphase.fitting.paths.tube_phase import TubePhase

KEPT_STATES = 20_000
# The phase is given out to this many times the furthest sample's distance from the tube's middle.
_REACH = 1.5
# The cosine of an angle that turns with the phase has a first harmonic of up to 1/2. A free drive has none.
_IN_STEP = 0.1


class StatePhase(ABC):
    """A phase with no mesh: a function of states (n, variables), with some that paths visit."""

    states: np.ndarray
    weights: np.ndarray  # the share of the time that each state stands for

    @property
    @abstractmethod
    def phases(self) -> np.ndarray:
        """Those of its own states, from 0 up to 2π."""

    @property
    @abstractmethod
    def direction(self) -> int:
        """+1 if the first angle grows or, with no angle, if the first two variables turn counterclockwise."""

    @property
    def angle(self) -> tuple[int, float] | None:
        """The axis and the period of the first angle that turns with the phase."""
        return None

    @abstractmethod
    def __call__(self, states: np.ndarray) -> np.ndarray:
        """Up to whole turns; NaN where it is not known."""

    @abstractmethod
    def gradient(self, states: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def with_gradient(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Both, quickly, for states near the paths. It gives numbers for any other state too."""

    @abstractmethod
    def mean_cycle(self) -> np.ndarray:
        """States along the middle of the paths, in order."""

    @abstractmethod
    def level_points(self, level: float) -> np.ndarray:
        """States near the paths that have this phase."""

    def level_sets(self, levels: Sequence[float]) -> list[np.ndarray]:
        return [self.level_points(level) for level in levels]


def direction_of(plane: np.ndarray, phases: np.ndarray, weights: np.ndarray) -> int:
    """+1 if points (n, 2) with these phases turn counterclockwise."""
    first, second = (weights * np.exp(-1j * phases)) @ (plane - weights @ plane)
    return 1 if (first * second.conjugate()).imag > 0 else -1


@dataclass(frozen=True, eq=False)
class CloudPhase(StatePhase):
    phase: "TubePhase"
    states: np.ndarray  # (n, variables)
    weights: np.ndarray  # the share of the time that each state stands for
    kick: float  # how far off the samples the fit also looked, in the features

    @cached_property
    def phases(self) -> np.ndarray:
        return self.phase(self.states) % (2 * np.pi)

    def _offsets(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each state's span of the tube, and its features less their mean at its angle."""
        tube = self.phase.basis.tube
        features = tube.features(states)
        spans, splines = tube.splines.at(tube.rough(features))
        return spans, features - np.einsum(
            "nj,njf->nf", splines[0], self._middle[tube.splines.members(spans)]
        )

    @cached_property
    def _middle(self) -> np.ndarray:
        tube = self.phase.basis.tube
        features = tube.features(self.states)
        return tube.splines.fit(tube.rough(features), features)

    @cached_property
    def _ellipsoids(self) -> np.ndarray:
        """For each span, a matrix whose quadratic form is at most 1 where the phase is given."""
        spans, offsets = self._offsets(self.states)
        count, floor = len(self.phase.basis.tube.splines), self.kick**2 * np.eye(offsets.shape[1])
        forms = []
        for span in range(count):
            near = offsets[(spans - span + 1) % count <= 2]
            form = np.linalg.inv(near.T @ near / max(len(near), 1) + floor)
            furthest = np.einsum("nf,fg,ng->n", near, form, near).max(initial=16.0)
            forms.append(form / (_REACH**2 * furthest))
        return np.array(forms)

    def covers(self, states: np.ndarray) -> np.ndarray:
        covered = np.zeros(len(states), bool)
        with np.errstate(all="ignore"):
            for start in range(0, len(states), KEPT_STATES):
                spans, offsets = self._offsets(states[start : start + KEPT_STATES])
                distances = np.einsum("nf,nfg,ng->n", offsets, self._ellipsoids[spans], offsets)
                covered[start : start + KEPT_STATES] = distances <= 1
        return covered

    def __call__(self, states: np.ndarray) -> np.ndarray:
        """Up to whole turns; NaN far from all samples."""
        values, covered = np.full(len(states), np.nan), self.covers(states)
        if covered.any():
            values[covered] = self.phase(states[covered])
        return values

    def gradient(self, states: np.ndarray) -> np.ndarray:
        values, covered = np.full(states.shape, np.nan), self.covers(states)
        if covered.any():
            values[covered] = self.phase.with_gradient(states[covered])[1]
        return values

    def with_gradient(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.phase.with_gradient(states)

    def mean_cycle(self) -> np.ndarray:
        """The samples' mean (n, variables) along the rough angle."""
        tube = self.phase.basis.tube
        periods, rough = tube.features.periods, tube.coordinates(self.states)[0]
        along = tube.splines.matrix(np.linspace(0, 2 * np.pi, 400, endpoint=False))
        means = along @ tube.splines.fit(rough, self.states)
        for axis in np.flatnonzero(periods).tolist():
            cos, sin = (along @ tube.splines.fit(rough, self._on_circle(axis))).T
            means[:, axis] = np.unwrap(np.arctan2(sin, cos)) * periods[axis] / (2 * np.pi)
        return means

    def _on_circle(self, axis: int) -> np.ndarray:
        angles = 2 * np.pi * self.states[:, axis] / self.phase.basis.tube.features.periods[axis]
        return np.column_stack([np.cos(angles), np.sin(angles)])

    @cached_property
    def angle(self) -> tuple[int, float] | None:
        periods = self.phase.basis.tube.features.periods
        for axis in np.flatnonzero(periods).tolist():
            harmonics = (self.weights * np.exp(-1j * self.phases)) @ self._on_circle(axis)
            if np.abs(harmonics).max() > _IN_STEP:
                return axis, float(periods[axis])
        return None

    @property
    def _plain_axes(self) -> np.ndarray:
        return np.argsort(self.phase.basis.tube.features.periods > 0, kind="stable")

    @property
    def direction(self) -> int:
        raw = self.phase.basis.tube.features.raw(self.states)[0]
        plane = self._on_circle(self.angle[0]) if self.angle else raw[:, self._plain_axes[:2]]
        return direction_of(plane, self.phases, self.weights)

    def phase_at_origin(self, origin: np.ndarray | None) -> float:
        """By default, where an angle that turns is 0 on the mean cycle, or the first other variable peaks."""
        if origin is not None:
            return float(self(origin[None])[0])
        cycle = self.mean_cycle()
        if self.angle is None:
            return float(self.phase(cycle[[cycle[:, self._plain_axes[0]].argmax()]])[0])
        axis, period = self.angle
        state = cycle[[np.cos(2 * np.pi * cycle[:, axis] / period).argmax()]]
        state[:, axis] = 0.0
        return float(self.phase(state)[0])

    def level_points(self, level: float, count: int = 200) -> np.ndarray:
        """The samples nearest an isochron, carried onto it by Newton's method, in order across the tube."""
        tube = self.phase.basis.tube
        points = self.states[np.argsort(np.abs(centered(self.phases - level)))[:count]]
        # Along the cycle, so that the points stay among the samples.
        heading = self._tangent(level)
        with np.errstate(all="ignore"):
            for _ in range(12):
                values, gradients = self.phase.with_gradient(points)
                points = points - (centered(values - level) / (gradients @ heading))[:, None] * heading
            points = points[np.abs(centered(self(points) - level)) < 1e-9]
        return points[np.argsort(tube.coordinates(points)[1][:, 0])] if len(points) else points

    def _tangent(self, level: float) -> np.ndarray:
        """How the samples' mean changes with the phase there."""
        offsets = centered(self.phases - level)
        near = np.argsort(np.abs(offsets))[: max(50, len(offsets) // 50)]
        periods = self.phase.basis.tube.features.periods
        moves = the_short_way(self.states[near] - self.states[near[0]], periods)
        return (offsets[near] - offsets[near].mean()) @ moves
