"""How a cycle's frequency follows a parameter that also moves its crossings, its resets or its pauses.

Along the legs the phase gains Z·∂f/∂p. At a crossing, with the gap h and the new state R, it gains

    Z⁺·∂R/∂p + (Z⁻ - Z⁺∇R)·f⁻ (∂h/∂p) / (∇h·f⁻) - ω ∂(pause)/∂p.
"""

import numpy as np

from femphase.analysis.observables.variation import Variation
from femphase.dynamics.cycle.limit_cycle import LimitCycle
from femphase.dynamics.cycle.vector_field import VectorField, vector_field
from femphase.model.model import sde_of


def gains_in_a_turn(cycle: LimitCycle, variation: Variation) -> np.ndarray:
    """The phase gained at each node and then at each crossing. The model is in the cycle's own variables."""
    loop, units, field = cycle.orbit.loop, cycle.orbit.units, vector_field(sde_of(variation.model))
    curve, response = loop.curve, loop.without_pauses(cycle.response)
    varied = [VectorField(sde) for sde in variation.equations]
    # At a value such as 0, a switch can drop out of the equations.
    if any(len(one.switching.switches) != len(field.switching.switches) for one in varied):
        return np.full(len(curve.times) + len(loop.crossings), np.nan)
    slopes = variation.quotient(*(one.one_sided.drift(loop.at_nodes, units) for one in varied))
    gains = list(curve.period * curve.weights * (slopes * response.at_nodes).sum(axis=1))
    for crossing, passage, (drift, _), low, high, before, after in zip(
        loop.crossings,
        loop.passages(field),
        loop.drifts_at_crossings(field, units),
        *(loop.passages(one) for one in varied),
        response.values[curve.leg_ends, -1],
        response.starts[np.roll(curve.breaks, -1)],
    ):
        earlier = variation.quotient(low.gap, high.gap) / (passage.normal @ drift)
        longer = variation.quotient(*(one.switching.pause_after(crossing.firings) for one in varied))
        moved = after @ variation.quotient(low.landing, high.landing)
        gains.append(moved + (before - after @ passage.slopes) @ drift * earlier - cycle.frequency * longer)
    return np.array(gains)
