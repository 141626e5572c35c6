"""The Bernstein-Bézier basis and quadrature on the reference triangle and tetrahedron.

At barycentric points λ, (..., dim + 1), the basis of degree p is B_α = p!/α! λ^α with |α| = p. The reference
coordinates are all but the first of λ. A polynomial lies between its coefficients, which bounds curved
cells for free.

Quadrature is by collapsed (Duffy) Gauss-Jacobi rules, or on tetrahedra by those of Xiao and Gimbutas,
"A numerical algorithm for the construction of efficient quadrature rules in two and higher dimensions",
Comput. Math. Appl. 59.
"""

import itertools
import math
from collections.abc import Callable
from functools import cache, lru_cache, wraps

import numpy as np
from scipy.special import roots_jacobi

from femphase.meshing.skfem_internals import RefTet, RefTri

EDGES = {1: [[0, 1]], 2: RefTri.facets, 3: RefTet.edges}


@cache
def lattice(dim: int, degree: int) -> np.ndarray:
    """Multi-indices (n, dim + 1) in scikit-fem's order: corners, edges, faces, interior."""
    parts = [[k] for k in range(dim + 1)] + EDGES[dim] + (RefTet.facets if dim == 3 else [])
    if dim > 1:
        parts = [*parts, list(range(dim + 1))]
    heads = itertools.product(range(degree, -1, -1), repeat=dim)
    indices = [(*head, degree - sum(head)) for head in heads if sum(head) <= degree]
    if degree > 0:
        indices.sort(key=lambda a: parts.index([k for k, power in enumerate(a) if power]))
    return np.array(indices)


def lattice_points(dim: int, degree: int) -> np.ndarray:
    return lattice(dim, degree) / degree


def lattice_rows(degree: int, indices: np.ndarray) -> np.ndarray:
    """Where the multi-indices (..., dim + 1) stand in the lattice."""
    size = indices.shape[-1]
    rows = np.zeros((degree + 1,) * size, int)
    known = lattice(size - 1, degree)
    rows[tuple(known.T)] = np.arange(len(known))
    return rows[tuple(np.moveaxis(indices, -1, 0))]


@cache
def centroid(dim: int) -> np.ndarray:
    """The barycentric centre (1, dim + 1) of a cell. It is shared, and so read-only."""
    point = np.full((1, dim + 1), 1 / (dim + 1))
    point.flags.writeable = False
    return point


def facet_corners(dim: int) -> np.ndarray:
    """Row k holds the corners of the facet opposite corner k."""
    return np.array([[j for j in range(dim + 1) if j != k] for k in range(dim + 1)])


@cache
def multinomials(dim: int, degree: int) -> np.ndarray:
    return np.array(
        [math.factorial(degree) / math.prod(map(math.factorial, a)) for a in lattice(dim, degree)]
    )


def _remembered(tabulate: Callable[[int, np.ndarray], np.ndarray]) -> Callable[[int, np.ndarray], np.ndarray]:
    """Keep the tables of read-only points: quadrature rules, which come again and again."""

    @lru_cache(maxsize=256)
    def stored(degree: int, points: bytes, size: int) -> np.ndarray:
        return tabulate(degree, np.frombuffer(points).reshape(-1, size))

    @wraps(tabulate)
    def lookup(degree: int, points: np.ndarray) -> np.ndarray:
        if points.flags.writeable or points.ndim != 2:
            return tabulate(degree, points)
        return stored(degree, points.tobytes(), points.shape[1])

    return lookup


@_remembered
def basis(degree: int, points: np.ndarray) -> np.ndarray:
    """Values (n, ...) of the n polynomials."""
    dim = points.shape[-1] - 1
    indices = lattice(dim, degree)
    powers = np.ones((degree + 1, dim + 1, *points.shape[:-1]))
    powers[1:] = np.moveaxis(points, -1, 0)
    for k in range(1, degree):
        powers[k + 1] *= powers[k]
    values = powers[indices[:, 0], 0]
    for corner in range(1, dim + 1):
        values *= powers[indices[:, corner], corner]
    values *= multinomials(dim, degree).reshape(-1, *[1] * (points.ndim - 1))
    return values


@cache
def differences(dim: int, degree: int) -> np.ndarray:
    """Matrices (dim, m, n) from coefficients to those of each reference derivative, one degree lower."""
    lower, unit = lattice(dim, degree - 1), np.eye(dim + 1, dtype=int)
    picks = np.eye(len(lattice(dim, degree)))
    raised = [picks[lattice_rows(degree, lower + step)] for step in unit]
    return degree * (np.array(raised[1:]) - raised[0])


@_remembered
def gradients(degree: int, points: np.ndarray) -> np.ndarray:
    """Reference gradients (dim, n, ...)."""
    return np.tensordot(differences(points.shape[-1] - 1, degree), basis(degree - 1, points), (1, 0))


@_remembered
def hessians(degree: int, points: np.ndarray) -> np.ndarray:
    """Reference second derivatives (dim, dim, n, ...)."""
    dim = points.shape[-1] - 1
    if degree == 1:
        return np.zeros((dim, dim, dim + 1, *points.shape[:-1]))
    second = np.tensordot(differences(dim, degree), gradients(degree - 1, points), (1, 1))
    return second.swapaxes(1, 2)


@cache
def interpolation(dim: int, degree: int) -> np.ndarray:
    """The matrix from values at the lattice points to coefficients."""
    return interpolation_at(degree, lattice_points(dim, degree))


def interpolation_at(degree: int, nodes: np.ndarray) -> np.ndarray:
    matrix = np.linalg.inv(basis(degree, nodes).T)
    # What should be zero is made so, or a facet would depend on nodes that are not on it.
    matrix[np.abs(matrix) < 1e-11] = 0
    return matrix


@cache
def regrading(dim: int, source: int, target: int) -> np.ndarray:
    """The matrix that changes degree: exact upward, and interpolation downward."""
    return interpolation(dim, target) @ basis(source, lattice_points(dim, target)).T


@cache
def quadrature(dim: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Points and weights exact to degree 2 count - 1.

    Unlike scikit-fem's rules these have every order, positive weights and no point outside the
    cell, where a model may be undefined.
    """
    if dim == 3 and 3 <= count <= 8:
        from modepy import XiaoGimbutasSimplexQuadrature

        # Under half as many points as the collapsed Gauss rule.
        rule = XiaoGimbutasSimplexQuadrature(2 * count - 1, dim)
        inner = (rule.nodes.T + 1) / 2
        points, weights = np.column_stack([1 - inner.sum(axis=1), inner]), rule.weights / 2**dim
    else:
        points, weights = collapsed_rule(dim, count)
    points.flags.writeable = False
    return points, weights


def collapsed_rule(dim: int, count: int, closed: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """A product of Gauss rules; or of Lobatto rules, which reach the boundary and lose two degrees."""
    points, weights = np.ones((1, 1)), np.ones(1)
    for k in range(dim):
        roots, factors = roots_jacobi(count, k, 0)
        if closed:
            nodes = np.concatenate([[-1], roots_jacobi(count - 2, k + 1, 1)[0], [1]])
            at_nodes, at_roots = (np.polynomial.legendre.legvander(x, count - 1) for x in (nodes, roots))
            roots, factors = nodes, np.linalg.solve(at_nodes.T, factors @ at_roots)
        new = np.repeat((roots + 1) / 2, len(points))[:, None]
        points = np.hstack([np.tile(points, (count, 1)) * (1 - new), new])
        weights = np.outer(factors / 2 ** (k + 1), weights).ravel()
    return points, weights


@cache
def subdivision(dim: int, degree: int) -> np.ndarray:
    """The degree^dim small simplices of the lattice (Freudenthal's), as rows of lattice positions."""
    bases = np.array(list(itertools.product(range(degree), repeat=dim)))
    small = []
    for order in itertools.permutations(range(dim)):
        walk = np.vstack([np.zeros(dim, int), np.cumsum(np.eye(dim, dtype=int)[list(order)], axis=0)])
        indices = -np.diff(bases[:, None] + walk, prepend=degree, append=0)
        small.append(indices[(indices >= 0).all(axis=(1, 2))])
    return lattice_rows(degree, np.concatenate(small))


def invert(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Inverses and determinants of (dim, dim, ...) matrices, by cofactors."""
    m = matrices
    if len(m) == 1:
        adjugate = np.ones_like(m)
    elif len(m) == 2:
        adjugate = np.array([[m[1, 1], -m[0, 1]], [-m[1, 0], m[0, 0]]])
    else:
        adjugate = np.array(
            [
                [m[j - 2, i - 2] * m[j - 1, i - 1] - m[j - 2, i - 1] * m[j - 1, i - 2] for j in range(3)]
                for i in range(3)
            ]
        )
    determinants = np.einsum("j...,j...->...", adjugate[0], m[:, 0])
    with np.errstate(all="ignore"):
        return adjugate / determinants, determinants


def barycentric(reference: np.ndarray) -> np.ndarray:
    """Changes (dim, ...) of the reference coordinates as changes (dim + 1, ...) of the barycentric ones."""
    return np.concatenate([-reference.sum(axis=0, keepdims=True), reference])
