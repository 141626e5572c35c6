"""A model in its own units, for when a variable's magnitude says nothing of how far it moves.

The search for attractors takes each variable's magnitude for its scale. That fails for a variable with a
large offset, and for one at 0 in unusual units. Then the search is repeated in u = (x - centre) / reach.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import matrix_balance

from femphase.dynamics.cycle.vector_field import vector_field
from femphase.dynamics.survey.attractors import SLANT, Attractor, find_attractors, on_cycle
from femphase.model.expression import ZERO, substituted, symbol
from femphase.model.sde import FunctionSde, Sde, SymbolicSde

# The distances that are tried for a reach; and how far the drift bends there, against its linear change.
_DISTANCES, _BENT = np.geomspace(1e-40, 1e40, 241), 0.3
# A magnitude within these multiples of the reach serves as well as the reach itself.
_FAIR_MAGNITUDES = (1e-4, 300)
# In reaches: beside an equilibrium, and far enough to pass a threshold.
_OFFSETS = (0.03, -0.03, 3.0, -3.0)


def reach_at(sde: Sde, state: np.ndarray) -> np.ndarray | None:
    """For each variable, about how far the drift stays linear; None if it does everywhere.

    Balancing the Jacobian gives the ratios of the units, and one search along that direction their size.
    """
    field, steps = vector_field(sde), np.where(state == 0, 1e-3, np.abs(state))
    jacobian = field.jacobian(state[None], steps)[0]
    if not np.isfinite(jacobian).all():
        return None
    balanced, (ratios, _) = matrix_balance(
        jacobian - np.diag(np.diag(jacobian)), permute=False, separate=True
    )
    rate = np.abs(balanced).max() + np.abs(np.diag(jacobian)).max()
    moves = np.outer(_DISTANCES, ratios * (1 + SLANT * np.arange(len(state)) / len(state)))
    drifts = field.drift(state + np.vstack([0 * state, moves]), steps)
    bends = np.abs((drifts[1:] - drifts[0] - moves @ jacobian.T) / ratios).max(axis=1)
    is_beyond_rounding = (moves > 1e-10 * np.abs(state)).all(axis=1) & (
        rate * _DISTANCES > 1e-10 * np.abs(drifts[0] / ratios).max()
    )
    is_bent = is_beyond_rounding & ~(bends <= _BENT * rate * _DISTANCES)
    return moves[is_bent.argmax()] if is_bent.any() else None


def attractors_in_own_units(
    sde: Sde, state: np.ndarray, is_start: bool, box: np.ndarray, periods: np.ndarray, most_steps: float
) -> list[Attractor]:
    """From a start, or from round an equilibrium. There are none if the magnitudes were fair scales."""
    # The drift's bends tell nothing of how far events take the state.
    reach = None if sde.events else reach_at(sde, state)
    if reach is None:
        return []
    is_angle = periods > 0
    centre, reach = np.where(is_angle, 0.0, state), np.where(is_angle, 1.0, reach)
    magnitudes = np.where(state == 0, 1.0, np.abs(state)) / reach
    if (is_angle | (_FAIR_MAGNITUDES[0] < magnitudes) & (magnitudes < _FAIR_MAGNITUDES[1])).all():
        return []
    offsets = np.outer([1e-4] if is_start else _OFFSETS, 1 + SLANT * np.arange(sde.dim) / sde.dim)
    box = (box - centre) / reach
    starts = ((state - centre) / reach + offsets).clip(*box)
    found = find_attractors(
        _framed(sde, centre, reach), starts, np.ones_like(starts), [], box, periods, most_steps
    )
    return [_in_given_units(attractor, centre, reach) for attractor in found]


def _framed(sde: Sde, centre: np.ndarray, reach: np.ndarray) -> Sde:
    if sde.drift_graphs is None:

        def drift(points: np.ndarray) -> np.ndarray:
            return (vector_field(sde).drift(centre + reach * points.T, reach) / reach).T

        return vector_field(
            FunctionSde(drift, lambda x: 0 * x[:, None], sde.names, False, False)
        ).without_noise
    change = {
        symbol(name): a + b * symbol(name) for name, a, b in zip(sde.names, centre.tolist(), reach.tolist())
    }
    rates = [rate / unit for rate, unit in zip(substituted(sde.drift_graphs, change), reach.tolist())]
    return SymbolicSde(rates, [[ZERO]] * sde.dim, sde.names, False, False)


def _in_given_units(attractor: Attractor, centre: np.ndarray, reach: np.ndarray) -> Attractor:
    if (orbit := attractor.orbit) is None:
        last = attractor.trajectory
        last = last and replace(last, points=centre + reach * last.points, sizes=reach * last.sizes)
        points = centre + reach * attractor.points
        return replace(attractor, points=points, scale=reach * attractor.scale, trajectory=last)
    curve = orbit.loop.curve
    landings = centre + reach * curve.landings.reshape(-1, len(centre))
    curve = replace(curve, values=centre + reach * curve.values, landings=landings)
    return on_cycle(replace(orbit, loop=replace(orbit.loop, curve=curve), sizes=reach * orbit.sizes))
