"""All that a solver needs to know of a finite-element space."""

from typing import Protocol

import numpy as np

from femphase.meshing.triangulation import Triangulation


class Connectivity(Protocol):
    """Each row of `dofs` lists one cell's unknowns."""

    mesh: Triangulation
    dofs: np.ndarray
    size: int

    def apply(self, matrices: np.ndarray, cellwise: np.ndarray, transposed: bool = False) -> np.ndarray:
        """The assembled matrix, or its transpose, times a function given cellwise."""
