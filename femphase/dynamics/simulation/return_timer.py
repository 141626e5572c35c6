"""Ends each path when it has made one more turn from a section, and sums a control variate on the way.

A section is a level of a function that gains 1 per turn, so backward excursions count properly.

The control variate is M = ∫ ∇θ · g dW, with the phase θ in turns. By Itô's formula, time / period + M is
constant over the paths from one isochron to the next. With H the Hessian of θ, a step adds

    (∇θ + h H f / 2) · g ΔW + ((g ΔW)ᵀ H (g ΔW) - h tr(gᵀ H g)) / 2,

whose mean is zero whatever θ is. On control variates for diffusions, see "Truncated control variates for
weak approximation schemes", arXiv:1701.00273, and the work that its introduction cites.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from femphase.dynamics.simulation.first_passage import approach, passage
from femphase.dynamics.simulation.formulas import (
    TINY,
    Vector,
    columns,
    dot,
    least,
    named,
    plus,
    rows_of,
    scaled,
    times,
    total,
    where,
)
from femphase.dynamics.simulation.step import Here, Rule, Step
from femphase.model.expression import Node, apply, symbol

# In turns, at a coarseness of 1. Longer kicks defeat the control variate, and cost more paths than they save
# steps. The drift must gain well under half a turn, for turns to be counted.
_LARGEST_KICK, _LARGEST_GAIN = 0.022, 0.03


class Reading(NamedTuple):
    """Where a path is at the end of a step."""

    turns: Node  # from the section, up to whole turns
    gap: Callable[[Node], Node]  # how far the section is still ahead, given the turns made
    slope: Vector  # the gradient along which that gap closes
    gradient: Vector  # of θ
    hessian: Vector  # of θ, row by row; or empty


class ReturnTimer(Rule):
    """It leaves `has_returned`, the `return_time` and the `control` variate."""

    def __init__(self, read: Callable[[Step], Reading], period: float) -> None:
        self._read, self._period = read, period

    @staticmethod
    def given() -> dict[str, float]:
        return {"gap": 1.0}

    def longest_step(self, here: Here) -> Node:
        slope, gradient = (named(name, len(here.state)) for name in ("slope", "gradient"))
        return least(
            # A first step of no length takes the first reading.
            where(symbol("steps") > 0, math.inf, 0),
            approach(here, symbol("gap"), slope),
            here.coarseness * _LARGEST_KICK**2 / (here.variance_along(gradient) + TINY),
            here.coarseness * _LARGEST_GAIN * self._period,
        )

    def act(self, step: Step) -> None:
        reading, before, start = self._read(step), symbol("turns"), step.here.time
        expected = before + step.waiting / self._period
        turns = reading.turns - apply("floor", reading.turns - expected + 0.5)
        gap = reading.gap(turns)
        has_returned, share = passage(step, symbol("gap"), gap, named("slope", len(step.end)))
        step.assignments |= {
            "turns": turns,
            "gap": gap,
            "control": symbol("control") + where(step.is_taken, _martingale(step, bool(reading.hessian)), 0),
            "has_returned": symbol("has_returned") + has_returned,
            "return_time": where(
                has_returned, start + share * (step.end_time - start), symbol("return_time")
            ),
            **columns("slope", reading.slope),
            **columns("gradient", reading.gradient),
            **columns("hessian", reading.hessian),
        }
        step.stops.append(has_returned)


def _martingale(step: Step, has_hessian: bool) -> Node:
    here, h, kick, dim = step.here, step.length, step.kick, len(step.kick)
    gradient = named("gradient", dim)
    if not has_hessian:
        return dot(gradient, kick)
    hessian, g = rows_of(named("hessian", dim**2), dim), here.noise
    trace = total(
        hessian[a][b] * g[a][s] * g[b][s] for a in range(dim) for b in range(dim) for s in g[a] if s in g[b]
    )
    halfway = plus(gradient, scaled(1 / 2, times(hessian, plus(scaled(h, here.drift), kick))))
    return dot(halfway, kick) - h * trace / 2
