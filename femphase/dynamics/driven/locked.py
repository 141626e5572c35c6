"""A locked state with no noise. No run can tell that from a slow slip, so its orbit is solved for."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from femphase.dynamics.continuation.arclength import Stride, walk_from
from femphase.dynamics.continuation.cycles import Periodic
from femphase.dynamics.continuation.diagram import relocated
from femphase.dynamics.continuation.family import ModelFamily
from femphase.dynamics.cycle.conserved import ConservedSums
from femphase.dynamics.cycle.flow import flow_of
from femphase.dynamics.cycle.loops import cycle_near
from femphase.dynamics.cycle.orbit import Orbit, converged_orbit, refined
from femphase.dynamics.cycle.vector_field import vector_field
from femphase.dynamics.driven.paths import Turning
from femphase.dynamics.survey.backbone import without_sums
from femphase.dynamics.survey.hints import Hints
from femphase.dynamics.survey.periodicity import periods_of
from femphase.model.model import Model, sde_of
from femphase.runtime.angles import firings, middle_third

MOST_CYCLES = 16
# The path that gives the first guess makes this many times the locked state's cycles, in so many steps each.
_ROUNDS, _STEPS_PER_CYCLE = 9, 20_000
_ROUGHNESS, _RETURNED = 1e-6, 3e-6


@dataclass(frozen=True, eq=False)
class Locked:
    """The model and the orbit are in the variables that the sums leave. The last one counts the cycles."""

    model: Model
    sums: ConservedSums
    orbit: Orbit

    @property
    def cycles(self) -> int:
        return round(np.asarray(self.orbit.states.shift)[-1])

    def turns(self, counted: Turning, extremes: np.ndarray) -> int:
        curve = self.orbit.states
        if counted.axis is None:
            return sum(event == 0 for one in self.orbit.loop.crossings for event, _ in one.firings)
        if counted.period:
            return round(abs(np.asarray(curve.shift)[self.sums.kept == counted.axis][0]) / counted.period)
        low, high = middle_third(*extremes)
        return len(firings(self.sums.expanded(curve.at_nodes)[:, counted.axis], low, high))

    def states(self, shares: np.ndarray) -> np.ndarray:
        """(cycles, shares, variables), at these shares of each forcing cycle."""
        curve = self.orbit.states
        passed = np.arange(self.cycles)[:, None] + shares - curve(np.array([0.0]))[0, -1]
        found = curve((passed / self.cycles % 1 * curve.period).ravel())
        return self.sums.expanded(found).reshape(*passed.shape, -1)


def simplest_ratio(rotation: float, margin: float, most_cycles: int = MOST_CYCLES) -> Fraction | None:
    ratios = (Fraction(round(rotation * cycles), cycles) for cycles in range(1, most_cycles + 1))
    return next((ratio for ratio in ratios if abs(ratio - rotation) <= margin), None)


def locked_near(model: Model, state: np.ndarray, scale: np.ndarray, cycles: int) -> Locked | None:
    """The stable orbit that this state nears, if it repeats within a few times so many forcing cycles."""
    sums, reduced, _ = without_sums(model, Hints(tuple(state.tolist())))
    field, periods, start = vector_field(sde_of(reduced)), periods_of(reduced), state[sums.kept]
    length = _ROUNDS * cycles
    duration = length / field.drift(start[None], scale[sums.kept])[0, -1]
    path = flow_of(field).follow(start, scale[sums.kept], periods, _STEPS_PER_CYCLE * length, duration)
    if path is None or path.obstacle or (orbit := cycle_near(field, path, may_leap=False)) is None:
        return None
    for _ in range(3):
        if orbit.roughness.max() < 3 * _ROUGHNESS:
            break
        finer = refined(orbit.loop, orbit.roughness, _ROUGHNESS)
        orbit = converged_orbit(field, finer, orbit.sizes, _ROUGHNESS**2) or orbit
    return Locked(reduced, sums, orbit) if orbit.contraction < 1 else None


def settled_by_lsoda(
    model: Model, state: np.ndarray, scale: np.ndarray, cycles: int, axis: int | None
) -> tuple[np.ndarray, np.ndarray]:
    """As `DrivenPaths.settled` gives for one path."""
    field = vector_field(sde_of(model))
    duration = cycles / field.drift(state[None], scale)[0, -1]
    path = flow_of(field).follow(state, scale, periods_of(model), _STEPS_PER_CYCLE * cycles, duration)
    if path is None or path.obstacle:
        return np.full((1, len(state)), np.nan), np.zeros((2, 1))
    late = path.points[path.times >= path.times[-1] - duration / 4, axis or 0]
    return np.append(path.points[-1, :-1], path.points[-1, -1] % 1)[None], np.array(
        [[late.min()], [late.max()]]
    )


def repeats_after(model: Model, state: np.ndarray, scale: np.ndarray, cycles: int) -> bool:
    """Whether the state comes back after so many cycles, to the integrator's precision."""
    field, periods = vector_field(sde_of(model)), periods_of(model)
    duration, steps = cycles / field.drift(state[None], scale)[0, -1], _STEPS_PER_CYCLE * cycles
    for _ in range(_ROUNDS):
        if (path := flow_of(field).follow(state, scale, periods, steps, duration)) is None:
            return False
        gaps, state = path.offsets(path.points[-1], state), path.points[-1]
        if np.ptp(path.times) > 0.999 * duration and (np.abs(gaps) < _RETURNED * path.sizes).all():
            return True
    return False


def stable_range(locked: Locked, parameter: str, low: float, high: float) -> list[float | None]:
    """The values on either side at which the orbit stops being stable, or ends. None is beyond the limits."""
    family = ModelFamily(locked.model, parameter, low, high)
    first = Periodic.on(family, locked.model.parameters[parameter], locked.orbit)
    if first is None:
        return [None, None]

    def ending(steps: list[Stride[Periodic]]) -> str:
        return "unstable" if steps[-1].end.unstable else ""

    edges: list[float | None] = []
    for start in sorted((first, first.reversed()), key=lambda point: point.slope):
        walk = walk_from(start, ending)
        if walk.ending == "unstable":
            edges.append(relocated(next(walk.steps[-1].changes()))[0])
        else:
            # A spike may be lost as the orbit grazes its threshold, where the branch simply ends.
            edges.append(walk.steps[-1].end.value if walk.ending == "stuck" and walk.steps else None)
    return edges
