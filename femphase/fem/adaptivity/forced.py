"""Estimates and dual-weighted residuals for the mean frequency under a periodic input.

On each mesh the harmonics are doubled until the frequency settles. The next order shows the mesh's error.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from femphase.fem.adaptivity.loop import SAFETY, Attempt
from femphase.fem.adaptivity.marking import Indicator, dual_weighted_residuals, indicator
from femphase.fem.periodic_in_time import HarmonicSystem, Inputs
from femphase.fem.phase import likely_vertex
from femphase.fem.space import Space
from femphase.meshing.triangulation import Triangulation

_FIRST_HARMONICS, MOST_HARMONICS = 4, 128
# Of all harmonics together.
_MOST_UNKNOWNS = 1.5e6
# The linear solver's accuracy, against tol.
_SOLVER = 3e-2
# A doubling of the harmonics is trusted to shrink their error as the last one did, but within these factors.
_SHRINKING = (1 / 8, 1 / 2)
# The harmonics whose roughness picks the edges to split.
_TELLING = 3


@dataclass(frozen=True)
class Forced:
    system: HarmonicSystem
    density: np.ndarray
    frequency: float
    error: float  # relative
    diffusion: float
    diffusion_change: float  # relative, with the next order's density
    unsettled: float  # the solver's accuracy, if the last doubling still changed the frequency; or else 0

    @cached_property
    def waveform_density(self) -> np.ndarray:
        """A mean waveform feels the last harmonics more than the frequency does."""
        if not self.unsettled:
            return self.density
        found = self.system.density(2 * (len(self.density) - 1), self.unsettled, self.density)
        self.system.release_factors()
        return found


def attempt_forced(
    inputs: Inputs, degree: int, tol: float, mesh: Triangulation, last: Forced | None
) -> Attempt[Forced]:
    pin, accuracy = likely_vertex(mesh, inputs.mean), _SOLVER * tol
    system = HarmonicSystem(Space(mesh, degree), inputs, pin, bool(last and last.system.marches))
    guess = None if last is None else system.taken_from(last.system.field(last.density))
    # A finer mesh may need fewer harmonics, as well as more.
    count = _FIRST_HARMONICS if guess is None else max(len(guess) // 4, _FIRST_HARMONICS)
    density, moved = system.density(count, accuracy, guess), 0.0
    while True:
        coarse, fewer, count = density, system.frequency(density), 2 * count
        density = system.density(
            count, accuracy, guess if guess is not None and len(guess) > count else density
        )
        frequency = system.frequency(density)
        before, moved = moved, abs(fewer / frequency - 1)
        shrinking = float(np.clip(moved / (before + 1e-300), *_SHRINKING))
        by_harmonics = moved * shrinking / (1 - shrinking)
        is_full = 2 * count * system.space.size > _MOST_UNKNOWNS
        is_last = is_full or count == MOST_HARMONICS
        if by_harmonics <= tol / 3 or is_last:
            break
    phase = system.phase(density, tol)
    diffusion = system.phase_diffusion(density, phase)
    system.release_factors()

    # The mesh's error hardly depends on the last harmonics.
    finer = HarmonicSystem(Space(mesh, degree + 1), inputs, pin, system.marches)
    raised = finer.taken_from(system.field(phase[: len(coarse)], True), True)
    dual = finer.density(count // 2, np.sqrt(accuracy) / 3, finer.taken_from(system.field(coarse)))
    change = finer.frequency(dual, raised) - fewer
    by_mesh = (SAFETY - 1) * abs(change / frequency)
    error = by_harmonics + by_mesh + accuracy

    def indicators() -> list[Indicator]:
        if error <= tol or by_mesh < by_harmonics or is_full:
            return []
        space, duals = finer.space, finer.field(dual).values
        parts = [
            dual_weighted_residuals(space, *pair).real
            for pair in zip(finer.residuals(raised, fewer), duals.conj())
        ]
        functions = [*finer.field(raised[:_TELLING], True).values, *duals[:_TELLING]]
        return [indicator(space, 2 * sum(parts) - parts[0], min(2 * by_mesh, 1) / tol, *functions)]

    diffusion_change = abs(finer.phase_diffusion(dual, raised) / diffusion - 1)
    unsettled = accuracy * (moved > tol / 2 and not is_last)
    found = Forced(system, density, frequency + change, error, diffusion, diffusion_change, unsettled)
    return Attempt(found, error / tol, indicators)
