"""Least-squares collocation: the c and ω that minimise the mean of (LΘ - ω)² over sampled states.

Splines overlap only their three neighbours, so the normal equations are block-banded but for their
corners. Numbering the splines from both ends in turn folds the corners into the band.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded

from femphase.fitting.paths.splines import OVERLAP
from femphase.fitting.paths.tube import TubeEquation
from femphase.fitting.paths.tube_phase import BATCH, Basis, TubePhase
from femphase.meshing.triangulation import chunks

# Tikhonov's term, against each unknown's own weight. It fixes the free constant, and idle monomials.
_RIDGE = 1e-10


@dataclass
class NormalEquations:
    """Weighted sums over the states, for the columns Lφ of the basis functions φ."""

    blocks: np.ndarray  # (splines, 4, monomials, monomials): each spline with itself and the next three
    borders: np.ndarray  # (splines, monomials, 2): with 1 and with Lψ
    corner: np.ndarray  # 1 with itself, and with Lψ

    @classmethod
    def empty(cls, basis: Basis) -> "NormalEquations":
        splines, count = len(basis.splines), len(basis.monomials)
        return cls(np.zeros((splines, OVERLAP, count, count)), np.zeros((splines, count, 2)), np.zeros(2))

    def __iadd__(self, other: "NormalEquations") -> "NormalEquations":
        self.blocks += other.blocks
        self.borders += other.borders
        self.corner += other.corner
        return self

    def add(self, basis: Basis, equation: TubeEquation, weights: np.ndarray) -> None:
        count, spans = len(basis.monomials), basis.splines.spans(equation.angle)
        # A kick may have carried a state to where the model is undefined.
        sound = np.flatnonzero(np.isfinite(equation.drift.sum(axis=1) + equation.diffusion.sum(axis=(1, 2))))
        order = sound[np.argsort(spans[sound], kind="stable")]
        for span, rows in enumerate(
            np.split(order, np.searchsorted(spans[order], np.arange(1, len(self.blocks))))
        ):
            members = (span + np.arange(OVERLAP)) % len(self.blocks)
            for part in chunks(len(rows), 1, BATCH):
                chosen = TubeEquation(*(values[rows[part]] for values in equation))
                terms, roots = basis.under_generator(chosen), np.sqrt(weights[rows[part]])
                columns = ((roots[:, None, None] * terms.splines) @ terms.monomials).reshape(len(roots), -1)
                sides = np.column_stack([roots, roots * chosen.drift[:, 0]])
                products = (columns.T @ columns).reshape(OVERLAP, count, OVERLAP, count)
                for first, spline in enumerate(members):
                    self.blocks[spline, : OVERLAP - first] += products[first, :, first:].swapaxes(0, 1)
                self.borders[members] += (columns.T @ sides).reshape(OVERLAP, count, 2)
                self.corner += roots @ sides

    def truncated(self, count: int) -> "NormalEquations":
        """Those of the first monomials alone."""
        return NormalEquations(self.blocks[..., :count, :count], self.borders[:, :count], self.corner)

    def solve(self, basis: Basis) -> tuple[TubePhase, float]:
        """The phase and ω."""
        splines, count = self.borders.shape[:2]
        places = np.minimum(2 * np.arange(splines), 2 * (splines - np.arange(splines)) - 1)
        diagonal = np.einsum("kmm->km", self.blocks[:, 0])
        scaling = (diagonal + 1e-12 * diagonal.max(axis=1, keepdims=True) + 1e-300) ** -0.5
        band = np.zeros(((2 * OVERLAP - 1) * count, splines * count), order="F")
        row, column = np.indices((count, count))
        for spline, offset in np.ndindex(splines, OVERLAP):
            other = (spline + offset) % splines
            rows, columns = places[spline] * count + row, places[other] * count + column
            block = scaling[spline, :, None] * self.blocks[spline, offset] * scaling[other]
            band[np.abs(rows - columns), np.minimum(rows, columns)] = block
        band[0] = 1 + _RIDGE
        sides = np.empty_like(self.borders)
        sides[places] = scaling[..., None] * self.borders
        factor = cholesky_banded(band, lower=True, overwrite_ab=True, check_finite=False)
        solved = cho_solve_banded((factor, True), sides.reshape(-1, 2), check_finite=False)
        per_frequency, for_angle = np.moveaxis(scaling[..., None] * solved.reshape(sides.shape)[places], 2, 0)
        with_one = self.borders[..., 0]
        frequency = (self.corner[1] - (with_one * for_angle).sum()) / (
            self.corner[0] - (with_one * per_frequency).sum()
        )
        return TubePhase(basis, frequency * per_frequency - for_angle), float(frequency)
