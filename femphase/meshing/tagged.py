"""A mesh as arrays of points, cells and tagged facets. `formats.mesh.Mesh` adds writing it to a file."""

import hashlib
from functools import cached_property

import numpy as np
import skfem

from femphase.meshing import simplex
from femphase.meshing.skfem_mesh import skfem_mesh
from femphase.meshing.triangulation import TAGS, Triangulation


class TaggedMesh:
    """Curved triangles or tetrahedra with tagged walls and a cut."""

    def __init__(self, triangulation: Triangulation, origin: np.ndarray) -> None:
        self._triangulation, self._origin = triangulation, origin

    @cached_property
    def cells(self) -> np.ndarray:
        """The corners of each cell, as row numbers of `points`. The shape is (cells, variables + 1)."""
        return self._triangulation.opened.t.T.astype(int, order="C")

    @cached_property
    def points(self) -> np.ndarray:
        """The vertices, of shape (n, variables). Those on the cut stand twice, once for each side."""
        return self._triangulation.opened.p.T.copy()

    @cached_property
    def tags(self) -> dict[str, np.ndarray]:
        """A dict from each wall, and the cut, to its facets (n, variables) as row numbers of `points`."""
        mesh = self._triangulation
        facets = self.cells[:, simplex.facet_corners(mesh.dim)]
        return {name: facets[mesh.facet_tags == tag] for name, tag in TAGS.items() if tag in mesh.facet_tags}

    def to_skfem(self) -> skfem.Mesh:
        """Return a scikit-fem mesh of `points` and `cells`, which is open along the cut.

        Its named boundaries are those of `tags`, and `cut_duplicate`. That is the side of the cut that lies
        one turn further round. If any cell is curved the mesh is quadratic, so it follows the walls less
        closely than femphase does. Corners are sorted, as P3 and P4 elements need.
        """
        return skfem_mesh(self._triangulation, self.points, self.cells)

    def __repr__(self) -> str:
        return f"<Mesh of {len(self.cells)} cells, tagged {', '.join(self.tags)}>"


def triangulation_of(mesh: TaggedMesh) -> Triangulation:
    return mesh._triangulation


def origin_of(mesh: TaggedMesh) -> np.ndarray:
    """The default point of phase zero."""
    return mesh._origin


def digest_of(mesh: TaggedMesh) -> str:
    cells = mesh._triangulation
    arrays = (cells.cells, cells.frame.to_world(cells.nodes))
    return hashlib.sha256(b"".join(array.astype("<f8").tobytes() for array in arrays)).hexdigest()
