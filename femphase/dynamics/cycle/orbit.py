"""A periodic orbit by Newton's method on a collocation mesh in time, and its Floquet multipliers.

Each element's duration is an unknown, and its end may move only across the flow. So spikes stay in their
elements however much the period changes, and there is no phase condition. The product of the elements'
maps is then the Jacobian of a Poincaré map, whose eigenvalues are the multipliers without the trivial 1.
The last element of a leg ends on its crossing's surface, and its map includes the jump.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from femphase.dynamics.cycle.legs import Loop
from femphase.dynamics.cycle.radau import RADAU, PeriodicCurve, equidistributed, node_times
from femphase.dynamics.cycle.switching import Passage
from femphase.dynamics.cycle.vector_field import VectorField

# A step of Newton's method changes no variable by more than this share of its size, and no duration by more
# than this factor's logarithm. A slow variable may have far to go, so there are many iterations.
_LONGEST_STEP, _LONGEST_STRETCH, _MOST_ITERATIONS = 0.3, 0.7, 60
# A variable that hardly moves is measured against this share of its size, and one that stays positive against
# no more than this many times its value.
_LEAST_RANGE, _POSITIVE_RANGE = 0.02, 10.0
# An orbit that has shrunk to this share of its first extent is falling into an equilibrium.
_COLLAPSED = 1e-3
# A positive variable loses at most this share of its value in a step, until that is negligible in its range.
_LARGEST_DROP, _NEGLIGIBLE = 0.7, 1e-4
_FEWEST_ELEMENTS = 10
# Parts of an element that are short at its ends, where a new mesh may have to be graded.
_PARTS = (1 - np.cos(np.linspace(0, np.pi, 13))) / 2


@dataclass(frozen=True, eq=False)
class Orbit:
    """`sizes` holds each variable's magnitude, which is not zero even for one that rests at 0."""

    loop: Loop
    sizes: np.ndarray
    poincare: np.ndarray

    @cached_property
    def states(self) -> PeriodicCurve:
        """In true time."""
        return self.loop.with_pauses(self.loop.curve, is_held=True)

    @property
    def period(self) -> float:
        return self.states.period

    @cached_property
    def multipliers(self) -> np.ndarray:
        """All but the trivial one, the largest first."""
        values = np.linalg.eigvals(self.poincare)
        return values[np.argsort(-np.abs(values), kind="stable")][:-1]

    @property
    def contraction(self) -> float:
        """The size of the largest multiplier. One variable alone has none."""
        return float(np.abs(self.multipliers).max(initial=0))

    @property
    def relaxation(self) -> float:
        """The time in which the slowest disturbance decays by the factor e."""
        return float(-self.period / np.log(np.clip(self.contraction, 1e-16, 1 - 1e-15)))

    @cached_property
    def units(self) -> np.ndarray:
        return units_of(self.states.at_nodes, self.sizes)

    @property
    def roughness(self) -> np.ndarray:
        """Of each element of the loop."""
        return roughness_of(self.loop.curve, self.units)


def roughness_of(curve: PeriodicCurve, units: np.ndarray) -> np.ndarray:
    return (curve.roughness / local_units(curve.values, units).min(axis=1)).max(axis=1)


def units_of(points: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """What distances on a loop (n, variables) are measured in."""
    return np.maximum(np.ptp(points, axis=0), _LEAST_RANGE * sizes)


def local_units(points: np.ndarray, units: np.ndarray) -> np.ndarray:
    """For each of the points (..., variables). A concentration that spans decades matters in each of them."""
    flat = points.reshape(-1, len(units))
    is_positive = (flat.min(axis=0) > 0) & (np.ptp(flat, axis=0) >= units)
    return np.where(is_positive, np.minimum(units, _POSITIVE_RANGE * points), units)


def refined(loop: Loop, roughness: np.ndarray, target: float) -> Loop:
    """On a mesh whose every element has about the target's roughness."""
    curve = loop.curve
    counts = (roughness / target) ** (1 / RADAU.stages) + _FEWEST_ELEMENTS * curve.durations / curve.period
    # A coefficient can vanish by chance, so no element may grow much.
    times = np.append(node_times(curve.durations, _PARTS[:-1]), curve.period)
    counts = np.outer(counts.clip(0.6, 8), np.diff(_PARTS)).ravel()
    return replace(loop, curve=curve.on_mesh(equidistributed(times, counts, curve.edges[curve.breaks])))


def converged_orbit(
    field: VectorField,
    guess: Loop,
    sizes: np.ndarray,
    precision: float,
    drifting: np.ndarray | bool = False,
) -> Orbit | None:
    """The orbit on the guess's mesh, or None if Newton's method fails.

    The variables that are `drifting` may be far from their final values, and take no part in the timing.
    """
    loop, curve, last = guess.landed(field), guess.curve, np.inf
    extent = np.ptp(curve.at_nodes, axis=0)
    # A variable may have been given a size below its magnitude, since most of that is an offset.
    offsets = np.maximum(np.abs(curve.at_nodes).max(axis=0) - sizes, 0)
    for _ in range(_MOST_ITERATIONS):
        sizes = np.maximum(sizes, (np.abs(curve.at_nodes).max(axis=0) - offsets) * (curve.shift == 0))
        try:
            with np.errstate(all="ignore"):
                moves, stretches, poincare = _newton_step(field, loop, sizes, drifting)
        except np.linalg.LinAlgError:
            return None
        reach = np.where(drifting, 3 * sizes, np.maximum(sizes, extent))
        length = max(np.abs(moves / reach).max() / _LONGEST_STEP, np.abs(stretches).max() / _LONGEST_STRETCH)
        length = max(length, _drop(curve, moves, sizes) / _LARGEST_DROP)
        if not np.isfinite(length):
            return None
        loop = moved(field, loop, moves / max(length, 1), stretches / max(length, 1))
        curve = loop.curve
        if (np.ptp(curve.at_nodes, axis=0) <= _COLLAPSED * extent).all():
            return None
        # The error left is about the square of the step; or rounding, if the steps have stopped shrinking.
        if length**2 < precision or last / 2 < length < 1e-4:
            return Orbit(loop, sizes, poincare)
        last = length
    return None


def moved(field: VectorField, loop: Loop, moves: np.ndarray, stretches: np.ndarray) -> Loop:
    curve, flags = loop.curve, field.switching.discrete
    values = curve.values + moves
    values[..., flags] = curve.values[..., flags]
    curve = replace(curve, durations=curve.durations * np.exp(stretches), values=values)
    return replace(loop, curve=curve).landed(field)


def _drop(curve: PeriodicCurve, moves: np.ndarray, sizes: np.ndarray) -> float:
    """The largest share of its value that a positive variable would lose. Beyond 0, a rate may
    have a pole.
    """
    units = units_of(curve.at_nodes, sizes)
    is_near_zero = local_units(curve.values, units) < units
    return float((-moves / (curve.values + _NEGLIGIBLE * units))[is_near_zero].max(initial=0))


def element_responses(
    field: VectorField, loop: Loop, units: np.ndarray, varied: tuple[VectorField, float] | None = None
) -> np.ndarray:
    """(elements, nodes, variables, columns), in each variable's own units.

    The columns respond to the element's start, to any parameter, to the residual, and to the logarithm of the
    duration. `varied` is the field after a small change of that parameter, with the size of the change.
    """
    curve, dim, nodes = loop.curve, field.dim, loop.at_nodes
    gains = curve.values - curve.starts[:, None]

    def integrals(one: VectorField) -> np.ndarray:
        drifts = loop.smooth(one).drift(nodes, units).reshape(curve.values.shape)
        return curve.durations[:, None, None] * (RADAU.matrix @ drifts)

    def jacobians(part: slice) -> np.ndarray:
        states = nodes.reshape(len(gains), RADAU.stages, -1)[part].reshape(-1, nodes.shape[1])
        return loop.smooth(field).linearised(states, units, curve.period).reshape(-1, RADAU.stages, dim, dim)

    own = integrals(field)
    slopes = [(integrals(varied[0]) - own) / varied[1]] if varied else []
    sides = np.stack([*slopes, own - gains, gains], axis=3) / units[:, None]
    return RADAU.solved(jacobians, curve.durations, dim, sides)


class ElementMaps(NamedTuple):
    """Each takes the responses' columns but the last."""

    timing: np.ndarray  # to the change of the duration's logarithm
    maps: np.ndarray  # to the change of the next element's start


def across_the_flow(
    loop: Loop,
    passages: list[Passage],
    responses: np.ndarray,
    units: np.ndarray,
    drifting: np.ndarray | bool = False,
) -> ElementMaps:
    """With each duration such that the element's end moves only across the flow, or along its crossing."""
    curve, affine, along = loop.curve, responses[:, -1, :, :-1], responses[:, -1, :, -1]
    normals = along * np.where(drifting, 0, units / local_units(curve.values, units)[:, -1]) ** 2
    gaps = np.zeros_like(affine[:, 0])
    for last, passage in zip(curve.leg_ends, passages):
        normals[last], gaps[last, -1] = passage.normal * units, passage.gap
    timing = -(np.einsum("ka,kab->kb", normals, affine) + gaps) / (normals * along).sum(axis=1, keepdims=True)
    maps = affine + along[:, :, None] * timing[:, None]
    for last, passage in zip(curve.leg_ends, passages):
        maps[last] = passage.slopes * (units / units[:, None]) @ maps[last]
    return ElementMaps(timing, maps)


def _newton_step(
    field: VectorField, loop: Loop, sizes: np.ndarray, drifting: np.ndarray | bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The change of the values, that of the durations' logarithms, and the Poincaré map's Jacobian."""
    dim, units = field.dim, units_of(loop.curve.at_nodes, sizes)
    responses = element_responses(field, loop, units)
    timing, maps = across_the_flow(loop, loop.passages(field), responses, units, drifting)
    whole = np.eye(dim + 1)
    for element in maps:
        whole[:dim] = element @ whole
    starts = np.ones((len(maps), dim + 1))
    starts[0, :dim] = np.linalg.solve(np.eye(dim) - whole[:dim, :dim], whole[:dim, dim])
    for k, element in enumerate(maps[:-1]):
        starts[k + 1, :dim] = element @ starts[k]
    stretches = (timing * starts).sum(axis=1)
    moves = np.einsum("kiab,kb->kia", responses, np.column_stack([starts, stretches]))
    return moves * units, stretches, whole[:dim, :dim]
