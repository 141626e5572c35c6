"""Meshes written for gmsh and ParaView."""

from pathlib import Path

import meshio
import numpy as np

from femphase.fem.space import Space
from femphase.formats.files import PathLike, as_path, replacing
from femphase.formats.meshes.node_order import cell_type, meshio_lattice
from femphase.formats.meshes.vtu_writer import write_vtu
from femphase.meshing import simplex
from femphase.meshing.triangulation import CUT, TAGS, Triangulation, row_numbers


class Nodes:
    """A mesh as files have it: numbered Lagrange nodes, and cells that are all positively oriented."""

    def __init__(self, mesh: Triangulation, degree: int, suffix: str, open_cut: bool) -> None:
        self.mesh, self.degree, self.suffix = mesh, degree, suffix
        space = Space(mesh, degree)
        copies = np.column_stack([space.dofs.ravel(), open_cut * space.turns.ravel()])
        self.numbers = row_numbers(copies).reshape(space.dofs.shape)
        self.points = padded(
            self.gathered(mesh.world(mesh.positions(simplex.lattice_points(mesh.dim, degree)))).T
        )
        order = meshio_lattice(mesh.dim, degree, suffix)
        as_is, mirrored = (
            simplex.lattice_rows(degree, o) for o in (order, order[:, [1, 0, *range(2, mesh.dim + 1)]])
        )
        positive = simplex.invert(mesh.jacobians(simplex.centroid(mesh.dim)))[1] > 0
        self.block = (
            cell_type(mesh.dim, degree, suffix),
            np.where(positive, self.numbers[:, as_is], self.numbers[:, mirrored]),
        )
        self.tags = np.where(open_cut * mesh.turn_across != 0, CUT, mesh.facet_tags)

    def gathered(self, cellwise: np.ndarray) -> np.ndarray:
        """Values (..., cells, lattice) as values (..., nodes)."""
        values = np.empty((*cellwise.shape[:-2], self.numbers.max() + 1), cellwise.dtype)
        values[..., self.numbers] = cellwise
        return values

    def tagged_facets(self) -> dict[str, np.ndarray]:
        if self.mesh.dim == 1:
            return {
                name: self.numbers[:, [1, 0]][self.tags == tag][:, None]
                for name, tag in TAGS.items()
                if tag in self.tags
            }
        order = meshio_lattice(self.mesh.dim - 1, self.degree, self.suffix)
        rows = [
            simplex.lattice_rows(self.degree, np.insert(order, k, 0, axis=1))
            for k in range(self.mesh.dim + 1)
        ]
        facets = self.numbers[:, rows]
        return {name: facets[self.tags == tag] for name, tag in TAGS.items() if tag in self.tags}


def padded(vectors: np.ndarray) -> np.ndarray:
    """VTK's points and vectors have three components."""
    return np.pad(vectors, ((0, 0), (0, 3 - vectors.shape[1])))


def write_mesh(path: PathLike, mesh: Triangulation) -> Path:
    path = as_path(path, (".vtu", ".msh"))
    suffix = path.suffix.lower()
    nodes = Nodes(mesh, mesh.degree, suffix, open_cut=bool(mesh.period))
    facets = nodes.tagged_facets()
    blocks = [nodes.block, (cell_type(mesh.dim - 1, mesh.degree, suffix), np.vstack(list(facets.values())))]
    tags = [
        np.full(len(mesh), CUT + 1),
        np.concatenate([np.full(len(rows), TAGS[name]) for name, rows in facets.items()]),
    ]
    with replacing(path) as scratch:
        if suffix == ".vtu":
            masks = {name: [(block == TAGS[name]).astype(np.uint8) for block in tags] for name in facets}
            write_vtu(scratch, meshio.Mesh(nodes.points, blocks, cell_data=masks))
        else:
            names = {name: [TAGS[name], mesh.dim - 1] for name in facets} | {"domain": [CUT + 1, mesh.dim]}
            data = {"gmsh:physical": tags, "gmsh:geometrical": tags}
            meshio.gmsh.write(
                scratch, meshio.Mesh(nodes.points, blocks, cell_data=data, field_data=names), "2.2", False
            )
    return path
