"""The multifrontal method on a nested dissection ordering.

Each part of the dissection sums its halves into a dense front F, eliminates its own unknowns (o), and
passes on the Schur complement on its border (b), as in Duff and Reid (ACM Trans. Math. Softw. 9, 1983):

    F_bb - F_bo F_oo⁻¹ F_ob

That runs near the speed of a matrix product, which SuperLU does not. The two halves of a part are
independent, and so are the rows of a front, so both are shared among the cores. The tree's lower
branches are left to small_fronts.py.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from femphase.fem.linalg.dense import flushed, inverse_by_halves, product, strips
from femphase.fem.linalg.dissection import Dissection, halves_of, nested_dissection
from femphase.fem.linalg.small_fronts import CellMatrices, Spans, Subtree
from femphase.meshing.triangulation import Triangulation
from femphase.runtime.cores import in_parallel
from femphase.runtime.jit.loops import compiled

# By dimension, the most cellwise unknowns in a branch: its fronts then still fit the processor's cache.
_BRANCH_UNKNOWNS = {1: 100_000, 2: 60_000, 3: 6_000}


class _Complement(NamedTuple):
    """What a part passes on. The matrix ends in a row and a column of zeros, for unknowns that it lacks."""

    unknowns: np.ndarray
    matrix: np.ndarray


@dataclass(frozen=True)
class _Front:
    own: np.ndarray
    border: np.ndarray
    inverse: np.ndarray  # F_oo⁻¹
    lower: np.ndarray  # F_bo
    upper: np.ndarray  # F_oo⁻¹ F_ob
    halves: list["_Front | Subtree"]
    places: list[np.ndarray]  # of each half's border among this front's unknowns, the own ones first


class Multifrontal:
    """The large fronts are worked in the given precision, and the small ones in double."""

    def __init__(self, mesh: Triangulation, matrix: CellMatrices, precision: type) -> None:
        self._tree, self._precision = nested_dissection(mesh), precision
        self._branch_cells = max(_BRANCH_UNKNOWNS[mesh.dim] // matrix.dofs.shape[1], 1)
        spans = Spans(*np.full((2, len(matrix.scaling)), -1))
        _find_spans(self._tree, matrix.dofs, spans)
        self._root, _ = self._factorised(matrix, spans, 0)

    def __call__(self, rhs: np.ndarray, transposed: bool) -> np.ndarray:
        # Scaled to 1, since single precision has a narrow range.
        size = np.abs(rhs).max() or 1.0
        x = rhs / size
        _forward(x, transposed, self._root)
        _backward(x, transposed, self._root, x[:0])
        return size * x

    def _factorised(
        self, matrix: CellMatrices, spans: Spans, part: int
    ) -> tuple[_Front | Subtree, _Complement]:
        start, stop = self._tree.starts[part], self._tree.stops[part]
        if stop - start <= self._branch_cells:
            branch = Subtree(self._tree, part, spans, matrix.dofs)
            padded: np.ndarray = np.zeros((len(branch.border) + 1,) * 2, self._precision)
            padded[:-1, :-1] = branch.factorise(matrix)
            return branch, _Complement(branch.border, flushed(padded))
        halves, summands = zip(
            *in_parallel(partial(self._factorised, matrix, spans), halves_of(self._tree, part))
        )
        unknowns = np.union1d(*(summand.unknowns for summand in summands))
        is_own = (start <= spans.first[unknowns]) & (spans.last[unknowns] < stop)
        place_of = np.argsort(np.argsort(~is_own, kind="stable"))
        places = [place_of[np.searchsorted(unknowns, summand.unknowns)] for summand in summands]
        own, border = unknowns[is_own], unknowns[~is_own]
        inverse, lower, upper, complement = _eliminated(summands, places, len(own), len(border))
        return _Front(own, border, inverse, lower, upper, list(halves), places), _Complement(
            border, complement
        )


@compiled
def _find_spans(tree: Dissection, dofs: np.ndarray, spans: Spans) -> None:
    for position in range(len(tree.cells)):
        for k in range(dofs.shape[1]):
            unknown = dofs[tree.cells[position], k]
            spans.last[unknown] = position
            if spans.first[unknown] < 0:
                spans.first[unknown] = position


def _eliminated(
    summands: Sequence[_Complement], places: list[np.ndarray], own: int, border: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """F_oo⁻¹, F_bo, F_oo⁻¹ F_ob and the Schur complement. F itself is summed in strips, never whole."""
    sources = [np.full(own + border + 1, len(place)) for place in places]
    for source, place in zip(sources, places):
        source[place] = np.arange(len(place))

    def front_rows(rows: slice) -> np.ndarray:
        total, *others = (
            summand.matrix[source[rows]].take(source, axis=1, mode="clip")
            for summand, source in zip(summands, sources)
        )
        for other in others:
            total += other
        return total

    dtype = summands[0].matrix.dtype
    top = np.empty((own, own + border + 1), dtype)
    in_parallel(lambda rows: np.copyto(top[rows], flushed(front_rows(rows))), strips(own))
    # An explicit inverse turns all the rest into matrix products.
    inverse = inverse_by_halves(top[:, :own])
    upper = product(inverse, top[:, own:])
    top = top[:0].copy()
    lower, complement = np.empty((border + 1, own), dtype), np.empty((border + 1, border + 1), dtype)

    def eliminate(rows: slice) -> None:
        strip = front_rows(slice(own + rows.start, own + rows.stop))
        lower[rows] = strip[:, :own]
        np.matmul(flushed(lower[rows]), upper, out=complement[rows])
        np.subtract(strip[:, own:], complement[rows], out=complement[rows])

    in_parallel(eliminate, strips(border + 1))
    return inverse, lower[:-1], upper[:, :-1], complement


def _forward(x: np.ndarray, transposed: bool, front: _Front | Subtree) -> np.ndarray:
    """Forward substitution on a part's own unknowns, in place. It returns the change on its border."""
    own = len(front.own)
    load = np.append(x[front.own], np.zeros(len(front.border)))
    if isinstance(front, Subtree):
        front.forward(load, transposed)
        x[front.own] = load[:own]
        return load[own:]
    for place, change in zip(front.places, in_parallel(partial(_forward, x, transposed), front.halves)):
        load[place] += change
    load = load.astype(front.inverse.dtype)
    x[front.own] = solved = load[:own] if transposed else front.inverse @ load[:own]
    return load[own:] - (solved @ front.upper if transposed else front.lower @ solved)


def _backward(x: np.ndarray, transposed: bool, front: _Front | Subtree, border: np.ndarray) -> None:
    """Back substitution, in place, given the solution on a part's border."""
    if isinstance(front, Subtree):
        known = np.append(x[front.own], border)
        front.backward(known, transposed)
        x[front.own] = known[: len(front.own)]
        return
    load, border = (vector.astype(front.inverse.dtype) for vector in (x[front.own], border))
    solved = (load - border @ front.lower) @ front.inverse if transposed else load - front.upper @ border
    x[front.own], known = solved, np.concatenate([solved, border])
    in_parallel(lambda half: _backward(x, transposed, front.halves[half], known[front.places[half]]), (0, 1))
