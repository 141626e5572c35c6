"""The response of the phase on a mesh: dω/dp = ⟨L_p Θ⟩, the same on each isochron, and each source's part.

The density is the adjoint solution, so all parameters share one solve.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from femphase.adaptivity.budget import Orders
from femphase.adaptivity.loop import Attempt, adapt
from femphase.adaptivity.marking import Indicator
from femphase.fem.assembly import assemble, upwinded_values
from femphase.fem.conditional import PhaseMeans, phase_means
from femphase.fem.density import Density
from femphase.fem.field import Field
from femphase.fem.phase import likely_vertex, solve_phase, stationary
from femphase.fem.sampling import Samples, over_batches
from femphase.fem.space import Space
from femphase.fem.threshold import add_threshold
from femphase.meshing.triangulation import Triangulation
from femphase.model.sde import Sde
from femphase.response.refinement import Accuracy, surplus_indicator
from femphase.response.variation import Variation
from femphase.response.weak_derivative import weak_derivatives

# The higher order is kept, which is about ten times better than the lower that it is compared with.
_ORDER_GAIN = 10
# A derivative whose cells' parts cancel to below this share of their sizes is judged against that share.
_CANCELLED = 0.1


class PhaseAndDensity(NamedTuple):
    """Of one order. The phase grows with time, and the density is the left null vector."""

    phase: Field
    density: Field
    frequency: float


OrderPair = tuple[PhaseAndDensity, PhaseAndDensity]


def solve_pair(mesh: Triangulation, sde: Sde, order: int) -> OrderPair:
    pin = likely_vertex(mesh, sde)

    def solved(degree: int) -> PhaseAndDensity:
        generator = assemble(Space(mesh, degree), sde)
        found = solve_phase(generator, stationary(generator, pin))
        phase = Field(mesh, degree, np.sign(found.frequency) * found.values)
        return PhaseAndDensity(phase, Field(mesh, degree, found.density), abs(found.frequency))

    return solved(order), solved(order + 1)


def frequency_slopes(
    pair: OrderPair, sde: Sde, variations: Sequence[Variation], accuracy: Accuracy
) -> tuple[np.ndarray, np.ndarray, float]:
    """dω/dp with its absolute errors; and the worst relative one."""
    first, order = pair[0].phase.mesh, pair[0].phase.degree

    def attempt(mesh: Triangulation, _: object) -> Attempt[tuple[np.ndarray, np.ndarray]]:
        low, high = pair if mesh is first else solve_pair(mesh, sde, order)
        (rough, _), (slopes, sizes) = (_slopes(one, sde, variations) for one in (low, high))
        errors = np.abs(slopes - rough) / _ORDER_GAIN
        excess = (
            float((errors / np.maximum(np.abs(slopes), _CANCELLED * sizes + 1e-300)).max()) / accuracy.tol
        )

        def indicators() -> list[Indicator]:
            if excess <= 1:
                return []
            space = Space(mesh, order + 1)
            matrices = (assemble(space, sde).matrices,)
            return [
                surplus_indicator(
                    space, matrices, 0.0, high.phase.values, high.density.values, max(excess, 2)
                )
            ]

        return Attempt((slopes, errors), excess, indicators)

    adapted = adapt("sensitivity", first, Orders(order, order), attempt, accuracy.max_dofs)
    return *adapted.result, adapted.excess * accuracy.tol


def _slopes(
    solved: PhaseAndDensity, sde: Sde, variations: Sequence[Variation]
) -> tuple[np.ndarray, np.ndarray]:
    """Each derivative, and the sum of the sizes of its cells' parts."""
    space, density = Space(solved.phase.mesh, solved.phase.degree), solved.density.values
    scratch = np.zeros((*density.shape, density.shape[1])) if sde.reset else np.empty(0)
    reinjection = None if sde.reset is None else add_threshold(scratch, space, sde, sde.reset)
    derivatives = weak_derivatives(space, sde, density, variations, reinjection)
    parts = np.array(
        [((immediate + landed) * solved.phase.values).sum(axis=1) for immediate, landed in derivatives]
    )
    # Each spike waits longer, at the rate ω/2π.
    waits = (
        np.array([variation.refractory_slope for variation in variations]) * solved.frequency**2 / (2 * np.pi)
    )
    if sde.reset is not None:
        # A moved point may pass from one cell to the next, and so only the sum of its parts has a meaning.
        return parts.sum(axis=1) - waits, np.zeros(len(parts)) + np.abs(parts.sum(axis=1)).max() * 1e-6
    return parts.sum(axis=1) - waits, np.abs(parts).sum(axis=1)


def source_parts(solved: PhaseAndDensity, sde: Sde) -> np.ndarray:
    """The mean of (g·∇Θ)²/2, for each source."""
    phase, degree = solved.phase, solved.phase.degree

    def integrate(at: Samples) -> np.ndarray:
        noise = sde.drift_and_noise(at.positions, at.mesh.frame.scale)[1]
        along = np.einsum("x...,xk...->k...", at.gradients(degree, phase.values), noise)
        return np.einsum(
            "kcq,cq->k", along**2 / 2, upwinded_values(at, degree, solved.density.values) * at.dx
        )

    return np.sum(over_batches(integrate, phase.mesh, sde, degree), axis=0)


def pulse_response(
    phase: Field, density: Density, sde: Sde, variation: Variation, upwinded: bool
) -> PhaseMeans:
    """The mean of L_p Θ on each isochron. Its Fourier moments need no second derivative, since

    ⟨exp(-ikΘ) L_p Θ⟩ = ∫ exp(-ikΘ) (ρ b_p·∇Θ - ∇ρ·D_p∇Θ + ik ρ ∇Θ·D_p∇Θ).
    """

    def quantities(at: Samples, phase: Field, rho: Field, mass: np.ndarray) -> list[np.ndarray]:
        low, high = (at.of(sde).world for sde in variation.equations)
        gradient = at.gradients(phase.degree, phase.values)
        spread = np.einsum("xy...,y...->x...", variation.quotient(low.diffusion, high.diffusion), gradient)
        advance = mass * (variation.quotient(low.velocity, high.velocity) * gradient).sum(axis=0)
        return [
            advance - at.dx * (at.gradients(rho.degree, rho.values) * spread).sum(axis=0),
            mass * (gradient * spread).sum(axis=0),
        ]

    mass, advance, spread = phase_means(phase, density, sde, upwinded, quantities).series
    return PhaseMeans(np.array([mass, advance + 1j * np.arange(len(spread)) * spread]))
