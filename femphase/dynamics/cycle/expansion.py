"""The mean frequency and the phase diffusion to first order in weak noise, and what that leaves out.

The MRT phase tends to the noise-free phase Θ₀ as the noise vanishes, and LΘ₀ = ω₀ + D:∇∇Θ₀. With means over
the cycle, on which Θ₀ has the gradient Z and the Hessian H,

    ω = ω₀ + ⟨D:H⟩,    phase diffusion = ⟨Z·DZ⟩,    Θ = Θ₀ + Θ₁(Θ₀),    Θ₁' = ⟨D:H⟩ - D:H in time.

The next order needs two more derivatives of Θ₀. Each one is taken to add the factor ε by which the first
does: the RMS change of the gradient over the paths' spread C, against the gradient, ε² = ⟨tr DHCH⟩/⟨Z·DZ⟩.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from femphase.dynamics.cycle.limit_cycle import TURN, LimitCycle
from femphase.dynamics.cycle.lyapunov import spread
from femphase.dynamics.cycle.radau import RADAU, PeriodicCurve
from femphase.dynamics.cycle.switching import Crossing, Passage
from femphase.dynamics.cycle.vector_field import VectorField, vector_field
from femphase.meshing.triangulation import chunks
from femphase.model.sde import Sde
from femphase.runtime.checks import format_point
from femphase.runtime.errors import InputError

# Factors on the estimates. With these, they cover the distance to finite elements on the planar models of
# benchmarks/weak_noise.py, at each strength of noise.
_PERIOD_SAFETY, _PHASE_SAFETY, _DIFFUSION_SAFETY = 4.0, 2.0, 6.0
# A correction of the phase that is this steep in the phase itself is no correction.
_STEEPEST = 0.5


@dataclass(frozen=True, eq=False)
class Expansion:
    """The errors are as in a `Solution`."""

    period: float
    diffusion: float
    period_error: float
    phase_error: float
    diffusion_error: float
    correction: PeriodicCurve  # Θ₁
    local_diffusion: PeriodicCurve  # Z·DZ
    deviations: np.ndarray  # (nodes, variables): the paths' standard deviations across the cycle
    own_noise: np.ndarray  # (variables,): the most of each one's own entry of D
    covariances: tuple[
        np.ndarray, ...
    ] = ()  # at the nodes: of the paths on each isochron, and across the cycle

    @classmethod
    def with_no_noise(cls, cycle: LimitCycle) -> "Expansion":
        zero = cycle.states.like(np.zeros(len(cycle.states.times)))
        return cls(
            cycle.period,
            0.0,
            cycle.period_error,
            0.0,
            0.0,
            zero,
            zero,
            0 * cycle.states.at_nodes,
            0 * cycle.orbit.sizes,
        )


def _diffusion(sde: Sde, scale: np.ndarray, states: np.ndarray) -> np.ndarray:
    """D, of shape (n, variables, variables)."""
    parts = []
    for part in chunks(len(states), sde.dim**2, 1_000_000):
        noise = np.ascontiguousarray(np.moveaxis(sde.drift_and_noise(states[part].T, scale)[1], 2, 0))
        parts.append(noise @ noise.swapaxes(1, 2) / 2)
    return np.concatenate(parts)


def expansion(sde: Sde, cycle: LimitCycle, h: np.ndarray) -> Expansion:
    """`h` is the Hessian at the nodes."""
    curve, field, diffusion_at = cycle.states, vector_field(sde), partial(_diffusion, sde, cycle.orbit.units)
    d, z, weights = diffusion_at(curve.at_nodes), cycle.response.at_nodes, curve.weights
    c = spread(field, cycle, diffusion_at)
    shifts = np.einsum("nab,nab->n", d, h) / cycle.frequency
    local_diffusion = np.einsum("na,nab,nb->n", z, d, z).clip(0)
    shift, diffusion = float(weights @ shifts), float(weights @ local_diffusion)
    correction, kicks = _phase_gained(cycle, shifts), _gains_at_jumps(sde, cycle) / TURN
    # Along the cycle, the next order is known: it is what L makes of Θ₁ beyond the drift.
    slopes = shift - shifts
    shift += kicks.sum()
    further = shifts * slopes + local_diffusion * curve.like(slopes)(curve.times, 1) / cycle.frequency**2

    # On an isochron, much of the spread may lie along the cycle. The mean of D:H does not feel that part.
    heading = curve(curve.times, 1)
    normals = heading / cycle.orbit.units**2
    projection = (
        np.eye(sde.dim)
        - heading[:, :, None] * (normals / ((normals * heading).sum(axis=1, keepdims=True) + 1e-300))[:, None]
    )
    across = projection @ c @ projection.swapaxes(1, 2)
    scatters = np.abs([weights @ np.einsum("nab,nba->n", d @ h, each @ h) for each in (c, across)])
    on_isochron, epsilon = (np.sqrt(s / (diffusion + s + 1e-300)) for s in (scatters[0], scatters.min()))
    # The shift may vanish by cancellation, while the next order does not.
    size, ripple = max(abs(shift), np.ptp(correction) / TURN), _rms(correction, weights)
    memory, is_mild = min(cycle.orbit.relaxation / cycle.period, 1.0), np.abs(slopes).max() < _STEEPEST
    period_error = _PERIOD_SAFETY * (size * epsilon**2 + abs(weights @ further) / 2)
    # D:H varies across the cycle, with any slow variable, and along each isochron; and then there is the next
    # order.
    phase_error = _PHASE_SAFETY * math.hypot(
        size * epsilon * np.sqrt(memory),
        max(abs(shift), ripple) * _slow_wandering(cycle, across[-1]),
        ripple * (on_isochron if is_mild else 1) / 2,
        2 * _rms(_phase_gained(cycle, further), weights),
        *kicks / 2,
    )
    return Expansion(
        period=cycle.period / (1 + shift) if shift > -_STEEPEST else cycle.period,
        diffusion=diffusion,
        period_error=float(min(period_error + cycle.period_error, 1)),
        phase_error=float(min(phase_error, 0.3)),
        diffusion_error=float(_DIFFUSION_SAFETY * (epsilon**2 + size) + cycle.response_error),
        correction=curve.like(is_mild * correction),
        local_diffusion=curve.like(local_diffusion),
        deviations=np.sqrt(np.einsum("naa->na", across).clip(0)),
        own_noise=np.einsum("naa->na", d).max(axis=0),
        covariances=(c, across),
    )


def _gains_at_jumps(sde: Sde, cycle: LimitCycle) -> np.ndarray:
    """Where only the drift jumps, Z does too, and H holds a delta function. This is what D:H gains there."""
    loop, field, units = cycle.orbit.loop, vector_field(sde), cycle.orbit.units
    curve, response, gains = loop.curve, loop.without_pauses(cycle.response), []
    for crossing, passage, (_, drift), last, first in zip(
        loop.crossings,
        loop.passages(field),
        loop.drifts_at_crossings(field, units),
        curve.leg_ends,
        np.roll(curve.breaks, -1),
    ):
        end = curve.values[last, -1]
        across = _diffusion(sde, units, end[None])[0] @ passage.normal
        if not crossing.firings:
            gains.append(
                across @ (response.starts[first] - response.values[last, -1]) / (passage.normal @ drift)
            )
        elif across @ passage.normal > 0 and _stays_on_surface(field, crossing, passage, units):
            raise InputError(
                f"The event at {format_point(end)} leaves the state on the edge of its own condition, and "
                f"the noise moves it across that edge. So it would take place again at once, and without "
                f"end. Take the noise off the variables in the condition, or let the event change them."
            )
    return np.array(gains)


def _stays_on_surface(field: VectorField, crossing: Crossing, passage: Passage, units: np.ndarray) -> bool:
    landed = field.switching.passage(crossing, passage.landing)
    # Setting a flag again does no harm.
    changed = [axis for event, _ in crossing.firings for axis in field.switching.events[event].changes]
    if set(changed) <= set(field.switching.discrete) and np.array_equal(landed.landing, passage.landing):
        return False
    # An event may also switch itself off, by a flag that its condition reads.
    nudge = 1e-6 * units**2 * landed.normal / (np.abs(landed.normal) @ units)
    holds = field.switching.conditions_at(passage.landing + np.array([nudge, -nudge]))
    return bool(np.ptp(holds[:, crossing.firings[0][0]].astype(int)))


def _phase_gained(cycle: LimitCycle, rates: np.ndarray) -> np.ndarray:
    """At the nodes, the phase that makes up for these relative rates, less their mean."""
    curve = cycle.states
    gains = curve.durations[:, None] * (
        (curve.weights @ rates - rates).reshape(-1, RADAU.stages) @ RADAU.matrix.T
    )
    return cycle.frequency * (gains + (np.cumsum(gains[:, -1]) - gains[:, -1])[:, None]).ravel()


def _rms(phases: np.ndarray, weights: np.ndarray) -> float:
    """About their mean, in cycles."""
    return float(np.sqrt(weights @ (phases - weights @ phases) ** 2) / TURN)


def _slow_wandering(cycle: LimitCycle, covariance: np.ndarray) -> float:
    """The spread that outlasts a turn, against the variables' sizes, times the turns for which it lasts."""
    orbit = cycle.orbit
    lasting = orbit.poincare @ (covariance / np.outer(orbit.units, orbit.units)) @ orbit.poincare.T
    share = np.sqrt(np.diag(lasting).clip(0)) * orbit.units / np.maximum(orbit.units, orbit.sizes)
    return float(share.max() * orbit.relaxation / orbit.period)
