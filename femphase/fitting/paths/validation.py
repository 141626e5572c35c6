"""The errors of a fitted phase, measured on paths that the fit has not seen.

With the residual r = LΘ - ω, the stationary mean of r is exactly the error of ω. The phase's error e
solves Le = r - ⟨r⟩, so by Dynkin's formula e(x) is minus the expected integral of that along a path
from x, up to a constant. Two independent paths from one start give an unbiased estimate of e(x)², as
the product of their integrals. The second takes half the step, which exposes the step's bias.

The fit knows nothing of walls, such as a concentration's floor. So each push of a wall, times ∇Θ, counts
as a residual too.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from femphase.dynamics.simulation.sampling import PathSamples
from femphase.fitting.paths.pilot import Pilot
from femphase.fitting.paths.tube_phase import TubePhase

PAIRS = 256
# The integrals stop after four relaxation times, which loses up to a fifth of the error.
_TRUNCATION = 1.25


class Integrals(NamedTuple):
    """Each (2, pairs): with the full step, and with half of it."""

    tapered: np.ndarray  # ∫ r cos²(πt/2H) dt
    mean: np.ndarray  # of r under a Hann window, which a periodic r does not leak through


@dataclass(frozen=True)
class Verdict:
    """`frequency` is free of the fit's bias. The errors are bounds at 95%, in the units of `tol`."""

    frequency: float
    period_error: float
    phase_error: float
    least_phase_error: float  # the lower bound, which says whether more paths could change the verdict


def horizon(pilot: Pilot) -> float:
    return max(3 * pilot.period, 4 * pilot.relaxation)


def residual_integrals(pilot: Pilot, phase: TubePhase, frequency: float, key: tuple[int, ...]) -> Integrals:
    rng, length = np.random.default_rng(key), horizon(pilot)
    starts = pilot.pool[1::2][rng.integers(len(pilot.pool) // 2, size=PAIRS)]
    tapered, windowed, windows = np.zeros((3, 2, PAIRS))
    records = int(np.clip(3 * len(phase.basis.splines), 120, 400))

    def add(branch: int, samples: PathSamples) -> None:
        paths, times, weights, _, states, pushes = samples
        residuals = weights * (phase.generator(pilot.equations(states)) - frequency)
        if (pushed := pushes.any(axis=1)).any():
            residuals[pushed] += (phase.with_gradient(states[pushed])[1] * pushes[pushed]).sum(axis=1)
        window = np.sin(np.pi * times / length) ** 2
        tapered[branch] += np.bincount(paths, residuals * np.cos(np.pi * times / (2 * length)) ** 2, PAIRS)
        windowed[branch] += np.bincount(paths, residuals * window, PAIRS)
        windows[branch] += np.bincount(paths, weights * window, PAIRS)

    for branch, factor in enumerate((1.0, 0.5)):
        # Unequal spacings, so that the two do not share their errors of quadrature.
        pilot.follow(starts, length, int(records * (1 + 0.3 * branch)), rng, partial(add, branch), factor)
    return Integrals(tapered, windowed / windows)


def judged(pilot: Pilot, frequency: float, parts: list[Integrals]) -> Verdict:
    tapered, means = (np.hstack(columns) for columns in zip(*parts))
    root = np.sqrt(means.shape[1])
    coarse, fine = means.mean(axis=1)
    period_error = (2 * means[1].std() / root + abs(coarse - fine)) / abs(frequency + fine)
    # Taking out each branch's mean removes both ⟨r⟩ and the free constant of e.
    products = np.prod(tapered - tapered.mean(axis=1, keepdims=True), axis=0)
    margins = products.mean() + np.array([2.5, -2]) * products.std() / root
    upper, lower = _TRUNCATION * np.sqrt(margins.clip(0)) / (2 * np.pi)
    # A mean below zero is chance, and must not shrink the bound.
    upper = max(upper, _TRUNCATION * np.sqrt(2 * products.std() / root) / (2 * np.pi))
    return Verdict(float(frequency + fine), float(period_error), float(upper), float(lower))
