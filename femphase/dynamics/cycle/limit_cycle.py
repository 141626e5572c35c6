"""A stable cycle γ, resolved to full accuracy together with the gradient Z of its phase.

With J the Jacobian along γ, Z is the periodic solution of the adjoint equation Z' = -JᵀZ with Z·f = ω.
See Ermentrout and Terman, Mathematical Foundations of Neuroscience (Springer, 2010), chapter 8. At a crossing
with the saltation matrix S, it jumps by Z⁻ = SᵀZ⁺. Through a pause, in which nothing moves the state, it is
0.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from femphase.dynamics.cycle.orbit import Orbit, converged_orbit, refined
from femphase.dynamics.cycle.radau import CLEARANCE, RADAU, PeriodicCurve, node_times
from femphase.dynamics.cycle.vector_field import VectorField

TURN = 2 * np.pi
# The roughness of successive meshes. The period's error falls far faster, with the ninth power of their size.
_ROUGHNESS = (1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 1e-9)
# The mesh is refined until the period and the response have changed by less than this.
_PERIOD_CHANGE, _RESPONSE_CHANGE = 1e-8, 3e-4
# Of all elements' matrices together.
_MOST_ENTRIES = 6e7


@dataclass(frozen=True, eq=False)
class LimitCycle:
    """Time runs from the start of the mesh; phase zero comes at the time `origin`."""

    orbit: Orbit
    response: PeriodicCurve
    origin: float
    period_error: float  # relative
    response_error: float  # against the largest response

    @property
    def period(self) -> float:
        return self.orbit.period

    @property
    def frequency(self) -> float:
        return TURN / self.period

    @property
    def states(self) -> PeriodicCurve:
        return self.orbit.states

    def time_of(self, phases: np.ndarray) -> np.ndarray:
        return self.origin + phases / self.frequency


def limit_cycle(field: VectorField, rough: Orbit, tol: float) -> LimitCycle:
    orbit, response = rough, phase_response(field, rough)
    period_error = response_error = 1.0
    for target in _ROUGHNESS:
        largest = _largest(response, orbit.units)
        roughness = np.maximum(orbit.roughness, (response.roughness / largest).max(axis=1) / 3)
        guess = refined(orbit.loop, roughness, target)
        if guess.curve.values.size * field.dim > _MOST_ENTRIES:
            break
        finer = converged_orbit(field, guess, orbit.sizes, 1e-13)
        if finer is None:
            break
        finer_response = phase_response(field, finer)
        curve, heading = finer.loop.curve, finer.loop.curve(finer.loop.curve.times, 1)
        change = finer_response.at_nodes - response(_same_places(curve, orbit.loop.curve))
        # Z·f is constant, unless a function hides a jump of the drift, which no Jacobian shows.
        defect = (finer_response.at_nodes * heading).sum(axis=1) * finer.period / TURN - 1
        period_error = abs(finer.period / orbit.period - 1) + 1e-13
        response_error = float(max(np.abs(change / largest).max(), curve.weights @ np.abs(defect)))
        orbit, response = finer, finer_response
        if (
            period_error < min(_PERIOD_CHANGE, tol / 2)
            and response_error < _RESPONSE_CHANGE
            and target <= tol / 10
        ):
            break
    return LimitCycle(orbit, orbit.loop.with_pauses(response), _origin(orbit), period_error, response_error)


def _same_places(curve: PeriodicCurve, other: PeriodicCurve) -> np.ndarray:
    """The times on the other curve that match this one's nodes, leg by leg."""
    if not len(curve.breaks):
        return curve.times
    own, others = (np.append(one.edges[one.breaks], one.period) for one in (curve, other))
    return np.interp(curve.times, own, others)


def _largest(response: PeriodicCurve, units: np.ndarray) -> np.ndarray:
    """Each variable's largest response; but one that is all but zero is measured against the others."""
    return np.maximum(np.abs(response.at_nodes).max(axis=0), 1e-3 / units)


def phase_response(field: VectorField, orbit: Orbit) -> PeriodicCurve:
    """On the orbit's loop, by collocation backward in time, in which direction the adjoint is stable."""
    loop, curve, units, dim = orbit.loop, orbit.loop.curve, orbit.units, field.dim
    states, elements = curve.within_elements(1 - RADAU.nodes)[::-1], np.arange(len(curve.durations))[::-1]

    def transposed_jacobians(part: slice) -> np.ndarray:
        matrices = loop.smooth(field).linearised(
            loop.with_sides(states[part], elements[part]), units, curve.period
        )
        return matrices.swapaxes(1, 2).reshape(-1, RADAU.stages, dim, dim)

    propagators = RADAU.solved(transposed_jacobians, curve.durations[::-1], dim)
    breaks, jumps = elements[curve.leg_ends][::-1], [jump.T for jump in loop.saltations(field, units)[::-1]]
    for element, jump in zip(breaks, jumps):
        propagators[element] = propagators[element] @ jump
    monodromy = np.eye(dim)
    for element in propagators:
        monodromy = element[-1] @ monodromy
    heading = curve(np.array(CLEARANCE * curve.period), 1) / units
    heading /= np.linalg.norm(heading)
    covectors = [np.linalg.solve(np.eye(dim) - monodromy + np.outer(heading, heading), heading)]
    values = []
    for element in propagators:
        values.append(element @ covectors[-1])
        covectors.append(values[-1][-1])
    landings = np.array([jump @ covectors[element] for element, jump in zip(breaks, jumps)]).reshape(-1, dim)
    backward = PeriodicCurve(curve.durations[::-1], np.array(values) / units, 0.0, breaks, landings / units)
    response = backward.within_elements(1 - RADAU.nodes)[::-1].reshape(-1, dim)
    factor = TURN / orbit.period / (curve.weights @ (response * curve(curve.times, 1)).sum(axis=1))
    return curve.like(factor * response, factor * backward.values[elements[curve.breaks], -1])


def firing_times(orbit: Orbit) -> np.ndarray:
    """When the first event that takes place at all does so; that after the longest wait comes first."""
    loop = orbit.loop
    fired = [{event for event, _ in crossing.firings} for crossing in loop.crossings]
    if not any(fired):
        return np.empty(0)
    pauses = np.array([crossing.pause for crossing in loop.crossings])
    # The curve begins with the pause of the last crossing.
    times = loop.curve.edges[loop.curve.leg_ends + 1] + np.cumsum(np.roll(pauses, 1))
    times = times[[min(set().union(*fired)) in events for events in fired]]
    return np.roll(times, -np.diff(times, prepend=times[-1] - orbit.period).argmax())


def _origin(orbit: Orbit) -> float:
    """Just after an event; or when the first angle that turns is 0; or when the first variable that moves is
    at its peak.
    """
    curve = orbit.states
    if len(firings := firing_times(orbit)):
        return float((firings[0] + CLEARANCE * curve.period) % curve.period)
    if np.any(curve.shift):
        axis = np.flatnonzero(curve.shift)[0]
        turn = abs(np.asarray(curve.shift)[axis])
        order, goal = 0, turn * np.ceil(curve.at_nodes[:, axis].min() / turn)
        time = curve.times[np.abs(curve.at_nodes[:, axis] - goal).argmin()]
    else:
        axis = (np.ptp(curve.at_nodes, axis=0) > 1e-7 * orbit.sizes).argmax()
        dense = node_times(curve.durations, np.arange(16) / 16).ravel()
        order, goal, time = 1, 0.0, dense[curve(dense)[:, axis].argmax()]
    reach = curve.durations[np.searchsorted(np.cumsum(curve.durations)[:-1], time)] / 8
    if order and len(curve.breaks):
        # A peak may be a corner, where no slope is zero.
        corner = curve.landings[:, axis].argmax()
        if curve.landings[corner, axis] >= curve(dense)[:, axis].max() - 1e-12 * orbit.units[axis]:
            return float(curve.edges[curve.breaks[corner]] + CLEARANCE * curve.period)
    for _ in range(8):
        with np.errstate(all="ignore"):
            step = (curve(np.array(time), order)[axis] - goal) / curve(np.array(time), order + 1)[axis]
        time -= np.nan_to_num(step).clip(-reach, reach)
    return float(time)


def states_along(cycle: LimitCycle, count: int) -> tuple[np.ndarray, np.ndarray]:
    """States on the cycle, closer in time where it moves fast; and the share of the time that each stands
    for.
    """
    ends = np.append(0, np.cumsum(cycle.states.durations))
    measure = ends / cycle.period + np.linspace(0, 1, len(ends))
    edges = np.interp(np.linspace(0, 2, count + 1), measure, ends)
    return cycle.states((edges[1:] + edges[:-1]) / 2), np.diff(edges) / cycle.period
