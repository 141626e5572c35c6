"""Straight triangles between divided walls, by pygmsh and gmsh's Frontal-Delaunay algorithm.

Every edge of the walls and of the cut is kept, and a size field lets the cells grow away from short ones.
"""

from functools import partial
from types import ModuleType
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from femphase.meshing.geometry.annulus import Cut
from femphase.meshing.gmsh_session import gmsh_model
from femphase.meshing.pygmsh_internals import gmsh_tag
from femphase.meshing.walls import Wall
from femphase.runtime.errors import SolverError
from femphase.runtime.parallel import interruptibly

# Cell size grows by this much per unit of distance from a short edge. Empirical.
_GROWTH = 0.8
# gmsh cannot be interrupted, and takes seconds over a box that holds more squares of the cells' size.
_MOST_SQUARES = 20_000
# Set in full, since a gmsh session of the user's own may have changed any of them.
_OPTIONS = {
    "General.Terminal": 0,
    "General.NumThreads": 1,
    "General.AbortOnError": 2,
    "Geometry.AutoCoherence": 0,
    "Geometry.Tolerance": 1e-12,
    "Mesh.Algorithm": 6,  # Frontal-Delaunay
    "Mesh.ElementOrder": 1,
    "Mesh.MaxNumThreads2D": 1,
    "Mesh.MeshOnlyVisible": 0,
    "Mesh.MeshSizeExtendFromBoundary": 0,
    "Mesh.MeshSizeFactor": 1,
    "Mesh.MeshSizeFromCurvature": 0,
    "Mesh.MeshSizeFromPoints": 0,
    "Mesh.MeshSizeMin": 0,
    "Mesh.RandomFactor": 1e-11,
    "Mesh.RandomSeed": 1,
    "Mesh.RecombineAll": 0,
    "Mesh.Smoothing": 2,
    "Mesh.SubdivisionAlgorithm": 0,
}


class Layout(NamedTuple):
    """Straight triangles. Each wall, the outer first, has parameters and a closed chain of vertices."""

    points: np.ndarray
    cells: np.ndarray
    parameters: list[np.ndarray]
    chains: list[np.ndarray]
    cut: np.ndarray


def unstructured(walls: list[Wall], cut: Cut | None) -> Layout:
    size = walls[0].resolution.size
    if cut is None:
        parameters = [walls[0].divided(0.0, None)]
    else:
        parameters = [
            walls[0].divided(cut.outer, walls[1].pieces()),
            walls[1].divided(cut.inner, walls[0].pieces()),
        ]
    lines = [wall.at(t) for wall, t in zip(walls, parameters)]
    if cut is not None:
        lines.append(np.vstack([lines[1][0], cut.points[1:-1], lines[0][0]]))
    while True:
        coarse = _ungraded(lines, size)
        if not any(edges.any() for edges in coarse):
            break
        for k, (wall, t) in enumerate(zip(walls, parameters)):
            parameters[k] = wall.halved(t, coarse[k])
            lines[k] = wall.at(parameters[k])
        if cut is not None:
            lines[-1] = _halved(lines[-1], coarse[-1])

    points = [line[:-1] for line in lines[: len(walls)]]
    starts = np.cumsum([0, *map(len, points)])
    chains = [np.append(np.arange(a, b), a) for a, b in zip(starts, starts[1:])]
    across = np.empty(0, int)
    if cut is not None:
        points.append(lines[2][1:-1])
        across = np.concatenate([[starts[1]], starts[2] + np.arange(len(points[2])), [0]])
    task = partial(_triangulate, np.vstack(points), chains, across)
    is_long = np.ptp(points[0], axis=0).prod() / size**2 > _MOST_SQUARES
    vertices, cells = interruptibly(task, size) if is_long else task(size)
    return Layout(vertices, cells, parameters, chains, across)


def _halved(line: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """A polyline with a new point in the middle of each chosen edge."""
    after = np.flatnonzero(chosen) + 1
    return np.insert(line, after, (line[after - 1] + line[after]) / 2, axis=0)


def _ungraded(lines: list[np.ndarray], size: float) -> list[np.ndarray]:
    """For each polyline, the edges that are far longer than others nearby."""
    middles = np.vstack([(line[:-1] + line[1:]) / 2 for line in lines])
    lengths = np.concatenate([np.linalg.norm(np.diff(line, axis=0), axis=1) for line in lines])
    distances, nearest = KDTree(middles).query(middles, k=min(8, len(middles)))
    # The factors are empirical. They allow somewhat faster growth than the size field does.
    allowed = (1.5 * lengths[nearest] + 1.4 * _GROWTH * distances).min(axis=1)
    coarse = lengths > np.minimum(allowed, 1.001 * size).clip(1e-6)
    return np.split(coarse, np.cumsum([len(line) - 1 for line in lines])[:-1])


def _triangulate(
    points: np.ndarray, chains: list[np.ndarray], cut: np.ndarray, size: float
) -> tuple[np.ndarray, np.ndarray]:
    """Points, starting with the given ones, and triangles that keep every given edge."""
    import pygmsh

    with gmsh_model(_OPTIONS | {"Mesh.MeshSizeMax": size}) as gmsh:
        # Not `with Geometry()`: that takes over Ctrl-C and closes the user's own gmsh.
        geometry = pygmsh.geo.Geometry()
        vertices = [geometry.add_point([x, y, 0.0]) for x, y in points]
        *sides, across = (
            [geometry.add_line(vertices[a], vertices[b]) for a, b in zip(chain, chain[1:])]
            for chain in (*chains, cut)
        )
        loops = [geometry.add_curve_loop(side) for side in sides]
        surface = geometry.add_plane_surface(loops[0], holes=loops[1:])
        geometry.synchronize()
        for _, line in gmsh.model.getEntities(1):
            gmsh.model.mesh.setTransfiniteCurve(line, 2)
        if across:
            gmsh.model.mesh.embed(1, [gmsh_tag(line) for line in across], 2, gmsh_tag(surface))
        shortest = np.full(len(points), np.inf)
        for chain in (*chains, cut):
            lengths = np.linalg.norm(np.diff(points[chain], axis=0), axis=1)
            np.minimum.at(shortest, np.append(chain[:-1], chain[1:]), np.tile(lengths, 2))
        _grade_size(gmsh, np.array([gmsh_tag(vertex) for vertex in vertices]), shortest, size)
        try:
            gmsh.model.mesh.generate(2)
        except Exception as error:
            raise SolverError(f"gmsh could not mesh the domain: {error}") from error
        tags, coordinates, _ = gmsh.model.mesh.getNodes()
        triangles = gmsh.model.mesh.getElementsByType(2)[1]
    # gmsh lists the nodes on points first, in the order of those points.
    index = np.zeros(int(tags.max()) + 1, int)
    index[tags] = np.arange(len(tags))
    return coordinates.reshape(-1, 3)[:, :2], index[triangles].reshape(-1, 3)


def _grade_size(gmsh: ModuleType, vertices: np.ndarray, lengths: np.ndarray, size: float) -> None:
    """Let the cell size grow with the distance from short edges, an octave of lengths at a time."""
    field = gmsh.model.mesh.field
    octaves = np.floor(np.log2(size / lengths))
    ramps = []
    for octave in np.unique(octaves[octaves > 0]):
        distance, ramp = field.add("Distance"), field.add("Threshold")
        field.setNumbers(distance, "PointsList", vertices[octaves == octave])
        smallest = lengths[octaves == octave].mean()
        reach = (size - smallest) / _GROWTH
        settings = {"InField": distance, "SizeMin": smallest, "SizeMax": size, "DistMin": 0, "DistMax": reach}
        for name, value in settings.items():
            field.setNumber(ramp, name, value)
        ramps.append(ramp)
    if ramps:
        least = field.add("Min")
        field.setNumbers(least, "FieldsList", ramps)
        field.setAsBackgroundMesh(least)
