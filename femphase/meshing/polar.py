"""Meshes in polar coordinates, for a ring between two concentric circles or similar ellipses.

Every cell is curved with the ring. It can therefore be refined across the ring and stay long along it,
which is how a phase varies. With straight cells, the same accuracy takes several times the unknowns.
"""

from dataclasses import replace

import numpy as np

from femphase.meshing import simplex
from femphase.meshing.geometry.annulus import Annulus
from femphase.meshing.geometry.outlines import Circle, Ellipse, curve_of
from femphase.meshing.products import circle_mesh, swept
from femphase.meshing.triangulation import Triangulation
from femphase.meshing.walls import Resolution, lobatto_points

# Round a smaller hole, against the outer wall, the flow need not follow the walls. Empirical.
_SMALLEST_HOLE = 0.15
# The first sectors and layers. From fewer, refinement takes more steps; more are seldom needed. Empirical.
_SECTORS, _LAYERS = 8, 5


def _radii(outline: Circle | Ellipse) -> np.ndarray:
    return np.array(outline.radii if isinstance(outline, Ellipse) else (outline.radius,) * 2)


def hole_ratio(ring: Annulus) -> float | None:
    """The hole's size over the outer wall's, if the ring suits polar cells."""
    inner, outer = ring.inner, ring.outer
    if not (isinstance(inner, Circle | Ellipse) and isinstance(outer, Circle | Ellipse)):
        return None
    first, second = _radii(inner) / _radii(outer)
    is_similar = inner.center == outer.center and abs(first - second) < 1e-14
    return float(first) if is_similar and ring.cut is None and first >= _SMALLEST_HOLE else None


def _lobatto_grid(degree: int) -> np.ndarray:
    """Barycentric nodes with Lobatto's on the edges (Blyth and Pozrikidis, IMA J. Appl. Math. 71, 2006)."""
    along = np.concatenate([[0], lobatto_points(degree), [1]])[simplex.lattice(2, degree)]
    return along + (1 - along.sum(axis=1, keepdims=True)) / 3


def polar_mesh(ring: Annulus, hole: float, resolution: Resolution) -> Triangulation:
    frame, degree = curve_of(ring.outer).frame, resolution.degree

    def bent(local: np.ndarray) -> np.ndarray:
        """From the square of angle and radius, each from -1 to 1, to local points (..., 2)."""
        on_wall = frame.to_local(curve_of(ring.outer).at((local[0] + 1) / 2))
        center = frame.to_local(curve_of(ring.outer).middle)
        return center + (hole + (1 - hole) * (local[1, ..., None] + 1) / 2) * (on_wall - center)

    sectors, probes = _SECTORS, simplex.lattice_points(2, degree + 3)
    grid = _lobatto_grid(degree)
    interpolation = simplex.interpolation_at(degree, grid)
    while True:
        square = swept(circle_mesh(sectors, frame), _LAYERS, ("inner", "outer"))
        nodes = interpolation @ bent(square.positions(grid))
        mesh = replace(square, nodes=nodes, degree=degree)
        deviation = np.abs(np.moveaxis(mesh.positions(probes), 0, -1) - bent(square.positions(probes))).max()
        if deviation < max(resolution.deviation, 1e-13 + 8 * frame.rounding):
            return replace(mesh, slack=3 * float(deviation))
        sectors += sectors // 2
