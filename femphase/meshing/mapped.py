"""A mapped (structured) grid of straight triangles on spokes from wall to wall, for where gmsh cannot load.

Its points are inner + depth (outer - inner) on each spoke: linear transfinite interpolation.
"""

import numpy as np

from femphase.meshing.geometry.annulus import NEAR_CORNER, Cut
from femphase.meshing.geometry.outlines import curve_of
from femphase.meshing.gmsh_session import HOW_TO_GET_GMSH
from femphase.meshing.unstructured import Layout
from femphase.meshing.walls import Wall, breaks
from femphase.runtime.errors import InputError

# A layer is at most this thick, relative to its distance from the hole's centre. Empirical.
_GROWTH = 0.8
# These halve an interval between a curve's samples, 2^-11 turns, down to rounding.
_BISECTIONS = 40


class _Bearings:
    """A star-shaped wall's parameter against the bearing from a centre, both in turns."""

    def __init__(self, wall: Wall, center: np.ndarray) -> None:
        self.wall, self.center = wall, center
        once = curve_of(wall.outline).parameters
        self.parameters = np.concatenate([once + turn for turn in range(-1, 4)])
        self.bearings = np.unwrap(self._wrapped(self.parameters), period=1)
        self.bearings -= np.floor(self.bearings[len(once)]) + 1
        if (np.diff(self.bearings) < -1e-12).any() or abs(self.bearings[len(once)] - self.bearings[0]) < 0.5:
            raise InputError(
                "Without gmsh, every wall must be star-shaped about the centre of the hole, and this one "
                "is not. Mesh the domain on another machine and use read_mesh, or install gmsh. "
                f"{HOW_TO_GET_GMSH}"
            )

    def _wrapped(self, t: np.ndarray) -> np.ndarray:
        return np.angle((self.wall.at(t) - self.center) @ [1, 1j]) / (2 * np.pi)

    def of(self, t: np.ndarray) -> np.ndarray:
        return self._wrapped(t) % 1

    def parameter(self, bearings: np.ndarray) -> np.ndarray:
        above = np.searchsorted(self.bearings, bearings)
        low, high = self.parameters[above - 1], self.parameters[above]
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            short = (self._wrapped(middle) - bearings + 0.5) % 1 < 0.5
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        return high


def mapped(walls: list[Wall], cut: Cut | None) -> Layout:
    """The cut is the spoke through the given cut's inner end. With no hole, the spokes meet."""
    center = walls[-1].frame.to_local(curve_of(walls[-1].outline).middle)
    maps = [_Bearings(wall, center) for wall in walls]
    corners = np.concatenate([side.of(side.wall.corners) for side in maps])
    start = 0.0 if cut is None else float(maps[1].of(np.array(cut.inner)))
    gaps = np.abs((corners - start + 0.5) % 1 - 0.5)
    if len(gaps) and gaps.min() < NEAR_CORNER:
        start = corners[gaps.argmin()]
    bearings = breaks(start, corners)
    facing = [None] if cut is None else [wall.pieces() for wall in walls[::-1]]
    while True:
        parameters = [side.parameter(bearings) for side in maps]
        coarse = np.diff(bearings) > walls[0].resolution.turning / (2 * np.pi)
        for wall, t, other in zip(walls, parameters, facing):
            coarse |= wall.coarse_edges(t, other)
        if not coarse.any():
            break
        bearings = np.sort(np.append(bearings, (bearings[:-1] + bearings[1:])[coarse] / 2))

    outer = walls[0].at(parameters[0][:-1])
    inner = np.tile(center, (len(outer), 1)) if cut is None else walls[1].at(parameters[1][:-1])
    width = np.linalg.norm(outer - inner, axis=1).max()
    hole = np.inf if cut is None else np.linalg.norm(inner - center, axis=1).min()
    depths = [0.0]
    while depths[-1] < width or len(depths) < 3:
        depths.append(depths[-1] + min(walls[0].resolution.size, _GROWTH * (hole + depths[-1])))
    points = (inner + (np.array(depths) / depths[-1])[:, None, None] * (outer - inner)).reshape(-1, 2)
    grid = np.arange(len(points)).reshape(len(depths), -1)
    if cut is None:
        # The innermost layer is one point.
        grid = np.maximum(grid - (len(outer) - 1), 0)
        points = points[len(outer) - 1 :]
    grid = np.hstack([grid, grid[:, :1]])
    a, b, c, d = grid[:-1, :-1], grid[:-1, 1:], grid[1:, 1:], grid[1:, :-1]
    # The shorter diagonal leaves more room for a curved wall.
    rising = np.linalg.norm(points[a] - points[c], axis=2) <= np.linalg.norm(points[b] - points[d], axis=2)
    halves = [np.where(rising, [a, b, c], [a, b, d]), np.where(rising, [a, c, d], [b, c, d])]
    cells = np.hstack([half.reshape(3, -1) for half in halves]).T
    cells = cells[cells[:, 0] != cells[:, 1]]
    chains = [grid[-1]] if cut is None else [grid[-1], grid[0]]
    return Layout(points, cells, parameters, chains, cut=grid[:, 0])
