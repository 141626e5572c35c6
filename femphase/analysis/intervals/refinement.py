"""Estimates and dual-weighted residuals for the moments of the interval, as in phase.py for the period.

The time to fire falls to zero in a layer at the threshold, which the phase does not have. So the mesh of
the phase is refined further. The higher order is kept, with the distance between the orders as its error.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from femphase.analysis.intervals.first_passage import FirstPassage
from femphase.fem.adaptivity.loop import Attempt
from femphase.fem.adaptivity.marking import Indicator, dual_weighted_residuals, indicator
from femphase.meshing import simplex
from femphase.meshing.triangulation import Triangulation


@dataclass(frozen=True)
class PassagePair:
    mesh: Triangulation
    low: FirstPassage
    high: FirstPassage
    mean_error: float  # relative
    deviation_error: float  # against the mean
    correlation_error: float


def attempt_intervals(
    passage_on: Callable[[Triangulation, int], FirstPassage],
    tol: float,
    order: int,
    mesh: Triangulation,
    _: PassagePair | None,
) -> Attempt[PassagePair]:
    low, high = passages = [passage_on(mesh, degree) for degree in (order, order + 1)]
    lags = max(len(low.correlations), len(high.correlations))
    coarse, fine = (np.pad(one.correlations, (0, lags - len(one.correlations))) for one in passages)
    deviations = np.sqrt(np.abs([low.variance, high.variance]))
    pair = PassagePair(
        mesh,
        low,
        high,
        mean_error=abs(low.mean / high.mean - 1),
        deviation_error=float(np.ptp(deviations) / abs(high.mean)),
        correlation_error=float(np.abs(coarse - fine).max(initial=0)),
    )
    excess = max(pair.mean_error, pair.deviation_error, pair.correlation_error) / tol
    return Attempt(pair, excess, lambda: _indicators(pair, min(excess, 1 / tol)) if excess > 1 else [])


def _indicators(pair: PassagePair, excess: float) -> list[Indicator]:
    """The second moment errs by its own residual under the occupation, and the first's under the age."""
    low, high, space = pair.low, pair.high, pair.high.space
    raising = simplex.regrading(space.mesh.dim, low.space.degree, space.degree).T
    found = []
    for coarse, fine, dual in (
        (low.second, high.second, high.occupation),
        (low.first, high.first, high.aged),
    ):
        residual = space.apply(high.generator.matrices, fine[space.dofs] - coarse[low.space.dofs] @ raising)
        errors = dual_weighted_residuals(space, residual, dual[space.dofs])
        shares, roughness = indicator(space, errors, excess / 2, fine[space.dofs], dual[space.dofs])
        # A cover has several copies of each cell.
        shares, roughness = shares.reshape(-1, len(pair.mesh)), roughness.reshape(-1, *pair.mesh.edges.shape)
        found.append(
            Indicator(shares.sum(axis=0), roughness[shares.argmax(axis=0), np.arange(len(pair.mesh))])
        )
    return found
