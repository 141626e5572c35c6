"""A diagram's points as rows of numbers, in the model's own variables."""

from typing import NamedTuple

import numpy as np

from femphase.dynamics.continuation.arclength import Change
from femphase.dynamics.continuation.cycles import FINE, Periodic
from femphase.dynamics.continuation.diagram import Piece
from femphase.dynamics.continuation.rests import Rest
from femphase.dynamics.cycle.conserved import ConservedSums
from femphase.dynamics.cycle.limit_cycle import phase_response
from femphase.model.model import has_noise, sde_with
from femphase.runtime.angles import TURN

# One cycle in so many is solved again on a finer mesh, to see the periods' error.
_CHECKED = 10


class CycleRow(NamedTuple):
    value: float
    period: float
    cv: float
    is_stable: bool
    box: np.ndarray  # (2, variables)


class RestRow(NamedTuple):
    value: float
    is_stable: bool
    state: np.ndarray


def cycle_rows(piece: Piece[Periodic], sums: ConservedSums) -> list[CycleRow]:
    """A bifurcation's own row is not stable, and nor is that of a Hopf point, which has no amplitude."""
    marginal, rows = {change.point for change in piece.changes if change.is_located}, []
    for point in piece.points:
        is_stable = not point.unstable and point not in marginal
        states = sums.expanded(point.curve.within_elements(np.linspace(0, 1, 41)))
        box = np.array([states.min(axis=(0, 1)), states.max(axis=(0, 1))])
        rows.append(CycleRow(point.value, point.period, _cv(point) if is_stable else np.nan, is_stable, box))
    first, last = ([_hopf_row(piece.tips[side], sums)] if side in piece.tips else [] for side in (0, -1))
    return [*first, *rows, *last]


def _hopf_row(hopf: Change[Rest], sums: ConservedSums) -> CycleRow:
    rest = hopf.point
    period = TURN / abs(rest.exponents[hopf.rank].imag)
    return CycleRow(rest.value, period, np.nan, False, np.tile(sums.expanded(rest.state), (2, 1)))


def _cv(point: Periodic) -> float:
    """To the lowest order in the noise, one turn's time has the variance ∫|Z·g|² dt / ω²."""
    family, curve = point.family, point.curve
    if not has_noise(family.model.with_parameters(**{family.name: point.value})):
        return 0.0
    noise = sde_with(family.model, family.name, point.value).drift_and_noise(curve.at_nodes.T, point.units)[1]
    try:
        response = phase_response(family.field(point.value), point.orbit)
    except np.linalg.LinAlgError:  # as on a canard, where the response is beyond all bounds
        return np.nan
    along = np.einsum("na,asn->ns", response.at_nodes, noise)
    return float(np.sqrt(curve.period * curve.weights @ (along**2).sum(axis=1)) / TURN)


def rest_rows(piece: Piece[Rest], sums: ConservedSums) -> list[RestRow]:
    marginal = {change.point for change in piece.changes if change.is_located}
    return [
        RestRow(point.value, not point.unstable and point not in marginal, sums.expanded(point.state))
        for point in piece.points
    ]


def period_error(piece: Piece[Periodic]) -> float:
    """How far a finer mesh moves the branch: in the period, or in the parameter against its scale."""
    errors = [0.0]
    for point in piece.points[_CHECKED // 2 :: _CHECKED] or piece.points[:1]:
        if finer := point.remeshed(FINE):
            moved = abs(finer.value - point.value) / point.family.scale(point.value)
            errors.append(max(abs(finer.period / point.period - 1), moved))
    return max(errors)
