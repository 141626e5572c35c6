"""The multifrontal method on one branch of a dissection, in compiled loops.

A branch has thousands of fronts, each too small to be worth a call from Python. Every cell is a front, so the
first step is static condensation (Wilson, Int. J. Numer. Methods Eng. 8, 1974). A front F with own (o) and
border (b) unknowns keeps the LU factors of F_oo beside F_ob, and then F_bo F_oo⁻¹.
"""

from typing import NamedTuple

import numpy as np

from femphase.fem.linalg.dissection import Dissection, halves_of
from femphase.runtime.jit.fortran import dgemm, dgemv, dgetrf, dgetrs
from femphase.runtime.jit.loops import compiled


class CellMatrices(NamedTuple):
    """The matrix S (Σ of the cells' matrices) S, with S = diag(scaling), plus 1 on the diagonal at `pin`."""

    dofs: np.ndarray
    matrices: np.ndarray
    scaling: np.ndarray
    pin: int
    pinned_cell: int  # one that holds the pin, or -1


class Spans(NamedTuple):
    """For each unknown, where its first and its last cell stand in the dissection."""

    first: np.ndarray
    last: np.ndarray


class _Fronts(NamedTuple):
    """By part, from the branch's root. A front's unknowns, its own first, start in `pool` at its offset."""

    pool: np.ndarray
    offsets: np.ndarray
    owns: np.ndarray
    sizes: np.ndarray
    shelves: np.ndarray  # where its Schur complement waits on the stack


class _Factors(NamedTuple):
    entries: np.ndarray
    starts: np.ndarray  # of each front's entries
    pivots: np.ndarray


class Subtree:
    """Its vectors hold its `own` unknowns, in the order of their elimination, and then its `border`."""

    def __init__(self, tree: Dissection, root: int, spans: Spans, dofs: np.ndarray) -> None:
        parts = slice(root, root + 2 * (tree.stops[root] - tree.starts[root]) - 1)
        self._tree = Dissection(tree.cells, tree.starts[parts], tree.stops[parts])
        counts = self._tree.stops - self._tree.starts
        # Room that is never written to takes no memory.
        pool, own = (np.empty(cells * dofs.shape[1], np.int32) for cells in (counts.sum(), counts[0]))
        fronts = _Fronts(pool, *np.empty((4, len(counts)), int))
        self._numbers = np.zeros(len(spans.first), np.int32)
        _find_unknowns(self._tree, spans, dofs, fronts, own, self._numbers)
        start, end = fronts.offsets[0] + fronts.owns[0], fronts.offsets[0] + fronts.sizes[0]
        self.own, self.border = own[: fronts.owns.sum()].astype(int), pool[start:end].astype(int)
        self._numbers[np.append(self.own, self.border)] = np.arange(len(self.own) + len(self.border))
        self._fronts, self._widest = fronts._replace(pool=self._numbers[pool[:end]]), fronts.sizes.max()

    def factorise(self, matrix: CellMatrices) -> np.ndarray:
        """It returns the Schur complement on the border."""
        fronts, border = self._fronts, len(self.border)
        lengths = fronts.owns * (2 * fronts.sizes - fronts.owns)
        pivots, places = np.empty((2, len(self.own) + border), np.int32)
        self._factors = _Factors(np.empty(lengths.sum()), np.cumsum(lengths) - lengths, pivots)
        stack = np.empty((fronts.shelves + (fronts.sizes - fronts.owns) ** 2).max())
        scratch = _Scratch(stack, np.empty(self._widest**2), places, np.empty(self._widest, np.int32))
        if _factorise(self._tree, fronts, matrix, self._numbers, self._factors, scratch):
            raise np.linalg.LinAlgError("a pivot is zero")
        del self._numbers
        return stack[: border**2].reshape(border, border)

    def forward(self, x: np.ndarray, transposed: bool) -> None:
        _forward(self._fronts, self._factors, x, transposed, np.empty(self._widest))

    def backward(self, x: np.ndarray, transposed: bool) -> None:
        _backward(self._fronts, self._factors, x, transposed, np.empty(self._widest))


class _Scratch(NamedTuple):
    stack: np.ndarray
    front: np.ndarray
    places: np.ndarray  # of each unknown in the front at hand
    targets: np.ndarray  # the places of one summand's unknowns


def _own_of(fronts: _Fronts, part: int) -> np.ndarray:
    return fronts.pool[fronts.offsets[part] : fronts.offsets[part] + fronts.owns[part]]


def _border_of(fronts: _Fronts, part: int) -> np.ndarray:
    return fronts.pool[fronts.offsets[part] + fronts.owns[part] : fronts.offsets[part] + fronts.sizes[part]]


@compiled
def _find_unknowns(
    tree: Dissection, spans: Spans, dofs: np.ndarray, fronts: _Fronts, own: np.ndarray, seen: np.ndarray
) -> None:
    """An unknown is eliminated in the smallest part that holds all its cells."""
    filled, eliminated, stacked = 0, 0, 0
    for part in range(len(tree.starts) - 1, -1, -1):
        start, stop, unknowns = tree.starts[part], tree.stops[part], fronts.pool[filled:]
        if stop - start == 1:
            size = _append_unseen(unknowns, 0, dofs[tree.cells[start]], seen, part + 1)
        else:
            first, second = halves_of(tree, part)
            size = _append_unseen(unknowns, 0, _border_of(fronts, first), seen, part + 1)
            size = _append_unseen(unknowns, size, _border_of(fronts, second), seen, part + 1)
            stacked = fronts.shelves[second]
        owned = 0
        for k in range(size):
            unknown = unknowns[k]
            if start <= spans.first[unknown] and spans.last[unknown] < stop:
                unknowns[k], unknowns[owned] = unknowns[owned], unknown
                own[eliminated + owned] = unknown
                owned += 1
        fronts.offsets[part], fronts.owns[part], fronts.sizes[part] = filled, owned, size
        fronts.shelves[part] = stacked
        filled += size
        eliminated += owned
        stacked += (size - owned) * (size - owned)


def _append_unseen(unknowns: np.ndarray, size: int, new: np.ndarray, seen: np.ndarray, mark: int) -> int:
    for k in range(len(new)):
        if seen[new[k]] != mark:
            seen[new[k]], unknowns[size] = mark, new[k]
            size += 1
    return size


@compiled
def _factorise(
    tree: Dissection,
    fronts: _Fronts,
    matrix: CellMatrices,
    numbers: np.ndarray,
    factors: _Factors,
    scratch: _Scratch,
) -> int:
    """It returns 1 if the matrix is singular."""
    failure = np.empty(1, np.int32)
    for part in range(len(tree.starts) - 1, -1, -1):
        own, size = fronts.owns[part], fronts.sizes[part]
        front, border = scratch.front[: size * size].reshape(size, size), size - own
        for k in range(size * size):
            scratch.front[k] = 0.0
        for k in range(size):
            scratch.places[fronts.pool[fronts.offsets[part] + k]] = k
        if tree.stops[part] - tree.starts[part] == 1:
            _add_cell(front, matrix, tree.cells[tree.starts[part]], numbers, scratch)
        else:
            first, second = halves_of(tree, part)
            _add_complement(front, fronts, first, scratch)
            _add_complement(front, fronts, second, scratch)
        if own:
            pivots = factors.pivots[_own_of(fronts, part)[0] :]
            dgetrf(own, own, front, size, pivots, failure)
            if failure[0]:
                return 1
            dgetrs("N", own, border, front, size, pivots, front[own:], size, failure)
            upper, lower, rest = front[0, own:], front[own:], scratch.front[own * size + own :]
            dgemm("N", "N", border, border, own, -1.0, upper, size, lower, size, 1.0, rest, size)
        kept, complement = factors.entries[factors.starts[part] :], scratch.stack[fronts.shelves[part] :]
        _copy(scratch.front[: own * size], kept)
        for row in range(border):
            _copy(front[own + row, :own], kept[own * (size + row) :])
            _copy(front[own + row, own:], complement[border * row :])
    return 0


def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for k in range(len(source)):
        target[k] = source[k]


def _add_cell(
    front: np.ndarray, matrix: CellMatrices, cell: int, numbers: np.ndarray, scratch: _Scratch
) -> None:
    dofs, targets = matrix.dofs[cell], scratch.targets
    for k in range(len(dofs)):
        targets[k] = scratch.places[numbers[dofs[k]]]
    for i in range(len(dofs)):
        factor = matrix.scaling[dofs[i]]
        for j in range(len(dofs)):
            front[targets[i], targets[j]] += matrix.matrices[cell, i, j] * factor * matrix.scaling[dofs[j]]
    if cell == matrix.pinned_cell:
        place = scratch.places[numbers[matrix.pin]]
        front[place, place] += 1.0


def _add_complement(front: np.ndarray, fronts: _Fronts, half: int, scratch: _Scratch) -> None:
    unknowns, targets = _border_of(fronts, half), scratch.targets
    complement = scratch.stack[fronts.shelves[half] :][: len(unknowns) * len(unknowns)].reshape(
        len(unknowns), len(unknowns)
    )
    for k in range(len(unknowns)):
        targets[k] = scratch.places[unknowns[k]]
    for i in range(len(unknowns)):
        for j in range(len(unknowns)):
            front[targets[i], targets[j]] += complement[i, j]


@compiled
def _forward(fronts: _Fronts, factors: _Factors, x: np.ndarray, transposed: bool, change: np.ndarray) -> None:
    failure = np.empty(1, np.int32)
    for part in range(len(fronts.owns) - 1, -1, -1):
        own, size, border = fronts.owns[part], fronts.sizes[part], _border_of(fronts, part)
        if own:
            first, entries = _own_of(fronts, part)[0], factors.entries[factors.starts[part] :]
            if transposed:
                dgetrs("N", own, 1, entries, size, factors.pivots[first:], x[first:], own, failure)
                dgemv("N", size - own, own, 1.0, entries[own:], size, x[first:], 1, 0.0, change, 1)
            else:
                dgemv("T", own, size - own, 1.0, entries[own * size :], own, x[first:], 1, 0.0, change, 1)
            for k in range(len(border)):
                x[border[k]] -= change[k]


@compiled
def _backward(fronts: _Fronts, factors: _Factors, x: np.ndarray, transposed: bool, known: np.ndarray) -> None:
    failure = np.empty(1, np.int32)
    for part in range(len(fronts.owns)):
        own, size, border = fronts.owns[part], fronts.sizes[part], _border_of(fronts, part)
        if own:
            first, entries = _own_of(fronts, part)[0], factors.entries[factors.starts[part] :]
            for k in range(len(border)):
                known[k] = x[border[k]]
            if transposed:
                dgemv("N", own, size - own, -1.0, entries[own * size :], own, known, 1, 1.0, x[first:], 1)
            else:
                dgemv("T", size - own, own, -1.0, entries[own:], size, known, 1, 1.0, x[first:], 1)
                dgetrs("T", own, 1, entries, size, factors.pivots[first:], x[first:], own, failure)
