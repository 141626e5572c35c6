"""A model's drift, noise and derivatives at any point of a step: as formulas, or as calls of its
functions.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import numpy as np

from femphase.dynamics.simulation.formulas import SparseRows, Vector, rows_of
from femphase.model.compiled.routines import Routine
from femphase.model.expression import ZERO, Node, gradients, substituted, symbol
from femphase.model.sde import Sde, partial_derivatives


class ModelGraphs:
    """`scale` gives the size of each variable, for the differences that stand in for a function's
    derivatives.
    """

    def __init__(self, sde: Sde, sources: int, scale: Vector) -> None:
        self._sde, self._scale = sde, scale
        self.dim, self.sources = sde.dim, sources

    def drift(self, x: Vector) -> Vector:
        if self._sde.drift_graphs is None:
            return self._values([*x, *self._scale])[: self.dim]
        return self._at(x, self._sde.drift_graphs)

    def noise(self, x: Vector) -> SparseRows:
        """For each variable, by source."""
        graphs = self._sde.noise_graphs
        if graphs is None:
            return _dense(self._values([*x, *self._scale])[self.dim :], self.sources)
        return self._rows_at(x, [{s: g for s, g in enumerate(row) if g is not ZERO} for row in graphs])

    def jacobian(self, x: Vector) -> SparseRows:
        if self._sde.drift_graphs is None:
            return _dense(self._differences(0, self.dim)([*x, *self._scale]), self.dim)
        return self._rows_at(x, gradients(self._sde.drift_graphs, self._sde.names))

    def noise_gradients(self, x: Vector) -> list[SparseRows]:
        """For each variable and source, by axis."""
        graphs = self._sde.noise_graphs
        if graphs is None:
            rows = _dense(self._differences(1, self.dim * self.sources)([*x, *self._scale]), self.dim)
        else:
            rows = self._rows_at(x, gradients([g for row in graphs for g in row], self._sde.names))
        return [rows[k : k + self.sources] for k in range(0, len(rows), self.sources)]

    def _at(self, x: Vector, graphs: Sequence[Node]) -> Vector:
        return substituted(graphs, dict(zip(map(symbol, self._sde.names), x)))

    def _rows_at(self, x: Vector, rows: Sequence[Mapping[int, Node]]) -> SparseRows:
        entries = iter(self._at(x, [entry for row in rows for entry in row.values()]))
        return [{k: next(entries) for k in row} for row in rows]

    @cached_property
    def _values(self) -> Routine:
        def values(points: np.ndarray, scale: np.ndarray) -> np.ndarray:
            drift, noise = self._sde.drift_and_noise(points, scale)
            return np.vstack([drift, noise.reshape(-1, points.shape[1])])

        return self._routine(values, self.dim * (1 + self.sources))

    def _differences(self, part: int, entries: int) -> Routine:
        """Of the drift (part 0) or of the noise (part 1)."""

        def slopes(points: np.ndarray, scale: np.ndarray) -> np.ndarray:
            found = partial_derivatives(lambda x: self._sde.drift_and_noise(x, scale)[part], points, scale)
            return np.moveaxis(found, 0, -2).reshape(-1, points.shape[1])

        return self._routine(slopes, entries * self.dim)

    def _routine(self, function: Callable[[np.ndarray, np.ndarray], np.ndarray], outputs: int) -> Routine:
        return Routine(lambda rows: function(rows[: self.dim], rows[self.dim :]), outputs)


def _dense(entries: Vector, length: int) -> SparseRows:
    return [dict(enumerate(row)) for row in rows_of(entries, length)]
