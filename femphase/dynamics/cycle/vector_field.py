"""A model's drift with its first and second derivatives, at many states (n, variables) at once."""

from __future__ import annotations

from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse

from femphase.dynamics.cycle.switching import Switching
from femphase.model.expression import STEPS, ZERO, Node, gradients, ordered, symbols
from femphase.model.program import Program
from femphase.model.sde import FunctionSde, Sde, SymbolicSde, partial_derivatives

_KINKS = ("abs", "min", "max", "where", *STEPS)
# A flag cannot be disturbed. A disturbance of it is made to fade at this rate per period, and to do nothing.
_FADING = 50.0


class VectorField:
    """`scale` is each variable's size, for the differences that stand in for a function's derivatives."""

    def __init__(self, sde: Sde, on_sides: Switching | None = None) -> None:
        self._sde, self.dim, self.names = sde, sde.dim, list(sde.names)
        self.switching, self.graphs, self._inputs = on_sides or Switching(sde), sde.drift_graphs, self.names
        if on_sides and self.graphs:
            self.graphs = on_sides.on_given_sides(self.graphs)
            self._inputs = self.names + on_sides.side_names

    @cached_property
    def one_sided(self) -> VectorField:
        """The same, for states (n, variables + switches) that also give the side of each switch."""
        return VectorField(self._sde, self.switching)

    def drift(self, states: np.ndarray, scale: np.ndarray) -> np.ndarray:
        return self._drift(np.ascontiguousarray(states.T), scale).T

    def linearised(self, states: np.ndarray, units: np.ndarray, period: float) -> np.ndarray:
        """The Jacobian along a cycle, with each variable in its own units."""
        matrices, flags = self.jacobian(states, units) * (units / units[:, None]), self.switching.discrete
        matrices[:, :, flags] = 0
        matrices[:, flags, flags] = -_FADING / period
        return matrices

    def jacobian_at_rest(self, states: np.ndarray, scale: np.ndarray) -> np.ndarray:
        """For Newton's method and for stability, in which a flag counts as fast and stable."""
        matrices, flags = self.jacobian(states, scale), self.switching.discrete
        if flags:
            matrices[:, :, flags] = 0
            matrices[:, flags, flags] = -np.abs(matrices).max(axis=(1, 2))[:, None]
        return matrices

    def jacobian(self, states: np.ndarray, scale: np.ndarray) -> np.ndarray:
        """(n, component, axis)."""
        if self.graphs is None:
            points = states.T[: self.dim].copy()
            return partial_derivatives(lambda x: self._drift(x, scale), points, scale).T
        places, program = self._first
        matrices = np.zeros((len(states), self.dim**2))
        matrices[:, places] = program(*np.ascontiguousarray(states.T)).T
        return matrices.reshape(-1, self.dim, self.dim)

    def curvature(self, states: np.ndarray, covectors: np.ndarray, scale: np.ndarray) -> np.ndarray:
        """Σ_k Z_k ∇∇f_k, of shape (n, axis, axis), for a covector Z at each state."""
        if self.graphs is None:

            def pulled_back(points: np.ndarray) -> np.ndarray:
                return np.einsum("nk,nka->an", covectors, self.jacobian(points.T, scale))

            slopes = partial_derivatives(pulled_back, states.T[: self.dim].copy(), scale, step=1e-4).T
            return (slopes + slopes.swapaxes(1, 2)) / 2
        components, gather, program = self._second
        entries = program(*np.ascontiguousarray(states.T)) * covectors.T[components]
        return (gather @ entries).T.reshape(-1, self.dim, self.dim)

    @cached_property
    def may_have_kinks(self) -> bool:
        """Derivatives miss what happens at a kink or a jump, and a function may hide one."""
        graphs = self.graphs
        kinks = (node for node in ordered(graphs or []) if node.op in _KINKS)
        return graphs is None or bool(self._sde.events or symbols(kinks))

    @cached_property
    def without_noise(self) -> Sde:
        quiet: Sde
        if self.graphs is not None:
            quiet = SymbolicSde(self.graphs, [[ZERO]] * self.dim, self.names, False, False)
        else:
            quiet = FunctionSde(
                lambda x: self._drift(x, np.abs(x) + 1), lambda x: 0 * x[:, None], self.names, False, False
            )
            quiet.noise_graphs = [[ZERO]] * self.dim
        quiet.events = self._sde.events
        return quiet

    def _drift(self, points: np.ndarray, scale: np.ndarray) -> np.ndarray:
        if self.graphs is None:
            return self._sde.drift_and_noise(points[: self.dim], scale)[0]
        return self._zeroth(*points)

    @cached_property
    def _zeroth(self) -> Program:
        return Program(self.graphs or [], self._inputs)

    @cached_property
    def _slopes(self) -> list[tuple[int, int, Node]]:
        rows = gradients(self.graphs or [], self.names)
        return [(k, a, slope) for k, row in enumerate(rows) for a, slope in row.items()]

    @cached_property
    def _first(self) -> tuple[list[int], Program]:
        places = [k * self.dim + a for k, a, _ in self._slopes]
        return places, Program([slope for *_, slope in self._slopes], self._inputs)

    @cached_property
    def _second(self) -> tuple[list[int], sparse.csr_array, Program]:
        rows = gradients([slope for *_, slope in self._slopes], self.names)
        bends = [
            (k, a * self.dim + b, bend)
            for (k, a, _), row in zip(self._slopes, rows)
            for b, bend in row.items()
        ]
        components, places, graphs = map(list, zip(*bends or [(0, 0, ZERO)]))
        shape = (self.dim**2, len(places))
        gather = sparse.csr_array((np.ones(len(places)), (places, np.arange(len(places)))), shape)
        return components, gather, Program(graphs, self._inputs)


@lru_cache(maxsize=8)
def vector_field(sde: Sde) -> VectorField:
    """The same object for the same equation, so that its derivatives are found once."""
    return VectorField(sde)
