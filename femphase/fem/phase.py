"""The mean-return-time phase: L Θ = ω, with a jump of 2π across the cut.

The jump is imposed in `solve_phase`, by a lifting: Θ = P u + 2π s, where P u is continuous and s is
`Space.jump`. With A the matrix of -L, w the integrals of the test functions, and ρ the left null vector,

    A u = -2π A s - ω w,      which can be solved only if      ω = -2π ρ·A s / ρ·w      (Fredholm).

One factorisation gives ρ, ω and Θ. Iterative refinement (Moler, J. ACM 14, 1967) removes its rounding.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from femphase.fem.assembly import Factors, Generator, assemble, moments
from femphase.fem.sampling import Samples
from femphase.fem.space import Space
from femphase.meshing.triangulation import Triangulation
from femphase.model.sde import Sde
from femphase.runtime.errors import SolverError


class Stationary(NamedTuple):
    """The left null vector, of unit mass, and the factorisation that is pinned where it is large."""

    density: np.ndarray
    pin: int
    factors: Factors


def stationary(generator: Generator, pin: int) -> Stationary:
    """A pin where paths never go leaves the matrix singular, so it moves until the density there is high."""
    space = generator.space
    weights, vertices = space.summed(generator.weights), space.mesh.topology.nvertices
    for _ in range(4):
        factors = generator.factorised(pin)
        density = factors.solve(np.eye(1, space.size, pin)[0], transposed=True)
        if not np.isfinite(density).all():
            break
        density /= density @ weights
        # Beside a ridge that the cells do not resolve, every vertex can lie in a negative ripple.
        sizes = np.abs(density[:vertices])
        peak = int(sizes.argmax())
        if sizes[pin] >= 1e-4 * sizes[peak]:
            residual = generator.apply(density[space.dofs], transposed=True)
            density -= factors.solve(residual, transposed=True)
            return Stationary(density / (density @ weights), pin, factors)
        pin = peak
        del factors
    raise SolverError(
        "No single stationary density was found: there may be separate attractors, between which paths do "
        "not pass. Keep one attractor in the domain, or give no domain."
    )


def likely_vertex(mesh: Triangulation, sde: Sde) -> int:
    """A vertex of high density, from the cheapest discretisation."""
    space = Space(mesh, 1)
    generator = assemble(space, sde)
    density = generator.factorised(0).solve(np.eye(1, space.size)[0], transposed=True)
    return int((density * np.sign(density @ space.summed(generator.weights))).argmax())


@dataclass(frozen=True)
class Phase:
    """The solution of L Θ = ω that gains 2π on a counterclockwise turn. Functions are cellwise."""

    space: Space
    values: np.ndarray
    frequency: float
    density: np.ndarray
    rounding: float  # of the frequency


def solve_phase(generator: Generator, state: Stationary) -> Phase:
    space, weights = generator.space, generator.space.summed(generator.weights)
    # The 2π jump across the cut is imposed here. Every later change is continuous, and so keeps it.
    values = 2 * np.pi * space.jump
    frequency = 0.0
    # The first pass solves the equations; later ones are iterative refinement.
    for _ in range(5):
        residual = residual_of(generator, values, frequency)
        step = float(state.density @ residual)
        change = state.factors.solve(residual - step * weights)
        values = values + change[space.dofs]
        frequency += step
        if np.abs(change).max() < 1e-9:
            break
    return Phase(space, values, frequency, state.density[space.dofs], abs(step) + 1e-15 * generator.rate)


def residual_of(generator: Generator, values: np.ndarray, frequency: float) -> np.ndarray:
    space = generator.space
    if generator.reinjection is not None:
        # With a reset, the jump of 2π is imposed here, as a source on the threshold.
        source = 2 * np.pi * generator.reinjection.total_flux(space) - frequency * generator.weights
        return space.summed(source) - generator.apply(values)
    # The generator ignores constants; leaving them out spares digits.
    pushed = space.apply(generator.matrices, values - values[:, :1])
    return -pushed - frequency * space.summed(generator.weights)


def dual_solution(generator: Generator, state: Stationary, load: np.ndarray) -> np.ndarray:
    """Cellwise, what weights the residual in the error of load·Θ. The load must ignore constants."""
    space = generator.space
    dual = state.factors.solve(load, transposed=True)
    return (dual - (dual @ space.summed(generator.weights)) * state.density)[space.dofs]


def diffusion_moments(phase: Phase, sde: Sde) -> np.ndarray:
    """Moments of ∇Θ·D∇Θ. The null vector turns them into its mean, even where it cannot show the density."""

    def spread(at: Samples) -> np.ndarray:
        slopes = at.slopes(phase.space.degree, phase.values)
        return (np.einsum("ab...,b...->a...", at.diffusion, slopes) * slopes).sum(axis=0)

    return moments(phase.space, sde, spread, upwinded=True)
