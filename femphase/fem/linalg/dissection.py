"""Nested dissection (George, SIAM J. Numer. Anal. 10, 1973): the cells are halved until each is alone.

Each part is halved by the plane or the cylinder that severs the fewest facets.
"""

import itertools
import math
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from femphase.meshing.triangulation import Triangulation
from femphase.runtime.jit.loops import compiled


class Dissection(NamedTuple):
    """A binary tree of parts. Part k holds `cells[starts[k]:stops[k]]`, and comes just before all its own."""

    cells: np.ndarray
    starts: np.ndarray
    stops: np.ndarray


def halves_of(tree: Dissection, part: int) -> tuple[int, int]:
    """A part of n cells heads a tree of 2n - 1 parts."""
    return part + 1, part + 2 * (tree.stops[part + 1] - tree.starts[part + 1])


_known: WeakKeyDictionary[Triangulation, Dissection] = WeakKeyDictionary()


def nested_dissection(mesh: Triangulation) -> Dissection:
    if mesh not in _known:
        sweeps, (starts, stops) = _sweeps(mesh), np.zeros((2, 2 * len(mesh) - 1), int)
        stops[0] = len(mesh)
        tree, ranks = Dissection(sweeps[0], starts, stops), np.zeros(len(mesh), int)
        _dissect(tree, sweeps, mesh.neighbours // (mesh.dim + 1), ranks, np.empty_like(ranks))
        _known[mesh] = tree._replace(cells=tree.cells.copy())
    return _known[mesh]


def _sweeps(mesh: Triangulation) -> np.ndarray:
    """The cells in order along each axis, each diagonal and the radius."""
    centers = mesh.corners.mean(axis=1)
    headings = [h for h in itertools.product((-1, 0, 1), repeat=mesh.dim) if h > (0,) * mesh.dim]
    radius = np.linalg.norm(centers[:, :2], axis=1)
    return np.argsort(np.vstack([headings @ centers.T, radius]), axis=1, kind="stable")


@compiled
def _dissect(
    tree: Dissection, sweeps: np.ndarray, neighbours: np.ndarray, ranks: np.ndarray, scratch: np.ndarray
) -> None:
    """Each sweep stays in order within each part."""
    for part in range(len(tree.starts)):
        start, stop = tree.starts[part], tree.stops[part]
        if stop - start == 1:
            continue
        least, best, middle = math.inf, 0, 0
        for sweep in range(len(sweeps)):
            _rank(sweeps[sweep], start, stop, ranks)
            cost, cut = _cheapest_cut(sweeps[sweep], start, stop, neighbours, ranks)
            if cost < least:
                least, best, middle = cost, sweep, cut
        _rank(sweeps[best], start, stop, ranks)
        for sweep in range(len(sweeps)):
            _partition(sweeps[sweep, start:stop], ranks, middle, scratch)
        tree.starts[part + 1], tree.stops[part + 1] = start, middle
        second = halves_of(tree, part)[1]
        tree.starts[second], tree.stops[second] = middle, stop


def _rank(sweep: np.ndarray, start: int, stop: int, ranks: np.ndarray) -> None:
    for position in range(start, stop):
        ranks[sweep[position]] = position


def _cheapest_cut(
    sweep: np.ndarray, start: int, stop: int, neighbours: np.ndarray, ranks: np.ndarray
) -> tuple[float, int]:
    """By the facets that it severs, weighed against the imbalance."""
    least, cut, severed = math.inf, 0, 0
    for position in range(start, stop - 1):
        for facet in range(neighbours.shape[1]):
            other = neighbours[sweep[position], facet]
            if other >= 0:
                severed += int(position < ranks[other] < stop) - int(start <= ranks[other] < position)
        balance = float(position + 1 - start) * (stop - position - 1)
        if severed + 1 < least * balance * balance:
            least, cut = (severed + 1) / (balance * balance), position + 1
    return least, cut


def _partition(cells: np.ndarray, ranks: np.ndarray, middle: int, scratch: np.ndarray) -> None:
    """Stably, with those that rank before the middle first."""
    before, after = 0, 0
    for k in range(len(cells)):
        cell = cells[k]
        cells[before], scratch[after] = cell, cell
        before += ranks[cell] < middle
        after += ranks[cell] >= middle
    for k in range(after):
        cells[before + k] = scratch[k]
