"""Smooth walls near the paths of a planar model, across which the drift points into the domain.

The visited set is widened by a margin. Wherever the drift leaves that region, the region is swept
along with it, turned a little further out, until the drift comes back in. The result is a trapping
region in the sense of Poincaré and Bendixson, so no path is pressed against its wall.
"""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import shapely
from scipy.ndimage import gaussian_filter1d

from femphase.dynamics.survey.explorer import Survey
from femphase.dynamics.survey.footprint import Interior
from femphase.dynamics.survey.natural_bounds import is_defined
from femphase.dynamics.survey.traps import wall_traps
from femphase.meshing.geometry.chart import Chart, softened
from femphase.meshing.geometry.outlines import BSpline, curve_of
from femphase.runtime.errors import FemphaseError

# Lengths are in the paths' chart, where those span -1 to 1.
# Paths stray 3.5 standard deviations in the sample; this share of that again makes six.
_ROOM, _LEAST_MARGIN, _MOST_MARGIN = 0.8, 0.15, 0.6
# Radians by which the sweep turns outward. A cycle that attracts weakly cannot hold a large tilt.
_TILTS = (0.1, 0.03, 0.0)
# Shares of the margin to try: a rival attractor or a singularity may leave little room.
_SHARES = (1.0, 0.5, 0.25, 0.12)
_SWEEP_STEP, _SWEEP_STEPS, _SWEEP_REACH = 0.025, 160, 0.6
# A wall is kept from where the drift is this many times the fastest on the paths.
_HUGE = 100.0
# An inner wall goes at most this share of the way to an equilibrium or a rival, and this share of the way to
# the interior's middle. An equilibrium nearer to the paths than the last number is among them.
_TOWARD_A_POINT, _TOWARD_THE_MIDDLE, _AMONG_THE_PATHS = 0.4, 0.6, 0.05
# In margins: the bays that an outer wall fills, which saves cells; and how far a wall is eased back at a
# trap.
_BAYS, _EASING, _MOST_EASINGS = 8.0, 0.15, 8
# A hole rounds off features below this radius. If the sweep leaves less than this share, the drift crosses
# it.
_FINEST_HOLE, _LEAST_LEFT = 0.1, 0.2
# Open bounds are put this far away. A floor's logarithm stops here, or the mesh would run out of digits.
_FAR, _LEAST_LOGARITHM = 20.0, -22.0
# The sweep's starts on the boundary, and the half width of their tracks.
_TRACKS, _TRACK_WIDTH = 150, 0.005
# A control point comes after this length, or this many radians of bending, measured over the last length.
_CONTROL_LENGTH, _CONTROL_BEND, _BEND_SMOOTHING = 0.45, 0.55, 0.06
_BOUNDARY_POINTS, _SPEED_SAMPLES = 600, 3000


class _Faults(NamedTuple):
    """Of a wall, the worst first, so that they compare as they should."""

    is_undefined: bool
    holds_rival: bool = False
    has_traps: bool = False
    has_huge_drift: bool = False
    lets_drift_out: bool = False


def outer_wall(survey: Survey, widening: float = 1.0) -> BSpline:
    footprint = survey.rhythm.footprint
    margin = widening * float(np.clip(_ROOM * footprint.spread, _LEAST_MARGIN, _MOST_MARGIN))
    return _Builder(survey, footprint.region, outward=1).best(margin)


def inner_wall(survey: Survey, interior: Interior) -> BSpline:
    """A wall inside an interior, which leaves a band round the paths."""
    footprint = survey.rhythm.footprint
    # The phase is singular at an equilibrium, so the hole should cover one that lies near the paths.
    rooms = [
        footprint.at(footprint.distances, centre.point) for centre in survey.rhythm.centres(survey.equilibria)
    ]
    least = min([_LEAST_MARGIN, *(_TOWARD_A_POINT * room for room in rooms if room > _AMONG_THE_PATHS)])
    margin = min(max(_ROOM * footprint.spread, least), _TOWARD_THE_MIDDLE * interior.radius)
    # A rival's basin must lie in the hole, however close that brings the wall to the paths.
    rival_rooms = [footprint.at(footprint.distances, rival.points[0]) for rival in survey.rivals]
    margin = min([margin, *(_TOWARD_A_POINT * room for room in rival_rooms if room > 0)])
    return _Builder(survey, interior.region, outward=-1).best(margin)


@dataclass(frozen=True, eq=False)
class _Builder:
    """With `outward` 1, the wall surrounds `base`; with -1 it lies within it, and is a hole's."""

    survey: Survey
    base: shapely.Polygon
    outward: int

    @property
    def chart(self) -> Chart:
        return self.survey.rhythm.footprint.chart

    def best(self, margin: float) -> BSpline:
        """The widest wall with no fault, or else the one with the least."""
        tried: list[tuple[_Faults, BSpline]] = []
        for share, tilt in itertools.product(_SHARES, _TILTS):
            region, is_trapping = self._region(share * margin, tilt)
            if region.is_empty or not is_trapping and tilt > 0 and tried:
                continue
            try:
                wall = self._freed(self._fitted(region, share * margin), share * margin)
            except FemphaseError:
                continue
            tried.append((self._faults(wall)._replace(lets_drift_out=not is_trapping), wall))
            if not any(tried[-1][0]):
                break
        if not tried:
            raise FemphaseError("No smooth wall was found round the paths. Give a domain, or «bounds».")
        return min(tried, key=lambda entry: entry[0])[1]

    def _region(self, margin: float, tilt: float) -> tuple[shapely.Polygon, bool]:
        """What the wall encloses, and whether the drift crosses all of its boundary toward the paths."""
        if self.outward > 0:
            allowed = self._allowed()
            closing = min(1.0, _BAYS * margin)
            start = _largest(self.base.buffer(margin + closing).buffer(-closing) & allowed)
            tracks, escaped = self._swept(start, tilt, allowed & start.buffer(_SWEEP_REACH), allowed)
            swept = _largest(shapely.union_all([start, *tracks]))
            return _largest(swept.buffer(closing + 0.2 * margin).buffer(-closing) & allowed), not escaped
        start = _largest(self.base.buffer(-1.5 * margin).buffer(0.5 * margin))
        if start.is_empty:
            return start, False
        tracks, _ = self._swept(start, tilt, start, start)
        opening = min(_FINEST_HOLE, 2 * margin, 0.3 * start.area / start.length)
        left = _largest((start - shapely.union_all(tracks)).buffer(-opening - 0.1 * margin).buffer(opening))
        # An interior with no equilibrium in it is crossed by the drift, and all of it is swept away.
        return (left, True) if left.area > _LEAST_LEFT * start.area else (start, False)

    def _allowed(self) -> shapely.Polygon:
        """The bounds, in the chart."""
        chart = self.chart
        far = _FAR * np.abs(chart.axes).sum(axis=0)
        low, high = softened(self.survey.rhythm.box, chart.log_below).clip(
            chart.center - far, chart.center + far
        )
        low = np.where(chart.log_below > 0, np.maximum(low, _LEAST_LOGARITHM), low)
        corners = np.array([low, [high[0], low[1]], high, [low[0], high[1]]])
        return shapely.Polygon((corners - chart.center) @ np.linalg.inv(chart.axes))

    def _drift(self, world: np.ndarray) -> np.ndarray:
        """At world points (n, 2), in the chart, as complex numbers."""
        drift = self.survey.sde.drift_and_noise(world.T, self.survey.rhythm.visits.extent)[0]
        return self.chart.vectors(world, drift.T) @ [1, 1j]

    def _swept(
        self, region: shapely.Polygon, tilt: float, reach: shapely.Polygon, allowed: shapely.Polygon
    ) -> tuple[list[shapely.Polygon], bool]:
        """The tracks of the turned drift from where it leaves the domain, and whether any went too far."""
        turn = np.exp(-1j * self.outward * self.survey.rhythm.footprint.sense * tilt)

        def heading(z: np.ndarray) -> np.ndarray:
            drift = np.nan_to_num(self._drift(self.chart.to_world(_pairs(z))), posinf=0, neginf=0)
            return turn * drift / (np.abs(drift) + 1e-300)

        z = _along(region, np.arange(_TRACKS) / _TRACKS) @ [1, 1j]
        normal = -1j * self.outward * (np.roll(z, -1) - np.roll(z, 1))
        z = z[(heading(z) * normal.conj()).real > 0]
        shapely.prepare([region, reach, allowed])
        tracks, going, escaped = [z], np.ones(len(z), bool), False
        for _ in range(_SWEEP_STEPS if len(z) else 0):
            ahead = heading(z)
            midway = heading(z + _SWEEP_STEP / 2 * ahead)
            # A track that doubles back has met a slow manifold, which leads on toward the paths.
            going &= (midway * ahead.conj()).real > -0.5
            z = z + going * _SWEEP_STEP * midway
            tracks.append(z)
            within = shapely.contains_xy(reach, z.real, z.imag)
            escaped |= bool((going & ~within & shapely.contains_xy(allowed, z.real, z.imag)).any())
            going &= within & ((self.outward < 0) | ~shapely.contains_xy(region, z.real, z.imag))
            if not going.any():
                break
        if not len(z):
            return [], False
        lines = shapely.simplify(shapely.linestrings(_pairs(np.transpose(tracks))), 0.4 * _TRACK_WIDTH)
        return list(shapely.buffer(lines, _TRACK_WIDTH, quad_segs=1)), escaped

    def _fitted(self, region: shapely.Polygon, margin: float) -> BSpline:
        """Control points on the boundary, closer together where it bends, and where room is short."""
        shares = np.arange(_BOUNDARY_POINTS + 1) / _BOUNDARY_POINTS
        chords = np.diff(_along(region, shares) @ [1, 1j])
        step = region.exterior.length / _BOUNDARY_POINTS
        bends = np.abs(
            gaussian_filter1d(np.angle(chords / np.roll(chords, 1)), _BEND_SMOOTHING / step, mode="wrap")
        )
        # A B-spline cuts a corner by the square of its spacing.
        fineness = np.sqrt(max(1.0, _LEAST_MARGIN / margin))
        knots = fineness * np.append(0, np.cumsum(step / _CONTROL_LENGTH + bends / _CONTROL_BEND))
        chosen = np.interp(np.linspace(0, knots[-1], int(np.ceil(knots[-1])), endpoint=False), knots, shares)
        return self._through(_along(region, chosen))

    def _through(self, controls: np.ndarray) -> BSpline:
        points = self.chart.to_world(controls)
        box, extent = self.survey.rhythm.box, self.survey.rhythm.visits.extent
        for side in box:
            points = np.where(
                (np.abs(points - side) < 1e-11 * extent) & (self.chart.log_below == 0), side, points
            )
        return BSpline(points.clip(*box), tuple(self.chart.log_below))

    def _traps(self, wall: BSpline) -> np.ndarray:
        return wall_traps(
            self.survey.sde, curve_of(wall).samples[:: self.outward], self.survey.rhythm.visits.extent / 2
        )

    def _freed(self, wall: BSpline, margin: float) -> BSpline:
        """The wall eased back just downstream of each trap, until the drift runs off along it."""
        for _ in range(_MOST_EASINGS):
            traps = self._traps(wall)
            if not len(traps):
                break
            controls = self.chart.to_chart(wall.points) @ [1, 1j]
            chords = np.roll(controls, -1) - np.roll(controls, 1)
            tangents = chords / np.abs(chords)
            for place, drift in zip(self.chart.to_chart(traps) @ [1, 1j], self._drift(traps)):
                tangent = tangents[np.abs(controls - place).argmin()]
                downstream = tangent * np.sign((drift * tangent.conj()).real)
                nearness = np.exp(-((np.abs(controls - place - margin * downstream) / margin) ** 2))
                controls = controls - 1j * _EASING * margin * self.outward * nearness * tangents
            wall = self._through(_pairs(controls))
        return wall

    def _faults(self, wall: BSpline) -> _Faults:
        sde, visits, points = self.survey.sde, self.survey.rhythm.visits, curve_of(wall).samples[::3]
        enclosed = shapely.Polygon(self.chart.to_chart(points))
        inside = points + 1e-9 * self.outward * (points.mean(axis=0) - points)
        if not is_defined(sde, inside, visits.extent).all():
            return _Faults(is_undefined=True)
        rivals = [shapely.Point(self.chart.to_chart(rival.points[0])) for rival in self.survey.rivals]
        holds_rival = any(self.base.contains(rival) != enclosed.contains(rival) for rival in rivals)
        fastest = np.nanmax(np.abs(self._drift(visits.points[:: 1 + len(visits.points) // _SPEED_SAMPLES])))
        is_huge = np.abs(self._drift(inside)).max() > _HUGE * fastest
        return _Faults(False, holds_rival, bool(len(self._traps(wall))), bool(is_huge))


def _pairs(z: np.ndarray) -> np.ndarray:
    return np.stack([z.real, z.imag], axis=-1)


def _along(region: shapely.Polygon, shares: np.ndarray) -> np.ndarray:
    """Points at these shares of the way round, counterclockwise."""
    ring = region.exterior if region.exterior.is_ccw else region.exterior.reverse()
    return shapely.get_coordinates(shapely.line_interpolate_point(ring, shares, normalized=True))


def _largest(geometry: shapely.Geometry) -> shapely.Polygon:
    """The largest piece, with its holes filled."""
    pieces = [piece for piece in shapely.get_parts(geometry) if piece.area > 0]
    return shapely.Polygon(max(pieces, key=lambda piece: piece.area).exterior if pieces else None)
