"""What either method finds in a recording."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from femphase.fem.conditional import PhaseMeans
from femphase.fitting.paths.cloud import StatePhase
from femphase.fitting.paths.means import PhaseBins
from femphase.fitting.recordings.trials import runs
from femphase.fitting.recordings.waves import first_passages
from femphase.runtime.angles import TURN, centered

if TYPE_CHECKING:
    from femphase.fitting.recordings.one_signal import SignalPhase


@dataclass(frozen=True, eq=False)
class RecordedFit:
    phases: np.ndarray  # at each sample in radians, up to whole turns
    turn_times: np.ndarray
    period: float
    diffusion: float
    errors: tuple[float, float, float]  # of the period, the phase and the diffusion
    state_phase: StatePhase
    means: PhaseMeans
    unknowns: int
    degree: int
    direction: int = 1
    signal_phase: SignalPhase | None = None
    doubts: tuple[str, ...] = ()  # reasons why the errors may be larger


def zero_crossings(unwrapped: np.ndarray) -> np.ndarray:
    """When a phase in cycles, with NaN in the gaps, first completes each turn."""
    stretches = runs(np.isfinite(unwrapped))
    return np.concatenate([[], *(start + first_passages(unwrapped[start:stop]) for start, stop in stretches)])


def means_on_isochrons(
    phases: np.ndarray, gradients: np.ndarray, steps: np.ndarray, diffusion: float, harmonics: int
) -> PhaseMeans:
    """From samples' phases and gradients, and the steps of their phases less the mean step."""
    # The squared steps give the diffusion's shape, but measurement noise inflates their size.
    squares = np.nan_to_num(centered(steps)) ** 2 + 1e-300
    bins = PhaseBins.empty(gradients.shape[1])
    bins.add(phases % TURN, gradients, squares / squares.mean() * diffusion, np.ones(len(phases)))
    return bins.means(harmonics)
