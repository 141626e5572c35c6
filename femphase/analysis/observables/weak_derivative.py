"""The mean of L_p u as a linear function of u, where L_p is the generator's derivative in a parameter.

In the weak form, which holds the wall's term for a parameter in the noise,

    ⟨L_p u⟩ = ∫ ρ b_p·∇u - ∇ρ·D_p∇u,

plus the derivatives of the upwinding and of the wall penalty. With a reset, the flux J through the threshold
adds Σ J (u∘R - u)_p, where both the threshold and its image R move with the parameter.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from femphase.analysis.observables.variation import Variation
from femphase.fem.assembly import penalty_conormal, upwind_time
from femphase.fem.sampling import Samples, over_batches, sample_walls
from femphase.fem.space import Space
from femphase.fem.threshold import Reinjection, on_threshold, values_at
from femphase.meshing import simplex
from femphase.model.sde import Sde


class WeakDerivative(NamedTuple):
    """Cellwise weights on u. That of the reset's image stands apart, since a refractory time delays it."""

    immediate: np.ndarray
    at_landing: np.ndarray


def weak_derivatives(
    space: Space,
    sde: Sde,
    density: np.ndarray,
    variations: Sequence[Variation],
    reinjection: Reinjection | None,
) -> list[WeakDerivative]:
    """For the cellwise left null vector."""
    parts = over_batches(
        lambda at: _in_cells(at, space.degree, density, variations), space.mesh, sde, space.degree
    )
    weights = np.concatenate(parts, axis=1)
    for at, normal, corner in sample_walls(space.mesh, sde, space.degree):
        _add_wall(weights, at, normal, corner, space.degree, density, variations)
    found = []
    for variation, own in zip(variations, weights):
        moved, landed = _at_threshold(space, density, variation, reinjection)
        found.append(WeakDerivative(own - moved, landed))
    return found


def _in_cells(at: Samples, degree: int, density: np.ndarray, variations: Sequence[Variation]) -> np.ndarray:
    mass, slopes = at.values(degree, density) * at.dx, at.slopes(degree, density) * at.dx
    upwinded = upwind_time(at, degree) * np.einsum("a...,a...->...", at.velocity, slopes)
    gradients, is_upwinded = simplex.gradients(degree, at.points).swapaxes(1, 2), bool(upwinded.any())
    weights = np.zeros((len(variations), len(mass), density.shape[1]))
    for own, variation in zip(weights, variations):
        low, high = map(at.of, variation.equations)
        has_noise = not np.array_equal(low.world.diffusion, high.world.diffusion)
        velocity = variation.quotient(low.velocity, high.velocity)
        flux = mass * velocity
        if has_noise:
            diffusion = variation.quotient(low.diffusion, high.diffusion)
            flux -= np.einsum("ab...,b...->a...", diffusion, slopes)
        if is_upwinded:
            flux -= upwinded * (variation.quotient(low.drift, high.drift) if has_noise else velocity)
        if is_upwinded and has_noise:
            own -= np.einsum(
                "abcq,abmq->cm", upwinded * diffusion, simplex.hessians(degree, at.points), optimize=True
            )
        own += (flux @ gradients).sum(axis=0)
    return weights


def _add_wall(
    weights: np.ndarray,
    at: Samples,
    normal: np.ndarray,
    corner: int,
    degree: int,
    density: np.ndarray,
    variations: Sequence[Variation],
) -> None:
    """The penalty's term on a wall, and Nitsche's on the threshold."""
    is_threshold = on_threshold(at, corner)[:, None] & (at.sde.reset is not None)
    if not is_threshold.any() and not penalty_conormal(at, normal, degree).any():
        return

    def conormal(sde: Sde) -> np.ndarray:
        other = at.of(sde)
        plain = np.einsum("ab...,b->a...", other.diffusion, normal)
        return np.where(is_threshold, plain, -penalty_conormal(other, normal, degree))

    mass, gradients = at.values(degree, density) * at.dx, simplex.gradients(degree, at.points).swapaxes(1, 2)
    for own, variation in zip(weights, variations):
        own[at.cells] += (mass * variation.slope(conormal) @ gradients).sum(axis=0)


def _at_threshold(
    space: Space, density: np.ndarray, variation: Variation, reinjection: Reinjection | None
) -> tuple[np.ndarray, np.ndarray]:
    """The derivatives of Σ J u on the threshold, and of Σ J u on its image."""
    low, high = (sde.reset for sde in variation.equations)
    if reinjection is None or low is None or high is None:
        return 0 * density, 0 * density
    flux, points = reinjection.flux.T @ density.ravel(), reinjection.points

    def slope(before: np.ndarray, after: np.ndarray) -> np.ndarray:
        if np.array_equal(before, after):
            return 0 * density
        sums = [(values_at(space, places).T @ flux).reshape(density.shape) for places in (before, after)]
        return variation.quotient(*sums)

    return slope(low.on_threshold(points), high.on_threshold(points)), slope(low(points), high(points))
