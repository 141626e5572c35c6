"""A stable cycle γ, resolved to full accuracy together with the gradient Z of its phase.

With J the Jacobian along γ, Z is the periodic solution of the adjoint equation Z' = -JᵀZ with Z·f = ω.
See Ermentrout and Terman, Mathematical Foundations of Neuroscience (Springer, 2010), chapter 8.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from femphase.dynamics.cycle.orbit import Orbit, converged_orbit, refined
from femphase.dynamics.cycle.radau import RADAU, PeriodicCurve, node_times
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
        guess = refined(orbit.states, roughness, target)
        if guess.values.size * field.dim > _MOST_ENTRIES:
            break
        finer = converged_orbit(field, guess, orbit.sizes, 1e-13)
        if finer is None:
            break
        finer_response = phase_response(field, finer)
        change = finer_response.at_nodes - response(guess.times)
        # Z·f is constant, unless the drift jumps, which no Jacobian shows.
        defect = (finer_response.at_nodes * finer.states(finer.states.times, 1)).sum(
            axis=1
        ) * finer.period / TURN - 1
        period_error = abs(finer.period / orbit.period - 1) + 1e-13
        response_error = float(max(np.abs(change / largest).max(), finer.states.weights @ np.abs(defect)))
        orbit, response = finer, finer_response
        if (
            period_error < min(_PERIOD_CHANGE, tol / 2)
            and response_error < _RESPONSE_CHANGE
            and target <= tol / 10
        ):
            break
    return LimitCycle(orbit, response, _origin(orbit), period_error, response_error)


def _largest(response: PeriodicCurve, units: np.ndarray) -> np.ndarray:
    """Each variable's largest response; but one that is all but zero is measured against the others."""
    return np.maximum(np.abs(response.at_nodes).max(axis=0), 1e-3 / units)


def phase_response(field: VectorField, orbit: Orbit) -> PeriodicCurve:
    """By collocation backward in time, in which direction the adjoint equation is stable."""
    curve, units, dim = orbit.states, orbit.units, field.dim
    times = node_times(curve.durations, 1 - RADAU.nodes)[::-1]

    def transposed_jacobians(part: slice) -> np.ndarray:
        matrices = field.jacobian(curve(times[part].ravel()), units) * (units / units[:, None])
        return matrices.swapaxes(1, 2).reshape(-1, RADAU.stages, dim, dim)

    propagators = RADAU.solved(transposed_jacobians, curve.durations[::-1], dim)
    monodromy = np.eye(dim)
    for element in propagators:
        monodromy = element[-1] @ monodromy
    heading = curve(np.array(orbit.period * (1 - 1e-15)), 1) / units
    heading /= np.linalg.norm(heading)
    covector, values = np.linalg.solve(np.eye(dim) - monodromy + np.outer(heading, heading), heading), []
    for element in propagators:
        values.append(element @ covector)
        covector = values[-1][-1]
    response = PeriodicCurve(curve.durations[::-1], np.array(values) / units)(orbit.period - curve.times)
    mean_rate = curve.weights @ (response * curve(curve.times, 1)).sum(axis=1)
    return curve.like(response * TURN / orbit.period / mean_rate)


def _origin(orbit: Orbit) -> float:
    """When the first angle that turns is 0; or else when the first variable that moves is at its peak."""
    curve = orbit.states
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
