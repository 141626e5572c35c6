"""Expression graphs flattened to a list of steps, and run on NumPy arrays."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from femphase.model.expression import OPERATIONS, ZERO, Node, ordered


class Program:
    """Steps `(operation, target, sources)` on registers: the variables, the constants, then scratch."""

    def __init__(self, outputs: Sequence[Node], variables: Sequence[str]) -> None:
        nodes = ordered(outputs)
        numbers = [node for node in nodes if node.op == "number"]
        self.constants = [node.value for node in numbers]
        register = {node: variables.index(node.value) for node in nodes if node.op == "symbol"}
        register |= {node: len(variables) + k for k, node in enumerate(numbers)}
        self.registers = len(variables) + len(numbers)
        last_reader = {arg: node for node in nodes for arg in node.args}
        kept = set(outputs)
        self.steps: list[tuple[str, int, tuple[int, ...]]] = []
        free: list[int] = []
        for node in nodes:
            if not node.args:
                continue
            if not free:
                free.append(self.registers)
                self.registers += 1
            register[node] = free.pop()
            self.steps.append((node.op, register[node], tuple(register[arg] for arg in node.args)))
            spent = {register[a] for a in node.args if a.args and last_reader[a] is node and a not in kept}
            free += sorted(spent)
        # Most entries of a large model's noise are zero, and cost nothing.
        self._size = len(outputs)
        self._outputs = [(row, register[node]) for row, node in enumerate(outputs) if node is not ZERO]

    def __call__(self, *coordinates: np.ndarray) -> np.ndarray:
        """The outputs, stacked along a new first axis."""
        values: list[Any] = [*coordinates, *self.constants]
        values += [None] * (self.registers - len(values))
        with np.errstate(all="ignore"):
            for op, target, sources in self.steps:
                values[target] = OPERATIONS[op](*[values[source] for source in sources])
        result = np.zeros((self._size, *np.shape(coordinates[0])))
        for row, source in self._outputs:
            result[row] = values[source]
        return result
