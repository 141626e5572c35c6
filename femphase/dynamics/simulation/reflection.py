"""A straight walk through the simplices of a track, with oblique reflection at the walls.

What is left of a move v at a wall with normal n is mirrored along the conormal c = g gᵀ n:

    v' = v - 2 (v · n) / (c · n) c

Each wall facet is thus taken for a half-space. On such schemes, see Gobet, "Euler schemes and
half-space approximation for the simulation of diffusion in a domain", ESAIM: Probability and
Statistics 5 (2001), 261-297.
"""

from functools import cache

import numpy as np

from femphase.model.compiled.routines import Routine
from femphase.runtime.jit.loops import compiled
from femphase.runtime.jit.translation import doubles_at
from femphase.runtime.jit.values import ArrayKind

# Guards against a walk without end, as in a sharp corner. Their values are arbitrary.
_MOST_FACETS, _MOST_REFLECTIONS = 100_000, 30
# A barycentric coordinate this little below zero is taken for rounding.
_ROUNDING = 1e-11
# This share of the normal takes over from the conormal, where no noise crosses the wall.
_NORMAL_SHARE = 1e-9
_NO_FACET = -1


def _first_exit(dim: int, facets: np.ndarray, x: np.ndarray, move: np.ndarray) -> tuple[int, float]:
    """The facet through which the move leaves the simplex, and the share of the move up to there."""
    facet, share = _NO_FACET, 1.0
    for corner in range(dim + 1):
        start, change = facets[corner, dim], 0.0
        for a in range(dim):
            start += facets[corner, a] * x[a]
            change += facets[corner, a] * move[a]
        if change < 0 and start + change < -_ROUNDING and max(start, 0.0) < -change * share:
            facet, share = corner, max(start, 0.0) / -change
    return facet, share


def _reflect(
    dim: int, normal: np.ndarray, diffusion: np.ndarray, move: np.ndarray, conormal: np.ndarray
) -> None:
    size = 1e-100
    for a in range(dim):
        size += _NORMAL_SHARE * diffusion[a * dim + a]
    move_across = conormal_across = 0.0
    for a in range(dim):
        conormal[a] = size * normal[a]
        for b in range(dim):
            conormal[a] += diffusion[a * dim + b] * normal[b]
        move_across += move[a] * normal[a]
        conormal_across += conormal[a] * normal[a]
    for a in range(dim):
        move[a] -= 2 * move_across / conormal_across * conormal[a]


@cache
def walk(dim: int) -> Routine:
    """From a table's address and length, a simplex, the periodic axis, x, the move and g gᵀ; to the simplex,
    the shift along that axis, and the new x. For each facet of each simplex, the table holds its barycentric
    coordinate as gradient and constant, the simplex beyond it or -1, and the shift on passing it.
    """
    inputs, outputs = 4 + 2 * dim + dim**2, 2 + dim

    @compiled
    def walk_each_lane(rows: np.ndarray, count: int) -> None:
        diffusion = np.empty(dim * dim)
        x, move, conormal = np.empty(dim), np.empty(dim), np.empty(dim)
        for lane in range(count):
            cells, cell, axis = int(rows[1, lane]), int(rows[2, lane]), int(rows[3, lane])
            entries = doubles_at(int(rows[0, lane]), cells * (dim + 1) * (dim + 3))
            table = entries.reshape(cells, dim + 1, dim + 3)
            for a in range(dim):
                x[a], move[a] = rows[4 + a, lane], rows[4 + dim + a, lane]
            shift, reflections = 0.0, 0
            for _ in range(_MOST_FACETS):
                facets = table[cell]
                facet, share = _first_exit(dim, facets, x, move)
                for a in range(dim):
                    x[a] += share * move[a]
                    move[a] *= 1 - share
                if facet == _NO_FACET or reflections > _MOST_REFLECTIONS:
                    break
                if facets[facet, dim + 1] >= 0:
                    cell = int(facets[facet, dim + 1])
                    x[axis] += facets[facet, dim + 2]
                    shift += facets[facet, dim + 2]
                else:
                    reflections += 1
                    for k in range(dim * dim):
                        diffusion[k] = rows[4 + 2 * dim + k, lane]
                    _reflect(dim, facets[facet], diffusion, move, conormal)
            rows[inputs, lane], rows[inputs + 1, lane] = cell, shift
            for a in range(dim):
                rows[inputs + 2 + a, lane] = x[a]

    return Routine(walk_each_lane.code(ArrayKind("double", 2), "i64"), outputs)
