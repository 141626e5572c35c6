"""The threshold and the reset of an integrate-and-fire model, as a rule for the stepper."""

import numpy as np

from femphase.dynamics.simulation.events import Events
from femphase.dynamics.simulation.first_passage import approach, passage
from femphase.dynamics.simulation.formulas import Vector, all_finite, columns, greatest, where
from femphase.dynamics.simulation.step import Here, Rule, Step
from femphase.model.compiled.lanes import Lanes
from femphase.model.expression import Node, number, substituted, symbol
from femphase.model.reset import Reset
from femphase.model.sde import Sde


class Firing(Rule):
    def __init__(self, reset: Reset) -> None:
        self._reset = reset
        self._gradient = [number(reset.sense * (a == reset.axis)) for a in range(len(reset.names))]

    def _gap(self, state: Vector) -> Node:
        return self._reset.sense * (self._reset.level - state[self._reset.axis])

    def longest_step(self, here: Here) -> Node:
        return approach(here, self._gap(here.state), self._gradient)

    def act(self, step: Step) -> None:
        reset, start = self._reset, step.here.state
        has_fired, share = passage(step, self._gap(start), self._gap(step.end), self._gradient)
        spike = [before + share * (after - before) for before, after in zip(start, step.end)]
        spike[reset.axis] = number(reset.level)
        landing = substituted(reset.new_state, dict(zip(map(symbol, reset.names), spike)))
        lands_well = (self._gap(landing) > 0) * all_finite(landing)
        misfires = where(lands_well, 0, has_fired)
        step.end = [
            where(has_fired, where(misfires, *pair), end) for *pair, end in zip(spike, landing, step.end)
        ]
        step.has_fired, step.waiting = has_fired, has_fired * reset.refractory
        step.end_time = where(has_fired, step.here.time + share * step.length + step.waiting, step.end_time)
        step.assignments["misfired"] = greatest(symbol("misfired"), misfires)
        step.stops.append(misfires)

    def check(self, lanes: Lanes) -> None:
        if (misfired := lanes["misfired"] > 0).any():
            states = [lanes[name][misfired] for name in columns("state", self._reset.names)]
            self._reset.landings(np.column_stack(states))


def firing_rules(sde: Sde) -> list[Rule]:
    """None, for a model with no threshold and no events."""
    if sde.firing is not None:
        return [Firing(sde.firing)]
    return [Events(sde.events, sde.names, is_strict=True)] if sde.events else []
