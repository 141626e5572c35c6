"""Dividing outlines into edges, and bending the cells along them onto the true walls.

This is the blending-function method. The offset from an edge's chord to the wall is interpolated at
Gauss-Lobatto points by the edge bubbles a b P_k(b - a), where a and b are barycentric coordinates and
P_k is Legendre's polynomial. The same bubbles carry the offset into the cell.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
import shapely
from scipy.special import roots_jacobi

from femphase.meshing import simplex
from femphase.meshing.geometry.frame import Frame
from femphase.meshing.geometry.outlines import Outline, Polygon, curve_of
from femphase.runtime import limits
from femphase.runtime.errors import InputError

# All of these are empirical. An edge's turning is measured at these fractions of its length.
_PROBES = np.linspace(0, 1, 18)
# No edge is split below this, in turns, so that halving ends at a cusp.
_SHORTEST = 1e-9
# A polygon with no more corners than this is cheap enough to follow exactly.
_FEW_CORNERS = 2000
# In a denser one, a corner that turns by fewer radians may be passed over.
_SLIGHT_TURN = 0.05
# A new vertex moves onto a spline's joint that lies within this fraction of the edge from its middle.
_NEAR_JOINT = 0.3


class Resolution(NamedTuple):
    """What a mesh must achieve, in local coordinates. The defaults are empirical."""

    size: float
    degree: int = 4  # of the curved cells
    deviation: float = 1e-6  # from the true walls
    turning: float = 0.8  # radians along one wall edge
    may_be_polar: bool = False  # for a first mesh, which refinement will make fine where it must


@cache
def lobatto_points(degree: int) -> np.ndarray:
    """Those between 0 and 1. A wall that is interpolated there encloses almost exactly the right area."""
    return (roots_jacobi(degree - 1, 1, 1)[0] + 1) / 2


def _bubbles(degree: int, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Polynomials (k, degree - 1) of two barycentric coordinates that vanish where either does."""
    return (a * b)[:, None] * np.polynomial.legendre.legvander(b - a, degree - 2)


@dataclass(frozen=True)
class Wall:
    """An outline in local coordinates. Its edges run between ascending parameters that span one turn."""

    outline: Outline
    frame: Frame
    resolution: Resolution

    def at(self, t: np.ndarray) -> np.ndarray:
        return self.frame.to_local(curve_of(self.outline).at(t))

    @cached_property
    def corners(self) -> np.ndarray:
        """Parameters that need a vertex. Curved edges pass over a dense polygon's slightest corners."""
        corners = curve_of(self.outline).corners
        if not isinstance(self.outline, Polygon) or len(corners) <= _FEW_CORNERS:
            return corners
        points = self.at(corners) @ [1, 1j]
        before, after = points - np.roll(points, 1), np.roll(points, -1) - points
        turns = np.abs(np.angle(after / before))
        # About how far a smooth curve through the corners strays from the longer side, with a margin of 2.
        strays = turns * np.maximum(np.abs(before), np.abs(after)) / 4
        needed = corners[(turns > _SLIGHT_TURN) | (strays > self.resolution.deviation)]
        if len(needed) > limits.WALL_CORNERS:
            raise InputError(
                f"The polygon has {len(needed)} corners that each need cells of their own at this accuracy; "
                f"the limit is {limits.WALL_CORNERS}. For a smooth wall, use a Spline through a few hundred "
                "of its points; otherwise thin them."
            )
        return needed

    def offsets(self, t: np.ndarray, along: np.ndarray) -> np.ndarray:
        """From each edge's chord to the wall: (edges, along, 2)."""
        ends = self.at(t)
        points = self.at(t[:-1, None] + np.diff(t)[:, None] * along)
        return points - ends[:-1, None] - along[:, None] * np.diff(ends, axis=0)[:, None]

    def bulges(self, t: np.ndarray) -> np.ndarray:
        """Each edge's offsets as coefficients (edges, degree - 1, 2) of the bubble polynomials."""
        degree, along = self.resolution.degree, lobatto_points(self.resolution.degree)
        offsets = self.offsets(t, along)
        offsets[np.abs(offsets).max(axis=(1, 2)) < 100 * self.frame.rounding] = 0
        return np.linalg.inv(_bubbles(degree, 1 - along, along)) @ offsets

    def deviations(self, t: np.ndarray) -> np.ndarray:
        # An interpolant's error peaks crowd toward the ends, so the probes do too.
        along = np.sin(np.linspace(0, np.pi / 2, 33)) ** 2
        fitted = _bubbles(self.resolution.degree, 1 - along, along) @ self.bulges(t)
        return np.linalg.norm(fitted - self.offsets(t, along), axis=2).max(axis=1)

    def coarse_edges(self, t: np.ndarray, facing: shapely.STRtree | None) -> np.ndarray:
        """Which edges are too long, bend too much, miss the wall or bulge toward the facing one."""
        ends = self.at(t)
        wanted = self.resolution
        lengths = np.linalg.norm(np.diff(ends, axis=0), axis=1)
        offsets = self.offsets(t, _PROBES)
        steps = (np.diff(offsets, axis=1) + np.diff(ends, axis=0)[:, None] * _PROBES[1]) @ [1, 1j]
        turning = np.abs(np.angle(steps[:, 1:] * steps[:, :-1].conj())).sum(axis=1)
        coarse = (lengths > wanted.size * (1 + 1e-9)) | (turning > wanted.turning)
        coarse |= self.deviations(t) > max(wanted.deviation, 1000 * self.frame.rounding)
        if facing is not None:
            chords = shapely.linestrings(np.stack([ends[:-1], ends[1:]], axis=1))
            gaps = facing.query_nearest(chords, return_distance=True, all_matches=False)[1]
            coarse |= lengths * turning > gaps
        # An edge over very many pieces of a spline could hide a wiggle between its probes.
        joints = np.diff(np.searchsorted(_repeated(curve_of(self.outline).joints), t))
        return (coarse | (joints > 2 * len(_PROBES))) & (np.diff(t) > _SHORTEST)

    def pieces(self) -> shapely.STRtree:
        points = self.at(np.append(curve_of(self.outline).parameters, 1))
        starts = np.arange(0, len(points) - 1, 16)[:, None]
        return shapely.STRtree(
            shapely.linestrings(points[np.minimum(starts + np.arange(17), len(points) - 1)])
        )

    def divided(self, start: float, facing: shapely.STRtree | None) -> np.ndarray:
        """Parameters from `start` to one turn later, with a vertex on each corner."""
        t = breaks(start, self.corners)
        fine = _between(t)
        steps = np.linalg.norm(np.diff(self.at(fine), axis=0), axis=1)
        lengths = np.append(0, np.cumsum(steps))
        spans = np.interp(t, fine, lengths)
        # A wall with too few corners to enclose anything starts with eight edges to a turn.
        smooth = len(self.corners) < 3
        parts = np.maximum(np.diff(spans) / self.resolution.size, smooth * 8 * np.diff(t))
        counts = np.append(0, np.cumsum(np.ceil(parts - 1e-6).clip(1))).astype(int)
        even_lengths = np.interp(np.arange(counts[-1] + 1), counts, spans)
        even = np.interp(even_lengths, lengths, fine)
        even[counts] = t
        t = even
        while (coarse := self.coarse_edges(t, facing)).any():
            t = self.halved(t, coarse)
        return t

    def halved(self, t: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        middles, widths = (t[:-1] + t[1:])[chosen] / 2, np.diff(t)[chosen]
        joints = _repeated(curve_of(self.outline).joints)
        if len(joints):
            nearest = joints[np.searchsorted((joints[:-1] + joints[1:]) / 2, middles)]
            middles = np.where(np.abs(nearest - middles) < _NEAR_JOINT * widths, nearest, middles)
        return np.sort(np.append(t, middles))


def _repeated(t: np.ndarray) -> np.ndarray:
    return np.concatenate([t, t + 1, t + 2])


def _between(t: np.ndarray) -> np.ndarray:
    return np.union1d(t, np.linspace(t[0], t[-1], 513))


def breaks(start: float, corners: np.ndarray) -> np.ndarray:
    """`start`, the corners in order after it, and `start` one turn later."""
    after = np.sort((corners - start) % 1)
    after = after[(np.diff(after, prepend=0) > _SHORTEST) & (after < 1 - _SHORTEST)]
    return start + np.concatenate([[0], after, [1]])


def bend(
    nodes: np.ndarray, cells: np.ndarray, edge_of: np.ndarray, edges: np.ndarray, bulges: np.ndarray
) -> None:
    """Add to the control points the bulge of wall edge `edge_of[cell, facet] - 1`, where there is one.

    Bubbles extend a bulge smoothly into the cell, which keeps the full order of convergence.
    """
    degree = bulges.shape[1] + 1
    points = simplex.lattice_points(2, degree)
    for facet, pair in enumerate(simplex.facet_corners(2)):
        edge = edge_of[:, facet] - 1
        for a, b in (pair, pair[::-1]):
            chosen = np.flatnonzero((edge >= 0) & (cells[:, a] == edges[edge, 0]))
            shapes = simplex.interpolation(2, degree) @ _bubbles(degree, points[:, a], points[:, b])
            nodes[chosen] += shapes @ bulges[edge[chosen]]
