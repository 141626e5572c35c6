"""The paths of a planar model drawn on a grid: where they go, and what they circle."""

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import contourpy
import numpy as np
import shapely
from scipy import ndimage

from femphase.dynamics.survey.visits import Visits
from femphase.meshing.geometry.chart import Chart

# The paths span -1 to 1 in their chart, and the grid a little more.
_CELLS, _REACH = 176, 1.1
_CELL = 2 * _REACH / _CELLS
_CENTERS = (np.arange(_CELLS) + 0.5) * _CELL - _REACH
# An interior is circled this many times, and has at least this radius; smaller gaps come by chance.
LEAST_TURNS, _LEAST_RADIUS = 24, 0.05
# A logarithm pays where the paths come within this share of their range of a floor. It holds below the next.
_NEAR_THE_FLOOR, _LOGARITHMIC_SHARE = 0.05, 0.2


@dataclass(frozen=True, eq=False)
class Interior:
    """A connected place that the paths circle without visiting, in chart coordinates."""

    region: shapely.Polygon
    middle: np.ndarray  # the point furthest from all paths
    radius: float  # that distance
    turns: float


class Footprint:
    """Grids are indexed by the chart's two axes in order."""

    def __init__(self, visits: Visits, floors: np.ndarray) -> None:
        """`floors` says which variables cannot fall below 0."""
        low, high = visits.box
        logarithmic = floors & (low > 1e-9 * high) & (low < _NEAR_THE_FLOOR * high)
        log_below = np.where(logarithmic, _LOGARITHMIC_SHARE * high, 0.0)
        self.visits, self.chart = visits, Chart.around(visits.points, log_below)
        self._paths = (self.chart.to_chart(visits.paths) + _REACH) / _CELL

    @cached_property
    def visited(self) -> np.ndarray:
        grid = np.zeros((_CELLS, _CELLS), bool)
        starts, ends = self._paths[:, :-1], self._paths[:, 1:]
        for share in np.arange(6) / 6:
            cells = (starts + share * (ends - starts)).astype(int).clip(0, _CELLS - 1)
            grid[cells[..., 0], cells[..., 1]] = True
        return ndimage.binary_dilation(grid)

    @cached_property
    def winding(self) -> np.ndarray:
        """The net number of turns round each cell, counted as signed crossings of a ray from it."""
        x, y = np.moveaxis(self._paths, -1, 0).reshape(2, -1)
        next_x, next_y = np.roll(np.moveaxis(self._paths, -1, 0), -1, axis=2).reshape(2, -1)
        first_line, last_line = (np.floor(at + 0.5).astype(np.int32) for at in (y, next_y))
        counts = np.abs(last_line - first_line)

        def for_each_crossing(values: np.ndarray) -> np.ndarray:
            return np.repeat(values, counts)

        slopes = (next_x - x) / np.where(counts, next_y - y, 1)
        earlier = np.cumsum(counts) - counts
        line = for_each_crossing(np.minimum(first_line, last_line) - earlier) + np.arange(counts.sum())
        column = for_each_crossing(x + slopes * (0.5 - y) + 0.5) + for_each_crossing(slopes) * line
        cells = column.astype(int).clip(0, _CELLS - 1) * _CELLS + line.clip(0, _CELLS - 1)
        signs = for_each_crossing(np.sign(y - next_y))
        crossings = np.bincount(cells, signs, _CELLS**2).reshape(_CELLS, _CELLS)
        return np.cumsum(crossings, axis=0)

    @cached_property
    def _filled(self) -> np.ndarray:
        return ndimage.binary_fill_holes(self.visited)

    @cached_property
    def region(self) -> shapely.Polygon:
        """All that the paths visit or surround."""
        return _outlined(self._filled)

    @cached_property
    def distances(self) -> np.ndarray:
        return ndimage.distance_transform_edt(~self.visited) * _CELL

    def at(self, grid: np.ndarray, world: np.ndarray) -> float:
        """A grid's value at a world point; 0 off the grid."""
        cell = np.floor((self.chart.to_chart(world) + _REACH) / _CELL)
        return float(grid[int(cell[0]), int(cell[1])]) if ((cell >= 0) & (cell < _CELLS)).all() else 0.0

    def surrounds(self, world: np.ndarray) -> bool:
        return bool(self.at(self._filled, world))

    @cached_property
    def sense(self) -> float:
        """1 if the paths turn counterclockwise, else -1."""
        return 1.0 if (self.interiors[0].turns if self.interiors else self.winding.sum()) > 0 else -1.0

    @cached_property
    def interiors(self) -> list[Interior]:
        """The widest first."""
        labels, _ = ndimage.label(self._filled & ~self.visited)
        wide = (self.distances >= _LEAST_RADIUS) & (np.abs(self.winding) >= LEAST_TURNS) & (labels > 0)
        found = []
        for label in np.unique(labels[wide]):
            depth = np.where(wide & (labels == label), self.distances, 0)
            cell = np.unravel_index(depth.argmax(), depth.shape)
            # A gap between the tracks of a few paths surrounds other tracks; an interior does not.
            if not (ndimage.binary_fill_holes(labels == label) & self.visited).any():
                found.append(
                    Interior(
                        _outlined(labels == label), _CENTERS[list(cell)], depth[cell], self.winding[cell]
                    )
                )
        return sorted(found, key=lambda interior: -interior.radius)

    @cached_property
    def spread(self) -> float:
        """How far the outermost paths lie beyond the typical turn: three or four standard deviations."""
        turns = np.abs(self.winding)
        typical = turns >= 0.5 * (abs(self.interiors[0].turns) if self.interiors else turns.max())
        return float(ndimage.distance_transform_edt(~typical)[self.visited].max() * _CELL)


def _outlined(cells: np.ndarray) -> shapely.Polygon:
    """The outer boundary of the marked cells; their convex hull, if they lie in several pieces."""
    centers = np.concatenate([[_CENTERS[0] - _CELL], _CENTERS, [_CENTERS[-1] + _CELL]])
    heights = np.pad(ndimage.binary_fill_holes(cells), 1).T.astype(float)
    lines = contourpy.contour_generator(centers, centers, heights).lines(0.5)
    union = shapely.union_all([shapely.Polygon(line).buffer(0) for line in lines]).buffer(_CELL / 2)
    return (union if isinstance(union, shapely.Polygon) else union.convex_hull).simplify(_CELL / 2)


class CircledPlace(NamedTuple):
    """In the plane of a `pair` of the paths' variables."""

    pair: list[int]
    center: np.ndarray
    angles: np.ndarray  # of the paths round it, growing with time
    sense: float


def circled_place(paths: np.ndarray, including: int | None = None) -> CircledPlace | None:
    """The widest place that the paths (paths, times, k) circle without visiting, in the plane of any two
    variables, or of any two `including` one.
    """
    best, widest = None, 0.0
    moving = np.flatnonzero(np.ptp(paths, axis=(0, 1))).tolist()
    pairs = (pair for pair in itertools.combinations(moving, 2) if including in (None, *pair))
    for pair in itertools.islice(pairs, 28):
        plane = paths[..., list(pair)]
        footprint = Footprint(Visits(plane, np.ones(plane.shape[:2]), False), np.zeros(2, bool))
        for interior in footprint.interiors[:1]:
            if interior.radius > widest:
                offsets, sense = (
                    (footprint.chart.to_chart(plane) - interior.middle) @ [1, 1j],
                    np.sign(interior.turns),
                )
                center, widest = footprint.chart.to_world(interior.middle), interior.radius
                best = CircledPlace(list(pair), center, sense * np.angle(offsets).ravel(), float(sense))
    return best
