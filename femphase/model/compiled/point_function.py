"""Expression graphs as machine code for a few points at a time, where NumPy's calls would cost the most."""

from collections.abc import Sequence

import numpy as np

from femphase.model.compiled.kernel import Kernel, Stage
from femphase.model.expression import Node, substituted, symbol


class PointFunction:
    """Write to `inputs` (names, points), call `run`, and read `outputs`. It is for one thread at a time."""

    def __init__(self, outputs: Sequence[Node], names: Sequence[str], points: int = 1) -> None:
        # A kernel keeps its names in alphabetical order, so these lie in two blocks.
        inputs = {f"in.{k:06}": symbol(f"in.{k:06}") for k in range(len(names))}
        results = substituted(outputs, dict(zip(map(symbol, names), inputs.values())))
        kernel = Kernel([Stage(inputs | {f"out.{k:06}": graph for k, graph in enumerate(results)})])
        lanes = kernel.lanes(points)
        self.run = kernel.bound_to(lanes)
        self.inputs: np.ndarray = lanes.blocks[0, 1 : 1 + len(names), :points]
        self.outputs: np.ndarray = lanes.blocks[0, 1 + len(names) :, :points]
