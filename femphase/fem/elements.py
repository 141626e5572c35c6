"""scikit-fem elements of any degree. Its own stop at 4 on triangles and 2 on tetrahedra.

The Bernstein basis is (p! / α!) λ^α in the barycentric coordinates λ (Ainsworth, Andriamaro and Davydov,
SIAM J. Sci. Comput. 33, 2011).
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
import skfem

from femphase.fem.mapping import CurvedMapping
from femphase.meshing import simplex
from femphase.meshing.skfem_internals import RefLine, RefTet, RefTri


class _Deferred(Sequence[skfem.DiscreteField]):
    """A basis function at all points, worked out if anyone looks. The batched assembly never does."""

    def __init__(self, make: Callable[[], skfem.DiscreteField]) -> None:
        self._make = make

    @cached_property
    def _fields(self) -> tuple[skfem.DiscreteField]:
        return (self._make(),)

    def __getitem__(self, index: Any) -> Any:
        return self._fields[index]

    def __len__(self) -> int:
        return 1


class BernsteinElement(skfem.ElementH1):
    """With `has_hessian`, forms may use second derivatives. That needs a `CurvedMapping`."""

    def __init__(self, dim: int, degree: int, has_hessian: bool = False) -> None:
        self.refdom, self.has_hessian = (RefLine, RefTri, RefTet)[dim - 1], has_hessian
        self.maxdeg, self.nodal_dofs = degree, 1
        self.edge_dofs = degree - 1 if dim == 3 else 0
        self.facet_dofs = math.comb(degree - 1, dim - 1) if dim > 1 else 0
        self.interior_dofs = math.comb(degree - 1, dim)
        self.doflocs = simplex.lattice_points(dim, degree)[:, 1:]
        self.dofnames = ["u"] * (1 + self.edge_dofs + self.facet_dofs + self.interior_dofs)

    def lbasis(self, X: np.ndarray, i: int) -> tuple[np.ndarray, np.ndarray]:
        points = np.stack([1 - X.sum(axis=0), *X], axis=-1)
        points.flags.writeable = False  # so that the tables are kept for the next function
        return self._one_of(simplex.basis(self.maxdeg, points), i), np.array(
            [self._one_of(slopes, i) for slopes in simplex.gradients(self.maxdeg, points)]
        )

    def _one_of(self, table: np.ndarray, i: int) -> np.ndarray:
        return table[i]

    def gbasis(self, mapping: skfem.Mapping, X: np.ndarray, i: int, tind: Any = None) -> _Deferred:
        return _Deferred(partial(self._mapped, mapping, X, i, tind))

    def _mapped(self, mapping: CurvedMapping, X: np.ndarray, i: int, tind: Any) -> skfem.DiscreteField:
        (field,) = super().gbasis(mapping, X, i, tind)
        if self.has_hessian:
            geometry = mapping.geometry(X, tind)
            bends = simplex.hessians(self.maxdeg, geometry.points)[:, :, i, None]
            field.hess = geometry.hessian(field.grad, bends)
        return field


class LagrangeElement(BernsteinElement):
    """The same polynomials, whose coefficients are their values at evenly spaced nodes."""

    def _one_of(self, table: np.ndarray, i: int) -> np.ndarray:
        return np.tensordot(simplex.interpolation(self.dim, self.maxdeg)[:, i], table, 1)
