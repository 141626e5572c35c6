"""Point location: a grid of buckets lists the cells that may hold a point. Its sizes are empirical."""

import math
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from femphase.fem.inverse_map import INSIDE, Candidates, CellMaps, deepest, length_of, straight_coordinate
from femphase.meshing.triangulation import Triangulation
from femphase.runtime.jit.loops import compiled


class _Grid(NamedTuple):
    lines: np.ndarray  # (dim, n)
    first: np.ndarray  # (cells, dim), the first bucket of each cell's box along each axis
    spans: np.ndarray  # and how many it covers


class _Buckets(NamedTuple):
    """Bucket k lists `counts[k]` cells from `starts[k]` on, by how deep its middle lies in them."""

    starts: np.ndarray
    counts: np.ndarray
    cells: np.ndarray
    depths: np.ndarray


def _slack_of(mesh: Triangulation, reach: float) -> float:
    return mesh.slack + reach + 1e-9 + 8 * mesh.frame.rounding


class Locator:
    """Points are (n, dim), in local coordinates."""

    def __init__(self, mesh: Triangulation, reach: float) -> None:
        self._slack = _slack_of(mesh, reach)
        self._maps, nodes = CellMaps.of(mesh, self._slack), mesh.nodes.transpose(2, 0, 1).copy()
        low, high = nodes.min(axis=2) - self._slack, nodes.max(axis=2) + self._slack
        count = np.clip((8 * len(mesh)) ** (1 / mesh.dim), *((100, 800) if mesh.dim <= 2 else (24, 48)))
        # Half the lines are even, and half follow the cells where they crowd.
        shares = np.linspace(0, 1, int(count) // 2 + 1)
        crowded = np.quantile(mesh.corners.mean(axis=1), shares, axis=0)
        even = np.linspace(low.min(axis=1), high.max(axis=1), len(shares))
        self._lines = np.sort(np.vstack([crowded, even]).T, axis=1).copy()
        self._shape = (self._lines.shape[1] - 1,) * mesh.dim
        first, last = self._grid_index(low).T.copy(), self._grid_index(high).T.copy()
        grid, counts = _Grid(self._lines, first, last - first + 1), np.zeros(math.prod(self._shape), int)
        _fill(self._maps, grid, _Buckets(counts, counts, np.empty(0, int), np.empty(0)))
        room = np.empty(counts.sum(), int), np.empty(counts.sum())
        self._buckets = _Buckets(np.cumsum(counts) - counts, np.zeros_like(counts), *room)
        _fill(self._maps, grid, self._buckets)

    def _grid_index(self, points: np.ndarray) -> np.ndarray:
        return np.array([np.searchsorted(line[1:-1], x) for line, x in zip(self._lines, points)])

    def locate(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        buckets = np.ravel_multi_index(tuple(self._grid_index(points.T)), self._shape)
        starts = self._buckets.starts[buckets]
        candidates = Candidates(self._buckets.cells, starts, starts + self._buckets.counts[buckets])
        cells, coordinates, depths = deepest(self._maps, candidates, points, -self._slack)
        outside = np.flatnonzero((cells >= 0) & (depths < 0))
        # A point just beyond a wall must not be extrapolated to across a thin cell.
        near = coordinates[outside].clip(-1e-3)
        coordinates[outside] = near / near.sum(axis=1, keepdims=True)
        return cells, coordinates

    def coordinates_in(self, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Of points that lie in these cells, or on their edges."""
        each = np.arange(len(cells))
        return deepest(
            self._maps, Candidates(cells, each, each + (cells >= 0)), points, -math.inf
        ).coordinates


@compiled
def _fill(maps: CellMaps, grid: _Grid, buckets: _Buckets) -> None:
    """With no room for the cells, it only counts them."""
    middle, half = np.empty(maps.dim), np.empty(maps.dim)
    for cell in range(len(grid.first)):
        covered = 1
        for axis in range(maps.dim):
            covered *= grid.spans[cell, axis]
        for k in range(covered):
            bucket, rest = 0, k
            for axis in range(maps.dim):
                line = grid.first[cell, axis] + rest % grid.spans[cell, axis]
                bucket, rest = bucket * (grid.lines.shape[1] - 1) + line, rest // grid.spans[cell, axis]
                half[axis] = (grid.lines[axis, line + 1] - grid.lines[axis, line]) / 2
                middle[axis] = grid.lines[axis, line] + half[axis]
            depth, is_near = math.inf, True
            for corner in range(maps.dim + 1):
                coordinate, reach = straight_coordinate(maps, cell, corner, middle), 0.0
                for axis in range(maps.dim):
                    reach += abs(maps.gradients[cell, corner, axis]) * half[axis]
                is_near = is_near and coordinate + reach >= maps.floors[cell, corner]
                depth = min(depth, coordinate / length_of(maps.gradients[cell, corner], maps.dim))
            if is_near:
                if len(buckets.cells):
                    _insert(buckets, bucket, cell, depth)
                buckets.counts[bucket] += 1


def _insert(buckets: _Buckets, bucket: int, cell: int, depth: float) -> None:
    place = buckets.starts[bucket] + buckets.counts[bucket]
    while place > buckets.starts[bucket] and buckets.depths[place - 1] < depth:
        buckets.cells[place], buckets.depths[place] = buckets.cells[place - 1], buckets.depths[place - 1]
        place -= 1
    buckets.cells[place], buckets.depths[place] = cell, depth


_locators: WeakKeyDictionary[Triangulation, dict[float, Locator]] = WeakKeyDictionary()


def locator(mesh: Triangulation, reach: float = 0.0) -> Locator:
    """One that also accepts points up to `reach` outside, in local coordinates."""
    known = _locators.setdefault(mesh, {})
    if reach not in known:
        known[reach] = Locator(mesh, reach)
    return known[reach]


def locate(mesh: Triangulation, points: np.ndarray, reach: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
    """For world points (n, dim): the cell, or -1 outside, and barycentric coordinates.

    Walls count as inside.
    """
    with np.errstate(all="ignore"):
        return locator(mesh, reach).locate(mesh.frame.to_local(mesh.wrapped(points)))


def locate_one(mesh: Triangulation, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As `locate`, for one point (dim,). Trying every cell is quicker than making the grid of buckets."""
    every_cell = Candidates(np.arange(len(mesh)), np.array([0]), np.array([len(mesh)]))
    local = mesh.frame.to_local(mesh.wrapped(point))[None]
    cells, coordinates, _ = deepest(CellMaps.of(mesh, _slack_of(mesh, 0.0)), every_cell, local, INSIDE)
    return (cells, coordinates) if cells[0] >= 0 else locate(mesh, point[None])
