"""A faster loop for scikit-fem's bilinear forms, from their values on jets.

A jet is the value of a function, or one of its derivatives. At a quadrature point q, a bilinear form is a sum
over pairs of jets, with weights w. So a cell's matrix is

    A_ij = Σ_q Σ_a (jet a of φ_i) Σ_b w_ab (jet b of φ_j),

which is one matrix product, with tables of the basis φ that all cells share.
"""

import itertools
from functools import lru_cache
from typing import Any

import numpy as np
import skfem

from femphase.fem.elements import BernsteinElement
from femphase.fem.mapping import CellGeometry, CurvedMapping
from femphase.meshing import simplex
from femphase.meshing.skfem_internals import FormExtraParams
from femphase.runtime.jit.fortran import dgemm
from femphase.runtime.jit.loops import compiled
from femphase.runtime.jit.values import Fixed


def _jets(dim: int, order: int) -> list[tuple[int, ...]]:
    """The reference axes along which each is differentiated: () is the value."""
    return [jet for k in range(order + 1) for jet in itertools.combinations_with_replacement(range(dim), k)]


class BatchedForm(skfem.BilinearForm):
    """scikit-fem calls a form once per pair of basis functions: 784 times at order 6. Being bilinear, it
    needs calling only once, on all pairs of unit jets. Any other basis than femphase's takes the usual loop.
    """

    def _assemble(self, ubasis: skfem.CellBasis, vbasis: Any = None, **fields: Any) -> tuple[Any, ...]:
        element, mapping = ubasis.elem, ubasis.mapping
        is_ours = type(element) is BernsteinElement and isinstance(mapping, CurvedMapping)
        if not is_ours or vbasis is not None or not isinstance(ubasis, skfem.CellBasis):
            return super()._assemble(ubasis, vbasis, **fields)
        geometry, size = mapping.geometry(ubasis.X, ubasis.tind), ubasis.Nbfun
        trial, test = _mapped_jets(geometry, 1 + element.has_hessian, 2), _mapped_jets(geometry, 1, 3)
        given = {"x": ubasis.global_coordinates()} | self._normalize_asm_kwargs(dict(fields), ubasis)
        # Arithmetic on scikit-fem's fields copies each result once more.
        given |= {
            name: field for name, field in fields.items() if np.ndim(field) > 1 and type(field) is np.ndarray
        }
        weights = self.form(trial, test, FormExtraParams(given)) * ubasis.dx
        matrices = _matrices_from(weights, element.maxdeg, geometry.points)
        # scikit-fem lists the entries by trial function, test function and cell.
        indices = np.empty((2, size, size, ubasis.nelems), np.int32)
        indices[0], indices[1] = ubasis.element_dofs, ubasis.element_dofs[:, None]
        return indices.reshape(2, -1), matrices.T.ravel(), (ubasis.N, ubasis.N), (size, size)


def _mapped_jets(geometry: CellGeometry, order: int, later_axes: int) -> skfem.DiscreteField:
    """Functions along a first axis, each with one jet of 1 and the others 0, and their world derivatives.

    This is `CellGeometry.hessian` without its products with zero.
    """
    dim, inverse = geometry.mesh.dim, geometry.to_reference
    jets, points = _jets(dim, order), inverse.shape[2:]
    shape = (len(jets), *[1] * (later_axes - 2), *points)
    gradient, hessian = np.zeros((dim, len(jets), *points)), None
    gradient[:, 1 : 1 + dim] = inverse.swapaxes(0, 1)
    if order > 1:
        hessian = np.empty((dim, dim, len(jets), *points))
        curvature = np.empty((0,) * 5) if geometry.curvature is None else geometry.curvature
        _fill_hessians(Fixed(dim), *(_by_point(a) for a in (inverse, curvature, hessian)))
        hessian = hessian.reshape(dim, dim, *shape)
    values = np.eye(len(jets))[0].reshape(-1, *[1] * later_axes)
    return skfem.DiscreteField(values, grad=gradient.reshape(dim, *shape), hess=hessian)


def _by_point(array: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(array).reshape(*array.shape[:-2], array.shape[-2] * array.shape[-1])


@compiled
def _fill_hessians(dim: int, inverse: np.ndarray, curvature: np.ndarray, out: np.ndarray) -> None:
    """A reference coordinate is bent by the cell's curvature, and a product of two by their gradients."""
    for x in range(dim):
        for y in range(dim):
            for k in range(1 + dim):
                for q in range(out.shape[3]):
                    out[x, y, k, q] = 0.0
            jet = 1 + dim
            for a in range(dim):
                for b in range(a, dim):
                    product, share = out[x, y, jet], 0.5 if a == b else 1.0
                    for q in range(len(product)):
                        product[q] = share * (
                            inverse[a, x, q] * inverse[b, y, q] + inverse[b, x, q] * inverse[a, y, q]
                        )
                    for z in range(len(curvature)):
                        for k in range(dim):
                            for q in range(len(product)):
                                out[x, y, 1 + k, q] -= product[q] * curvature[a, b, z, q] * inverse[k, z, q]
                    jet += 1


def _matrices_from(weights: np.ndarray, degree: int, points: np.ndarray) -> np.ndarray:
    """From weights (test jets, trial jets, cells, points) to matrices (cells, test, trial)."""
    tests, trials = (
        _table(degree, points.tobytes(), points.shape[1] - 1, count) for count in weights.shape[:2]
    )
    matrices = np.empty((weights.shape[2], tests.shape[2], tests.shape[2]))
    _multiply(
        np.ascontiguousarray(weights), tests, trials, Fixed(trials.shape[1]), np.empty_like(tests), matrices
    )
    return matrices


@lru_cache(maxsize=64)
def _table(degree: int, rule: bytes, dim: int, count: int) -> np.ndarray:
    """The basis's first jets: (points, jets, basis)."""
    tables = simplex.basis, simplex.gradients, simplex.hessians
    points, jets = np.frombuffer(rule).reshape(-1, dim + 1), _jets(dim, 2)[:count]
    return np.array([tables[len(jet)](degree, points)[jet] for jet in jets]).transpose(2, 0, 1).copy()


@compiled
def _multiply(
    weights: np.ndarray, tests: np.ndarray, trials: np.ndarray, jets: int, sums: np.ndarray, out: np.ndarray
) -> None:
    points, test_jets, size = tests.shape
    at_point = np.empty(jets)
    for cell in range(len(out)):
        for q in range(points):
            for a in range(test_jets):
                for b in range(jets):
                    at_point[b] = weights[a, b, cell, q]
                for j in range(size):
                    total = 0.0
                    for b in range(jets):
                        total += at_point[b] * trials[q, b, j]
                    sums[q, a, j] = total
        dgemm("N", "T", size, size, points * test_jets, 1.0, sums, size, tests, size, 0.0, out[cell], size)
