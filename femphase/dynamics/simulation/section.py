"""A section as the whole-number levels of a function that gains 1 per turn, so turns count by winding."""

import numpy as np
import shapely
from scipy.sparse import csgraph

from femphase.dynamics.simulation.facets import wrapped
from femphase.dynamics.simulation.track import Track
from femphase.meshing import simplex
from femphase.meshing.cut import graph
from femphase.meshing.triangulation import WALLS, row_numbers
from femphase.runtime.errors import InputError

_NOT_ACROSS = "The section must run from the inner wall to the outer wall, once and without crossing itself."
# Empirical: an end of a polyline this near a wall, in local coordinates, reaches it.
_REACH = 3e-3
_UNREACHED = 1e6


def section_planes(track: Track, turns: np.ndarray) -> np.ndarray:
    """From values modulo 1 at the vertices: the gradient and constant in each simplex."""
    values = turns[track.vertices]
    values = values[:, :1] + wrapped(values - values[:, :1])
    return np.einsum("nk,nkx->nx", values, track.planes)


def turns_from_section(section: np.ndarray, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
    """From -1/2 to 1/2, at local points in these simplices."""
    return wrapped((section[cells, :-1] * points).sum(axis=1) + section[cells, -1])


def polyline_turns(track: Track, line: np.ndarray, phase_turns: np.ndarray) -> np.ndarray:
    """The share of the way round, from one side of a local polyline to the other, as the phase grows."""
    segments = _segments(track, line)
    first, second = np.array(simplex.EDGES[2]).T
    ends = np.stack([track.vertices[:, first], track.vertices[:, second]], axis=-1).reshape(-1, 2)
    places = np.stack([track.corners[:, first], track.corners[:, second]], axis=2).reshape(-1, 2, 2)
    once = np.unique(row_numbers(np.sort(ends, axis=1)), return_index=True)[1]
    ends, places = ends[once], places[once]
    segment, edge = shapely.STRtree(shapely.linestrings(places)).query(
        shapely.linestrings(segments), "intersects"
    )
    along = np.diff(segments[segment], axis=1)[:, 0]
    over = np.diff(places[edge], axis=1)[:, 0]
    crossings = np.bincount(edge, np.sign(along[:, 0] * over[:, 1] - along[:, 1] * over[:, 0]), len(ends))
    cut = crossings != 0
    size = len(track.points)
    lengths = np.linalg.norm(np.diff(places, axis=1)[:, 0], axis=1)
    whole = shapely.multilinestrings(segments)

    def distances(seeds: np.ndarray, head_starts: np.ndarray, open_: np.ndarray) -> np.ndarray:
        """Along the open edges, from one more node that lies at these distances from the seeds."""
        seeds, index = np.unique(seeds, return_index=True)
        first = np.append(ends[open_, 0], np.full(len(seeds), size))
        second = np.append(ends[open_, 1], seeds)
        links = graph(size + 1, first, second, np.append(lengths[open_], head_starts[index] + 1e-300))
        return np.minimum(csgraph.dijkstra(links, directed=False, indices=size)[:size], _UNREACHED)

    def distances_from_line(side: np.ndarray) -> np.ndarray:
        """Without crossing it, by way of this end (0 or 1) of each cut edge."""
        return distances(ends[cut, side], shapely.distance(shapely.points(places[cut, side]), whole), ~cut)

    ahead = distances_from_line(np.where(crossings[cut] > 0, 1, 0))
    behind = distances_from_line(np.where(crossings[cut] < 0, 1, 0))
    way_round = np.maximum(ahead, behind)
    beside = ends[cut].ravel()
    if np.mean(way_round == _UNREACHED) > 0.05:
        raise InputError(_NOT_ACROSS)
    # One measure for both sides keeps the function smooth across the section, and so its zero in place.
    measure = distances(beside, way_round[beside], np.ones_like(cut))
    turns = 0.5 + (np.minimum(ahead, measure) - np.minimum(behind, measure)) / (2 * measure)
    inner = _winding(track, turns, "inner")
    outer = _winding(track, turns, "outer")
    if abs(inner) != 1 or inner != -outer:
        raise InputError(_NOT_ACROSS)
    return turns * outer * _winding(track, phase_turns, "outer")


def _beyond(end: np.ndarray, inner: np.ndarray) -> np.ndarray:
    return end + _REACH * (end - inner) / np.linalg.norm(end - inner)


def _segments(track: Track, line: np.ndarray) -> np.ndarray:
    """Prolonged past the walls, repeated round a cylinder, and nudged off any vertices."""
    line = line[np.append(True, np.linalg.norm(np.diff(line, axis=0), axis=1) > 1e-9)]
    if len(line) < 2 or not shapely.LineString(line).is_simple:
        raise InputError(_NOT_ACROSS)
    line = np.vstack([_beyond(line[0], line[1]), line, _beyond(line[-1], line[-2])]) + [1.23e-10, 0.77e-10]
    period, axis = track.period, track.mesh.periodic_axis
    along = line[:, axis] / (period or np.inf)
    copies = np.arange(np.floor(along.min()) - 1, along.max() + 2) if period else np.zeros(1)
    segments = np.stack([line[:-1], line[1:]], axis=1)
    return np.concatenate([segments - copy * period * np.eye(2)[axis] for copy in copies])


def _winding(track: Track, turns: np.ndarray, wall: str) -> int:
    """Turns gained along a wall, with the domain on the left."""
    rows, corner = (index[track.wall_tags == WALLS[wall]] for index in np.nonzero(track.at_wall))
    gains = wrapped(turns[track.vertices[rows, corner - 1]] - turns[track.vertices[rows, corner - 2]])
    return round(gains @ track.orientation[rows])
