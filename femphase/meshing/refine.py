"""Conforming refinement by edge bisection, the longest marked edge first, and geometric grading.

Children keep their parent's curved geometry exactly: its polynomial map is restricted to each of them.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from femphase.meshing import simplex
from femphase.meshing.triangulation import Triangulation, chunks, row_numbers
from femphase.runtime.cores import in_parallel

# A graded edge is split at this fraction from its vertex. Empirical.
_GRADING = 0.3
# A wall vertex with a wider interior angle is graded as a singular corner. Empirical: any angle above π is
# singular, but a slight one only weakly.
_REENTRANT = 1.3 * np.pi


class Embedding(NamedTuple):
    """Where the cells of a refinement lie in a coarser mesh."""

    parents: np.ndarray
    corners: np.ndarray  # barycentric


_embeddings: WeakKeyDictionary[Triangulation, WeakKeyDictionary[Triangulation, Embedding]] = (
    WeakKeyDictionary()
)


def embeddings_of(mesh: Triangulation) -> WeakKeyDictionary[Triangulation, Embedding]:
    """In each mesh that it was refined from, for as long as that one lives."""
    return _embeddings.setdefault(mesh, WeakKeyDictionary())


@dataclass(frozen=True)
class _Pieces:
    """Parts of cells, one to a row. `cells`, `turns` and `walls` are as in `Triangulation`."""

    parents: np.ndarray  # the cell that each is a part of
    cells: np.ndarray
    turns: np.ndarray
    walls: np.ndarray
    corners: np.ndarray  # (pieces, dim + 1, dim + 1), barycentric in the parent

    def __len__(self) -> int:
        return len(self.parents)

    def take(self, rows: np.ndarray) -> _Pieces:
        """A copy of the rows that an array of numbers or flags selects."""
        return _Pieces(**{name: array[rows] for name, array in vars(self).items()})

    @staticmethod
    def joined(parts: list[_Pieces]) -> _Pieces:
        return _Pieces(**{name: np.concatenate([getattr(p, name) for p in parts]) for name in vars(parts[0])})


def edge_vectors(mesh: Triangulation) -> np.ndarray:
    """Local vectors (cells, local edges, dim) from each edge's lower vertex to its higher."""
    first, second = np.array(simplex.EDGES[mesh.dim]).T
    return mesh.corners[:, second] - mesh.corners[:, first]


def split(mesh: Triangulation, marked: np.ndarray, fractions: np.ndarray | None = None) -> Triangulation:
    """Split the marked edges, at their middles or at `fractions` from their lower vertices.

    Every cell splits its edges in one global order, the longest first, so the result conforms.
    """
    dim, edges = mesh.dim, mesh.edges
    first, second = np.array(simplex.EDGES[dim]).T
    lengths = np.zeros(len(marked))
    # Rounded, so that equal edges are ordered by number and not by rounding errors.
    lengths[edges] = np.linalg.norm(edge_vectors(mesh), axis=2).round(13)
    vertices = int(mesh.cells.max()) + 1
    base = vertices + int(marked.sum())
    # An edge is found again, in any piece, by a key made of its two vertices.
    keys = np.zeros(len(marked), np.int64)
    keys[edges] = mesh.cells[:, first].astype(np.int64) * base + mesh.cells[:, second]
    chosen = np.flatnonzero(marked)[np.argsort(keys[marked])]
    if not len(chosen):
        return mesh
    keys = keys[chosen]
    rank = np.argsort(np.argsort(lengths[chosen], kind="stable"))
    fractions = np.full(len(chosen), 0.5) if fractions is None else fractions[chosen]

    touched = marked[edges].any(axis=1)
    parents = np.flatnonzero(touched)
    corners = np.tile(np.eye(dim + 1), (len(parents), 1, 1))
    pieces = _Pieces(
        parents, mesh.cells[parents].astype(np.int64), mesh.turns[parents], mesh.walls[parents], corners
    )
    finished = []
    while len(pieces):
        ends = pieces.cells[:, first], pieces.cells[:, second]
        wanted = np.minimum(*ends) * base + np.maximum(*ends)
        found = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        ranks = np.where(keys[found] == wanted, rank[found], -1)
        unfinished = ranks.max(axis=1) >= 0
        finished.append(pieces.take(~unfinished))
        longest = ranks[unfinished].argmax(axis=1)
        edge = found[np.flatnonzero(unfinished), longest]
        pieces = _bisect(
            pieces.take(unfinished), first[longest], second[longest], vertices + edge, fractions[edge]
        )

    pieces = _Pieces.joined(finished)
    nodes = _restrict(mesh, pieces.parents, pieces.corners)
    children = replace(mesh, cells=pieces.cells, turns=pieces.turns, walls=pieces.walls, nodes=nodes).sorted()
    finer = replace(
        mesh,
        cells=np.concatenate([mesh.cells[~touched], children.cells]),
        turns=np.concatenate([mesh.turns[~touched], children.turns]),
        walls=np.concatenate([mesh.walls[~touched], children.walls]),
        nodes=np.concatenate([mesh.nodes[~touched], children.nodes]),
    )
    corners = np.take_along_axis(pieces.corners, np.argsort(pieces.cells, axis=1)[..., None], axis=1)
    whole = Embedding(np.arange(len(mesh)), np.broadcast_to(np.eye(dim + 1), (len(mesh), dim + 1, dim + 1)))
    for coarser, known in [(mesh, whole), *embeddings_of(mesh).items()]:
        embeddings_of(finer)[coarser] = Embedding(
            np.append(known.parents[~touched], known.parents[pieces.parents]),
            np.concatenate([known.corners[~touched], corners @ known.corners[pieces.parents]]),
        )
    return finer


def _bisect(
    pieces: _Pieces, a: np.ndarray, b: np.ndarray, vertex: np.ndarray, fraction: np.ndarray
) -> _Pieces:
    """Both halves of each piece, with a new vertex between its corners a and b."""
    rows = np.arange(len(pieces))
    start, end = pieces.corners[rows, a], pieces.corners[rows, b]
    middle = start + fraction[:, None] * (end - start)
    # The new vertex is a duplicate only if both ends are.
    turn = np.minimum(pieces.turns[rows, a], pieces.turns[rows, b])
    halves = []
    for moved, kept in ((a, b), (b, a)):
        half = pieces.take(rows)
        half.cells[rows, moved] = vertex
        half.turns[rows, moved] = turn
        half.corners[rows, moved] = middle
        half.walls[rows, kept] = 0  # the facet between the halves
        halves.append(half)
    return _Pieces.joined(halves)


def _restrict(mesh: Triangulation, parents: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """Control points of the parts of cells that have these barycentric corners."""
    nodes = simplex.lattice_points(mesh.dim, mesh.degree) @ corners @ mesh.corners[parents]
    curved = mesh.curved[parents]
    nodes[curved] = restricted(mesh.degree, mesh.nodes[parents[curved]], corners[curved])
    return nodes


def restricted(degree: int, coefficients: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """Polynomials (cells, local, components) on the parts of cells that have these barycentric corners."""
    dim = corners.shape[1] - 1
    # Bisection makes parts of few shapes, each of which has one matrix.
    shapes = row_numbers(np.round(corners.reshape(len(corners), (dim + 1) ** 2) * 2**44).astype(np.int64))
    by_shape, result = np.argsort(shapes, kind="stable"), np.empty_like(coefficients)

    def restrict(part: slice) -> None:
        cells = by_shape[part]
        _, first, shape = np.unique(shapes[cells], return_index=True, return_inverse=True)
        values = simplex.basis(degree, simplex.lattice_points(dim, degree) @ corners[cells[first]])
        matrices = simplex.interpolation(dim, degree) @ np.moveaxis(values, 0, -1)
        # From the first coefficient, so that tiny cells keep their digits.
        start = coefficients[cells, :1]
        result[cells] = start + matrices[shape] @ (coefficients[cells] - start)

    in_parallel(restrict, chunks(len(corners), coefficients.shape[1] ** 2, 200_000))
    return result


def reentrant_corners(mesh: Triangulation) -> np.ndarray:
    """Vertices of a planar mesh at which the walls turn sharply into the domain."""
    jacobians = mesh.jacobians(np.eye(3))
    sides = np.concatenate([np.zeros_like(jacobians[:, :1]), jacobians], axis=1)
    sides = sides[0] + 1j * sides[1]
    angles = np.column_stack(
        [
            np.angle((sides[k - 1, :, k] - sides[k, :, k]) / (sides[k - 2, :, k] - sides[k, :, k]))
            for k in range(3)
        ]
    )
    total = np.bincount(mesh.cells.ravel(), np.abs(angles).ravel())
    return np.flatnonzero((total > _REENTRANT) & (total < 2 * np.pi - 1e-3))


def _wall_edges(mesh: Triangulation) -> np.ndarray:
    on_wall = np.zeros(mesh.edges.max() + 1, bool)
    for edge, ends in enumerate(simplex.EDGES[mesh.dim]):
        on_wall[mesh.edges[np.delete(mesh.walls, ends, axis=1).any(axis=1), edge]] = True
    return on_wall


def graded(mesh: Triangulation, vertices: np.ndarray, keep_walls: bool = False) -> Triangulation:
    """Shrink the cells at some vertices by one geometric step. Keeping the wall edges makes thin cells."""
    at_lower, at_higher = np.zeros((2, mesh.edges.max() + 1), bool)
    for flags, ends in zip((at_lower, at_higher), np.array(simplex.EDGES[mesh.dim]).T):
        flags[mesh.edges] = np.isin(mesh.cells[:, ends], vertices)
    marked = (at_lower | at_higher) & ~(keep_walls & _wall_edges(mesh))
    return split(mesh, marked, 0.5 + (0.5 - _GRADING) * (at_higher.astype(int) - at_lower))
