"""Curved meshes of a planar ring, or of a whole outline, by a posteriori curving.

Straight triangles are made first, and those on the walls are then bent. If any folds, all is done again
with shorter wall edges.
"""

import numpy as np

from femphase.meshing import gmsh_session, simplex
from femphase.meshing.charted import image_in, mapped_to_world
from femphase.meshing.cut import turns_from_cut
from femphase.meshing.geometry.annulus import Annulus, cut_of
from femphase.meshing.geometry.frame import Frame
from femphase.meshing.geometry.outlines import BSpline, Outline, curve_of
from femphase.meshing.mapped import mapped
from femphase.meshing.triangulation import WALLS, Triangulation, matching_facets, tag_facets
from femphase.meshing.unstructured import Layout, unstructured
from femphase.meshing.walls import Resolution, Wall, bend
from femphase.runtime.errors import SolverError, warn

# The least ratio of Jacobian determinants in a cell, and the tries at reaching it. Both are empirical, as
# are the factors by which each try is finer.
_LEAST_DISTORTION, _ATTEMPTS = 0.1, 6


def planar_mesh(region: Annulus | Outline, resolution: Resolution) -> Triangulation:
    outer = region.outer if isinstance(region, Annulus) else region
    if isinstance(outer, BSpline) and getattr(region, "cut", None) is None:
        in_chart = planar_mesh(image_in(outer.chart, region), resolution)
        return mapped_to_world(in_chart, outer.chart, curve_of(outer).frame)
    outlines = [region.outer, region.inner] if isinstance(region, Annulus) else [region]
    cut = cut_of(region) if isinstance(region, Annulus) else None
    frame = curve_of(outlines[0]).frame
    reason = gmsh_session.why_unavailable()
    if reason:
        warn(
            f"{reason}, so a mapped grid is used; it is as accurate, but slower. "
            f"{gmsh_session.HOW_TO_GET_GMSH}"
        )
    failure = "its curved cells fold over"
    for _ in range(_ATTEMPTS):
        walls = [Wall(outline, frame, resolution) for outline in outlines]
        try:
            layout = mapped(walls, cut) if reason else unstructured(walls, cut)
            mesh = _curved(layout, walls, frame)
            if mesh.distortion().min() > _LEAST_DISTORTION:
                return mesh
        except SolverError as error:
            failure = str(error)
        resolution = resolution._replace(turning=resolution.turning / 2, size=resolution.size / 1.2)
    raise SolverError(
        f"The domain could not be meshed ({failure}). Widen its narrowest gaps and sharpest spikes."
    )


def _edges(chain: np.ndarray) -> np.ndarray:
    return np.column_stack([chain[:-1], chain[1:]])


def _curved(layout: Layout, walls: list[Wall], frame: Frame) -> Triangulation:
    cells = np.sort(layout.cells, axis=1)
    edges = np.vstack([_edges(chain) for chain in layout.chains])
    edge_of = tag_facets(cells, edges, np.arange(len(edges)) + 1)
    if not len(cells) or ((edge_of > 0) != (matching_facets(cells) < 0)).any():
        raise SolverError("the triangles do not fill it")
    tags = [0]  # by `edge_of`, which is 0 off the walls
    for name, chain in zip(("outer", "inner"), layout.chains):
        tags += [WALLS[name]] * (len(chain) - 1)
    bulges = np.concatenate([wall.bulges(t) for wall, t in zip(walls, layout.parameters)])
    degree = walls[0].resolution.degree if bulges.any() else 1
    nodes = simplex.lattice_points(2, degree) @ layout.points[cells]
    if degree > 1:
        bend(nodes, cells, edge_of, edges, bulges)
    turns = np.zeros_like(cells)
    if len(walls) == 2:
        on_cut = tag_facets(cells, _edges(layout.cut), np.ones(len(layout.cut) - 1, int)) > 0
        turns = turns_from_cut(cells, on_cut, layout.points)
    slack = 2 * max(wall.deviations(t).max() for wall, t in zip(walls, layout.parameters))
    return Triangulation(cells, turns, np.array(tags)[edge_of], nodes, degree, frame, slack=float(slack))
