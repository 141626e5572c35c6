"""A curved mesh cut into small straight simplices, fine enough that a phase is nearly linear in each."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from femphase.fem.field import batched
from femphase.fem.space import Space
from femphase.meshing import simplex
from femphase.meshing.refine import split
from femphase.meshing.triangulation import Triangulation, fineness
from femphase.runtime.errors import InputError

# Empirical budgets: simplices at first, by dimension; then triangles and rounds of bisection.
_SIMPLICES = {1: 4_000, 2: 20_000, 3: 300_000}
_MOST_TRIANGLES, _ROUNDS = 250_000, 14
# Empirical, in turns: the most that the phase may change along an edge; and how far it may be from linear,
# on an edge that the section crosses and on any other, where only the control variate suffers.
_LARGEST_GAIN, _SECTION_BEND, _BEND = 0.04, 1e-4, 1.5e-3


def straight_simplices(mesh: Triangulation) -> Triangulation:
    """Those of each cell stand together, in the order of the cells. Their corners are not sorted."""
    dim, parts = mesh.dim, fineness(mesh, _SIMPLICES[mesh.dim])
    space = Space(mesh, parts)
    lattice = simplex.lattice_points(dim, parts)
    small = simplex.subdivision(dim, parts)
    vertices = space.dofs[:, small].reshape(-1, dim + 1)
    corners = np.moveaxis(mesh.positions(lattice), 0, -1)[:, small].reshape(-1, dim + 1, dim)
    facet_middles = lattice[small[:, simplex.facet_corners(dim)]].mean(axis=2)
    walls = (mesh.walls[:, None, None] * (facet_middles < 1e-12)).max(axis=3).reshape(-1, dim + 1)
    rows, facing = np.nonzero(walls)
    on_wall = batched(mesh.positions_at, rows // len(small), facet_middles[rows % len(small), facing]).T
    corners = corners + _moves_off_the_hole(vertices, corners, rows, facing, on_wall)[vertices]
    _, determinants = planes_of(corners)
    _, reference_determinants = planes_of(lattice[small][..., 1:])
    upright = np.sign(determinants).reshape(len(mesh), -1) * np.sign(reference_determinants)
    if np.ptp(upright, axis=1).any():
        raise InputError(
            "This mesh has curved cells too thin to follow paths through. Pass its domain instead."
        )
    turns = space.turns[:, small].reshape(-1, dim + 1)
    return replace(mesh, cells=vertices, turns=turns, walls=walls, nodes=corners, degree=1)


def _moves_off_the_hole(
    vertices: np.ndarray, corners: np.ndarray, rows: np.ndarray, facing: np.ndarray, on_wall: np.ndarray
) -> np.ndarray:
    """Moves of the vertices that bring chords which cut into a hole back to where the fields exist."""
    dim = corners.shape[2]
    facets = simplex.facet_corners(dim)[facing]
    planes, _ = planes_of(corners[rows])
    inward = planes[np.arange(len(rows)), facing, :dim]
    inward /= np.linalg.norm(inward, axis=1, keepdims=True)
    sag = ((on_wall - corners[rows[:, None], facets].mean(axis=1)) * inward).sum(axis=1)
    depth, heading = np.zeros(vertices.max() + 1), np.zeros((vertices.max() + 1, dim))
    ends = vertices[rows[:, None], facets]
    # The margin of 30% is empirical.
    np.maximum.at(depth, ends, 1.3 * sag[:, None])
    np.add.at(heading, ends[sag > 1e-14], inward[sag > 1e-14, None])
    return depth[:, None] * heading / (np.linalg.norm(heading, axis=1, keepdims=True) + 1e-300)


def vertex_points(straight: Triangulation) -> np.ndarray:
    points = np.empty((straight.cells.max() + 1, straight.dim))
    points[straight.cells] = straight.corners
    return points


def resolving(straight: Triangulation, turns_at: Callable[[np.ndarray], np.ndarray]) -> Triangulation:
    """Triangles bisected until they follow a phase, given in turns from the section at local points."""
    straight = straight.sorted()
    first, second = np.array(simplex.EDGES[2]).T
    values = turns_at(vertex_points(straight))
    examined = 0
    for _ in range(_ROUNDS):
        # Only an edge at a new vertex can be new.
        cell, side = np.nonzero(straight.cells[:, second] >= examined)
        edges, once = np.unique(straight.edges[cell, side], return_index=True)
        cell, side = cell[once], side[once]
        tail, head = first[side], second[side]
        start = wrapped(values[straight.cells[cell, tail]])
        stop = wrapped(values[straight.cells[cell, head]])
        middle = turns_at((straight.corners[cell, tail] + straight.corners[cell, head]) / 2)
        early, late = wrapped(middle - start), wrapped(stop - middle)
        gain = np.abs(early) + np.abs(late)
        allowed = np.where(np.abs(start) <= 1.5 * gain, _SECTION_BEND, _BEND)
        marked = np.zeros(straight.edges.max() + 1, bool)
        marked[edges] = (gain > _LARGEST_GAIN) | (np.abs(late - early) / 2 > allowed)
        if marked.sum() < 10 or len(straight) + 2 * marked.sum() > _MOST_TRIANGLES:
            break
        examined = len(values)
        straight = split(straight, marked)
        values = np.append(values, turns_at(vertex_points(straight)[examined:]))
    return straight


def wrapped(turns: np.ndarray) -> np.ndarray:
    """Less the nearest whole number."""
    return turns - np.round(turns)


def planes_of(corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Barycentric coordinates (simplices, corner, dim + 1) as gradient and constant; and determinants."""
    inverse, determinants = simplex.invert((corners[:, 1:] - corners[:, :1]).T)
    gradients = simplex.barycentric(inverse).transpose(2, 0, 1)
    constants = np.eye(corners.shape[1])[0] - np.einsum("nkx,nx->nk", gradients, corners[:, 0])
    return np.concatenate([gradients, constants[..., None]], axis=2).copy(order="C"), determinants
