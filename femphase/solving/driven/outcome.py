"""What each method finds for a forced model."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from femphase.analysis.offers import Method

# A function of states (variables, ...) and of their shares of the forcing cycle. None stands for the spikes.
Observed = Callable[[np.ndarray, np.ndarray], np.ndarray] | None


@dataclass(frozen=True, eq=False)
class Response:
    method: Method
    rotation_number: float
    error: float  # relative
    phase_diffusion: float
    diffusion_error: float  # relative
    locking: tuple[int, int] | None
    # At these shares of the forcing cycle. Without it, or where it gives None, paths give the means.
    mean: Callable[[Observed, np.ndarray], np.ndarray | None] = lambda *_: None
    shortfall: str = ""
