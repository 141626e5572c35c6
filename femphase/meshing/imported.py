"""A user's cells made into a ring: checked, glued, and given the tags that they lack.

A ring is recognised by its Euler characteristic, which is 0, and by counting its pieces and walls.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import shapely
from scipy.spatial import KDTree

from femphase.meshing import simplex
from femphase.meshing.cut import NOT_A_RING, components, shortest_cut, turns_from_cut, turns_from_topology
from femphase.meshing.geometry.annulus import spoke
from femphase.meshing.geometry.curve import middle_of
from femphase.meshing.geometry.frame import Frame
from femphase.meshing.soundness import flaw_of
from femphase.meshing.triangulation import CUT, TAGS, WALLS, Triangulation, facets_of, row_numbers, tag_facets
from femphase.runtime.checks import format_point
from femphase.runtime.errors import InputError

# Local distances within which nodes coincide, and a cylinder's ends match. Empirical: they allow for
# coordinates that were written as text.
_COINCIDENT, _MATCHING = 1e-10, 1e-8
# A solid is sliced just above its middle, where a layer of vertices often lies.
_SLICE_HEIGHT = 1e-7


def ring_from_cells(
    points: np.ndarray, nodes: np.ndarray, degree: int, tagged: Mapping[str, np.ndarray]
) -> tuple[Triangulation, np.ndarray]:
    """The mesh and its origin of phase. `nodes` (cells, lattice) are rows of `points`; `tagged` holds the
    corners of named facets.
    """
    dim = points.shape[1]
    frame = Frame.around(points[np.unique(nodes)])
    local = frame.to_local(points)
    values = local[nodes]
    corners = nodes[:, : dim + 1]
    control = values[:, :1] + simplex.interpolation(dim, degree) @ (values - values[:, :1])
    tags = np.zeros_like(corners)
    for name, facets in tagged.items():
        tags = np.maximum(tags, tag_facets(corners, facets, np.full(len(facets), TAGS[name])))
    mesh = Triangulation(corners, np.zeros_like(corners), tags, control, degree, frame)
    distortion = mesh.distortion()
    if distortion.min() <= 0:
        where = format_point(frame.to_world(values[distortion.argmin(), 0]))
        raise InputError(
            f"The cell at {where} is flat or folded over. Mesh again, more finely there; in gmsh, "
            "Mesh.HighOrderOptimize mends curved cells."
        )
    mesh = _glued(mesh, local).sorted()
    _require_ring(mesh)
    vertices = np.zeros((mesh.cells.max() + 1, dim))
    vertices[mesh.cells] = mesh.corners
    on_cut = mesh.walls == CUT
    walls = _walls(mesh)
    if mesh.period:
        return (_sound(replace(mesh, walls=walls)), frame.center - mesh.turn / 2)
    if dim == 2 and not on_cut.any():
        edges = shortest_cut(mesh.cells, walls, vertices)
        on_cut = tag_facets(mesh.cells, edges, np.ones(len(edges), int)) > 0
    turns = (
        turns_from_cut(mesh.cells, on_cut, vertices)
        if on_cut.any()
        else turns_from_topology(mesh.cells, vertices)
    )
    mesh = _sound(replace(mesh, turns=turns, walls=walls, slack=_slack(mesh, walls)))
    return (mesh, frame.to_world(_origin(mesh)))


def _sound(mesh: Triangulation) -> Triangulation:
    if flaw := flaw_of(mesh):
        raise InputError(f"The mesh {flaw}. Mesh the domain again, and export it.")
    return mesh


def _glued(mesh: Triangulation, points: np.ndarray) -> Triangulation:
    """Join a cut that was left open: sides that coincide, or a cylinder's ends, one period apart."""
    facets = mesh.cells[:, simplex.facet_corners(mesh.dim)]
    open_ = mesh.neighbours < 0
    rim = np.unique(facets[open_])
    pairs = rim[KDTree(points[rim]).query_pairs(_COINCIDENT + 4 * mesh.frame.rounding, output_type="ndarray")]
    ends = np.unique(facets[open_ & (mesh.walls == CUT)])
    if len(ends) and not len(pairs):
        axis, pairs = _matched_ends(points, ends)
        width = (points[pairs[0, 1], axis] - points[pairs[0, 0], axis]) * mesh.frame.scale[axis]
        turns = np.isin(mesh.cells, pairs[:, 1]).astype(int)
        mesh = replace(mesh, turns=turns, period=float(width), periodic_axis=axis)
    merged = components(len(points), pairs[:, 0], pairs[:, 1])[mesh.cells]
    return replace(mesh, cells=np.unique(merged, return_inverse=True)[1].reshape(merged.shape))


def _matched_ends(points: np.ndarray, ends: np.ndarray) -> tuple[int, np.ndarray]:
    """The axis along which a cylinder's ends lie one period apart, and their pairs of vertices."""
    for axis, unit in enumerate(np.eye(points.shape[1])):
        along = points[ends, axis]
        far = along > along.mean()
        if far.sum() * 2 == len(ends):
            gaps, nearest = KDTree(points[ends[~far]]).query(points[ends[far]] - np.ptp(along) * unit)
            if gaps.max() <= _MATCHING:
                return axis, np.column_stack([ends[~far][nearest], ends[far]])
    raise InputError(
        "The cut lies on the boundary, but its sides do not match. Embed it in the mesh; on a "
        "cylinder, tag both ends, with the same nodes one period apart along one axis."
    )


def _require_ring(mesh: Triangulation) -> None:
    cells, dim = mesh.cells, mesh.dim
    shared = np.bincount(row_numbers(facets_of(cells)))
    if shared.max() > 2 or (np.diff(cells, axis=1) == 0).any() or row_numbers(cells).max() + 1 < len(cells):
        raise InputError("Cells of the mesh overlap or stand twice. Remove the extra ones.")
    inside = np.flatnonzero(mesh.neighbours >= 0)
    neighbours = mesh.neighbours.ravel()[inside]
    pieces = components(len(cells), inside // (dim + 1), neighbours // (dim + 1)).max() + 1
    vertices, edges = int(cells.max()) + 1, mesh.edges.max() + 1
    euler = vertices - edges + (len(cells) if dim == 2 else len(shared) - len(cells))
    if pieces > 1:
        raise InputError(f"{NOT_A_RING} This one has {pieces} pieces.")
    if euler != 0:
        raise InputError(f"{NOT_A_RING} This one has {1 - euler} holes.")
    if _boundary_parts(mesh).max() + 1 != (2 if dim == 2 else 1):
        raise InputError(f"{NOT_A_RING} This one has walls that touch or a cavity.")


def _boundary_parts(mesh: Triangulation) -> np.ndarray:
    """A label for each boundary facet, from 0, that is the same on a connected wall."""
    facets = mesh.cells[:, simplex.facet_corners(mesh.dim)][mesh.neighbours < 0]
    labels = components(mesh.cells.max() + 1, facets[:, :-1], facets[:, 1:])[facets[:, 0]]
    return np.unique(labels, return_inverse=True)[1]


def _walls(mesh: Triangulation) -> np.ndarray:
    boundary = mesh.neighbours < 0
    given = np.where(mesh.walls == CUT, 0, mesh.walls)[boundary]
    walls = np.zeros_like(mesh.walls)
    if mesh.dim == 3:
        walls[boundary] = np.where(given > 0, given, WALLS["outer"])
        return walls
    parts = _boundary_parts(mesh)
    corners = mesh.corners[:, simplex.facet_corners(2)][boundary]
    topmost = corners[..., 1].max(axis=1).argmax()
    outer = parts[topmost]
    walls[boundary] = found = np.where(parts == outer, WALLS["outer"], WALLS["inner"])
    if ((given != found) & np.isin(given, (WALLS["inner"], WALLS["outer"]))).any():
        raise InputError(
            "The tags inner and outer are on the wrong walls. Put inner round the hole, or remove them."
        )
    return walls


def _slack(mesh: Triangulation, walls: np.ndarray) -> float:
    """How far curved walls may lie from the true ones, judged by the decay of their own shape."""
    if mesh.degree == 1:
        return 0.0
    cells = walls.any(axis=1)
    straight = simplex.lattice_points(mesh.dim, mesh.degree) @ mesh.corners[cells]
    bulge = np.abs(mesh.nodes[cells] - straight).max(axis=(1, 2))
    size = np.ptp(mesh.corners[cells], axis=1).max(axis=1)
    return float((bulge * np.minimum(bulge / size, 0.1) ** (mesh.degree - 1)).max())


def _origin(mesh: Triangulation) -> np.ndarray:
    """Midway between the walls, on the ray along the first axis from the hole's centre."""
    rings = [wall_ring(mesh, name) for name in ("inner", "outer")] if mesh.dim == 2 else _middle_rings(mesh)
    if len(rings) == 2 and shapely.Polygon(rings[1]).contains(rings[0]):
        middle = spoke(rings[0], rings[1], middle_of(rings[0]), np.array([1.0, 0.0])).mean(axis=0)
        return np.pad(middle, (0, mesh.dim - 2))
    # A solid ring about some other axis: the centre of the cell that lies furthest along the first.
    centers = mesh.positions(simplex.centroid(mesh.dim))[..., 0]
    return centers[:, centers[0].argmax()]


def wall_ring(mesh: Triangulation, name: str) -> shapely.LinearRing:
    along = np.linspace([1, 0], [0, 1], 33 if mesh.degree > 1 else 2)
    parts = [
        mesh.positions(np.insert(along, k, 0, axis=1), np.flatnonzero(mesh.walls[:, k] == WALLS[name]))
        for k in range(3)
    ]
    ends = np.concatenate(
        [np.delete(mesh.cells[mesh.walls[:, k] == WALLS[name]], k, axis=1) for k in range(3)]
    )
    lines = np.moveaxis(np.concatenate(parts, axis=1), 0, -1)
    vertices = np.zeros((mesh.cells.max() + 1, 2))
    vertices[ends] = lines[:, [0, -1]]
    lines[:, [0, -1]] = vertices[ends]
    return shapely.LinearRing(shapely.line_merge(shapely.multilinestrings(lines)))


def _middle_rings(mesh: Triangulation) -> list[shapely.LinearRing]:
    """The walls' traces on the plane through the middle of the third axis, the smallest first."""
    vertices = np.zeros((mesh.cells.max() + 1, 3))
    vertices[mesh.cells] = mesh.corners
    faces = mesh.cells[:, simplex.facet_corners(3)][mesh.walls > 0]
    edges = faces[:, simplex.EDGES[2]].reshape(-1, 2)
    above = vertices[edges, 2] > _SLICE_HEIGHT
    crossing = edges[above[:, 0] != above[:, 1]]
    start, end = vertices[crossing[:, 0]], vertices[crossing[:, 1]]
    fraction = (_SLICE_HEIGHT - start[:, 2:]) / (end - start)[:, 2:]
    crossings = (start + fraction * (end - start))[:, :2]
    loops = shapely.get_parts(shapely.line_merge(shapely.multilinestrings(crossings.reshape(-1, 2, 2))))
    return sorted((shapely.LinearRing(loop) for loop in loops if loop.is_ring), key=lambda ring: ring.length)
