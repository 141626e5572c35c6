"""Estimates and dual-weighted residuals for the moments of the interval, as in phase.py for the period.

The time to fire falls to zero in a layer at the threshold, which the phase does not have. So the mesh of
the phase is refined further. The higher order is kept, with the distance between the orders as its error.
"""

from dataclasses import dataclass

import numpy as np

from femphase.analysis.intervals.first_passage import FirstPassage
from femphase.fem.adaptivity.loop import Attempt
from femphase.fem.adaptivity.marking import Indicator, dual_weighted_residuals, indicator
from femphase.fem.assembly import assemble
from femphase.fem.phase import likely_vertex, stationary
from femphase.fem.space import Space
from femphase.meshing import simplex
from femphase.meshing.triangulation import Triangulation
from femphase.model.sde import Sde


@dataclass(frozen=True)
class PassagePair:
    sde: Sde
    pin: int
    low: FirstPassage
    high: FirstPassage
    mean_error: float  # relative
    deviation_error: float  # against the mean
    correlation_error: float


def first_passage(mesh: Triangulation, sde: Sde, degree: int, pin: int) -> FirstPassage:
    generator = assemble(Space(mesh, degree), sde)
    return FirstPassage(generator, stationary(generator, pin), sde)


def attempt_intervals(
    sde: Sde, tol: float, order: int, mesh: Triangulation, _: PassagePair | None
) -> Attempt[PassagePair]:
    pin = likely_vertex(mesh, sde)
    low, high = passages = [first_passage(mesh, sde, degree, pin) for degree in (order, order + 1)]
    lags = max(len(low.correlations), len(high.correlations))
    coarse, fine = (np.pad(one.correlations, (0, lags - len(one.correlations))) for one in passages)
    deviations = np.sqrt(np.abs([low.variance, high.variance]))
    pair = PassagePair(
        sde,
        pin,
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
        found.append(indicator(space, errors, excess / 2, fine[space.dofs], dual[space.dofs]))
    return found
