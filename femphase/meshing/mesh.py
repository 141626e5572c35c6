"""The mesh as users see it."""

from os import PathLike
from pathlib import Path

from femphase.meshing.generate import uniform_mesh
from femphase.meshing.geometry.outlines import Outline
from femphase.meshing.geometry.solids import Domain, default_origin
from femphase.meshing.tagged import TaggedMesh
from femphase.runtime.errors import InputError


class Mesh(TaggedMesh):
    """A domain divided into curved triangles or tetrahedra. It comes from `mesh`, `read_mesh` or a result.

    Examples:
        >>> cells = fp.mesh(fp.Annulus(fp.Circle(1.5), fp.Circle(0.5)))
        >>> cells.points[cells.cells].shape[1:]
        (3, 2)
        >>> sorted(cells.to_skfem().boundaries)
        ['cut', 'cut_duplicate', 'inner', 'outer']
    """

    def export(self, path: str | PathLike[str]) -> Path:
        """Write the mesh to a file that `read_mesh` can read, and return its path.

        Args:
            path: A .vtu file for ParaView, or a .msh file for gmsh.
        """
        from femphase.formats.meshes.writer import write_mesh

        return write_mesh(path, self._triangulation)


# Whatever may be given as the `domain` of a computation.
AnyDomain = Domain | Outline | Mesh


def mesh(domain: Domain, size: float | None = None) -> Mesh:
    """Divide a domain into cells, and tag its walls and its cut. `solve` does this by itself.

    Args:
        domain: An `Annulus`, a `Cylinder`, an `Extrusion` or a `Torus`.
        size: The length of the cells' edges, in the variables' unit. Cells are smaller near small features.
            If the domain is over four times as long as it is wide, `size` holds along its length.

    Returns:
        A `Mesh`.

    Examples:
        >>> sorted(fp.mesh(fp.Annulus(fp.Circle(1.5), fp.Circle(0.5)), size=0.3).tags)
        ['cut', 'inner', 'outer']
    """
    if isinstance(domain, Outline):
        raise InputError("An outline alone has no hole. Mesh an Annulus(outer, inner).")
    return Mesh(uniform_mesh(domain, size), default_origin(domain))
