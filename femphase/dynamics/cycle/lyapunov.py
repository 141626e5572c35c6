"""Two periodic Lyapunov equations across a cycle: for the Hessian of its phase, and for the noise's spread.

    H' = -JᵀH - HJ - Σ_k Z_k ∇∇f_k,    H f = Z';            C' = JC + CJᵀ + 2D.

Neither has a unique periodic solution along the flow. So each is solved within the isochrons, under the
projection Π = 1 - f Zᵀ/ω, which commutes with the linearised flow. Both are then of one form: going from
node to node, forward or backward, X ← Φᵀ X Φ + ∫ Φ(s)ᵀ S Φ(s) ds, with Φ a propagator and S a source.
"""

from collections.abc import Callable

import numpy as np

from femphase.dynamics.cycle.limit_cycle import LimitCycle
from femphase.dynamics.cycle.radau import Radau
from femphase.dynamics.cycle.vector_field import VectorField
from femphase.meshing.triangulation import chunks

Matrices = Callable[[np.ndarray], np.ndarray]
_RULE = Radau(3)
_ENTRIES = 1_000_000


def phase_hessian(field: VectorField, cycle: LimitCycle) -> np.ndarray:
    """H at the nodes."""
    curve, units = cycle.states, cycle.orbit.units

    def source(times: np.ndarray) -> np.ndarray:
        return field.curvature(curve(times), cycle.response(times), units) * np.outer(units, units)

    across = _periodic(field, cycle, source, is_hessian=True) / np.outer(units, units)
    z, turning = cycle.response.at_nodes / cycle.frequency, cycle.response(curve.times, 1)
    mixed = (turning - z * (curve(curve.times, 1) * turning).sum(axis=1, keepdims=True) / 2)[:, :, None] * z[
        :, None
    ]
    return across + mixed + mixed.swapaxes(1, 2)


def spread(field: VectorField, cycle: LimitCycle, diffusion: Matrices) -> np.ndarray:
    """C at the nodes: the covariance of the states on each isochron, given D as a function of states."""
    scale = np.outer(cycle.orbit.units, cycle.orbit.units)
    return scale * _periodic(
        field, cycle, lambda times: 2 * diffusion(cycle.states(times)) / scale, is_hessian=False
    )


def _periodic(field: VectorField, cycle: LimitCycle, source: Matrices, is_hessian: bool) -> np.ndarray:
    """In the orbit's units. H looks ahead along the linearised flow, and C looks back along its adjoint."""
    curve, units, dim = cycle.states, cycle.orbit.units, field.dim

    def oriented(matrices: np.ndarray) -> np.ndarray:
        return matrices if is_hessian else _transposed(matrices)

    def jacobian(times: np.ndarray) -> np.ndarray:
        return oriented(field.jacobian(curve(times), units) * (units / units[:, None]))

    def projection(times: np.ndarray) -> np.ndarray:
        heading, z = curve(times, 1) / units, cycle.response(times) * units
        return oriented(
            np.eye(dim) - heading[:, :, None] * (z / (heading * z).sum(axis=1, keepdims=True))[:, None]
        )

    def projected_source(times: np.ndarray) -> np.ndarray:
        return _congruence(projection(times), source(times))

    times = curve.times if is_hessian else curve.times[::-1]
    steps = np.diff(times, append=times[0] + (1 if is_hessian else -1) * cycle.period)
    propagators, integrals = np.empty((2, len(times), dim, dim))
    for part in chunks(len(times), 4 * dim**2, _ENTRIES):
        propagator, integrals[part] = _intervals(jacobian, projected_source, times[part], steps[part])
        propagators[part] = propagator @ projection(times[part])
    whole, total = np.eye(dim), np.zeros((dim, dim))
    for propagator, integral in zip(propagators[::-1], integrals[::-1]):
        whole, total = whole @ propagator, _congruence(propagator, total) + integral
    # Smith's iteration sums over all later turns, by doubling their number.
    for _ in range(60):
        whole, total = whole @ whole, total + _congruence(whole, total)
        if not np.abs(whole).max() > 1e-9:
            break
    for k in range(len(times) - 1, -1, -1):
        total = integrals[k] = _congruence(propagators[k], total) + integrals[k]
    return integrals if is_hessian else integrals[::-1]


def _intervals(
    jacobian: Matrices, source: Matrices, starts: np.ndarray, steps: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each interval's propagator, and its integral of the source.

    The quadrature misses a fast variable's decay at the start. It does so too with J and S frozen there,
    where the exact integral is known, and that error is taken off.
    """
    times = starts[:, None] + steps[:, None] * np.append(0, _RULE.nodes)
    j, s = (
        values.reshape(*times.shape, *values.shape[1:])
        for values in (jacobian(times.ravel()), source(times.ravel()))
    )
    durations = np.abs(steps)
    propagator, integral = _quadrature(j[:, 1:], s[:, 1:], durations)
    stiff = np.abs(j[:, 0]).sum(axis=2).max(axis=1) * durations > 1
    if stiff.any():
        frozen = j[stiff, :1].repeat(_RULE.stages, axis=1)
        integral[stiff] += _frozen_integral(j[stiff, 0], s[stiff, 0], durations[stiff])
        integral[stiff] -= _quadrature(frozen, s[stiff, :1], durations[stiff])[1]
    return propagator, integral


def _quadrature(j: np.ndarray, s: np.ndarray, durations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    stages = _RULE.solved(lambda part: j[part], durations, j.shape[-1])
    return stages[:, -1], np.einsum("k,i,kiab->kab", durations, _RULE.weights, _congruence(stages, s))


def _frozen_integral(j: np.ndarray, s: np.ndarray, durations: np.ndarray) -> np.ndarray:
    """∫ exp(tJ)ᵀ S exp(tJ) dt, by the quadrature on a short part, and doubling."""
    doublings = int(np.log2((np.abs(j).sum(axis=2).max(axis=1) * durations).max())) + 2
    propagator, integral = _quadrature(
        j[:, None].repeat(_RULE.stages, axis=1), s[:, None], durations / 2**doublings
    )
    for _ in range(doublings):
        propagator, integral = propagator @ propagator, integral + _congruence(propagator, integral)
    return integral


def _transposed(matrices: np.ndarray) -> np.ndarray:
    return matrices.swapaxes(-1, -2)


def _congruence(by: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    return _transposed(by) @ matrices @ by
