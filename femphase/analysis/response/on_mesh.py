"""The response of the phase on a mesh: dω/dp = ⟨L_p Θ⟩, the same on each isochron, and each source's part.

The density is the adjoint solution, so all parameters share one solve.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from femphase.analysis.observables.refinement import Accuracy
from femphase.analysis.observables.variation import Variation
from femphase.analysis.observables.weak_derivative import weak_derivatives
from femphase.fem.adaptivity.budget import Orders
from femphase.fem.adaptivity.loop import SAFETY, Attempt, adapt
from femphase.fem.adaptivity.marking import Indicator, dual_weighted_residuals, indicator
from femphase.fem.assembly import assemble, upwinded_values
from femphase.fem.conditional import PhaseMeans, phase_means
from femphase.fem.density import Density
from femphase.fem.field import Field
from femphase.fem.phase import dual_solution, likely_vertex, residual_of, solve_phase, stationary
from femphase.fem.sampling import Samples, over_batches
from femphase.fem.space import Space
from femphase.fem.threshold import add_threshold
from femphase.meshing.triangulation import Triangulation
from femphase.model.sde import Sde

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
    return solve_order(mesh, sde, order, pin), solve_order(mesh, sde, order + 1, pin)


def solve_order(mesh: Triangulation, sde: Sde, degree: int, pin: int) -> PhaseAndDensity:
    generator = assemble(Space(mesh, degree), sde)
    found = solve_phase(generator, stationary(generator, pin))
    phase = Field(mesh, degree, np.sign(found.frequency) * found.values)
    return PhaseAndDensity(phase, Field(mesh, degree, found.density), abs(found.frequency))


def frequency_slopes(
    pair: OrderPair, sde: Sde, variations: Sequence[Variation], accuracy: Accuracy
) -> tuple[np.ndarray, np.ndarray, float]:
    """dω/dp with its absolute errors; and the worst relative one.

    A derivative converges less evenly than the period, so two orders often agree on it by chance. Its error
    is therefore never taken as less than the scatter of its dual-weighted residuals among the cells.
    """
    first, order = pair[0].phase.mesh, pair[0].phase.degree

    def attempt(mesh: Triangulation, _: object) -> Attempt[tuple[np.ndarray, np.ndarray]]:
        low, high = pair if mesh is first else solve_pair(mesh, sde, order)
        rough, fine = (_slopes(one, sde, variations) for one in (low, high))
        space = Space(mesh, order + 1)
        cell_errors = _cell_errors(space, sde, low, fine.loads)
        errors = SAFETY * np.maximum(np.abs(fine.values - rough.values), np.linalg.norm(cell_errors, axis=1))
        sizes = np.maximum(np.abs(fine.values), _CANCELLED * fine.sizes + 1e-300)
        excess = float((errors / sizes).max()) / accuracy.tol

        def indicators() -> list[Indicator]:
            if excess <= 1:
                return []
            shares = (np.abs(cell_errors) / sizes[:, None]).sum(axis=0)
            return [indicator(space, shares, max(excess, 2), high.phase.values, high.density.values)]

        return Attempt((fine.values, errors), excess, indicators)

    adapted = adapt("sensitivity", first, Orders(order, order), attempt, accuracy.max_dofs)
    return *adapted.result, adapted.excess * accuracy.tol


class _Slopes(NamedTuple):
    values: np.ndarray
    sizes: np.ndarray  # for each, the sum of the sizes of its cells' parts
    loads: list[np.ndarray]  # each as a linear function of the phase's unknowns


def _slopes(solved: PhaseAndDensity, sde: Sde, variations: Sequence[Variation]) -> _Slopes:
    space, density = Space(solved.phase.mesh, solved.phase.degree), solved.density.values
    scratch = np.zeros((*density.shape, density.shape[1])) if sde.reset else np.empty(0)
    reinjection = None if sde.reset is None else add_threshold(scratch, space, sde, sde.reset)
    derivatives = weak_derivatives(space, sde, density, variations, reinjection)
    weights = [immediate + landed for immediate, landed in derivatives]
    parts = np.array([(own * solved.phase.values).sum(axis=1) for own in weights])
    # Each spike waits longer, at the rate ω/2π.
    waits = (
        np.array([variation.refractory_slope for variation in variations]) * solved.frequency**2 / (2 * np.pi)
    )
    sizes = np.abs(parts).sum(axis=1)
    if sde.reset is not None:
        # A moved point may pass from one cell to the next, and so only the sum of its parts has a meaning.
        sizes = np.full(len(parts), np.abs(parts.sum(axis=1)).max() * 1e-6)
    return _Slopes(parts.sum(axis=1) - waits, sizes, [space.summed(own) for own in weights])


def _cell_errors(space: Space, sde: Sde, low: PhaseAndDensity, loads: list[np.ndarray]) -> np.ndarray:
    """(parameters, cells). The dual solution of dω/dp is the density's own derivative in p."""
    generator = assemble(space, sde)
    state = stationary(generator, likely_vertex(space.mesh, sde))
    residual = residual_of(generator, low.phase.raised(space.degree).values, low.frequency)
    duals = (dual_solution(generator, state, load) for load in loads)
    return np.array([dual_weighted_residuals(space, residual, dual) for dual in duals])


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
