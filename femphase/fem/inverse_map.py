"""Where a point lies in a curved cell: Newton's method solves F(λ) = x.

F is the cell's map from its barycentric coordinates. scikit-fem locates points in straight cells only.
The factors in Newton's stopping test are empirical.
"""

import math
from typing import NamedTuple

import numpy as np

from femphase.meshing import simplex
from femphase.meshing.triangulation import Triangulation
from femphase.runtime.jit.loops import compiled
from femphase.runtime.jit.values import Fixed

_NEWTON_STEPS = 12
# A point that lies less far outside a cell than this is in it, but for rounding.
INSIDE = -1e-14


class CellMaps(NamedTuple):
    """Cell by cell, in local coordinates. The straight cell is the one that is tangent at the middle."""

    dim: int
    middles: np.ndarray
    gradients: np.ndarray  # (cells, corner, axis), of the straight cell's coordinates
    floors: np.ndarray  # the least of each of those on the curved cell, less the slack
    bends: np.ndarray  # the departure from straightness, in coordinates; 0 for a straight cell
    diameters: np.ndarray
    corners: np.ndarray  # the first of each cell
    shifted_nodes: np.ndarray  # see `Triangulation.shifted_nodes`
    lattice: np.ndarray  # of one degree less than the cells
    multinomials: np.ndarray
    degree: int

    @classmethod
    def of(cls, mesh: Triangulation, slack: float) -> "CellMaps":
        dim, middle = mesh.dim, simplex.centroid(mesh.dim)
        middles = mesh.positions(middle)[..., 0].T
        gradients = simplex.barycentric(simplex.invert(mesh.jacobians(middle)[..., 0])[0]).transpose(2, 0, 1)
        hull = gradients @ (mesh.nodes - middles[:, None]).swapaxes(1, 2) + middle.T
        arrays = (
            middles,
            gradients,
            hull.min(axis=2) - slack * np.linalg.norm(gradients, axis=2),
            # In a thin, curved cell this is many times the cell's thickness.
            np.abs(hull - simplex.lattice_points(dim, mesh.degree).T).max(axis=(1, 2)) * mesh.curved,
            np.ptp(mesh.nodes.swapaxes(1, 2).copy(), axis=2).max(axis=1),
            mesh.nodes[:, 0],
            mesh.shifted_nodes,
            simplex.lattice(dim, mesh.degree - 1),
            simplex.multinomials(dim, mesh.degree - 1),
        )
        return cls(Fixed(dim), *map(np.ascontiguousarray, arrays), mesh.degree)  # type: ignore[call-arg, arg-type]


class Candidates(NamedTuple):
    """Point i may lie in `cells[starts[i]:stops[i]]`."""

    cells: np.ndarray
    starts: np.ndarray
    stops: np.ndarray


class Places(NamedTuple):
    """For each point: a cell or -1, its barycentric coordinates there, and its depth, negative outside."""

    cells: np.ndarray
    coordinates: np.ndarray
    depths: np.ndarray


def deepest(maps: CellMaps, candidates: Candidates, points: np.ndarray, least_depth: float) -> Places:
    """For local points (n, dim): the first candidate that holds each, or else the one that is nearest."""
    count = len(points)
    places = Places(np.full(count, -1), np.zeros((count, maps.dim + 1)), np.full(count, least_depth))
    powers = np.ones((maps.degree, maps.dim + 1))
    # Beyond a strongly curved cell its map folds back, and Newton's method may find that root. So a point
    # that no cell holds is sought once more, from within each cell.
    for least_guess in (-math.inf, 0.0):
        _search(maps, candidates, np.ascontiguousarray(points), powers, places, least_guess)
    return places


@compiled
def _search(
    maps: CellMaps,
    candidates: Candidates,
    points: np.ndarray,
    powers: np.ndarray,
    places: Places,
    least_guess: float,
) -> None:
    guess, gradients = np.empty(maps.dim + 1), np.empty((maps.dim + 1, maps.dim))
    for i in range(len(points)):
        last = candidates.stops[i] if places.cells[i] < 0 else 0
        for candidate in range(candidates.starts[i], last):
            cell, is_possible = candidates.cells[candidate], True
            for corner in range(maps.dim + 1):
                guess[corner] = straight_coordinate(maps, cell, corner, points[i])
                is_possible = is_possible and guess[corner] >= maps.floors[cell, corner]
                for axis in range(maps.dim):
                    gradients[corner, axis] = maps.gradients[cell, corner, axis]
            if is_possible and maps.bends[cell] > 0:
                total = 0.0
                for corner in range(maps.dim + 1):
                    guess[corner] = max(guess[corner], least_guess)
                    total += guess[corner]
                for corner in range(maps.dim + 1):
                    guess[corner] /= total
                is_possible = _newton(maps, cell, points[i], powers, guess, gradients)
            if is_possible:
                depth = math.inf
                for corner in range(maps.dim + 1):
                    depth = min(depth, guess[corner] / length_of(gradients[corner], maps.dim))
                if depth > places.depths[i]:
                    places.cells[i], places.depths[i] = cell, depth
                    for corner in range(maps.dim + 1):
                        places.coordinates[i, corner] = guess[corner]
                if depth >= INSIDE:
                    break


def straight_coordinate(maps: CellMaps, cell: int, corner: int, point: np.ndarray) -> float:
    coordinate = 1 / (maps.dim + 1)
    for axis in range(maps.dim):
        coordinate += maps.gradients[cell, corner, axis] * (point[axis] - maps.middles[cell, axis])
    return coordinate


def length_of(vector: np.ndarray, dim: int) -> float:
    square = 0.0
    for axis in range(dim):
        square += vector[axis] * vector[axis]
    return math.sqrt(square)


def _newton(
    maps: CellMaps, cell: int, point: np.ndarray, powers: np.ndarray, guess: np.ndarray, gradients: np.ndarray
) -> bool:
    """Improves the guess in place, until the next step would be rounding, or too short to bring the point
    inside. It returns whether that came about.
    """
    dim, bend, is_settled = maps.dim, maps.bends[cell], False
    tangent, miss = np.empty((dim + 1, dim)), np.empty(dim)
    for _ in range(_NEWTON_STEPS):
        _tangent_cell(maps, cell, guess, powers, tangent)
        _coordinate_gradients(tangent, dim, maps.degree, gradients)
        stride, longest, lowest = 0.0, 0.0, math.inf
        for axis in range(dim):
            miss[axis] = point[axis] - maps.corners[cell, axis]
            for corner in range(dim + 1):
                miss[axis] -= tangent[corner, axis] * guess[corner]
            stride = max(abs(miss[axis]) / maps.diameters[cell], stride)
        for corner in range(dim + 1):
            step = 0.0
            for axis in range(dim):
                step += gradients[corner, axis] * miss[axis]
            guess[corner] += step
            longest, lowest = max(abs(step), longest), min(lowest, guess[corner])
        next_step = 10 * stride * (bend * stride + longest * min(bend, 0.3))
        is_settled = next_step < 1e-13 or 1e-4 < stride < 0.01 and next_step < -0.1 * lowest
        if is_settled or not stride < 1:
            break
    return is_settled


def _tangent_cell(
    maps: CellMaps, cell: int, guess: np.ndarray, powers: np.ndarray, tangent: np.ndarray
) -> None:
    """De Casteljau's last step: these corners give both the position and its slopes."""
    dim = maps.dim
    for corner in range(dim + 1):
        for power in range(1, len(powers)):
            powers[power, corner] = powers[power - 1, corner] * guess[corner]
        for axis in range(dim):
            tangent[corner, axis] = 0.0
    for k in range(len(maps.lattice)):
        value, nodes = maps.multinomials[k], maps.shifted_nodes[cell, k].reshape(dim + 1, dim)
        for corner in range(dim + 1):
            value *= powers[maps.lattice[k, corner], corner]
        for corner in range(dim + 1):
            for axis in range(dim):
                tangent[corner, axis] += value * nodes[corner, axis]


def _coordinate_gradients(tangent: np.ndarray, dim: int, degree: int, gradients: np.ndarray) -> None:
    """By cofactors, of the cell's edges padded to three dimensions."""
    edges = np.empty((3, 3))
    for k in range(3):
        for axis in range(3):
            edges[k, axis] = float(k == axis)
            if k < dim and axis < dim:
                edges[k, axis] = degree * (tangent[k + 1, axis] - tangent[0, axis])
    determinant = 0.0
    for axis in range(dim):
        determinant += edges[0, axis] * _cofactor(edges, 0, axis)
    for axis in range(dim):
        gradients[0, axis] = 0.0
        for k in range(dim):
            gradients[k + 1, axis] = _cofactor(edges, k, axis) / determinant
            gradients[0, axis] -= gradients[k + 1, axis]


def _cofactor(matrix: np.ndarray, i: int, j: int) -> float:
    below, further = matrix[(i + 1) % 3], matrix[(i + 2) % 3]
    return below[(j + 1) % 3] * further[(j + 2) % 3] - below[(j + 2) % 3] * further[(j + 1) % 3]
