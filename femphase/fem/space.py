"""Continuous Bernstein-Bézier elements on a cut mesh.

The basis is (p! / α!) λ^α in the barycentric coordinates λ (Ainsworth, Andriamaro and Davydov, SIAM J.
Sci. Comput. 33, 2011). `Space.jump` carries the 2π jump across the cut, which fem/phase.py imposes.
"""

import math
from functools import cached_property

import numpy as np
import skfem

from femphase.cores import in_parallel
from femphase.meshing import simplex
from femphase.meshing.skfem_internals import Dofs, RefLine, RefTet, RefTri
from femphase.meshing.triangulation import Triangulation, chunks

# Matrix entries that are worth a thread. Empirical.
_BATCH = 2_000_000


class BernsteinElement(skfem.ElementH1):
    """A scikit-fem element of any degree; its own stop at 4 on triangles and 2 on tetrahedra."""

    def __init__(self, dim: int, degree: int) -> None:
        self.refdom = (RefLine, RefTri, RefTet)[dim - 1]
        self.maxdeg, self.nodal_dofs = degree, 1
        self.edge_dofs = degree - 1 if dim == 3 else 0
        self.facet_dofs = math.comb(degree - 1, dim - 1) if dim > 1 else 0
        self.interior_dofs = math.comb(degree - 1, dim)
        self.doflocs = simplex.lattice_points(dim, degree)[:, 1:]
        self.dofnames = ["u"] * (1 + self.edge_dofs + self.facet_dofs + self.interior_dofs)

    def lbasis(self, X: np.ndarray, i: int) -> tuple[np.ndarray, np.ndarray]:
        points = np.stack([1 - X.sum(axis=0), *X], axis=-1)
        return simplex.basis(self.maxdeg, points)[i], simplex.gradients(self.maxdeg, points)[:, i]


def count_unknowns(mesh: Triangulation, degree: int) -> int:
    topology = mesh.topology
    entities = [
        topology.nvertices,
        mesh.edges.max() + 1,
        *([topology.nfacets] if mesh.dim == 3 else []),
        len(mesh),
    ][: mesh.dim + 1]
    return sum(int(count) * math.comb(degree - 1, k) for k, count in enumerate(entities))


class Space:
    """Vectors hold one value per unknown. Cellwise arrays, (cells, local), hold a copy for each cell.

    The two sides of the cut share their unknowns, so `vector[dofs]` is P u, and `summed` is Pᵀ.
    """

    def __init__(self, mesh: Triangulation, degree: int) -> None:
        self.mesh, self.degree = mesh, degree
        self.element = BernsteinElement(mesh.dim, degree)
        self.numbering = Dofs(mesh.topology, self.element)
        self.dofs = np.ascontiguousarray(self.numbering.element_dofs.T, dtype=np.intp)
        self.size = int(self.numbering.N)

    @cached_property
    def jump(self) -> np.ndarray:
        """Cellwise, a function that is 1 on the cut's duplicate nodes and 0 on the originals."""
        return self.mesh.turns @ simplex.lattice_points(self.mesh.dim, self.degree).T

    @cached_property
    def turns(self) -> np.ndarray:
        """Cellwise, 1 for the unknowns that are duplicates."""
        touches = simplex.lattice(self.mesh.dim, self.degree) > 0
        return np.where(touches, self.mesh.turns[:, None], self.mesh.turns.max()).min(axis=2)

    def summed(self, cellwise: np.ndarray) -> np.ndarray:
        return np.bincount(self.dofs.ravel(), cellwise.ravel(), self.size)

    def apply(self, matrices: np.ndarray, cellwise: np.ndarray, transposed: bool = False) -> np.ndarray:
        """The assembled matrix, or its transpose, times a function given cellwise."""
        if np.iscomplexobj(cellwise):
            real, imaginary = (
                self.apply(matrices, part, transposed) for part in (cellwise.real, cellwise.imag)
            )
            return real + 1j * imaginary

        def multiply(cells: slice) -> np.ndarray:
            return np.einsum("eji,ej->ei" if transposed else "eij,ej->ei", matrices[cells], cellwise[cells])

        batches = chunks(len(matrices), matrices[0].size, _BATCH)
        return self.summed(np.concatenate(in_parallel(multiply, batches)))
