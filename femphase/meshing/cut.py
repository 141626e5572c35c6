"""The branch cut of the phase: duplicating the nodes on it, and finding one where none is given.

The result is `turns`, which is 1 at each cell corner that is a duplicate. In the plane a cut is Dijkstra's
shortest path between the walls. In a solid it is a generator of the first cohomology group, found from a
spanning tree.
"""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from femphase.meshing import simplex
from femphase.meshing.geometry.plane import signed_area
from femphase.meshing.triangulation import WALLS, matching_facets, row_numbers
from femphase.runtime.errors import InputError

NOT_A_RING = "The mesh is not a ring: it must be one piece with exactly one hole through it."


def graph(
    count: int, first: np.ndarray, second: np.ndarray, weights: np.ndarray | None = None
) -> sparse.csr_array:
    values = np.ones(first.size) if weights is None else weights.ravel()
    # Older SciPy's graph routines take only 32-bit indices.
    ends = first.ravel().astype(np.int32), second.ravel().astype(np.int32)
    return sparse.csr_array((values, ends), shape=(count, count))


def components(count: int, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Component labels of the graph with these undirected links."""
    return csgraph.connected_components(graph(count, first, second), directed=False)[1]


def turns_from_cut(cells: np.ndarray, on_cut: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Which corners are duplicates, for sorted cells and the facets (cells, dim + 1) on the cut."""
    size = cells.shape[1]
    flat_corners = np.arange(cells.size).reshape(cells.shape)
    corners_of = flat_corners[:, simplex.facet_corners(size - 1)].reshape(-1, size - 1)
    other = matching_facets(cells).ravel()
    joined = np.flatnonzero((other >= 0) & ~on_cut.ravel())
    severed = np.flatnonzero((other >= 0) & on_cut.ravel())
    # Corners that meet across an uncut facet are one copy of their vertex.
    copy_of_corner = components(cells.size, corners_of[joined], corners_of[other[joined]])
    # Copies that share a facet of the cut lie on one side of it.
    facet_copies = copy_of_corner[corners_of[severed]]
    side_of_copy = components(copy_of_corner.max() + 1, facet_copies[:, :-1], facet_copies[:, 1:])
    side_of_corner = side_of_copy[copy_of_corner]
    sides = np.unique(side_of_corner[corners_of[severed]])
    pieces = components(len(cells), joined // size, other[joined] // size).max() + 1
    if len(sides) != 2 or pieces != 1:
        raise InputError("The cut must be one piece that runs from wall to wall. Mend it, or remove its tag.")
    return counterclockwise(cells, (side_of_corner == sides[0]).astype(int).reshape(cells.shape), points)


def counterclockwise(cells: np.ndarray, turns: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The turns, or those of the cut's other side: whichever count counterclockwise in x and y."""
    copies = row_numbers(np.column_stack([cells.ravel(), turns.ravel()])).reshape(cells.shape)
    vertex, turn = np.zeros((2, copies.max() + 1), int)
    vertex[copies], turn[copies] = cells, turns
    first, second = np.array(simplex.EDGES[cells.shape[1] - 1]).T
    # Any path from a vertex to its own duplicate goes once round the hole.
    start = int(np.flatnonzero((np.diff(vertex) == 0) & (np.diff(turn) == 1))[0])
    links = graph(len(vertex), copies[:, first], copies[:, second])
    previous = csgraph.breadth_first_order(links, start, directed=False)[1]
    loop = [start + 1]
    while previous[loop[-1]] >= 0:
        loop.append(previous[loop[-1]])
    if signed_area(points[vertex[loop[::-1]]]) > 0:
        return turns
    highest = np.zeros(vertex.max() + 1, int)
    np.maximum.at(highest, cells, turns)
    return highest[cells] - turns


def shortest_cut(cells: np.ndarray, walls: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The edges (k, 2) of the shortest path from the inner wall of a planar mesh to the outer."""
    edges = cells[:, simplex.facet_corners(2)]
    inner, outer = (np.unique(edges[walls == WALLS[name]]) for name in ("inner", "outer"))
    edges = np.unique(edges.reshape(-1, 2), axis=0)
    lengths = np.linalg.norm(points[edges[:, 0]] - points[edges[:, 1]], axis=1)
    distance, previous, _ = csgraph.dijkstra(
        graph(len(points), edges[:, 0], edges[:, 1], lengths),
        directed=False,
        indices=inner,
        return_predecessors=True,
        min_only=True,
    )
    path = [outer[distance[outer].argmin()]]
    while previous[path[-1]] >= 0:
        path.append(previous[path[-1]])
    return np.column_stack([path[:-1], path[1:]])


def turns_from_topology(cells: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Turns for sorted tetrahedra of any solid ring.

    Each edge gets the turns gained along it: none on a spanning tree, and none in all around any
    face. That settles every edge but for one free choice, which is the way round the hole.
    """
    first, second = np.array(simplex.EDGES[3]).T
    ends = np.stack([cells[:, first], cells[:, second]], axis=-1).reshape(-1, 2)
    edges = row_numbers(ends).reshape(len(cells), 6)
    low, high = np.zeros((2, edges.max() + 1), int)
    low[edges.ravel()], high[edges.ravel()] = ends.T
    previous = csgraph.breadth_first_order(graph(len(points), low, high), 0, directed=False)[1]
    known = (previous[low] == high) | (previous[high] == low)
    gain = np.zeros(len(low), int)
    # The edges of each face i < j < k are ij, jk and ik, so the last runs against the others.
    signs = np.array([1, 1, -1])
    faces = edges[:, [[0, 1, 2], [0, 4, 3], [2, 5, 3], [1, 5, 4]]].reshape(-1, 3)
    waiting = faces
    choices = 0
    while not known.all():
        missing = (~known[waiting]).sum(axis=1)
        ready, waiting = waiting[missing == 1], waiting[missing > 1]
        if len(ready):
            slot = known[ready].argmin(axis=1)
            edge = ready[np.arange(len(ready)), slot]
            gain[edge] = -signs[slot] * (gain[ready] @ signs)
        else:
            edge = known.argmin()
            choices += 1
            gain[edge] = 1
        known[edge] = True
    if choices != 1 or (gain[faces] @ signs).any():
        raise InputError(NOT_A_RING + " If it is one, tag a surface across it as 'cut'.")
    turns = np.column_stack([np.zeros(len(cells), int), gain[edges[:, [0, 2, 3]]]])
    return counterclockwise(cells, turns - turns.min(axis=1, keepdims=True), points)
