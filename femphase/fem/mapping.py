"""The curved cells' maps, in the form of a scikit-fem mapping. Its own stop at quadratic cells.

With one of these, `skfem.CellBasis(mesh.opened, element, mapping)` is a basis on the exact cells.
"""

from functools import cached_property

import numpy as np
import skfem

from femphase.fem.locate import locator
from femphase.meshing import simplex
from femphase.meshing.triangulation import CellSelection, Triangulation


class CellGeometry:
    """At the same barycentric points of some cells. Arrays are (components..., cells, points)."""

    def __init__(self, mesh: Triangulation, cells: CellSelection, points: np.ndarray) -> None:
        self.mesh, self.cells, self.points = mesh, cells, points
        self.reference_points = points[..., 1:].T  # as scikit-fem lists them
        inverse, determinants = simplex.invert(self._local_jacobians())
        self.to_reference = inverse / mesh.frame.scale[:, None, None]
        self.determinants = determinants * mesh.frame.scale.prod()

    def _local_jacobians(self) -> np.ndarray:
        return self.mesh.jacobians(self.points, self.cells)

    @cached_property
    def jacobians(self) -> np.ndarray:
        return self._local_jacobians() * self.mesh.frame.scale[:, None, None, None]

    @cached_property
    def positions(self) -> np.ndarray:
        return self.mesh.world(self.mesh.positions(self.points, self.cells))

    @cached_property
    def curvature(self) -> np.ndarray | None:
        """Second derivatives (reference, reference, position, ...); None if all the cells are straight."""
        mesh = self.mesh
        if mesh.degree == 1 or not mesh.curved[self.cells].any():
            return None
        tables, bends = (
            simplex.hessians(mesh.degree, self.points),
            np.empty((mesh.dim, *self.to_reference.shape)),
        )
        for a, b in zip(*np.triu_indices(mesh.dim)):
            bends[a, b] = bends[b, a] = (
                mesh.expand(tables[a, b], self.cells) * mesh.frame.scale[:, None, None]
            )
        return bends

    def hessian(self, gradient: np.ndarray, bends: np.ndarray) -> np.ndarray:
        """Of a function with this gradient, and these second derivatives in the reference coordinates."""
        inverse = self.to_reference
        if self.curvature is not None:
            bends = bends - np.einsum("abx...,x...->ab...", self.curvature, gradient)
        half = np.einsum("ax...,ab...->xb...", inverse, bends)
        return np.einsum("by...,xb...->xy...", inverse, half)


class _OwnPoints(CellGeometry):
    """Each cell has points of its own (cells, points, dim + 1), as on its facets."""

    @cached_property
    def _mapped(self) -> list[np.ndarray]:
        cells = np.arange(len(self.mesh))[self.cells].repeat(self.points.shape[1])
        found = self.mesh.map(cells, self.points.reshape(len(cells), -1))
        return [part.reshape(*part.shape[:-1], *self.points.shape[:2]) for part in found]

    def _local_jacobians(self) -> np.ndarray:
        return self._mapped[1]

    @cached_property
    def positions(self) -> np.ndarray:
        return self.mesh.world(self._mapped[0])


class CurvedMapping(skfem.Mapping):
    """The names and the shapes are scikit-fem's: X are reference points, and tind or find chosen cells or
    facets. It keeps the last geometry, since a basis asks for it once for each of its functions.
    """

    def __init__(self, mesh: Triangulation, known: CellGeometry | None = None) -> None:
        self._curved, self.mesh, self.dim = mesh, mesh.opened, mesh.dim
        self._last = known and (known.reference_points, np.arange(len(mesh))[known.cells], known)

    def geometry(self, X: np.ndarray, tind: np.ndarray | None) -> CellGeometry:
        cells, last = np.arange(len(self._curved)) if tind is None else tind, self._last
        if not last or not (np.array_equal(X, last[0]) and np.array_equal(cells, last[1])):
            points = np.stack([1 - X.sum(axis=0), *X], axis=-1)
            kind = CellGeometry if X.ndim == 2 else _OwnPoints
            last = self._last = X.copy(), cells.copy(), kind(self._curved, cells, points)
        return last[2]

    def F(self, X: np.ndarray, tind: np.ndarray | None = None) -> np.ndarray:
        return self.geometry(X, tind).positions

    def DF(self, X: np.ndarray, tind: np.ndarray | None = None) -> np.ndarray:
        return self.geometry(X, tind).jacobians

    def invDF(self, X: np.ndarray, tind: np.ndarray | None = None) -> np.ndarray:
        return self.geometry(X, tind).to_reference

    def detDF(self, X: np.ndarray, tind: np.ndarray | None = None) -> np.ndarray:
        return self.geometry(X, tind).determinants

    def invF(self, x: np.ndarray, tind: np.ndarray | None = None) -> np.ndarray:
        """For points that lie in their cells."""
        cells = np.arange(len(self._curved)) if tind is None else tind
        x = np.broadcast_to(x, (self.dim, len(cells), x.shape[-1]))
        local = self._curved.frame.to_local(x.reshape(self.dim, -1).T)
        found = locator(self._curved).coordinates_in(cells.repeat(x.shape[-1]).astype(int), local)
        return found[:, 1:].T.reshape(x.shape)

    def G(self, X: np.ndarray, find: np.ndarray | None = None) -> np.ndarray:
        cells, corners = self._facets(find)
        return self.F(self._in_cells(X, corners), cells)

    def detDG(self, X: np.ndarray, find: np.ndarray | None = None) -> np.ndarray:
        cells, corners = self._facets(find)
        geometry = self.geometry(self._in_cells(X, corners), cells)
        return np.abs(geometry.determinants) * np.linalg.norm(self._outward(geometry, corners), axis=0)

    def normals(self, X: np.ndarray, tind: np.ndarray, find: np.ndarray, t2f: np.ndarray) -> np.ndarray:
        outward = self._outward(self.geometry(X, tind), self._facing(tind, find))
        return outward / np.linalg.norm(outward, axis=0)

    def _facets(self, find: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """A cell of each facet, and the corner that faces it there."""
        find = np.arange(self.mesh.nfacets) if find is None else find
        return self.mesh.f2t[0, find], self._facing(self.mesh.f2t[0, find], find)

    def _facing(self, cells: np.ndarray, find: np.ndarray) -> np.ndarray:
        return (self.mesh.t[:, None, cells] != self.mesh.facets[:, find]).all(axis=1).argmax(axis=0)

    def _in_cells(self, X: np.ndarray, corners: np.ndarray) -> np.ndarray:
        on_facet = np.vstack([1 - X.sum(axis=0), X])
        points = np.array([np.insert(on_facet, corner, 0, axis=0) for corner in range(self.dim + 1)])
        return points[corners, 1:].swapaxes(0, 1)

    def _outward(self, geometry: CellGeometry, corners: np.ndarray) -> np.ndarray:
        """Minus the gradient of the facing corner's barycentric coordinate."""
        slopes = simplex.barycentric(geometry.to_reference)
        return -slopes[corners, :, np.arange(len(corners))].swapaxes(0, 1)
