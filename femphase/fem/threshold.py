"""The reset as a constraint: Θ(x) = Θ(R(x)) + 2π - ω t_r for x on the threshold Γ.

It is imposed weakly, by Nitsche's method with upwinding, so the space stays as it is. With the flux
that a density v would carry through Γ,

    W(v) = (γ n·Dn + max(b·n, 0)) v - n·D∇v,

the form gains  ∫ W(v) (u - u∘R) - (n·D∇u) v  over Γ. Where no noise crosses Γ only the upwind term is
left, which constrains just the part that paths reach. The model is that of Holzhausen, Ramlow, Pu,
Thomas and Lindner (Biol. Cybern. 116, 2022).
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from femphase.fem import forms
from femphase.fem.locate import locate
from femphase.fem.sampling import Samples, sample_walls
from femphase.fem.space import Space
from femphase.meshing import simplex
from femphase.meshing.triangulation import WALLS, Triangulation
from femphase.model.reset import Reset
from femphase.model.sde import Sde

# Times p (p + dim - 1), the constant of the trace inequality; stability needs about 2.
_PENALTY = 3.0
# To the density, each quadrature point is a point source. A composite rule keeps them closer together than
# the cells that they land in can show. By dimension; empirical.
_PARTS = {1: 1, 2: 12, 3: 2}


@dataclass(frozen=True)
class Reinjection:
    """The term -∫ W(v) u∘R as a product of two sparse matrices, through the quadrature points on Γ."""

    flux: sparse.csr_array  # (cells * local, points): W(v) times each point's weight
    landing: sparse.csr_array  # (points, cells * local): u at R of each point
    refractory: float
    points: np.ndarray  # (points, dim)

    def apply(self, cellwise: np.ndarray, transposed: bool) -> np.ndarray:
        """∫ W(v) u∘R, or its transpose; cellwise."""
        first, second = (self.flux.T, self.landing.T) if transposed else (self.landing, self.flux)
        return (second @ (first @ cellwise.ravel())).reshape(cellwise.shape)

    def total_flux(self, space: Space) -> np.ndarray:
        """∫ W(v), cellwise."""
        return self.flux.sum(axis=1).reshape(space.dofs.shape)


def on_threshold(at: Samples, corner: int) -> np.ndarray:
    return at.mesh.walls[at.cells, corner] == WALLS["outer"]


def add_threshold(matrices: np.ndarray, space: Space, sde: Sde, reset: Reset) -> Reinjection:
    """Make the threshold absorbing in the cell matrices, and return what leads back from it."""
    degree, local = space.degree, space.dofs.shape[1]
    fluxes, owners, points = [], [], []
    for at, normal, corner in sample_walls(space.mesh, sde, degree, _PARTS[space.mesh.dim]):
        chosen = on_threshold(at, corner)
        cells, dx = np.arange(len(space.mesh))[at.cells][chosen], at.dx[chosen, :, None]
        conormal = np.einsum("ab...,b->a...", at.diffusion, normal)
        outward = np.tensordot(normal, at.velocity, 1).clip(0)
        weight = (
            _PENALTY * degree * (degree + space.mesh.dim - 1) * np.tensordot(normal, conormal, 1) + outward
        )
        if chosen.any():
            fields = {"penalty": weight, "conormal": at.in_world(conormal)}
            matrices[cells] += space.cell_matrices(forms.absorbing_wall, at, False, **fields)[chosen]
        values = simplex.basis(degree, at.points).T
        slopes = np.einsum("acq,amq->cqm", conormal[:, chosen], simplex.gradients(degree, at.points))
        flux = dx * (weight[chosen, :, None] * values - slopes)
        fluxes.append(flux.reshape(-1, local))
        owners.append(cells.repeat(len(values)))
        points.append(at.positions[:, chosen].reshape(space.mesh.dim, -1).T)
    flux_rows = _rows(np.concatenate(owners), np.vstack(fluxes), space)
    return Reinjection(
        flux_rows.T.tocsr(),
        values_at(space, reset.landings(np.vstack(points))),
        reset.refractory,
        np.vstack(points),
    )


def _rows(cells: np.ndarray, entries: np.ndarray, space: Space) -> sparse.csr_array:
    """One row for each listed cell, with these entries on its local unknowns."""
    local = entries.shape[1]
    columns = (cells[:, None] * local + np.arange(local)).ravel()
    return sparse.csr_array(
        (entries.ravel(), columns, local * np.arange(len(cells) + 1)), (len(cells), space.dofs.size)
    )


def values_at(space: Space, points: np.ndarray) -> sparse.csr_array:
    """Beyond a wall, by odd reflection: u(c + d) = 2 u(c) - u(c - d). That is exact for a linear u."""
    low, high = corners_of(space.mesh)
    nearest = points.clip(low, high)
    mirrored = (2 * nearest - points).clip(low, high)
    # If the mirror image is itself outside, the chord is shorter and is stretched to match.
    lengths = [np.linalg.norm((end - nearest) / (high - low), axis=1) for end in (points, mirrored)]
    stretch = (lengths[0] / (lengths[1] + 1e-300))[:, None]
    terms = []
    for place, weight in ((nearest, 1 + stretch), (mirrored, -stretch)):
        cells, coordinates = locate(space.mesh, place)
        terms.append(_rows(cells, weight * simplex.basis(space.degree, coordinates).T, space))
    return terms[0] + terms[1]


def corners_of(mesh: Triangulation) -> np.ndarray:
    """The lowest and the highest corner (2, dim) of a box's mesh."""
    return mesh.frame.to_world(np.array([mesh.corners.min(axis=(0, 1)), mesh.corners.max(axis=(0, 1))]))
