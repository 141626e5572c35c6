"""The mesh as the solver sees it: curved simplices, in any dimension, with a cut.

Each cell is a Bézier simplex, x(λ) = Σ nodes_α B_α(λ), in the Bernstein basis of `simplex`.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import skfem

from femphase.meshing import simplex
from femphase.meshing.geometry.frame import Frame

WALLS = {"inner": 1, "outer": 2, "bottom": 3, "top": 4}
CUT = 5
TAGS = WALLS | {"cut": CUT}
# Control points this near their straight places differ by rounding only, as local coordinates are about 1.
_STRAIGHT = 1e-13

CellSelection = np.ndarray | slice


@dataclass(frozen=True, eq=False)
class Triangulation:
    """Cells with ascending vertex numbers, so that neighbours agree on the unknowns they share.

    A node on the cut has one number and two copies, told apart by `turns`: the duplicate lies one
    turn further round. The unwrapped phase there is the node's unknown plus 2π.
    """

    cells: np.ndarray  # (cells, dim + 1) vertex numbers
    turns: np.ndarray  # (cells, dim + 1), 1 where the corner is a duplicate
    walls: np.ndarray  # (cells, dim + 1), the tag of the facet opposite each corner, or 0
    nodes: np.ndarray  # (cells, lattice, dim) Bernstein control points, in local coordinates
    degree: int
    frame: Frame
    period: float = 0.0  # of the periodic coordinate, on a cylinder
    slack: float = 0.0  # how far, locally, the true walls may lie from these
    periodic_axis: int = 0
    assembly: str = "batched"  # or "plain", for scikit-fem's own loop; every refinement inherits it

    @property
    def dim(self) -> int:
        return self.nodes.shape[2]

    @property
    def turn(self) -> np.ndarray:
        """The world vector that leads once round a cylinder; zero on any other mesh."""
        return self.period * np.eye(self.dim)[self.periodic_axis]

    def turns_away(self, points: np.ndarray) -> np.ndarray:
        """For world points (..., dim), how many whole turns of a cylinder they lie beyond the mesh."""
        offsets = (points - self.frame.center)[..., self.periodic_axis]
        return np.floor(offsets / (self.period or np.inf) + 0.5)

    def wrapped(self, points: np.ndarray) -> np.ndarray:
        """World points (..., dim), moved by whole turns onto the mesh of a cylinder."""
        return points - self.turns_away(points)[..., None] * self.turn if self.period else points

    def __len__(self) -> int:
        return len(self.cells)

    def sorted(self) -> Triangulation:
        """The same mesh, from one whose corners come in any order."""
        return self.permuted(np.argsort(self.cells, axis=1))

    def permuted(self, order: np.ndarray) -> Triangulation:
        nodes, indices = self.nodes.copy(), simplex.lattice(self.dim, self.degree)
        for permutation in list(itertools.permutations(range(self.dim + 1)))[1:]:
            chosen = np.flatnonzero((order == permutation).all(axis=1))
            rows = simplex.lattice_rows(self.degree, indices[:, np.argsort(permutation)])
            nodes[chosen] = self.nodes[chosen[:, None], rows]
        cells, turns, walls = (np.take_along_axis(a, order, 1) for a in (self.cells, self.turns, self.walls))
        return replace(self, cells=cells, turns=turns, walls=walls, nodes=nodes)

    @property
    def corners(self) -> np.ndarray:
        return self.nodes[:, : self.dim + 1]

    @cached_property
    def topology(self) -> skfem.Mesh:
        """scikit-fem's mesh of the same cells, with the cut closed."""
        return self._straight(self.cells, self.corners)

    @cached_property
    def opened(self) -> skfem.Mesh:
        """The same in world coordinates, with the cut's vertices duplicated."""
        # Numbered by vertex and then by turn, so each cell's corners still ascend.
        copies = (self.turns.max() + 1) * self.cells.astype(np.int64) + self.turns
        numbers = np.cumsum(np.bincount(copies.ravel()) > 0) - 1
        return self._straight(numbers[copies], self.frame.to_world(self.corners))

    def _straight(self, cells: np.ndarray, corners: np.ndarray) -> skfem.Mesh:
        vertices = np.zeros((self.dim, cells.max() + 1))
        vertices[:, cells] = np.moveaxis(corners, -1, 0)
        kind = (skfem.MeshLine1, skfem.MeshTri, skfem.MeshTet)[self.dim - 1]
        return kind(vertices, np.ascontiguousarray(cells.T), validate=False)

    @cached_property
    def edges(self) -> np.ndarray:
        """Edge numbers (cells, local edges), in the order of simplex.EDGES."""
        # The same numbers as scikit-fem's, which takes ten times as long to sort pairs as single keys.
        ends = np.sort(self.cells[:, simplex.EDGES[self.dim]], axis=2).astype(np.int64)
        keys = ends[..., 0] * (int(self.cells.max()) + 1) + ends[..., 1]
        return np.unique(keys, return_inverse=True)[1].reshape(keys.shape)

    @cached_property
    def curved(self) -> np.ndarray:
        straight = simplex.lattice_points(self.dim, self.degree) @ self.corners
        return np.abs(self.nodes - straight).max(axis=(1, 2)) > _STRAIGHT

    def positions(self, points: np.ndarray, cells: CellSelection = slice(None)) -> np.ndarray:
        """Local positions (dim, cells, k) of the same k barycentric points in each cell."""
        return self.expand(simplex.basis(self.degree, points), cells) + self.nodes[cells, 0].T[..., None]

    def jacobians(self, points: np.ndarray, cells: CellSelection = slice(None)) -> np.ndarray:
        """Derivatives (position, reference coordinate, cells, k), in local coordinates."""
        return self._offsets(cells)[:, None] @ simplex.gradients(self.degree, points)

    def expand(self, table: np.ndarray, cells: CellSelection) -> np.ndarray:
        """The control points times a table (lattice, k)."""
        return self._offsets(cells) @ table

    def _offsets(self, cells: CellSelection) -> np.ndarray:
        """Control points (dim, cells, lattice), taken from the first so that tiny cells keep their digits."""
        nodes = self.nodes[cells].transpose(2, 0, 1)
        return np.subtract(nodes, nodes[..., :1], order="C")

    def positions_at(self, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Local positions (dim, n) of one barycentric point in each listed cell."""
        return (simplex.basis(self.degree, points).T[:, None] @ self.nodes[cells])[:, 0].T

    def map(self, cells: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Local positions (dim, n) and Jacobians (dim, dim, n) at one point in each listed cell."""
        lower = np.ascontiguousarray(simplex.basis(self.degree - 1, points).T)
        # De Casteljau's last step: the corners of the tangent cell give both the position and its slopes.
        products = lower[:, None] @ self.shifted_nodes.take(cells, 0)
        tangent = products.reshape(len(cells), self.dim + 1, self.dim).T.copy()
        positions = (tangent * points.T).sum(axis=1) + self.nodes[cells, 0].T
        return positions, self.degree * (tangent[:, 1:] - tangent[:, :1])

    @cached_property
    def shifted_nodes(self) -> np.ndarray:
        """For each index of one degree less, the control points one step on toward each corner, from the
        cell's first: (cells, lower lattice, corners * dim).
        """
        indices = simplex.lattice(self.dim, self.degree - 1)[:, None] + np.eye(self.dim + 1, dtype=int)
        shifted = (self.nodes - self.nodes[:, :1])[:, simplex.lattice_rows(self.degree, indices)]
        return np.ascontiguousarray(shifted).reshape(len(self), len(indices), -1)

    def world(self, local: np.ndarray) -> np.ndarray:
        """World coordinates of local ones, with the component first."""
        return self.frame.to_world(local.T).T

    def distortion(self) -> np.ndarray:
        """Least over greatest Jacobian determinant in each cell; not positive if it is tangled or flat."""
        points = simplex.lattice_points(self.dim, 2 * self.degree - 1)
        ratios = []
        for cells in chunks(len(self), len(points)):
            determinants = simplex.invert(self.jacobians(points, cells))[1]
            determinants *= np.sign(determinants[:, :1])
            ratios.append(determinants.min(axis=1) / np.maximum(determinants.max(axis=1), 1e-300))
        return np.concatenate(ratios)

    @cached_property
    def neighbours(self) -> np.ndarray:
        return matching_facets(self.cells)

    @cached_property
    def turn_across(self) -> np.ndarray:
        """Turns gained on leaving through each facet: +1 or -1 on the cut, else 0."""
        total = self.turns.sum(axis=1, keepdims=True) - self.turns
        return np.where(self.neighbours >= 0, (total - total.ravel()[self.neighbours]) // self.dim, 0)

    @cached_property
    def facet_tags(self) -> np.ndarray:
        """`walls`, with the cut as seen from its first side."""
        return np.where(self.turn_across < 0, CUT, self.walls)


def chunks(count: int, cost: int, budget: int = 100_000) -> list[slice]:
    """Slices of range(count), of about `budget` in all at `cost` per item; this bounds temporary arrays."""
    step = max(1, budget // cost)
    return [slice(start, min(start + step, count)) for start in range(0, count, step)]


def row_numbers(rows: np.ndarray) -> np.ndarray:
    """Numbers from 0 that are equal for equal rows of integers, in the rows' sorted order."""
    order = np.lexsort(rows.T[::-1])
    numbers = np.empty(len(rows), int)
    changes = np.diff(rows[order], axis=0).any(axis=1)
    numbers[order] = np.cumsum(np.append(False, changes))[: len(rows)]
    return numbers


def facets_of(cells: np.ndarray) -> np.ndarray:
    """Sorted vertices (cells * (dim + 1), dim) of the facet opposite each corner."""
    dim = cells.shape[1] - 1
    return np.sort(cells[:, simplex.facet_corners(dim)], axis=2).reshape(-1, dim)


def matching_facets(cells: np.ndarray) -> np.ndarray:
    """For each facet, the flat position (cell, corner) of the same facet in the next cell, or -1."""
    numbers = row_numbers(facets_of(cells))
    order = np.argsort(numbers, kind="stable")
    first = np.flatnonzero(np.diff(numbers[order]) == 0)
    other = np.full(len(numbers), -1)
    other[order[first]], other[order[first + 1]] = order[first + 1], order[first]
    return other.reshape(cells.shape)


def tag_facets(cells: np.ndarray, facets: np.ndarray, tags: np.ndarray) -> np.ndarray:
    """The tags (cells, dim + 1) of each cell's facets, from a list of tagged facets; 0 for the others."""
    numbers = row_numbers(np.vstack([facets_of(cells), np.sort(facets, axis=1)]))
    by_number = np.zeros(numbers.max() + 1, int)
    by_number[numbers[cells.size :]] = tags
    return by_number[numbers[: cells.size]].reshape(cells.shape)


def fineness(mesh: Triangulation, simplices: int) -> int:
    """Into how many parts to divide each edge, for about this many small simplices in all."""
    return int(np.clip((simplices / len(mesh)) ** (1 / mesh.dim), 2, 24))
