"""The memory of a kernel: for each lane, such as one path, a number under each of some names."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

RUNNING = "running"


def aligned_zeros(*shape: int) -> np.ndarray:
    """Starting on a cache line, so that no vector straddles two."""
    size = int(np.prod(shape))
    memory = np.zeros(size + 8)
    return memory[-memory.ctypes.data % 64 // 8 :][:size].reshape(shape)


class Lanes:
    """`blocks` has the shape (blocks, names, width), so that one block stays in the processor's cache."""

    def __init__(self, names: Sequence[str], width: int, count: int) -> None:
        self.count, self._rows = count, {name: row for row, name in enumerate(names)}
        self.blocks = aligned_zeros(-(-count // width), len(names), width)

    def __getitem__(self, name: str) -> np.ndarray:
        return self.blocks[:, self._rows[name]].flatten()[: self.count]

    def __setitem__(self, name: str, values: ArrayLike) -> None:
        padded = np.zeros(self.blocks[:, 0].size)
        padded[: self.count] = values
        self.blocks[:, self._rows[name]] = padded.reshape(len(self.blocks), -1)

    def __contains__(self, name: str) -> bool:
        return name in self._rows

    def update(self, values: Mapping[str, ArrayLike]) -> None:
        """Names that no kernel uses are passed over."""
        for name in values.keys() & self._rows.keys():
            self[name] = values[name]

    def table(self) -> np.ndarray:
        """A copy of shape (names, lanes)."""
        return self.blocks.swapaxes(0, 1).reshape(len(self._rows), -1)[:, : self.count].copy()

    def keep(self, chosen: np.ndarray) -> None:
        """Drop all lanes but those marked, which close ranks."""
        kept, width = self.table()[:, chosen], self.blocks.shape[2]
        self.count = kept.shape[1]
        self.blocks = aligned_zeros(-(-self.count // width), len(kept), width)
        padded = np.pad(kept, [(0, 0), (0, -self.count % width)])
        self.blocks[:] = padded.reshape(len(kept), -1, width).swapaxes(0, 1)
