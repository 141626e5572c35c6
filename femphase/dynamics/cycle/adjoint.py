"""The periodic solution of  -a' = Jᵀa - s(t) a + source  along a cycle, for many rates s at once.

Within an element, a times exp(-∫s) obeys an equation with no s in it. So one collocation of the real problem
serves every rate, for as long as the elements are short against 1/|s|. Everything here is in the orbit's
units, and in the order of a march backward in time: the last element first, and its latest node first.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from femphase.dynamics.cycle.limit_cycle import LimitCycle
from femphase.dynamics.cycle.radau import CLEARANCE, RADAU
from femphase.dynamics.cycle.vector_field import VectorField


class AdjointMarch:
    """The cycle must have no pauses. Arrays at the nodes are (elements, stages, ...)."""

    def __init__(self, field: VectorField, cycle: LimitCycle, longest: float) -> None:
        loop, self.units, self.period = cycle.orbit.loop, cycle.orbit.units, cycle.period
        parts = np.ceil(loop.curve.durations / longest).astype(int)
        curve = loop.curve.on_mesh((loop.curve.durations / parts).repeat(parts))
        self._loop, self._field = replace(loop, curve=curve), field
        elements, self.durations = np.arange(len(curve.durations))[::-1], curve.durations[::-1]
        self.states = curve.within_elements(1 - RADAU.nodes)[::-1]
        self._with_sides = self._loop.with_sides(self.states, elements).reshape(*self.states.shape[:2], -1)
        self.ages = self.durations[:, None] * RADAU.nodes
        self.times = curve.edges[:0:-1, None] - self.ages + CLEARANCE * self.period
        self.weights = np.outer(self.durations / self.period, RADAU.weights)
        self.responses = cycle.response(self.times) * self.units
        self._heading = curve(self.times[-1, -1], 1) / self.units
        # The elements that begin with a crossing, and the states before and after it.
        self.crossings = elements[curve.leg_ends]
        self.before, self.after = curve.values[curve.leg_ends, -1], curve.starts[np.roll(curve.breaks, -1)]
        self._saltations = dict(zip(self.crossings.tolist(), self._loop.saltations(field, self.units)))

    @property
    def normals(self) -> np.ndarray:
        """Of each crossing's surface, such that a path meets it at the speed 1."""
        pairs = zip(self._loop.passages(self._field), self._loop.drifts_at_crossings(self._field, self.units))
        found = [passage.normal / (passage.normal @ drift) for passage, (drift, _) in pairs]
        return np.reshape(found, (-1, len(self.units))) * self.units

    def prepare(self, source: np.ndarray) -> None:
        """The source is (elements, stages, variables). Its value at each node gets a column of its own."""
        dim, smooth = len(self.units), self._loop.smooth(self._field)

        def transposed_jacobians(part: slice) -> np.ndarray:
            rows = self._with_sides[part].reshape(-1, self._with_sides.shape[-1])
            matrices = smooth.linearised(rows, self.units, self.period)
            return matrices.swapaxes(1, 2).reshape(-1, RADAU.stages, dim, dim)

        sides = np.einsum("e,ij,eja->eiaj", self.durations, RADAU.matrix, source)
        found = RADAU.solved(transposed_jacobians, self.durations, dim, sides)
        self.propagators, self._loads = found[..., :dim], found[..., dim:]
        self.monodromy = np.eye(dim)
        for element, stages in enumerate(self.propagators):
            self.monodromy = stages[-1] @ self.crossed(element, self.monodromy)
        z = self.responses[-1, -1]
        self._mode = z / (self._heading @ z)

    def crossed(self, element: int, covectors: np.ndarray) -> np.ndarray:
        """Columns, taken back through any crossing that this element begins with."""
        return self._saltations[element].T @ covectors if element in self._saltations else covectors

    def solutions(
        self,
        frequencies: np.ndarray,
        offsets: np.ndarray,
        dampings: np.ndarray,
        profile: np.ndarray,
        kicks: np.ndarray,
    ) -> Iterator[np.ndarray]:
        """For each element, a as an array (stages, variables, rates).

        The rates are s = i frequency + damping × profile(t). Each frequency is a harmonic plus its offset,
        which keeps the digits of a narrow line. `kicks` (crossings, variables, rates) are added at the
        crossings. The source's own mean along the flow must be zero, and the first rate must be 0, which
        shows its rounding.
        """
        spans = self.durations[:, None] * (profile @ RADAU.matrix.T)

        def march(state: np.ndarray) -> Iterator[np.ndarray]:
            jumps = dict(zip(self.crossings.tolist(), kicks))
            for element, (propagator, load) in enumerate(zip(self.propagators, self._loads)):
                growth = np.exp(
                    np.outer(self.ages[element], 1j * frequencies) + np.outer(spans[element], dampings)
                )
                state = self.crossed(element, state) + jumps.get(element, 0)
                stages = (propagator @ state + load @ growth) / growth[:, None]
                state = stages[-1]
                yield stages

        dim = len(self.units)
        for stages in march(np.zeros((dim, len(frequencies)), complex)):
            gained = stages[-1]
        losses = -np.expm1(-1j * offsets * self.period - dampings * spans[:, -1].sum())
        across, along = np.eye(dim) - np.outer(self._mode, self._heading), self._heading @ gained
        systems = np.eye(dim) - (1 - losses)[:, None, None] * (across @ self.monodromy @ across)
        start = np.linalg.solve(systems, (across @ gained).T[..., None])[..., 0].T
        start[:, 1:] += np.outer(self._mode, (along[1:] - along[0]) / losses[1:])
        return march(start)
