"""A threshold whose first crossing in each turn is a spike.

The turns are told apart as the sheets of a covering space. A new sheet begins where the mean cycle is
furthest below the threshold, and a spike is the first crossing on a later sheet than that of the last spike.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from femphase.analysis.answer import Answer
from femphase.analysis.fields import Fields
from femphase.dynamics.simulation.formulas import Vector, where
from femphase.model.events import gap_of
from femphase.model.expression import Node, apply, substitute, symbol, symbols
from femphase.model.model import Model, axes_of
from femphase.model.outputs import on_axes
from femphase.model.program import Program
from femphase.post.projections import open_planes
from femphase.runtime.angles import TURN, firings
from femphase.runtime.errors import InputError, quoted

# A trough this deep, against the range, parts two spikes; and a pause this many times the next parts bursts.
_TROUGH, _PAUSE = 0.05, 2.0
# Of so many planes, that is taken whose centre the paths avoid best. They must, by this share of its radius.
_PLANES, _CLEAR, _STRAYS = 24, 0.25, 2e-3
# An angle's threshold is sought within so many turns of 0.
_TURNS_SOUGHT = 4


@dataclass(frozen=True)
class AlongAngle:
    """Sheets begin at `start`. The `period` is negative for an angle that falls."""

    axis: int
    start: float
    period: float

    def sheet(self, state: Vector) -> Node:
        return apply("floor", (state[self.axis] - self.start) / self.period)

    def gained(self, before: Vector, after: Vector) -> Node:
        return self.sheet(after) - self.sheet(before)

    def shares(self, points: np.ndarray) -> np.ndarray:
        """How far each point (variables, ...) is into its sheet."""
        return (points[self.axis] - self.start) / self.period % 1


@dataclass(frozen=True)
class RoundCenter:
    """Sheets begin at a ray from the centre, in the plane of two axes. `frame` takes that ray to (1, 0)."""

    axes: tuple[int, int]
    center: np.ndarray
    frame: np.ndarray

    def _local(self, state: Vector | np.ndarray) -> list:
        x, y = (state[axis] - middle for axis, middle in zip(self.axes, self.center.tolist()))
        return [a * x + b * y for a, b in self.frame.tolist()]

    def gained(self, before: Vector, after: Vector) -> Node:
        (x, y), (later_x, later_y) = self._local(before), self._local(after)
        passes = (y < 0) - (later_y < 0)
        return where(passes * (x * later_y - later_x * y) > 0, passes, 0)

    def shares(self, points: np.ndarray) -> np.ndarray:
        x, y = self._local(points)
        return np.arctan2(y, x) / TURN % 1


@dataclass(frozen=True)
class Rearming:
    """A Schmitt trigger. A crossing within the `quiet` time of the last belongs to the same burst."""

    level: float
    quiet: float = 0.0


@dataclass(frozen=True)
class Section:
    """The gap is positive beyond the threshold. With none, the spikes are the model's own resets.

    With no `sheets`, each of those resets begins one.
    """

    names: tuple[str, ...]
    gap: Node | None = None
    sheets: AlongAngle | RoundCenter | Rearming | None = None
    timed: str = "spikes"

    def gaps(self, points: np.ndarray) -> np.ndarray:
        assert self.gap is not None
        return Program([self.gap], self.names)(*points)[0]


def gap_from(threshold: object, test: Node, names: tuple[str, ...]) -> Node:
    if test.op not in ("<", "<=") or not symbols([test]) <= set(names):
        raise InputError(
            f'The threshold must compare the variables by < or >, as in "{names[0]} > 1", not '
            f"{quoted(threshold)}."
        )
    return gap_of(test)


def section_of(answer: Answer, threshold: str | None) -> Section:
    model, fields, names = answer.model, answer.fields, axes_of(answer.model)
    if threshold is None and model.threshold is None:
        raise InputError(
            "Only a model with a threshold has spikes of its own. For this one, say what counts as a spike, "
            f"as in «threshold={names[0]} > 0»."
        )
    if threshold is None or _is_own(model, threshold):
        return Section(names)
    gap = gap_from(threshold, on_axes(model, "threshold", threshold), names)
    if fields.angle is not None:
        return _along_angle(Section(names, gap), fields)
    phases, loop, _ = fields.mean_cycle
    gaps = Section(names, gap).gaps(loop.T)
    if not gaps.min() < 0:
        raise InputError(f"{quoted(threshold)} holds all round the cycle, so it is not crossed. Raise it.")
    rises = firings(gaps, max(-_TROUGH * np.ptp(gaps), gaps.min() / 2), 0.0)
    if len(rises) > 1:
        pauses = np.sort(np.diff(phases[rises], append=phases[rises[0]]) % TURN) * answer.period / TURN
        troughs = np.minimum.reduceat(np.roll(gaps, -rises[0]), rises - rises[0])
        is_burst = pauses[-1] > _PAUSE * pauses[-2]
        rearming = Rearming(float(troughs.max() / 2), float(is_burst * np.sqrt(pauses[-1] * pauses[-2])))
        return Section(names, gap, rearming, "bursts" if is_burst else "spikes")
    timed = "bursts" if answer.spikes_per_burst else "spikes"
    if model.threshold is not None and answer.spikes_per_burst is None:
        return Section(names, gap)
    return Section(
        names, gap, _round_center(fields, loop, int(gaps.argmin())) or Rearming(gaps.min() / 2), timed
    )


def _is_own(model: Model, threshold: str) -> bool:
    return model.threshold is not None and on_axes(model, "threshold", threshold) is on_axes(
        model, "threshold", model.threshold
    )


def _along_angle(plain: Section, fields: Fields) -> Section:
    """A threshold such as "a > 1" stands for that level in each turn."""
    assert fields.angle is not None and plain.gap is not None
    (axis, period), loop = fields.angle, fields.mean_cycle.states
    period *= np.sign(loop[-1, axis] - loop[0, axis])
    turn = period * np.eye(len(plain.names))[axis]
    loop = loop - np.floor(loop[0, axis] / period) * turn
    gaps = plain.gaps(loop.T)
    if np.allclose(gaps, plain.gaps((loop + turn).T), atol=1e-9 * np.ptp(gaps)):
        return Section(plain.names, plain.gap, AlongAngle(axis, float(loop[gaps.argmin(), axis]), period))
    course = np.vstack([loop + k * turn for k in range(-_TURNS_SOUGHT, _TURNS_SOUGHT)])
    if not len(rises := np.flatnonzero(np.diff(np.sign(plain.gaps(course.T))) > 0)):
        raise InputError(
            f"The angle {plain.names[axis]} does not {'rise' if period > 0 else 'fall'} through that "
            "threshold. Turn the comparison round, or choose a level within one turn of 0."
        )
    sheets = AlongAngle(axis, float(course[rises[0], axis] - period / 2), period)
    state = [symbol(name) for name in plain.names]
    return Section(
        plain.names, substitute(plain.gap, {state[axis]: state[axis] - period * sheets.sheet(state)}), sheets
    )


def _round_center(fields: Fields, loop: np.ndarray, lowest: int) -> RoundCenter | None:
    scale = np.ptp(loop, axis=0) + 1e-300
    if (found := _center(fields, loop, scale)) is None:
        return None
    axes, center = found
    offsets = (loop[:, axes] - center) / scale[list(axes)]
    turns = np.angle(np.roll(offsets @ [1, 1j], -1) / (offsets @ [1, 1j])).sum() / TURN
    if abs(round(turns)) != 1:
        return None
    x, y = offsets[lowest]
    return RoundCenter(
        axes, center, np.array([[x, y], [-y * round(turns), x * round(turns)]]) / scale[list(axes)]
    )


def _center(fields: Fields, loop: np.ndarray, scale: np.ndarray) -> tuple[tuple[int, int], np.ndarray] | None:
    """The hole's, if there is one. Otherwise that of a plane in which the paths circle an empty place."""
    import shapely
    from shapely.ops import polylabel

    if (hole := fields.hole) is not None:
        return (0, 1), hole
    (states, weights), best, found = fields.visited, 0.0, None
    for axes in open_planes(loop / scale)[:_PLANES]:
        outline = shapely.Polygon((loop / scale)[:, axes]).simplify(2e-3, preserve_topology=False)
        if outline.geom_type == "Polygon" and outline.is_valid and outline.area:
            middle = polylabel(outline, 1e-2)
            distances = np.linalg.norm((states / scale)[:, axes] - middle.coords[0], axis=1)
            clearance = np.quantile(distances, _STRAYS, weights=weights, method="inverted_cdf")
            if clearance > max(best, _CLEAR * outline.exterior.distance(middle)):
                best, found = clearance, (axes, middle.coords[0] * scale[list(axes)])
    return found
