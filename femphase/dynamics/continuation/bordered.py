"""One step of Newton's method for a cycle and its parameter together, as a sparse bordered system.

An unstable cycle's product of maps may be vast, so the starts of all elements are unknowns. So is each leg's
duration, whose elements keep their shares of it. A leg ends on its crossing; a smooth cycle, which has none,
is kept from sliding along itself by the integral phase condition of Doedel, Keller and Kernévez,
International Journal of Bifurcation and Chaos 1 (1991), 745.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from femphase.dynamics.continuation.family import ModelFamily
from femphase.dynamics.cycle.legs import Loop
from femphase.dynamics.cycle.orbit import across_the_flow, element_responses
from femphase.dynamics.cycle.radau import RADAU


class Direction(NamedTuple):
    """A change of a cycle; or the weights of a linear function of such changes."""

    moves: np.ndarray  # of its values
    stretches: np.ndarray  # of the logarithms of its elements' durations
    value: float

    def times(self, factor: float) -> Direction:
        return Direction(factor * self.moves, factor * self.stretches, factor * self.value)

    def dot(self, other: Direction) -> float:
        return float(
            np.vdot(self.moves, other.moves) + self.stretches @ other.stretches + self.value * other.value
        )


class NewtonStep(NamedTuple):
    change: Direction  # on which the arclength's weights give 0
    tangent: Direction  # on which they give 1
    maps: np.ndarray  # (elements, variables, variables), whose product is the Poincaré map's Jacobian


def newton_step(
    family: ModelFamily, value: float, loop: Loop, units: np.ndarray, arclength: Direction
) -> NewtonStep | None:
    curve, field, (varied, step), scale = (
        loop.curve,
        family.field(value),
        family.varied(value),
        family.scale(value),
    )
    count, dim = len(curve.durations), field.dim
    # Their columns are for the element's start, the parameter, the residual and the duration.
    responses = element_responses(field, loop, units, (varied, step / scale))
    if not np.isfinite(responses).all():
        return None

    def rows_of(weights: Direction) -> np.ndarray:
        rows = np.einsum("kia,kiab->kb", weights.moves * units, responses)
        rows[:, -1] += weights.stretches
        rows[0, dim] += weights.value * scale
        return rows

    ends, passages, conditions = responses[:, -1].copy(), loop.passages(field), []
    for last, passage, other in zip(curve.leg_ends, passages, loop.passages(varied)):
        row = (passage.normal * units) @ ends[last]
        row[dim : dim + 2] += (other.gap - passage.gap) * scale / step, passage.gap
        conditions.append((np.array([last]), row[None] / np.abs(passage.normal * units).max()))
        ends[last] = passage.slopes * (units / units[:, None]) @ ends[last]
        ends[last, :, dim] += (other.landing - passage.landing) * scale / step / units
    everywhere = np.arange(count)
    if not conditions:
        ways = curve(curve.times, 1) * curve.weights[:, None] * curve.period / units**2
        conditions.append(
            (everywhere, rows_of(Direction(ways.reshape(count, RADAU.stages, dim), 0 * curve.durations, 0)))
        )
    legs = curve.legs_of(everywhere).clip(0)
    solutions = _solved(ends, [*conditions, (everywhere, rows_of(arclength))], legs)
    if solutions is None:
        return None
    found = []
    for solution, residual in zip(solutions.T, (1.0, 0.0)):
        starts, stretches = solution[: count * dim].reshape(count, dim), solution[count * dim + legs]
        inputs = np.column_stack([starts, np.tile([solution[-1], residual], (count, 1)), stretches])
        found.append(
            Direction(np.einsum("kiab,kb->kia", responses, inputs) * units, stretches, solution[-1] * scale)
        )
    maps = across_the_flow(loop, passages, responses, units).maps[:, :, :dim]
    return NewtonStep(found[0], found[1], maps) if np.isfinite(maps).all() else None


def _solved(
    ends: np.ndarray, borders: list[tuple[np.ndarray, np.ndarray]], legs: np.ndarray
) -> np.ndarray | None:
    """Each element leads to the next, and each border's rows, for its elements, add up to 0.

    The unknowns are the starts, the legs' durations and the parameter. A second solution has no residuals,
    and makes the last border 1.
    """
    count, dim = ends.shape[:2]
    size = count * dim + len(borders)
    rows = np.concatenate(
        [np.arange(count * dim), *(np.full(len(at), count * dim + k) for k, (at, _) in enumerate(borders))]
    )
    elements = np.concatenate([np.arange(count).repeat(dim), *(at for at, _ in borders)])
    entries = np.vstack([ends.reshape(count * dim, -1), *(values for _, values in borders)])
    columns = np.column_stack(
        [elements[:, None] * dim + np.arange(dim), np.full(len(rows), size - 1), count * dim + legs[elements]]
    )
    places = (rows.repeat(dim + 2), columns.ravel())
    matrix = sparse.coo_array((np.delete(entries, dim + 1, axis=1).ravel(), places), (size, size))
    own = np.arange(count * dim)
    following = sparse.coo_array((np.ones(len(own)), (own, np.roll(own, -dim))), (size, size))
    sides = np.column_stack([-np.bincount(rows, entries[:, dim + 1]), np.arange(size) == size - 1])
    try:
        return splu((matrix - following).tocsc()).solve(sides)
    except RuntimeError:  # It is singular.
        return None
