"""Fields and isochrons written for ParaView."""

import math
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import meshio
import numpy as np
from numpy.typing import ArrayLike

from femphase.fem.field import Field
from femphase.formats.files import PathLike, as_path, replacing, together
from femphase.formats.meshes.vtu_writer import write_vtu
from femphase.formats.meshes.writer import Nodes, padded
from femphase.formats.tables.writing import unique_names
from femphase.meshing import simplex
from femphase.meshing.refine import edge_vectors, split
from femphase.meshing.triangulation import Triangulation
from femphase.post.isochrons import Isochron, links_of

Arrays = dict[str, np.ndarray]
# The numbers that hold for a whole file. VTK calls them field data.
Results = Mapping[str, ArrayLike]
# VTK looks for a point in a curved cell's straight sub-cells, and loses it if they sag by 1e-3 of the cell.
_SAG, _MOST_NODES = 4e-4, 520_000
# Each halving halves a sag. A sliver may keep its shape under any number of them.
_MOST_HALVINGS = 8
# Where most tetrahedra, or triangles of a low degree, sag, more nodes cost less than splitting. Empirical.
_DENSE_DEGREE = 8
# With more nodes than this, compression takes longer than the solve, and saves only a third.
_MOST_COMPRESSED = 20_000


def write_paraview(
    path: PathLike,
    fields: Mapping[str, Field],
    derive: Callable[[Arrays], Arrays],
    isochrons: Sequence[Isochron],
    results: Results,
) -> list[Path]:
    """Write `derive` of the fields' values on the cut mesh, and the isochrons in a file beside it."""
    path = as_path(path, (".vtu",))
    mesh = max((field.mesh for field in fields.values()), key=len)
    # The sine and the current need more than the phase's own degree; in a solid that costs too many nodes.
    degree = max(fields["phase"].degree + (mesh.dim == 2), min(mesh.degree, 4), 3)
    may_be_dense = (mesh.dim == 3 or degree < 4) and _has_room(mesh, _DENSE_DEGREE)
    if may_be_dense and _sagging(mesh, degree).any(axis=1).mean() > 0.8:
        degree = _DENSE_DEGREE
    mesh = _straightened(mesh, degree)
    nodes = Nodes(mesh, degree, ".vtu", open_cut=True)
    arrays = derive(
        {name: nodes.gathered(field.on(mesh).on_lattice(degree)) for name, field in fields.items()}
    )
    data = {name: values if values.ndim == 1 else padded(values.T) for name, values in arrays.items()}
    for name, facets in nodes.tagged_facets().items():
        data[name] = np.isin(np.arange(len(nodes.points)), facets).astype(np.uint8)
    # Curved cells blur an array on points. One on cells keeps the cut sharp.
    sides = {"cut_side": [np.sign(mesh.turn_across.sum(axis=1)).astype(np.int32)]} if "cut" in data else {}
    files = {path: meshio.Mesh(nodes.points, [nodes.block], point_data=data, cell_data=sides)}
    if any(isochron.pieces for isochron in isochrons):
        files[path.with_name(f"{path.stem}_isochrons.vtu")] = _level_sets(isochrons)
    return _write_all(files, results)


def _has_room(mesh: Triangulation, degree: int) -> bool:
    return len(mesh) * degree**mesh.dim / math.factorial(mesh.dim) <= _MOST_NODES


def _sagging(mesh: Triangulation, degree: int) -> np.ndarray:
    """Which edges of each cell are too curved for nodes of this degree."""
    middles = np.eye(mesh.dim + 1)[simplex.EDGES[mesh.dim]].mean(axis=1)
    sag = np.linalg.norm(mesh.positions(middles).transpose(1, 2, 0) - middles @ mesh.corners, axis=2)
    return sag / degree**2 > _SAG * np.linalg.norm(edge_vectors(mesh), axis=2).max(axis=1, keepdims=True)


def _straightened(mesh: Triangulation, degree: int) -> Triangulation:
    """The mesh with its sharply curved edges split."""
    for _ in range(_MOST_HALVINGS):
        marked = np.zeros(mesh.edges.max() + 1, bool)
        marked[mesh.edges[_sagging(mesh, degree)]] = True
        finer = split(mesh, marked)
        if finer is mesh or not _has_room(finer, degree):
            break
        mesh = finer
    return mesh


def _level_sets(isochrons: Sequence[Isochron]) -> meshio.Mesh:
    parts = [
        (one.phase, points, links) for one in isochrons for points, links in zip(one.pieces, links_of(one))
    ]
    starts = np.cumsum([0, *(len(points) for _, points, _ in parts)])
    links = np.vstack([links + start for (*_, links), start in zip(parts, starts)])
    phases = np.repeat([phase for phase, *_ in parts], np.diff(starts))
    points = padded(np.vstack([points for _, points, _ in parts]))
    return meshio.Mesh(
        points, [(("vertex", "line", "triangle")[links.shape[1] - 1], links)], point_data={"phase": phases}
    )


def write_samples_for_paraview(
    path: PathLike,
    states: np.ndarray,
    names: Sequence[str],
    arrays: Arrays,
    isochrons: Sequence[Isochron],
    results: Results,
) -> list[Path]:
    """Points at their first three variables, with all variables as arrays; the isochrons beside them."""
    path = as_path(path, (".vtu",))

    def cloud(points: np.ndarray, data: Arrays) -> meshio.Mesh:
        columns = dict(zip(unique_names([*data, *names]), [*data.values(), *points.T.copy()]))
        return meshio.Mesh(
            padded(points[:, :3]), [("vertex", np.arange(len(points))[:, None])], point_data=columns
        )

    files = {path: cloud(states, arrays)}
    if any(len(isochron.points) for isochron in isochrons):
        phases = np.concatenate([np.full(len(isochron.points), isochron.phase) for isochron in isochrons])
        points = np.vstack([isochron.points for isochron in isochrons])
        files[path.with_name(f"{path.stem}_isochrons.vtu")] = cloud(points, {"phase": phases})
    return _write_all(files, results)


def _write_all(files: Mapping[Path, meshio.Mesh], results: Results) -> list[Path]:
    with together():
        for target, content in files.items():
            content.field_data = results
            with replacing(target) as scratch:
                write_vtu(scratch, content, is_compressed=len(content.points) < _MOST_COMPRESSED)
    return list(files)
