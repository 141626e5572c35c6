"""Moving a planar mesh's hole, while its cells and its outer wall stay."""

from dataclasses import replace

import numpy as np
import skfem
from skfem.helpers import dot, grad

from femphase.meshing import simplex
from femphase.meshing.triangulation import WALLS, Triangulation

# A cell may shrink to this share of its area.
_SQUEEZED = 0.25


@skfem.BilinearForm
def _stiffness(u, v, w):  # type: ignore[no-untyped-def]
    # Small cells are stiff, so that they move as a whole, and thin ones stay in line with their layers.
    return dot(grad(u), grad(v)) / w.h**2


def with_hole_moved(mesh: Triangulation, shift: np.ndarray) -> Triangulation | None:
    """By a vector in world coordinates. None if that crushes a cell."""
    if not shift.any():
        return mesh
    inner, outer = (_vertices_on(mesh, wall) for wall in ("inner", "outer"))
    matrix = _stiffness.assemble(skfem.Basis(mesh.topology, skfem.ElementTriP1()))
    shares = np.isin(np.arange(matrix.shape[0]), inner).astype(float)
    shares = skfem.solve(*skfem.condense(matrix, x=shares, D=np.append(inner, outer)))
    at_nodes = shares[mesh.cells] @ simplex.lattice_points(2, mesh.degree).T
    moved = replace(mesh, nodes=mesh.nodes + at_nodes[..., None] * shift / mesh.frame.scale)
    before, after = (simplex.invert(one.jacobians(simplex.lattice_points(2, 3)))[1] for one in (mesh, moved))
    return moved if (after / before).min() > _SQUEEZED else None


def _vertices_on(mesh: Triangulation, wall: str) -> np.ndarray:
    return np.unique(mesh.cells[:, simplex.facet_corners(2)][mesh.walls == WALLS[wall]])
