"""The stationary density ρ point by point: its error between two orders, and its current J = bρ - D∇ρ.

fem/adaptivity/density.py refines a density that is found here to be rough.
"""

from dataclasses import dataclass

import numpy as np

from femphase.fem.assembly import upwinded_values
from femphase.fem.field import Field
from femphase.fem.sampling import Samples, over_batches, over_rule, rule_for
from femphase.fem.space import Space
from femphase.meshing import simplex
from femphase.model.sde import Sde
from femphase.runtime.checks import format_point

# Beyond this misplaced probability, or this dip below zero against the peak, a density is not resolved.
# Both are empirical.
_WORST_ERROR, WORST_DIP = 0.03, 0.005


@dataclass(frozen=True)
class Density:
    field: Field
    error: float  # the integral of the distance between two orders
    dip: float
    mixing_time: float = 0.0
    separate: np.ndarray | None = None  # two attractors (2, dim) whose shares are not resolved

    @property
    def resolved(self) -> bool:
        return self.error <= _WORST_ERROR and self.dip <= WORST_DIP


def compare_densities(low: Field, high: Field, sde: Sde, as_measure: bool, unseen: float) -> Density:
    """With `as_measure`, they come from the upwinded backward equation, whose bias then counts as error.

    `unseen` is the error that the two share.
    """

    def misplaced(at: Samples) -> float:
        rough = (
            upwinded_values(at, low.degree, low.values) if as_measure else at.values(low.degree, low.values)
        )
        return float((np.abs(at.values(high.degree, high.values) - rough) * at.dx).sum())

    return Density(high, unseen + sum(over_batches(misplaced, high.mesh, sde, high.degree)), dip_of(high))


def dip_of(density: Field) -> float:
    """How far it falls below zero, against its peak."""
    values = density.values @ simplex.basis(density.degree, rule_for(density.mesh.dim, density.degree)[0])
    return float(-values.min(initial=0) / values.max(initial=0))


def current_at(density: Field, at: Samples) -> np.ndarray:
    """J = bρ - D∇ρ."""
    gradient = at.gradients(density.degree, density.values)
    spreading = np.einsum("xy...,y...->x...", at.world.diffusion, gradient)
    return at.world.velocity * at.values(density.degree, density.values) - spreading


def current_of(density: Field, sde: Sde) -> Field:
    """The current, projected onto the mesh, so that it can be stored and read without the model."""
    mesh, degree = density.mesh, density.degree + 1
    points, weights = simplex.quadrature(mesh.dim, degree + 2)
    root = np.sqrt(weights)
    projection = np.linalg.pinv(simplex.basis(degree, points) * root) * root[:, None]
    parts = over_rule(lambda at: current_at(density, at) @ projection, mesh, sde, points, weights)
    # ∇ρ jumps between cells, and the mean of the two sides is nearer the truth than either.
    space = Space(mesh, degree)
    copies = space.summed(np.ones(space.dofs.shape))
    means = np.array([space.summed(component) / copies for component in np.concatenate(parts, axis=1)])
    return Field(mesh, degree, means[:, space.dofs])


def describe_separation(places: np.ndarray) -> str:
    first, second = (format_point(place, 3) for place in places)
    return (
        f"There are separate attractors, near {first} and {second}. Paths pass between them too seldom "
        "to resolve, so the density's split between them, and all that depends on it, cannot be trusted. "
        "Keep one in the domain, or give no domain and choose one with «initial»."
    )
