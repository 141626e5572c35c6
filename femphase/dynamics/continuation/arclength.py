"""Pseudo-arclength continuation, for equilibria and cycles alike.

A step goes along the branch's tangent, and Newton's method then returns to the branch across that tangent.
So a fold is a point like any other. See Keller, Lectures on Numerical Methods in Bifurcation Problems (Tata
Institute, 1987), and Kuznetsov, Elements of Applied Bifurcation Theory (Springer, 2004), chapter 10.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Generic, Self, TypeVar

import numpy as np

from femphase.dynamics.continuation.family import ModelFamily
from femphase.runtime.cores import stop_if_abandoned

# Steps are in units in which each variable's range is 1. The parameter takes so many to cross its scale.
_FIRST_STEP, _LONGEST_STEP, _SHORTEST_STEP, _STEPS_ACROSS = 0.02, 0.3, 1e-6, 30
_GROWTH, _MOST_STEPS = 1.5, 1500
# A step is halved so many times if it hides a change: the branch has turned, but is as stable as before.
_MOST_DOUBTS = 3
_ROOT_PRECISION, _SAME_VALUE = 1e-9, 1e-6
# A branch that moves the parameter more slowly than this is upright, as in a canard explosion.
UPRIGHT = 1e-5


class Point(ABC):
    """A solution at one `value` of the parameter, which knows the direction that its branch goes on in."""

    family: ModelFamily
    value: float
    slope: float  # the parameter's change, against its scale, for a step of length 1

    @property
    @abstractmethod
    def exponents(self) -> np.ndarray:
        """Complex, the largest real part first. A disturbance grows if that is positive."""

    @abstractmethod
    def advanced(self, step: float) -> Self | None:
        """The point this far on, or None if Newton's method does not reach one near by."""

    @abstractmethod
    def reversed(self) -> Self: ...

    @abstractmethod
    def is_like(self, other: Self) -> bool:
        """Whether a point at the same value of the parameter is the same solution."""

    @property
    def longest_step(self) -> float:
        return np.inf

    def prepared(self) -> Self:
        """The same solution, made fit to take the next step from."""
        return self

    @property
    def unstable(self) -> int:
        return int((self.exponents.real > 0).sum())


P = TypeVar("P", bound=Point)


@dataclass(frozen=True)
class Stride(Generic[P]):
    start: P
    length: float
    end: P

    def until(self, test: Callable[[P], float]) -> Stride[P] | None:
        """Its first part, up to where a function changes its sign."""
        from scipy.optimize import brentq

        points: dict[float, P | None] = {0.0: self.start, self.length: self.end}

        def tested(length: float) -> float:
            point = points[length] = points.get(length) or self.start.advanced(length)
            if point is None:
                raise ValueError("Newton's method failed within a step.")
            return test(point)

        try:
            length = brentq(tested, 0, self.length, xtol=_ROOT_PRECISION)
        except (ValueError, RuntimeError):
            return None
        return Stride(self.start, length, points[length] or self.end)

    def up_to(self, value: float) -> Stride[P] | None:
        """Its first part, if it passes this value of the parameter."""
        is_passed = (self.start.value - value) * (self.end.value - value) <= 0
        return self.until(lambda point: point.value - value) if is_passed else None

    @property
    def turns(self) -> bool:
        return self.start.slope * self.end.slope < 0

    def changes(self) -> Iterator[Change[P]]:
        """Each point at which an exponent, or a conjugate pair, crosses the imaginary axis."""
        rank, last = sorted((self.start.unstable, self.end.unstable))
        while rank < last:
            part = self.until(lambda point, rank=rank: float(point.exponents[rank].real))  # type: ignore[misc]
            change = Change((part or self).end, rank, self, part is not None)
            yield change
            rank += 1 + change.is_pair


@dataclass(frozen=True)
class Change(Generic[P]):
    """Of stability, at this point: the exponent of this `rank` has no real part there."""

    point: P
    rank: int
    step: Stride[P]
    is_located: bool  # otherwise it lies somewhere in the step

    @property
    def is_pair(self) -> bool:
        exponents = self.point.exponents
        own = exponents[self.rank]
        return bool(own.imag and (exponents[self.rank + 1 : self.rank + 2] == own.conjugate()).any())


@dataclass
class Walk(Generic[P]):
    """A branch, from one point in one direction."""

    steps: list[Stride[P]] = field(default_factory=list)
    # Why it ended: "range", "closed", "stuck" or "long", unless the caller's own test named another cause.
    ending: str = "long"

    def passes(self, point: P) -> bool:
        margin = _SAME_VALUE * point.family.scale(point.value)
        ends = [one for step in self.steps for one in (step.start, step.end)]
        if any(abs(one.value - point.value) < margin and one.is_like(point) for one in ends):
            return True
        parts = (step.up_to(point.value) for step in self.steps)
        return any(part is not None and part.end.is_like(point) for part in parts)


def walk_from(first: P, ending: Callable[[list[Stride[P]]], str] = lambda _: "") -> Walk[P]:
    """Until it leaves the range or closes on itself, or until the test names a cause to end."""
    walk, point, length, family = Walk[P](), first, _FIRST_STEP, first.family
    while len(walk.steps) < _MOST_STEPS:
        stop_if_abandoned()
        if point.value <= family.low and point.slope < 0 or point.value >= family.high and point.slope > 0:
            return Walk(walk.steps, "range")
        if (step := _step_from(point.prepared(), length)) is None:
            return Walk(walk.steps, "stuck")
        length, point = min(_GROWTH * step.length, _LONGEST_STEP), step.end
        if not family.low <= point.value <= family.high:
            return Walk(walk.steps + _cut_at(step, family.clipped(point.value)), "range")
        if len(walk.steps) > 3 and point.slope * first.slope > 0 and Walk([step]).passes(first):
            return Walk(walk.steps + _cut_at(step, first.value), "closed")
        walk.steps.append(step)
        if cause := ending(walk.steps):
            return Walk(walk.steps, cause)
    return walk


def _step_from(point: P, length: float) -> Stride[P] | None:
    family, slope = point.family, abs(point.slope) + 1e-300
    # A model may be undefined just beyond the range, so the last step only just passes its end.
    left = (family.high - point.value if point.slope > 0 else point.value - family.low) / family.scale(
        point.value
    )
    length, doubts = min(length, point.longest_step, min(1 / _STEPS_ACROSS, 1.05 * left + 1e-6) / slope), 0
    while length > _SHORTEST_STEP / 2:
        if (end := point.advanced(length)) is not None:
            step = Stride(point, length, end)
            hides_a_change = step.turns and end.unstable == point.unstable and slope > UPRIGHT
            if not hides_a_change or (doubts := doubts + 1) > _MOST_DOUBTS:
                return step
        length /= 2
    return None


def _cut_at(step: Stride[P], value: float) -> list[Stride[P]]:
    part = step.up_to(value)
    return [part] if part and part.length else []
