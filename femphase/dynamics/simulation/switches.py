"""Steps that shrink as a path nears a switch, so that none passes over a brief pulse or an event."""

from collections.abc import Iterator, Sequence

import numpy as np

from femphase.dynamics.simulation.first_passage import approach
from femphase.dynamics.simulation.formulas import Vector, greatest, least, where
from femphase.dynamics.simulation.step import Here, Rule, Step
from femphase.model.events import gap_of, switches_in
from femphase.model.expression import ZERO, Node, apply, gradients, substituted, symbol, symbols
from femphase.model.sde import Sde

# The shortest step, as a share of the usual one at a coarseness of 1. Noise delays an event by its square
# root.
_SHORTEST = 1e-5
# No Brownian bridge tests these steps for a crossing, so their noise spans only this share of the gap.
_NOISE_SHARE = 0.22
# The fewest in a forcing cycle, at a coarseness of 1.
STEPS_PER_CYCLE = 40
# Toward a timed switch, a step goes this share of the way. An instant is this share of the usual step, and
# this share of the clock's reading.
_OF_THE_WAY, _INSTANT, _ROUNDING = 0.95, 1e-7, 1e-13


def shortest_step(here: Here) -> Node:
    return _SHORTEST * here.coarseness * here.usual_step


def _gaps(switches: Sequence[Node], names: Sequence[str], state: Vector) -> Iterator[tuple[Node, Vector]]:
    """How far the state is from each, and the gradient along which it would near it."""
    for switch in (switch for switch in switches if switch.op != "=="):
        slopes = gradients([gap_of(switch)], names)[0]
        graphs = [gap_of(switch), *(slopes.get(k, ZERO) for k in range(len(names)))]
        gap, *gradient = substituted(graphs, dict(zip(map(symbol, names), state)))
        if switch.op == "floor":
            above = gap - apply("floor", gap)
            yield from ((above, [-slope for slope in gradient]), (1 - above, gradient))
        else:
            yield abs(gap), [where(gap > 0, -slope, slope) for slope in gradient]


def step_toward(switches: Sequence[Node], names: Sequence[str], here: Here) -> Node:
    limits = []
    for gap, toward in _gaps(switches, names, here.state):
        # A flag may rest exactly on its level, which it then never nears.
        can_move = abs(here.speed_along(toward)) + here.variance_along(toward) > 0
        limits.append(where(can_move, approach(here, gap, toward, shortest_step(here), _NOISE_SHARE), np.inf))
    return least(np.inf, *limits)


class TimedSwitches(Rule):
    """Those of the drift and the noise that only the last variables, which keep the time, bring about.

    A step across one would be rejected however short it is, if the jump moves a variable that is all but 0.
    So steps only near it, and the clock is then set past it.
    """

    def __init__(self, sde: Sde, clocks: int, longest: float = np.inf) -> None:
        self._longest = longest
        graphs = [*(sde.drift_graphs or ()), *(g for row in sde.noise_graphs or () for g in row)]
        self._names, timed = sde.names, set(sde.names[sde.dim - clocks :])
        self._switches = [one for one in switches_in(graphs, sde.names[-1:]) if symbols([one]) <= timed]

    def _time_left(self, here: Here, state: Vector) -> Node:
        speeds = (
            (gap, here.speed_along(toward)) for gap, toward in _gaps(self._switches, self._names, state)
        )
        return least(np.inf, *(where(speed > 0, gap / speed, np.inf) for gap, speed in speeds))

    @staticmethod
    def _instant(here: Here) -> Node:
        return _INSTANT * here.usual_step + _ROUNDING * abs(here.state[-1]) / here.drift[-1]

    def longest_step(self, here: Here) -> Node:
        toward = greatest(_OF_THE_WAY * self._time_left(here, here.state), self._instant(here))
        return least(toward, self._longest)

    def act(self, step: Step) -> None:
        if self._switches:
            instant = self._instant(step.here)
            is_due = step.is_taken * (self._time_left(step.here, step.end) < 2 * instant)
            step.end = [*step.end[:-1], step.end[-1] + where(is_due, 3 * instant * step.here.drift[-1], 0)]
