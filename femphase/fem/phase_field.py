"""A phase as a field: a real one that jumps across the cut, or the argument of a complex one."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from femphase.fem.field import Field
from femphase.runtime.angles import wrapped


@dataclass(frozen=True, eq=False)
class PhaseField:
    """A real field that gains `jump` across the cut; with no jump, a complex one whose argument counts."""

    field: Field
    jump: float = 0.0

    def angles(self, values: np.ndarray) -> np.ndarray:
        return wrapped(values if self.jump else np.angle(values))

    def __call__(self, *coordinates: ArrayLike) -> np.ndarray:
        return self.angles(self.field(*coordinates))
