"""Whether arrays from a file form a mesh. Compiled code checks no index, so it must see no other kind."""

import numpy as np

from femphase.meshing import simplex
from femphase.meshing.cut import components
from femphase.meshing.triangulation import WALLS, Triangulation, facets_of, row_numbers

# A mesh spans about -1 to 1 in its frame. The control points of a coarse, curved one lie further out.
_FARTHEST = 1e3
# How far apart, locally, two copies of a point may lie: more than single precision rounds control points by.
_COINCIDENT = 1e-5


def flaw_of(mesh: Triangulation) -> str | None:
    """What is wrong with a mesh whose arrays have the right shapes, as the end of a sentence about it."""
    with np.errstate(all="ignore"):
        return _flaw_in_numbers(mesh) or _flaw_in_cells(mesh) or _flaw_in_shape(mesh)


def _flaw_in_numbers(mesh: Triangulation) -> str | None:
    if not (mesh.frame.scale > 0).all() or not mesh.frame.rounding < 1e-3:
        return "has no extent"
    if not (np.abs(mesh.nodes).max() < _FARTHEST and 0 <= mesh.slack < _FARTHEST):
        return "lies outside its frame"
    if not 0 <= mesh.period < _FARTHEST * mesh.frame.scale[mesh.periodic_axis]:
        return "has a period that is not its length"
    ranges = ((mesh.cells, mesh.cells.size - 1), (mesh.turns, 1), (mesh.walls, len(WALLS)))
    if any(array.min() < 0 or array.max() > most for array, most in ranges):
        return "has numbers out of range"
    return None


def _flaw_in_cells(mesh: Triangulation) -> str | None:
    cells = mesh.cells
    if (np.diff(cells, axis=1) <= 0).any():
        return "has corners that are repeated or out of order"
    if not np.bincount(cells.ravel()).all():
        return "has vertices in no cell"
    if np.bincount(row_numbers(facets_of(cells))).max() > 2 or row_numbers(cells).max() + 1 < len(cells):
        return "has cells that overlap or stand twice"
    if ((mesh.neighbours < 0) != (mesh.walls > 0)).any():
        return "has walls that are not its boundary"
    inside = np.flatnonzero(mesh.neighbours >= 0)
    if components(len(cells), *np.array([inside, mesh.neighbours.ravel()[inside]]) // (mesh.dim + 1)).any():
        return "is in several pieces"
    here, there = _across_facets(mesh, mesh.turns[..., None], 1)
    if np.ptp(here - there, axis=1).any():
        return "has a cut that does not follow its facets"
    counts = (cells.max() + 1, mesh.edges.max() + 1, cells.size - len(inside) // 2)
    euler = sum((-1) ** k * count for k, count in enumerate([*counts[: mesh.dim], len(cells)]))
    if euler != (0 if mesh.turn_across.any() else 1):
        return "is neither a ring with a cut nor a piece with no hole"
    return None


def _flaw_in_shape(mesh: Triangulation) -> str | None:
    tolerance, lattice = (
        _COINCIDENT + 100 * mesh.frame.rounding,
        simplex.lattice_points(mesh.dim, mesh.degree),
    )
    # On a cylinder the two sides of the cut lie one period apart.
    nodes = mesh.nodes - (mesh.turns @ lattice.T)[..., None] * mesh.turn / mesh.frame.scale
    vertices = np.empty((mesh.cells.max() + 1, mesh.dim))
    vertices[mesh.cells] = nodes[:, : mesh.dim + 1]
    here, there = _across_facets(mesh, nodes, mesh.degree)
    gaps = (vertices[mesh.cells] - nodes[:, : mesh.dim + 1], here - there)
    if any(np.abs(gap).max(initial=0) > tolerance for gap in gaps):
        return "has neighbouring cells that do not meet"
    inverses, determinants = simplex.invert(mesh.jacobians(simplex.centroid(mesh.dim))[..., 0])
    if not (np.isfinite(inverses).all() and determinants.all()):
        return "has a flat cell"
    # With sorted corners, this sign says on which side of each facet its cell lies.
    sides = (np.sign(determinants)[:, None] * (-1) ** np.arange(mesh.dim + 1)).ravel()
    inside = np.flatnonzero(mesh.neighbours >= 0)
    if (sides[inside] == sides[mesh.neighbours.ravel()[inside]]).any():
        return "has cells that are folded over their neighbours"
    return None


def _across_facets(mesh: Triangulation, values: np.ndarray, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Values (cells, lattice, k) on each inner facet, as each of its two cells has them."""
    size, others = mesh.dim + 1, mesh.neighbours.ravel()
    on_facet = simplex.lattice(mesh.dim - 1, degree) if mesh.dim > 1 else np.array([[degree]])
    rows = np.array([simplex.lattice_rows(degree, np.insert(on_facet, k, 0, axis=1)) for k in range(size)])
    first = np.flatnonzero(others > np.arange(len(others)))
    here, there = (values[facets[:, None] // size, rows[facets % size]] for facets in (first, others[first]))
    return here, there
