"""The ring between two outlines, and its cut."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import shapely
from numpy.typing import ArrayLike

from femphase.meshing.geometry.outlines import Outline, curve_of
from femphase.meshing.geometry.plane import unit_vectors
from femphase.meshing.geometry.shape import Shape
from femphase.runtime import checks, limits
from femphase.runtime.errors import InputError, quoted

# A cut's end this close to a wall, in local coordinates, is moved onto it. Empirical: it forgives
# coordinates that were typed to three digits.
_REACH = 2e-3
# A cut this near a corner, in turns, ends on it, which avoids a sliver of an edge. Empirical.
NEAR_CORNER = 1e-3
# A spoke's distance from the walls over that from its own ends is 1 on a circular ring.
# Empirical: the search stops at this value.
_CLEAR_ENOUGH = 0.6


class Cut(NamedTuple):
    """A polyline in local coordinates, from the inner wall to the outer, and the walls' parameters there."""

    points: np.ndarray
    inner: float
    outer: float


@dataclass(frozen=True, eq=False)
class Annulus(Shape):
    """A ring: the region between two outlines, whose walls reflect the paths.

    Args:
        outer: The outline of the outer wall.
        inner: The outline of the hole.
        cut: Where the phase jumps by 2π. It is an angle in radians about the hole's centre, or points of
            shape (n, 2) from wall to wall. The results do not depend on it.

    Examples:
        >>> ring = fp.Annulus(outer=fp.Circle(1.5), inner=fp.Circle(0.5))
        >>> ring.inner.radius
        0.5
    """

    outer: Outline
    inner: Outline
    _: KW_ONLY
    cut: float | ArrayLike | None = None

    def __post_init__(self) -> None:
        for name in ("outer", "inner"):
            if not isinstance(getattr(self, name), Outline):
                raise InputError(
                    f"{name} must be an outline, such as Circle(1.5), not {quoted(getattr(self, name))}."
                )
        self._require_ring()
        if self.cut is not None:
            if isinstance(self.cut, list | tuple | np.ndarray):
                self._store(cut=checks.point_list("The cut", self.cut))
            else:
                self._store(cut=checks.finite("The cut, unless it is a polyline,", self.cut))
            _ = self._cut

    @cached_property
    def _walls(self) -> tuple[shapely.LinearRing, shapely.LinearRing]:
        """The inner and the outer wall as closed lines, in local coordinates."""
        local = curve_of(self.outer).frame.to_local
        inner, outer = (local(curve_of(outline).samples) for outline in (self.inner, self.outer))
        return shapely.LinearRing(inner), shapely.LinearRing(outer)

    def _require_ring(self) -> None:
        inner, outer = self._walls
        shapely.prepare(self._walls)
        if shapely.dwithin(outer, inner, 5e-6):
            where = curve_of(self.outer).frame.to_world(
                np.array(shapely.shortest_line(inner, outer).coords[0])
            )
            raise InputError(
                f"The walls cross or touch near {checks.format_point(where)}. "
                "Shrink or move the hole so that it lies strictly inside the outer wall."
            )
        if shapely.Polygon(inner).contains(outer):
            raise InputError("The hole (inner) surrounds the outer wall. Swap outer and inner.")
        if not shapely.Polygon(outer).contains(inner):
            raise InputError("The hole lies outside the outer wall. Move its centre inside.")
        if inner.length < 1e-6:
            raise InputError("The hole is less than a millionth of the domain across. Make it larger.")

    def _spoke(self, angle: float) -> np.ndarray:
        """Local ends of the first stretch in the domain, after the hole, on a ray from the hole's centre."""
        frame = curve_of(self.outer).frame
        start, heading = frame.to_local(curve_of(self.inner).middle), unit_vectors(angle) / frame.scale
        return spoke(*self._walls, start, heading / np.hypot(*heading))

    @cached_property
    def _cut(self) -> Cut:
        if self.cut is None:
            points = self._best_spoke()
        elif isinstance(self.cut, float):
            points = self._spoke(self.cut)
        else:
            points = self._given_polyline(np.asarray(self.cut))
        inner, outer = self._walls
        return Cut(
            points, _parameter(self.inner, inner, points[0]), _parameter(self.outer, outer, points[-1])
        )

    def _best_spoke(self) -> np.ndarray:
        """The first spoke that meets both walls squarely and keeps clear of them, else the clearest."""
        best, clearest = np.empty(0), -1.0
        # Steps of 5/24 visit all 24 directions, and spread the first few round the ring.
        for turn in (np.arange(24) * 5 % 24) / 24:
            heading = unit_vectors(2 * np.pi * turn) * curve_of(self.outer).frame.scale
            ends = self._spoke(float(np.arctan2(heading[1], heading[0])))
            fractions = np.array([0.02, 0.2, 0.5, 0.8, 0.98])
            probes = shapely.points(ends[0] + fractions[:, None] * (ends[1] - ends[0]))
            gaps = np.minimum(*(shapely.distance(probes, wall) for wall in self._walls))
            clearance = (gaps / np.minimum(fractions, 1 - fractions)).min() / np.hypot(*(ends[1] - ends[0]))
            if clearance > clearest:
                best, clearest = ends, clearance
            if clearance > _CLEAR_ENOUGH:
                break
        return best

    def _given_polyline(self, given: np.ndarray) -> np.ndarray:
        """The user's cut from the inner wall to the outer, with ends beyond a wall trimmed."""
        frame = curve_of(self.outer).frame
        inner, outer = self._walls
        if not 2 <= len(given) <= limits.OUTLINE_POINTS or np.abs(given).max() > 1e100:
            raise InputError(f"A cut needs from 2 to {limits.OUTLINE_POINTS} points, from wall to wall.")
        line = shapely.remove_repeated_points(shapely.LineString(frame.to_local(given)))
        if not line.is_simple or line.length == 0:
            raise InputError("The cut crosses itself or has no length. Give a simple line from wall to wall.")
        ring = shapely.Polygon(outer, [inner])
        stretches = [part for part in shapely.get_parts(line & ring) if part.length > 1e-5]
        inside = shapely.get_parts(shapely.line_merge(shapely.MultiLineString(stretches)))
        if len(inside) != 1:
            raise InputError("The cut leaves the domain. Keep it between the walls, from one to the other.")
        points = np.array(inside[0].coords)
        if inner.distance(shapely.Point(points[0])) > inner.distance(shapely.Point(points[-1])):
            points = points[::-1]
        for name, wall, end in (("inner", inner, points[0]), ("outer", outer, points[-1])):
            if wall.distance(shapely.Point(end)) > _REACH:
                raise InputError(
                    f"The cut does not reach the {name} wall: it stops, or leaves the domain, at "
                    f"{checks.format_point(frame.to_world(end))}. Lead it from one wall to the other."
                )
        if (shapely.distance(shapely.points(points[1:-1]), ring.boundary) < 1e-5).any():
            raise InputError("The cut touches a wall between its ends. Keep it inside the domain.")
        return points


def _parameter(outline: Outline, line: shapely.LinearRing, point: np.ndarray) -> float:
    """The parameter of the wall's nearest point; a corner that is very near takes its place."""
    curve = curve_of(outline)
    lengths = np.append(0, np.cumsum(np.hypot(*np.diff(line.coords, axis=0).T)))
    t = np.interp(line.project(shapely.Point(point)), lengths, np.append(curve.parameters, 1))
    gaps = np.abs((curve.corners - t + 0.5) % 1 - 0.5)
    if len(gaps) and gaps.min() < NEAR_CORNER:
        return float(curve.corners[gaps.argmin()])
    return float(t % 1)


def cut_of(ring: Annulus) -> Cut:
    return ring._cut


def midway_point(ring: Annulus) -> np.ndarray:
    """Between the walls, on the ray from the hole's centre along the first axis."""
    return curve_of(ring.outer).frame.to_world(ring._spoke(0.0).mean(axis=0))


def spoke(
    inner: shapely.LinearRing, outer: shapely.LinearRing, start: np.ndarray, heading: np.ndarray
) -> np.ndarray:
    """From where a ray out of the hole last leaves it before the outer wall, to that wall."""
    ray = shapely.LineString([start, start + 10 * heading])
    on_inner, on_outer = ((shapely.get_coordinates(ray & wall) - start) @ heading for wall in (inner, outer))
    end = on_outer.min()
    return start + np.outer([on_inner[on_inner < end].max(), end], heading)
