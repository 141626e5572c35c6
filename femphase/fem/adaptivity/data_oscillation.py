"""Data oscillation: what quadrature misses of the coefficients.

The term is that of Morin, Nochetto and Siebert (SIAM J. Numer. Anal. 38, 2000). Here it is measured, in
each cell, as ∫ b by a rule that reaches the cell's boundary, less ∫ b by the rule of the assembly.

A step next to a cell's edge, or the spike that a steep noise puts into div D, can fall between the
points of every order, so that all orders agree on a wrong answer. Points on the cells' boundaries
expose both: a step parts them from the interior, and the flux of D through them integrates div D.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from femphase.fem.assembly import Generator
from femphase.fem.field import Field
from femphase.fem.phase import Stationary
from femphase.fem.sampling import Samples, over_rule
from femphase.meshing import simplex
from femphase.meshing.triangulation import Triangulation, chunks
from femphase.model.sde import Sde, diffusion_of

# How far points lie off a facet, in barycentric terms: enough to tell its two sides apart.
_HAIR = 1e-11


def missed_flow(generator: Generator, sde: Sde) -> np.ndarray:
    """Roughly, the part (dim, cells) of each cell's integral of b that the generator lacks."""
    with np.errstate(all="ignore"):
        missed = _closed_flow(generator, sde, max(generator.space.degree + 1, 4)) - generator.flow
    # A model may be undefined on the wall itself.
    return np.nan_to_num(missed, posinf=0, neginf=0)


def missed_source(generator: Generator, flow: np.ndarray, cellwise: np.ndarray) -> np.ndarray:
    """What that missed flow adds to the integrals of v L u, cellwise."""
    mesh, volumes = generator.space.mesh, generator.volumes
    centers = simplex.centroid(mesh.dim).repeat(len(mesh), axis=0)
    slopes = Field(mesh, generator.space.degree, cellwise).gradient_at(np.arange(len(mesh)), centers)
    return ((flow * slopes).sum(axis=0) / volumes.sum(axis=1))[:, None] * volumes


class Misplaced(NamedTuple):
    probability: float
    cell_shares: np.ndarray


def misplaced(generator: Generator, flow: np.ndarray, state: Stationary) -> Misplaced:
    """The probability that the missed flow would move, and the cells' shares in the blame."""
    space, mesh = generator.space, generator.space.mesh
    center = simplex.centroid(mesh.dim)
    volumes = generator.volumes
    inverses, _ = simplex.invert(mesh.jacobians(center))
    to_reference = inverses[..., 0] / mesh.frame.scale[:, None]
    level = (state.density[space.dofs] * volumes).sum(axis=1) / volumes.sum(axis=1)
    slopes = simplex.gradients(space.degree, center)[..., 0]
    load = np.einsum("axc,xc->ca", to_reference, flow * level) @ slopes
    change = state.factors.solve(space.summed(load), transposed=True)
    change -= (change @ space.summed(generator.weights)) * state.density
    moved = (change[space.dofs] * volumes).sum(axis=1)
    return Misplaced(float(np.abs(moved).sum()), np.abs(load).sum(axis=1))


def total_size(shares: np.ndarray) -> float:
    """Of the cells' shares of an error, which may cancel by chance."""
    return float(max(abs(shares.sum()), np.linalg.norm(shares)))


def _closed_flow(generator: Generator, sde: Sde, count: int) -> np.ndarray:
    """The integrals (dim, cells) of b = f - div D, by rules that reach the cells' boundaries."""
    mesh = generator.space.mesh
    scale = mesh.frame.scale
    anywhere = mesh.world(mesh.positions(simplex.centroid(mesh.dim), slice(1)))
    some_noise = sde.drift_and_noise(anywhere, scale)[1]
    # A drift that is infinite on the wall, like 1/r, must not swamp the sum.
    limit = 3 * generator.top_drift[:, None, None]

    def integrate(at: Samples) -> tuple[np.ndarray, bool]:
        drift, noise = sde.drift_and_noise(at.positions, scale)
        return (drift.clip(-limit, limit) * at.dx).sum(axis=-1), bool((noise == some_noise).all())

    flows, is_uniform = zip(*over_rule(integrate, mesh, sde, *_closed_rule(mesh.dim, count)))
    flow = np.concatenate(flows, axis=1)
    return flow if all(is_uniform) else flow - _diffusion_flux(mesh, sde, count)


def _diffusion_flux(mesh: Triangulation, sde: Sde, count: int) -> np.ndarray:
    """Of D n, taken just outside each cell so that a jump on a facet counts; but within the walls."""
    scale, flux = mesh.frame.scale, np.zeros((mesh.dim, len(mesh)))
    centers = mesh.world(mesh.positions(simplex.centroid(mesh.dim)))
    # A constant has no flux; leaving it out spares digits.
    central = diffusion_of(sde.drift_and_noise(centers, scale)[1])
    points, weights = simplex.quadrature(mesh.dim - 1, count)
    for corner, normal in enumerate(-simplex.barycentric(np.eye(mesh.dim))):
        for on_wall, hair in ((True, _HAIR), (False, -_HAIR)):
            chosen = np.flatnonzero((mesh.walls[:, corner] > 0) == on_wall)
            facet = np.insert(points * (1 - hair), corner, hair, axis=1)
            for part in chunks(len(chosen), len(weights), 10_000):
                cells = chosen[part]
                at = Samples(mesh, sde, cells, facet, weights)
                diffusion = diffusion_of(sde.drift_and_noise(at.positions, scale)[1]) - central[:, :, cells]
                outward = np.tensordot(normal, at.to_reference, 1) * at.dx
                flux[:, cells] += np.einsum("xyck,yck->xc", diffusion, outward)
    return flux


@cache
def _closed_rule(dim: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    points, weights = simplex.collapsed_rule(dim, count, closed=True)
    points = points + _HAIR * (1 - (dim + 1) * points)
    points.flags.writeable = False
    return points, weights
