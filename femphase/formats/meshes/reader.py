"""Meshes read from gmsh and VTK files."""

import contextlib
import io
import re
import tempfile
from pathlib import Path

import meshio
import numpy as np

from femphase.formats.files import PathLike, as_path, read_text, reading
from femphase.formats.meshes.msh_file import parse_msh
from femphase.formats.meshes.node_order import meshio_lattice
from femphase.formats.meshes.vtu_file import parse_vtu
from femphase.meshing import simplex
from femphase.meshing.imported import ring_from_cells
from femphase.meshing.mesh import Mesh
from femphase.meshing.triangulation import TAGS, facets_of
from femphase.runtime import limits
from femphase.runtime.errors import InputError, located

_SIMPLEX = re.compile(r"(line|triangle|tetra)\d*|VTK_LAGRANGE_(CURVE|TRIANGLE|TETRAHEDRON)")


def read_mesh(path: PathLike) -> Mesh:
    """Read a ring of triangles or tetrahedra from a file.

    Facets that are tagged `inner`, `outer` and `cut` are used as such. Missing tags are found.

    Args:
        path: A gmsh file (.msh, version 2.2 or 4.1) or a .vtu file. Its coordinates are the variables.

    Returns:
        A `Mesh`.

    Examples:
        >>> sorted(fp.read_mesh("geometries/keyhole.msh").tags)
        ['cut', 'inner', 'outer']
    """
    path = as_path(path, (".msh", ".vtu"))
    with reading(path, limits.MESH_FILE_BYTES):
        content = _parsed(path)
    with located(str(path)):
        return _ring(content, path.suffix.lower())


def _parsed(path: Path) -> meshio.Mesh:
    data, is_vtu = path.read_bytes(), path.suffix.lower() == ".vtu"
    if not is_vtu and not re.search(rb"\$MeshFormat\s+\S+\s+1", data):
        # Text meshes pass through editors.
        lines = (line.strip() for line in read_text(path, limits.MESH_FILE_BYTES).split("\n"))
        data = "".join(f"{line}\n" for line in lines if line).encode()
    with located(str(path)):
        try:
            if is_vtu:
                return parse_vtu(data)
            return _format_4_0(data) if re.match(rb"\$MeshFormat\s+4\.0\s", data) else parse_msh(data)
        except (InputError, ImportError):
            raise
        # Each decompressor has errors of its own, and meshio may even exit.
        except (Exception, SystemExit) as error:
            reason = f" ({str(error)[:100]})" if str(error) else ""
            kind = "VTU" if is_vtu else "gmsh 2.2 or 4.1"
            raise InputError(f"It is damaged, or is not a {kind} file{reason}. Export it again.") from None


def _format_4_0(data: bytes) -> meshio.Mesh:
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stderr(io.StringIO()):
        source = Path(folder, "clean.msh")
        source.write_bytes(data)
        return meshio.gmsh.read(source)


def _ring(content: meshio.Mesh, suffix: str) -> Mesh:
    dim = max((block.dim for block in content.cells), default=0)
    blocks = [block for block in content.cells if block.dim == dim]
    if dim < 2:
        raise InputError(
            "It has no triangles or tetrahedra. In gmsh, put the surface in a physical group too."
        )
    kinds = {(block.type, np.shape(block.data)[-1]) for block in blocks}
    degrees = [d for d in range(1, 9) if {size for _, size in kinds} == {len(simplex.lattice(dim, d))}]
    if not degrees or not all(_SIMPLEX.fullmatch(kind) for kind, _ in kinds):
        names = ", ".join(sorted(kind for kind, _ in kinds))
        raise InputError(f"It has cells of type {names}. Use triangles or tetrahedra, all of one order.")
    listed, points = (
        np.vstack([block.data for block in blocks]).astype(np.int64),
        np.array(content.points, float),
    )
    if len(listed) > limits.MESH_CELLS:
        raise InputError(f"It has {len(listed)} cells; the limit is {limits.MESH_CELLS}.")
    if not len(listed) or listed.min() < 0 or listed.max() >= len(points) or not np.isfinite(points).all():
        raise InputError("Its cells name missing points, or its points are not finite. Export it again.")
    if dim == 2 and points.shape[1] > 2 and np.ptp(points[listed, 2]) > 1e-9 * np.ptp(points[listed, :2]):
        raise InputError("Its triangles do not lie in the x, y plane. Flatten it, or mesh the volume.")
    # Version 2.2 repeats a cell for each physical group that holds it.
    listed = listed[np.sort(np.unique(listed[:, : dim + 1], axis=0, return_index=True)[1])]
    nodes = listed[:, np.argsort(simplex.lattice_rows(degrees[0], meshio_lattice(dim, degrees[0], suffix)))]
    return Mesh(
        *ring_from_cells(points[:, :dim], nodes, degrees[0], _tagged(content, nodes, dim, degrees[0]))
    )


def _tagged(content: meshio.Mesh, nodes: np.ndarray, dim: int, degree: int) -> dict[str, np.ndarray]:
    """The corners of the facets under each tag, however this kind of file keeps them."""
    found: dict[str, list[np.ndarray]] = {}

    def add(name: str, facets: np.ndarray) -> None:
        if name.strip().lower() in TAGS and len(facets):
            found.setdefault(name.strip().lower(), []).append(facets[:, :dim].astype(np.int64))

    for k, block in enumerate(content.cells):
        if block.dim != dim - 1:
            continue
        for name, data in content.cell_data.items():
            if data[k].size == len(block.data):
                add(name, block.data[data[k].ravel() != 0])
        for name, members in content.cell_sets.items():
            if name.lower() in TAGS and members[k] is not None:
                add(name, block.data[members[k].astype(int)])
        physical = content.cell_data.get("gmsh:physical", [])
        if len(physical) == len(content.cells):
            for name, group in content.field_data.items():
                if np.shape(group) == (2,) and group[1] == dim - 1:
                    add(name, block.data[physical[k] == group[0]])
    lattice, corners = simplex.lattice(dim, degree), facets_of(nodes[:, : dim + 1])
    for name, marks in content.point_data.items():
        if name in TAGS and name not in found and marks.size == len(content.points) and marks.any():
            whole = [(marks.ravel()[nodes[:, lattice[:, k] == 0]] != 0).all(axis=1) for k in range(dim + 1)]
            add(name, corners[np.column_stack(whole).ravel()])
    return {name: np.vstack(parts) for name, parts in found.items()}
