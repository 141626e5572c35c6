"""A triangulation as a plain scikit-fem mesh: isoparametric of order 1 or 2, and open along the cut."""

import numpy as np
import skfem

from femphase.meshing import simplex
from femphase.meshing.triangulation import TAGS, Triangulation


def skfem_mesh(mesh: Triangulation, points: np.ndarray, cells: np.ndarray) -> skfem.Mesh:
    """`points` and `cells` are the world vertices and the corners, with the cut's vertices duplicated.

    Each cell's corners must ascend. scikit-fem does not orient the unknowns along an edge, so its P3 and
    P4 elements are silently wrong otherwise.
    """
    kind = skfem.MeshTri if mesh.dim == 2 else skfem.MeshTet
    result = kind(points.T.copy(), cells.T.copy(), sort_t=True)
    if mesh.curved.any():
        result = _quadratic(mesh, result)
    return result.with_boundaries(named_boundaries(mesh, result))


def _quadratic(mesh: Triangulation, straight: skfem.Mesh) -> skfem.Mesh:
    """The same cells with a node on the true middle of each edge; scikit-fem's geometry stops there."""
    kind, edges = (skfem.MeshTri2, straight.t2f) if mesh.dim == 2 else (skfem.MeshTet2, straight.t2e)
    edge_centers = simplex.lattice_points(mesh.dim, 2)[mesh.dim + 1 :]
    middles = np.empty((mesh.dim, edges.max() + 1))
    middles[:, edges.T] = mesh.world(mesh.positions(edge_centers))
    # Given only the corners, scikit-fem keeps their numbers and expects the edges' nodes after them.
    return kind(np.hstack([straight.p, middles]), straight.t, sort_t=True, validate=False)


def named_boundaries(mesh: Triangulation, opened: skfem.Mesh) -> dict[str, np.ndarray]:
    """scikit-fem's numbers of the facets on each wall and on each side of the cut."""
    opposite = [opened.refdom.facets.index(corners) for corners in simplex.facet_corners(mesh.dim).tolist()]
    facets = opened.t2f[opposite].T
    chosen = {name: mesh.facet_tags == tag for name, tag in TAGS.items()}
    chosen["cut_duplicate"] = mesh.turn_across > 0
    return {name: np.sort(facets[where]) for name, where in chosen.items() if where.any()}
