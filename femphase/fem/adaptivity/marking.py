"""Error indicators by dual-weighted residuals, Dörfler marking, and anisotropic refinement.

A cell's indicator is η = |r(z - I z)|, with r the residual, z a dual solution and I the interpolation at
the lower order (Becker and Rannacher, Acta Numerica 10, 2001). Dörfler marking takes the fewest cells with

    Σ over the marked cells of η  ≥  θ Σ over all cells of η

(Dörfler, SIAM J. Numer. Anal. 33, 1996). Here θ runs from 0.5 to 0.95, with the distance from `tol`.
In the marked cells, only the edges along which the solution is rough are split.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from femphase.fem.space import Space
from femphase.meshing import simplex
from femphase.meshing.refine import edge_vectors
from femphase.meshing.triangulation import Triangulation

# An edge is split if it is at least this rough, against the roughest of its cell; by dimension.
# In a solid each split edge cuts many cells, so fewer pay. Empirical.
_ROUGH = {1: 0.4, 2: 0.7, 3: 0.8}
# One step leaves unrefined the cells that hold this much of the allowed error, or of the whole. Empirical.
_AIM, _BULK = 0.2, 0.05
# Local length below which an edge's ends differ by little more than rounding.
_SHORTEST = 1e-9


class Indicator(NamedTuple):
    """One error, as a multiple of what is allowed, spread over the cells; and the edges that cause it."""

    shares: np.ndarray  # (cells,)
    roughness: np.ndarray  # (cells, local edges)


@cache
def _top_slopes(dim: int, degree: int) -> np.ndarray:
    """Maps (edges, k, local) whose norms are those of the top-degree part of the slope along each edge."""
    points, weights = simplex.quadrature(dim, degree + 1)
    root = np.sqrt(weights)
    lower = simplex.basis(degree - 2, points) * root if degree > 1 else np.empty((0, len(root)))
    full = simplex.basis(degree - 1, points) * root
    # The slopes have one degree less. `top` is an orthonormal basis of what two degrees less cannot hold.
    lower_span = np.linalg.qr(lower.T)[0]
    top = np.linalg.svd(full - full @ lower_span @ lower_span.T)[2][: len(full) - len(lower)]
    # Row k is the slope from corner 0 toward corner k, so differences give the slopes along all edges.
    slopes = np.insert(simplex.gradients(degree, points) * root, 0, 0, axis=0)
    return np.array([top @ (slopes[b] - slopes[a]).T for a, b in simplex.EDGES[dim]])


def roughness(space: Space, *functions: np.ndarray) -> np.ndarray:
    """How much of what a lower degree misses varies along each edge, squared; 1 on a cell's worst edge.

    In a layer only the edges across it are rough. Splitting just those makes the thin cells that it needs.
    """
    maps = _top_slopes(space.mesh.dim, space.degree)
    total = np.zeros((len(space.mesh), len(maps)))
    for cellwise in functions:
        cellwise = cellwise / (np.abs(cellwise).max() + 1e-300)
        squares = (np.abs(cellwise @ maps.swapaxes(1, 2)) ** 2).sum(axis=2).T + 1e-300
        total += squares / squares.max(axis=1, keepdims=True)
    return total / total.max(axis=1, keepdims=True)


def lower_interpolant(space: Space, cellwise: np.ndarray) -> np.ndarray:
    """I u: interpolated at the next lower degree, and written in this one again."""
    dim, degree = space.mesh.dim, space.degree
    return (
        cellwise @ (simplex.regrading(dim, degree - 1, degree) @ simplex.regrading(dim, degree, degree - 1)).T
    )


def dual_weighted_residuals(space: Space, residual: np.ndarray, dual: np.ndarray) -> np.ndarray:
    """The next lower degree's residual, weighted by the part of a dual solution that it cannot see."""
    shared = residual / space.summed(np.ones(space.dofs.shape))
    return (shared[space.dofs] * (dual - lower_interpolant(space, dual))).sum(axis=1)


def indicator(space: Space, errors: np.ndarray, excess: float, *functions: np.ndarray) -> Indicator:
    """`excess` shared among the cells as `errors` are; the roughness of `functions` picks the edges."""
    shares = np.abs(errors) + 1e-300
    return Indicator(excess * (shares / shares.sum()), roughness(space, *functions))


def doerfler_marking(indicators: list[Indicator]) -> np.ndarray:
    """The fewest cells, worst first, whose refinement should meet the tolerances, or come much nearer."""
    shares = np.sum([one.shares for one in indicators], axis=0)
    order, total = np.argsort(-shares), shares.sum()
    remaining = total - np.cumsum(shares[order])
    may_remain = max(min(_AIM, total / 2), _BULK * total)
    return order[: 1 + int(np.argmax(remaining <= may_remain))]


def edges_to_split(
    mesh: Triangulation, indicators: list[Indicator], cells: np.ndarray, least: float | None = None
) -> np.ndarray:
    """Those of the cells that are at `least` this rough, against the roughest of their cell."""
    rough = np.sum([one.shares[cells, None] * one.roughness[cells] for one in indicators], axis=0)
    lengths = np.linalg.norm(edge_vectors(mesh)[cells], axis=2)
    marked = np.zeros(mesh.edges.max() + 1, bool)
    chosen = (rough >= (least or _ROUGH[mesh.dim]) * rough.max(axis=1, keepdims=True)) & (lengths > _SHORTEST)
    marked[mesh.edges[cells][chosen]] = True
    return marked
