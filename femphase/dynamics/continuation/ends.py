"""How a branch of cycles ends: in a Hopf point, in a shorter cycle, or in an endless period."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from femphase.dynamics.continuation.arclength import Change, Stride, walk_from
from femphase.dynamics.continuation.cycles import FINE, SMALLEST, Periodic
from femphase.dynamics.continuation.rests import Rest
from femphase.dynamics.cycle.orbit import Orbit
from femphase.dynamics.cycle.switching import FREE
from femphase.dynamics.survey.equilibria import find_equilibria

# A period that has grown this many times may be on its way to infinity, and is given up at the second.
_LONG, _ENDLESS = 2.0, 1e5
# Against its scale, the parameter has all but stopped if it moves this little while the period grows by this
# factor: enough to look for a saddle-node; and enough to give a homoclinic's value.
_SLOWING, _STOPPED, _LONGER = 1e-4, 1e-6, 1.2
# In the cycle's units: how near it passes an equilibrium that it ends on.
_BY_A_SADDLE, _BY_A_SADDLE_NODE = 1e-2, 5e-2
# Paces of a state that is close by an equilibrium, and of one that is there but for rounding.
_CREEPING, _AT_REST = 5e-2, 1e-9
_ALMOST_DOUBLED = 5e-3
# An equilibrium is followed for so many steps, to find the bifurcation beside it.
_FEW_STEPS = 12


@dataclass(frozen=True)
class Bifurcation:
    """The error is against the parameter's scale."""

    kind: str
    value: float
    error: float


def cause_to_end(steps: list[Stride[Periodic]]) -> str:
    start, end = steps[-1].start, steps[-1].end
    if end.amplitude < min(SMALLEST, start.amplitude):
        return "hopf"
    if end.novelty < min(_ALMOST_DOUBLED, start.novelty):
        return "doubled"
    if (_free_switches_crossed(end) & ~_free_switches_crossed(steps[0].start)).any():
        return "switch"
    shortest = min(step.start.period for step in steps)
    if end.period < _LONG * shortest or end.period < start.period:
        return ""
    is_stopped = is_slowing(steps) and (_last_progress(steps) < _STOPPED or end.paces.min() < _AT_REST)
    is_endless = is_stopped or end.period > _ENDLESS * shortest or _snic(steps) is not None
    return "endless" if is_endless else ""


def _free_switches_crossed(point: Periodic) -> np.ndarray:
    """Those of the drift that the cycle crosses with no element's end on them."""
    switching, crossings = point.family.field(point.value).switching, point.loop.crossings
    is_free = switching.in_drift & (crossings[0].sides == FREE if crossings else True)
    # A guard round a 0/0 is so narrow that no two nodes lie within it.
    sides = switching.sides_at(point.curve.at_nodes)
    return is_free & ((sides != np.median(sides, axis=0)).sum(axis=0) > 1)


def endless_period(steps: list[Stride[Periodic]]) -> Bifurcation | None:
    """Its kind, if the equilibrium that the cycle ends on was found."""
    if snic := _snic(steps):
        return snic
    end, progress = steps[-1].end, _last_progress(steps)
    beside = _rests_beside(end, end.value, _BY_A_SADDLE) if is_slowing(steps) else []
    if not any(rest.is_saddle for rest in beside):
        return None
    value = (end.remeshed(FINE) or end).value
    return Bifurcation("homoclinic", value, 2 * progress + abs(value - end.value) / end.family.scale(value))


def is_slowing(steps: list[Stride[Periodic]]) -> bool:
    """Both the parameter and the cycle's slowest state have all but stopped. A canard's state has not."""
    return _last_progress(steps) < _SLOWING and bool(steps[-1].end.paces.min() < _CREEPING)


def _last_progress(steps: list[Stride[Periodic]]) -> float:
    """How far the parameter ranged while the period last grew by a fifth."""
    end, values = steps[-1].end, [steps[-1].end.value]
    for step in reversed(steps):
        values.append(step.start.value)
        if _LONGER * step.start.period < end.period:
            return float(np.ptp(values) / end.family.scale(end.value))
    return np.inf


def _snic(steps: list[Stride[Periodic]]) -> Bifurcation | None:
    """Before a saddle-node on the cycle, the squared frequency falls to zero along a straight line."""
    start, end = steps[-1].start, steps[-1].end
    if not is_slowing(steps) or end.period <= start.period:
        return None
    left = (end.value - start.value) / ((end.period / start.period) ** 2 - 1)
    for rest in _rests_beside(end, end.value + 3 * left, _BY_A_SADDLE_NODE):
        toward = rest if rest.slope * left < 0 else rest.reversed()
        change = change_beside(toward, lambda change: change.step.turns)
        if change and abs(change.point.value - end.value - left) < abs(left) / 2:
            return Bifurcation("snic", change.point.value, 0.0)
    return None


def _rests_beside(point: Periodic, value: float, distance: float) -> list[Rest]:
    """The equilibria at this value of the parameter that lie by the cycle's slowest state."""
    curve, family = point.curve, point.family
    slowest = np.abs(curve(curve.times, 1) / point.units).max(axis=1).argmin()
    # The slowest state lies between two that are about to meet, where the Jacobian is singular.
    starts = curve.at_nodes[(slowest + np.array([0, -30, -10, -3, 3, 10, 30])) % len(curve.times)]
    found = [one.point for one in find_equilibria(family.quiet_sde(value), starts, point.units)]
    near = [x for x in found if (np.abs(family.offsets(x, starts[0])) < distance * point.units).all()]
    return [rest for x in near if (rest := Rest.near(family, value, x, point.units))]


def change_beside(rest: Rest, is_wanted: Callable[[Change[Rest]], bool]) -> Change[Rest] | None:
    """The first change of stability within a few steps, if it is of the kind that is wanted."""

    def ending(steps: list[Stride[Rest]]) -> str:
        return "found" if len(steps) >= _FEW_STEPS or steps[-1].end.unstable != rest.unstable else ""

    changes = (change for step in walk_from(rest, ending).steps[-1:] for change in step.changes())
    return next((change for change in changes if change.is_located and is_wanted(change)), None)


def rest_within(point: Periodic) -> Rest | None:
    """The equilibrium that a tiny cycle surrounds."""
    return Rest.near(point.family, point.value, point.curve.weights @ point.curve.at_nodes, point.sizes)


def halved(point: Periodic) -> Periodic | None:
    """The cycle that this one nearly goes round twice."""
    loop = point.loop.first_part(2, point.curve.shift / 2).landed(point.family.field(point.value))
    return Periodic.on(point.family, point.value, Orbit(loop, point.sizes, np.empty(0)))
