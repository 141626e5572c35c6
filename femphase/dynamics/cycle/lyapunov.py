"""Two periodic Lyapunov equations across a cycle: for the Hessian of its phase, and for the noise's spread.

    H' = -JᵀH - HJ - Σ_k Z_k ∇∇f_k,    H f = Z';            C' = JC + CJᵀ + 2D.

Neither has a unique periodic solution along the flow. So each is solved within the isochrons, under the
projection Π = 1 - f Zᵀ/ω, which commutes with the linearised flow. Both are then of one form: going from
node to node, forward or backward, X ← Φᵀ X Φ + ∫ Φ(s)ᵀ S Φ(s) ds, with Φ a propagator and S a source.
A crossing is one more such step, of no duration, whose propagator is the saltation matrix.
"""

from collections.abc import Callable, Iterator

import numpy as np

from femphase.dynamics.cycle.limit_cycle import LimitCycle
from femphase.dynamics.cycle.radau import CLEARANCE, RADAU, Radau
from femphase.dynamics.cycle.vector_field import VectorField
from femphase.meshing.triangulation import chunks
from femphase.runtime.cores import in_parallel

Matrices = Callable[[np.ndarray], np.ndarray]
_RULE = Radau(3)
_ENTRIES = 1_000_000


def phase_hessian(field: VectorField, cycle: LimitCycle) -> np.ndarray:
    """H at the nodes."""
    loop, units = cycle.orbit.loop, cycle.orbit.units
    response, scale = loop.without_pauses(cycle.response), np.outer(units, units)

    def source(times: np.ndarray) -> np.ndarray:
        return loop.smooth(field).curvature(loop.at(times), response(times), units) * scale

    def along(times: np.ndarray) -> np.ndarray:
        """The part that H f = Z' fixes."""
        z, turning = response(times) / cycle.frequency, response(times, 1)
        half = turning - z * (loop.curve(times, 1) * turning).sum(axis=1, keepdims=True) / 2
        return half[:, :, None] * z[:, None] + z[:, :, None] * half[:, None]

    jumps = [scale * jump for jump in _hessians_before_crossings(field, cycle, along)]
    across = _periodic(field, cycle, source, jumps, is_hessian=True) / scale
    return loop.with_pauses(loop.curve.like(across + along(loop.curve.times))).at_nodes


def _hessians_before_crossings(
    field: VectorField, cycle: LimitCycle, after: Matrices
) -> Iterator[np.ndarray]:
    """Given H just after each. The phase does not jump on the surface, which fixes H along it."""
    loop, curve = cycle.orbit.loop, cycle.orbit.loop.curve
    response, following = loop.without_pauses(cycle.response), np.roll(curve.breaks, -1)
    drifts = loop.drifts_at_crossings(field, cycle.orbit.units)
    for crossing, passage, (drift, _), last, first in zip(
        loop.crossings, loop.passages(field), drifts, curve.leg_ends, following
    ):
        z_before, z_after = response.values[last, -1], response.starts[first]
        bends, normal = field.switching.bends(crossing, curve.values[last, -1]), passage.normal
        speed, turning = normal @ drift, response(curve.times[RADAU.stages * last + RADAU.stages - 1], 1)
        on_surface = _congruence(passage.slopes, after(curve.edges[[first]] + CLEARANCE * curve.period)[0])
        on_surface += np.tensordot(
            np.append((z_before - z_after @ passage.slopes) @ drift / speed, z_after), bends, 1
        )
        half = np.outer(normal / speed, turning - (turning @ drift) * normal / speed / 2)
        yield _congruence(np.eye(field.dim) - np.outer(drift, normal) / speed, on_surface) + half + half.T


def spread(field: VectorField, cycle: LimitCycle, diffusion: Matrices) -> np.ndarray:
    """C at the nodes: the covariance of the states on each isochron, given D as a function of states."""
    loop, scale = cycle.orbit.loop, np.outer(cycle.orbit.units, cycle.orbit.units)
    jumps = [0 * scale] * len(loop.crossings)
    found = _periodic(field, cycle, lambda times: 2 * diffusion(loop.curve(times)) / scale, jumps, False)
    return loop.with_pauses(loop.curve.like(scale * found), is_held=True).at_nodes


def _periodic(
    field: VectorField, cycle: LimitCycle, source: Matrices, jumps: list[np.ndarray], is_hessian: bool
) -> np.ndarray:
    """In the orbit's units. H looks ahead along the linearised flow, and C looks back along its adjoint.

    `jumps` holds the source at each crossing.
    """
    loop, units, dim = cycle.orbit.loop, cycle.orbit.units, field.dim
    curve, response = loop.curve, loop.without_pauses(cycle.response)

    def oriented(matrices: np.ndarray) -> np.ndarray:
        return matrices if is_hessian else _transposed(matrices)

    def jacobian(times: np.ndarray) -> np.ndarray:
        return oriented(loop.smooth(field).linearised(loop.at(times), units, curve.period))

    def projection(times: np.ndarray) -> np.ndarray:
        heading, z = curve(times, 1) / units, response(times) * units
        return oriented(
            np.eye(dim) - heading[:, :, None] * (z / (heading * z).sum(axis=1, keepdims=True))[:, None]
        )

    def projected_source(times: np.ndarray) -> np.ndarray:
        return _congruence(projection(times), source(times))

    # The nodes, and the start of each leg.
    firsts = RADAU.stages * curve.breaks
    times = np.insert(curve.times, firsts, curve.edges[curve.breaks] + CLEARANCE * curve.period)
    firsts = firsts + np.arange(len(firsts))
    crossings = np.roll(firsts, -1) - 1 if is_hessian else -1 - np.roll(firsts, -1)
    times = times if is_hessian else times[::-1]
    steps = np.diff(times, append=times[0] + (1 if is_hessian else -1) * curve.period)
    propagators, integrals = np.empty((2, len(times), dim, dim))

    def fill(part: slice) -> None:
        propagator, integrals[part] = _intervals(jacobian, projected_source, times[part], steps[part])
        propagators[part] = propagator @ projection(times[part])

    in_parallel(fill, chunks(len(times), 4 * dim**2, _ENTRIES))
    for k, saltation, jump in zip(crossings, loop.saltations(field, units), jumps):
        across = projection(times[[k]])[0]
        propagators[k], integrals[k] = oriented(saltation) @ across, _congruence(across, jump)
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
    return np.delete(integrals if is_hessian else integrals[::-1], firsts, axis=0)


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
