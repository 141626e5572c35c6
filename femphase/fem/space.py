"""Continuous Bernstein-Bézier elements on a cut mesh.

`Space.jump` carries the 2π jump across the cut, which fem/phase.py imposes.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np
import skfem

from femphase.fem.elements import BernsteinElement
from femphase.fem.mapping import CurvedMapping
from femphase.fem.sampling import Samples
from femphase.meshing import simplex
from femphase.meshing.skfem_internals import Dofs
from femphase.meshing.triangulation import Triangulation, chunks
from femphase.runtime.cores import in_parallel

# Matrix entries that are worth a thread. Empirical.
_BATCH = 2_000_000


def count_unknowns(mesh: Triangulation, degree: int) -> int:
    topology = mesh.topology
    entities = [
        topology.nvertices,
        mesh.edges.max() + 1,
        *([topology.nfacets] if mesh.dim == 3 else []),
        len(mesh),
    ][: mesh.dim + 1]
    return sum(int(count) * math.comb(degree - 1, k) for k, count in enumerate(entities))


class _OpenDofs(Dofs):
    """Each cell's unknowns on the opened mesh: those of the closed one, and then the cut's duplicates.

    Numbering the opened mesh afresh would take as long again.
    """

    def __init__(self, space: "Space") -> None:
        self.topo, self.element = space.mesh.opened, space.element
        numbers, is_duplicate = space.dofs.astype(np.int32), space.turns > 0
        copies = space.dofs[is_duplicate] + space.size * space.turns[is_duplicate]
        distinct, places = np.unique(copies, return_inverse=True)
        numbers[is_duplicate] = space.size + places
        self.element_dofs, self.N = numbers.T, space.size + len(distinct)


class Space:
    """Vectors hold one value per unknown. Cellwise arrays, (cells, local), hold a copy for each cell.

    The two sides of the cut share their unknowns, so `vector[dofs]` is P u, and `summed` is Pᵀ.
    """

    def __init__(self, mesh: Triangulation, degree: int) -> None:
        self.mesh, self.degree = mesh, degree
        self.element = BernsteinElement(mesh.dim, degree)
        numbering = Dofs(mesh.topology, self.element)
        self.dofs = np.ascontiguousarray(numbering.element_dofs.T, dtype=np.intp)
        self.size = int(numbering.N)

    @cached_property
    def _open_numbering(self) -> Dofs:
        return _OpenDofs(self)

    def basis(self, at: Samples, has_hessian: bool = False) -> skfem.CellBasis:
        """On the curved, opened mesh, for a batch of its cells."""
        return skfem.CellBasis(
            self.mesh.opened,
            BernsteinElement(self.mesh.dim, self.degree, True) if has_hessian else self.element,
            CurvedMapping(self.mesh, at.geometry),
            elements=np.arange(len(self.mesh))[at.cells],
            quadrature=(at.geometry.reference_points, at.weights),
            dofs=self._open_numbering,
            disable_doflocs=True,
        )

    def cell_matrices(
        self, form: skfem.BilinearForm, at: Samples, has_hessian: bool = False, **fields: Any
    ) -> np.ndarray:
        """(cells, test, trial). They stay apart, since the multifrontal solver sums them itself."""
        if self.mesh.assembly == "plain":
            form = skfem.BilinearForm(form)
        return form.elemental(self.basis(at, has_hessian), **fields).tolocal().swapaxes(1, 2)

    @cached_property
    def jump(self) -> np.ndarray:
        """Cellwise, a function that is 1 on the cut's duplicate nodes and 0 on the originals."""
        return self.mesh.turns @ simplex.lattice_points(self.mesh.dim, self.degree).T

    @cached_property
    def turns(self) -> np.ndarray:
        """Cellwise, 1 for the unknowns that are duplicates."""
        touches, turns = simplex.lattice(self.mesh.dim, self.degree) > 0, self.mesh.turns
        found, beside_cut = np.zeros(self.dofs.shape, turns.dtype), turns.any(axis=1)
        found[beside_cut] = np.where(touches, turns[beside_cut, None], turns.max()).min(axis=2)
        return found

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
