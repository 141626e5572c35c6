"""Expression graphs as a compiled function of arrays."""

from collections.abc import Sequence

import numpy as np

from femphase.model.compiled.kernel import Kernel, Stage
from femphase.model.expression import Node, substituted, symbol


class CompiledProgram:
    def __init__(self, outputs: Sequence[Node], variables: Sequence[str]) -> None:
        self._inputs = [f"input.{k}" for k in range(len(variables))]
        self._outputs = [f"output.{k}" for k in range(len(outputs))]
        graphs = substituted(outputs, {symbol(old): symbol(new) for old, new in zip(variables, self._inputs)})
        self._kernel = Kernel([Stage(dict(zip(self._outputs, graphs)))])

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """From (variables, n) to (outputs, n)."""
        lanes = self._kernel.lanes(points.shape[1])
        lanes.update(dict(zip(self._inputs, points)))
        self._kernel.run(lanes)
        return np.array([lanes[name] for name in self._outputs])
