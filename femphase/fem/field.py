"""A piecewise polynomial that can be evaluated anywhere."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from femphase.fem.locate import locate, locator
from femphase.meshing import simplex
from femphase.meshing.refine import Embedding, embeddings_of, restricted
from femphase.meshing.triangulation import Triangulation, chunks
from femphase.runtime import checks
from femphase.runtime.cores import in_parallel

# A quantity (components..., n) at one barycentric point in each of n cells.
Quantity = Callable[[np.ndarray, np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class Field:
    """Bernstein coefficients (components..., cells, local), so a phase may differ by 2π across the cut."""

    mesh: Triangulation
    degree: int
    values: np.ndarray

    def __call__(self, *coordinates: ArrayLike) -> np.ndarray:
        return evaluate(self.mesh, self.at, coordinates)

    def at(self, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
        return np.einsum("mn,...nm->...n", simplex.basis(self.degree, points), self.values[..., cells, :])

    def gradient_at(self, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
        slopes = np.einsum("amn,nm->an", simplex.gradients(self.degree, points), self.values[cells])
        inverse = simplex.invert(self.mesh.map(cells, points)[1])[0]
        return np.einsum("axn,an->xn", inverse, slopes) / self.mesh.frame.scale[:, None]

    def on_lattice(self, degree: int) -> np.ndarray:
        """Values (cells, lattice points)."""
        return self.values @ simplex.basis(self.degree, simplex.lattice_points(self.mesh.dim, degree))

    def raised(self, degree: int) -> Field:
        return Field(self.mesh, degree, self.values @ simplex.regrading(self.mesh.dim, self.degree, degree).T)

    def on(self, finer: Triangulation) -> Field:
        """The same function on a refinement of its mesh."""
        if finer is self.mesh:
            return self
        parents, corners = _embedding(self.mesh, finer)
        moved = np.abs(corners - np.eye(finer.dim + 1)).max(axis=(1, 2)) > 1e-12
        values = np.moveaxis(self.values.reshape(-1, *self.values.shape[-2:]), 0, -1)[parents]
        values[moved] = restricted(self.degree, values[moved], corners[moved])
        shape = (*self.values.shape[:-2], len(finer), -1)
        return Field(finer, self.degree, np.moveaxis(values, -1, 0).reshape(shape))


def _embedding(mesh: Triangulation, finer: Triangulation) -> Embedding:
    """Meshes from an archive have forgotten their refinement, so their cells are searched for."""
    known = embeddings_of(finer)
    if mesh not in known:
        dim, finder = finer.dim, locator(mesh)
        parents, _ = finder.locate(finer.positions(simplex.centroid(dim))[..., 0].T)
        corners = finder.coordinates_in(np.repeat(parents, dim + 1), finer.corners.reshape(-1, dim))
        known[mesh] = Embedding(parents, corners.reshape(-1, dim + 1, dim + 1))
    return known[mesh]


def batched(quantity: Quantity, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
    parts = chunks(max(len(cells), 1), 1, 4000)
    return np.concatenate([quantity(cells[part], points[part]) for part in parts], axis=-1)


def evaluate(mesh: Triangulation, quantity: Quantity, coordinates: Sequence[ArrayLike]) -> np.ndarray:
    """At one array of world coordinates per axis, broadcast together; NaN outside the mesh."""
    places = checks.coordinates(coordinates, mesh.dim)
    shape, places = places.shape[:-1], places.reshape(-1, mesh.dim)

    def values_at(part: slice) -> np.ndarray:
        cells, points = locate(mesh, places[part])
        inside = np.flatnonzero(cells >= 0)
        values = batched(quantity, cells[inside], points[inside])
        result = np.full((*values.shape[:-1], len(cells)), np.nan, values.dtype)
        result[..., inside] = values
        return result

    locator(mesh)  # Made once, before the threads need it.
    result = np.concatenate(in_parallel(values_at, chunks(max(len(places), 1), 1, 20_000)), axis=-1)
    return result.reshape((*result.shape[:-1], *shape))[()]
