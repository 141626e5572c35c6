"""Radau IIA collocation: finite elements in time, which damp a stiff model's fast variables as they should.

On an element of duration h, the values U_i at the nodes c_i satisfy U_i = x + h Σ_j a_ij f(U_j), where x is
the value at its start. The last node is its end. See Hairer and Wanner, Solving Ordinary Differential
Equations II (Springer, 1996), section IV.5.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, cached_property
from itertools import pairwise

import numpy as np
from numpy.polynomial import legendre

from femphase.meshing.triangulation import chunks
from femphase.runtime.cores import in_parallel

# Matrix entries that are held at a time.
_ENTRIES = 2_000_000
# An element is longer than another by at most this share of the time between them.
_GRADING = 0.4
# A time that is this share of the period off a break is safe from rounding.
CLEARANCE = 1e-13


class Radau:
    def __init__(self, stages: int) -> None:
        self.stages = stages
        self.nodes = (1 + legendre.legroots([0] * (stages - 1) + [-1, 1])) / 2
        self.nodes[-1] = 1.0
        powers = np.arange(stages)
        integrals = self.nodes[:, None] ** (powers + 1) / (powers + 1)
        self.matrix = integrals @ np.linalg.inv(self.nodes[:, None] ** powers)
        self.weights = self.matrix[-1]

    def solved(
        self,
        jacobians: Callable[[slice], np.ndarray],
        durations: np.ndarray,
        dim: int,
        sides: np.ndarray | None = None,
    ) -> np.ndarray:
        """(elements, stages, dim, dim + columns): the propagator of u' = Ju from each element's start to its
        nodes, then the response to any `sides` (elements, stages, dim, columns) of the collocation equations.

        `jacobians` gives J (elements, stages, dim, dim) for some of the elements.
        """
        size = self.stages * dim

        def solve(part: slice) -> np.ndarray:
            z = jacobians(part) * durations[part, None, None, None]
            system = np.eye(size) - np.einsum("ij,kjab->kiajb", self.matrix, z).reshape(-1, size, size)
            right = z * 0 + np.eye(dim)
            right = right if sides is None else np.concatenate([right, sides[part]], axis=3)
            return np.linalg.solve(system, right.reshape(len(z), size, -1)).reshape(right.shape)

        return np.concatenate(in_parallel(solve, chunks(len(durations), size**2, _ENTRIES)))


RADAU = Radau(5)
# From the values at an element's start and nodes, to the coefficients of Legendre's polynomials.
_TO_LEGENDRE = np.linalg.inv(legendre.legvander(2 * np.append(0, RADAU.nodes) - 1, RADAU.stages))
# From the values at an element's nodes alone, to that at its start.
_TO_START = np.linalg.inv(np.vander(RADAU.nodes))[-1]


@cache
def _differentiation(order: int) -> np.ndarray:
    return legendre.legder(np.eye(RADAU.stages + 1), order)


def node_times(durations: np.ndarray, nodes: np.ndarray = RADAU.nodes) -> np.ndarray:
    return (np.cumsum(durations) - durations)[:, None] + durations[:, None] * nodes


@dataclass(frozen=True, eq=False)
class PeriodicCurve:
    """A piecewise polynomial in time, by its `values` (elements, nodes, ...).

    It gains `shift` in each period, as an angle does. It is continuous, but for the elements listed in
    `breaks`, which start from their `landings`. Each of those begins a leg, and the first is element 0.
    """

    durations: np.ndarray
    values: np.ndarray
    shift: np.ndarray | float = 0.0
    breaks: np.ndarray = field(default_factory=lambda: np.empty(0, int))
    landings: np.ndarray = field(default_factory=lambda: np.empty(0))

    @cached_property
    def period(self) -> float:
        return float(self.durations.sum())

    @cached_property
    def times(self) -> np.ndarray:
        """Of all nodes, in order. One that ends a leg counts as just before the break."""
        times = node_times(self.durations)
        times[self.breaks - 1, -1] -= CLEARANCE * self.period
        return times.ravel()

    @cached_property
    def edges(self) -> np.ndarray:
        """When each element starts, and then the period."""
        return np.append(0, np.cumsum(self.durations))

    @property
    def leg_ends(self) -> np.ndarray:
        """The last element of each leg."""
        return np.append(self.breaks, len(self.durations))[1:] - 1

    def elements_at(self, times: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.edges[1:-1], times % self.period)

    def legs_of(self, elements: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.breaks, elements, "right") - 1

    @property
    def at_nodes(self) -> np.ndarray:
        return self.values.reshape(-1, *self.values.shape[2:])

    @property
    def weights(self) -> np.ndarray:
        """The share of the period that each node stands for."""
        return np.outer(self.durations / self.period, RADAU.weights).ravel()

    @property
    def starts(self) -> np.ndarray:
        starts = np.concatenate([self.values[-1:, -1] - self.shift, self.values[:-1, -1]])
        if len(self.breaks):
            starts[self.breaks] = self.landings
        return starts

    @cached_property
    def _coefficients(self) -> np.ndarray:
        return np.einsum(
            "cj,kj...->kc...", _TO_LEGENDRE, np.concatenate([self.starts[:, None], self.values], axis=1)
        )

    @property
    def roughness(self) -> np.ndarray:
        """Each element's highest coefficient, which is some times its error."""
        return np.abs(self._coefficients[:, -1])

    def __call__(self, times: np.ndarray, derivative: int = 0) -> np.ndarray:
        turns, within = np.divmod(times, self.period)
        ends, element = self.edges[1:], self.elements_at(within)
        durations = self.durations[element]
        basis = legendre.legvander(1 + 2 * (within - ends[element]) / durations, RADAU.stages - derivative)
        basis = basis @ _differentiation(derivative) * (2 / durations[..., None]) ** derivative
        shape = (*np.shape(times), *[1] * (self.values.ndim - 2))
        found = sum(
            basis[..., c].reshape(shape) * self._coefficients[element, c] for c in range(RADAU.stages + 1)
        )
        return found + turns.reshape(shape) * self.shift * (derivative == 0)  # type: ignore[return-value]

    def within_elements(self, shares: np.ndarray) -> np.ndarray:
        """(elements, shares, ...): the values at these shares of each element's duration."""
        return np.einsum(
            "sc,kc...->ks...", legendre.legvander(2 * shares - 1, RADAU.stages), self._coefficients
        )

    def like(self, at_nodes: np.ndarray, landings: np.ndarray | None = None) -> PeriodicCurve:
        """Another quantity on the same mesh. Its landings are extrapolated, unless they are given."""
        values = at_nodes.reshape(*self.values.shape[:2], *at_nodes.shape[1:])
        if landings is None:
            landings = np.einsum("j,kj...->k...", _TO_START, values[self.breaks])
        return PeriodicCurve(self.durations, values, 0.0, self.breaks, landings)

    def on_mesh(self, durations: np.ndarray) -> PeriodicCurve:
        """The new mesh must have an element's end on each break."""
        mesh = PeriodicCurve(
            durations, self.values, breaks=first_elements(durations, self.edges[self.breaks])
        )
        values = self(mesh.times.reshape(len(durations), -1))
        return PeriodicCurve(durations, values, self.shift, mesh.breaks, self.landings)


def first_elements(durations: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """The elements that begin at these times."""
    return np.searchsorted(np.cumsum(durations) - durations / 2, starts)


def equidistributed(
    times: np.ndarray, counts: np.ndarray, leg_starts: np.ndarray | None = None
) -> np.ndarray:
    """The durations of elements, of which at least about these counts lie between successive times.

    They lengthen only gradually, or a long one would reach into the start of a spike. One begins at each of
    the `leg_starts`.
    """
    middles, period = (times[1:] + times[:-1]) / 2, times[-1] - times[0]
    wanted, ramp = (
        np.tile(np.diff(times) / counts, 3),
        _GRADING * np.concatenate([middles + k * period for k in range(3)]),
    )
    graded = np.minimum(
        np.minimum.accumulate(wanted - ramp) + ramp, np.minimum.accumulate((wanted + ramp)[::-1])[::-1] - ramp
    )
    lengths = graded[len(counts) : 2 * len(counts)]
    total = np.append(0, np.cumsum(np.maximum(counts, np.diff(times) / lengths.clip(1e-13 * period))))
    marks = np.interp([times[0], *([] if leg_starts is None else leg_starts[1:]), times[-1]], times, total)
    legs = [np.linspace(a, b, max(int(np.ceil(b - a)), 1), endpoint=False) for a, b in pairwise(marks)]
    return np.diff(np.interp(np.concatenate([*legs, total[-1:]]), total, times))
