"""A model's drift with its first and second derivatives, at many states (n, variables) at once."""

from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse

from femphase.model.expression import STEPS, ZERO, Node, gradients, ordered, step_arguments, symbols
from femphase.model.program import Program
from femphase.model.sde import FunctionSde, Sde, SymbolicSde, partial_derivatives

_KINKS = ("abs", "min", "max", "where", *STEPS)


class VectorField:
    """`scale` is each variable's size, for the differences that stand in for a function's derivatives."""

    def __init__(self, sde: Sde) -> None:
        self._sde, self.dim = sde, sde.dim

    def drift(self, states: np.ndarray, scale: np.ndarray) -> np.ndarray:
        return self._drift(np.ascontiguousarray(states.T), scale).T

    def jacobian(self, states: np.ndarray, scale: np.ndarray) -> np.ndarray:
        """(n, component, axis)."""
        if self._sde.drift_graphs is None:
            return partial_derivatives(lambda x: self._drift(x, scale), states.T.copy(), scale).T
        places, program = self._first
        matrices = np.zeros((len(states), self.dim**2))
        matrices[:, places] = program(*np.ascontiguousarray(states.T)).T
        return matrices.reshape(-1, self.dim, self.dim)

    def curvature(self, states: np.ndarray, covectors: np.ndarray, scale: np.ndarray) -> np.ndarray:
        """Σ_k Z_k ∇∇f_k, of shape (n, axis, axis), for a covector Z at each state."""
        if self._sde.drift_graphs is None:

            def pulled_back(points: np.ndarray) -> np.ndarray:
                return np.einsum("nk,nka->an", covectors, self.jacobian(points.T, scale))

            slopes = partial_derivatives(pulled_back, states.T.copy(), scale, step=1e-4).T
            return (slopes + slopes.swapaxes(1, 2)) / 2
        components, gather, program = self._second
        entries = program(*np.ascontiguousarray(states.T)) * covectors.T[components]
        return (gather @ entries).T.reshape(-1, self.dim, self.dim)

    @cached_property
    def may_have_kinks(self) -> bool:
        """Derivatives miss what happens at a kink or a jump, and a function may hide one."""
        graphs = self._sde.drift_graphs
        return graphs is None or bool(symbols(node for node in ordered(graphs) if node.op in _KINKS))

    @property
    def jumps(self) -> bool:
        return bool(step_arguments(self._sde.drift_graphs or []))

    @cached_property
    def without_noise(self) -> Sde:
        if self._sde.drift_graphs is not None:
            return SymbolicSde(self._sde.drift_graphs, [[ZERO]] * self.dim, self._sde.names, False, False)
        quiet = FunctionSde(
            lambda x: self._drift(x, np.abs(x) + 1), lambda x: 0 * x[:, None], self._sde.names, False, False
        )
        quiet.noise_graphs = [[ZERO]] * self.dim
        return quiet

    def _drift(self, points: np.ndarray, scale: np.ndarray) -> np.ndarray:
        if self._sde.drift_graphs is None:
            return self._sde.drift_and_noise(points, scale)[0]
        return self._zeroth(*points)

    @cached_property
    def _zeroth(self) -> Program:
        return Program(self._sde.drift_graphs or [], self._sde.names)

    @cached_property
    def _slopes(self) -> list[tuple[int, int, Node]]:
        rows = gradients(self._sde.drift_graphs or [], self._sde.names)
        return [(k, a, slope) for k, row in enumerate(rows) for a, slope in row.items()]

    @cached_property
    def _first(self) -> tuple[list[int], Program]:
        places = [k * self.dim + a for k, a, _ in self._slopes]
        return places, Program([slope for *_, slope in self._slopes], self._sde.names)

    @cached_property
    def _second(self) -> tuple[list[int], sparse.csr_array, Program]:
        rows = gradients([slope for *_, slope in self._slopes], self._sde.names)
        bends = [
            (k, a * self.dim + b, bend)
            for (k, a, _), row in zip(self._slopes, rows)
            for b, bend in row.items()
        ]
        components, places, graphs = map(list, zip(*bends or [(0, 0, ZERO)]))
        shape = (self.dim**2, len(places))
        gather = sparse.csr_array((np.ones(len(places)), (places, np.arange(len(places)))), shape)
        return components, gather, Program(graphs, self._sde.names)


@lru_cache(maxsize=8)
def vector_field(sde: Sde) -> VectorField:
    """The same object for the same equation, so that its derivatives are found once."""
    return VectorField(sde)
