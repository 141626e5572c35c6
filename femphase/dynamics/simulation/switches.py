"""Steps that shrink as a path nears a switch, so that none passes over a brief pulse or an event."""

from collections.abc import Sequence

import numpy as np

from femphase.dynamics.simulation.first_passage import approach
from femphase.dynamics.simulation.formulas import least, where
from femphase.dynamics.simulation.step import Here, Rule
from femphase.model.events import gap_of, switches_in
from femphase.model.expression import ZERO, Node, apply, gradients, substituted, symbol, symbols
from femphase.model.sde import Sde

# The shortest step, as a share of the usual one at a coarseness of 1. Noise delays an event by its square
# root.
_SHORTEST = 1e-5


def shortest_step(here: Here) -> Node:
    return _SHORTEST * here.coarseness * here.usual_step


def step_toward(switches: Sequence[Node], names: Sequence[str], here: Here) -> Node:
    limits = []
    for switch in (switch for switch in switches if switch.op != "=="):
        slopes = gradients([gap_of(switch)], names)[0]
        graphs = [gap_of(switch), *(slopes.get(k, ZERO) for k in range(len(names)))]
        gap, *gradient = substituted(graphs, dict(zip(map(symbol, names), here.state)))
        if switch.op == "floor":
            gap = gap - apply("floor", gap + 0.5)
        toward = [where(gap > 0, -slope, slope) for slope in gradient]
        # A flag may rest exactly on its level, which it then never nears.
        can_move = abs(here.speed_along(toward)) + here.variance_along(toward) > 0
        limits.append(where(can_move, approach(here, abs(gap), toward, shortest_step(here)), np.inf))
    return least(np.inf, *limits)


class TimedSwitches(Rule):
    """Those of the drift and the noise that only the last variables, which keep the time, bring about."""

    def __init__(self, sde: Sde, clocks: int) -> None:
        graphs = [*(sde.drift_graphs or ()), *(g for row in sde.noise_graphs or () for g in row)]
        self._names, timed = sde.names, set(sde.names[sde.dim - clocks :])
        self._switches = [one for one in switches_in(graphs, sde.names[-1:]) if symbols([one]) <= timed]

    def longest_step(self, here: Here) -> Node:
        return step_toward(self._switches, self._names, here)
