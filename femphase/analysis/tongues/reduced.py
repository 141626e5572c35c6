"""Rotation numbers from the phase equation, dφ = (ω + Z(φ) u(t)) dt + √(2 d(φ)) dW.

One forcing cycle maps the circle onto itself. That map is tabulated, with the variance that the noise gathers
along the way, and is then iterated.
"""

from typing import NamedTuple

import numpy as np

from femphase.analysis.sensitivity import parameter_response
from femphase.analysis.tongues.inputs import Forcing
from femphase.dynamics.driven.paths import weights_along
from femphase.meshing.triangulation import chunks
from femphase.model.model import has_noise
from femphase.runtime.angles import TURN
from femphase.runtime.cores import in_parallel

_TABLE, _STARTS, _STEPS_PER_TURN, _FINE = 2048, 96, 32, 16
_SETTLING, _ITERATIONS, _NOISY_PATHS, _POINTS_PER_JOB = 64, 256, 32, 256
# The reduction is trusted while the input changes the phase's speed by less than this share of the slower
# of the frequency and the rate at which disturbances fade. A convention.
_WEAK = 0.2


class _Equation(NamedTuple):
    frequency: float
    response: np.ndarray
    diffusion: np.ndarray


def reduced_rotation(forcing: Forcing, amplitudes: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """For each point: the rotation number, its error as that of this equation, and the phase diffusion."""
    answer, phases = forcing.answer, (np.arange(_TABLE) + 0.5) * TURN / _TABLE
    diffusion = answer.fields.means(phases)[-1].clip(0) * has_noise(answer.model)
    equation = _Equation(
        TURN / answer.period, parameter_response(answer, phases, forcing.parameter), diffusion
    )
    steps = _STEPS_PER_TURN * int(np.ceil(periods.max() / answer.period))
    # Means over each step, so that a brief pulse keeps its area.
    drive = forcing.values((np.arange(steps * _FINE) + 0.5) / (steps * _FINE)).reshape(steps, -1).mean(axis=1)

    def job(part: slice) -> np.ndarray:
        rng = np.random.default_rng([answer.options.seed or 0, part.start])
        return _iterated(*_circle_map(equation, drive, amplitudes[part], periods[part]), periods[part], rng)

    return np.vstack(in_parallel(job, chunks(len(periods), 1, _POINTS_PER_JOB)))


def trusted_amplitude(forcing: Forcing, relaxation: float) -> float:
    phases = np.arange(256) * TURN / 256
    push = np.abs(parameter_response(forcing.answer, phases, forcing.parameter)).max()
    push *= np.abs(forcing.values((np.arange(4096) + 0.5) / 4096)).max()
    return float(_WEAK * min(TURN / forcing.answer.period, 1 / relaxation) / (push + 1e-300))


def _circle_map(
    equation: _Equation, drive: np.ndarray, amplitudes: np.ndarray, periods: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The gain of phase and its variance, each (points, starts), by the midpoint rule."""

    def at(table: np.ndarray, phases: np.ndarray) -> np.ndarray:
        return table[np.floor(phases * (_TABLE / TURN)).astype(int) % _TABLE]

    slopes = (np.roll(equation.response, -1) - np.roll(equation.response, 1)) * _TABLE / (2 * TURN)
    starts, h = np.arange(_STARTS) * TURN / _STARTS, periods[:, None] / len(drive)
    phases, variances = starts + 0 * h, np.zeros((len(h), _STARTS))
    for value in drive:
        push = h * value * amplitudes[:, None]
        middles = phases + (h * equation.frequency + push * at(equation.response, phases)) / 2
        phases += h * equation.frequency + push * at(equation.response, middles)
        if equation.diffusion.any():
            stretch = np.exp(push * at(slopes, middles))
            variances = (variances * stretch + 2 * h * at(equation.diffusion, middles)) * stretch
    return phases - starts, variances


def _iterated(
    gains: np.ndarray, variances: np.ndarray, periods: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    size, copies = _STARTS * _FINE, _NOISY_PATHS if variances.any() else 1
    # Straight lines keep a steep map monotone. Beside an unstable phase, the linear variance overshoots.
    shares = np.arange(_FINE) / _FINE
    gains, spreads = (
        (table[..., None] * (1 - shares) + np.roll(table, -1, axis=1)[..., None] * shares).ravel()
        for table in (
            gains,
            np.minimum(
                np.sqrt(variances), np.maximum(np.sqrt(np.median(variances, axis=1, keepdims=True)), 1)
            ),
        )
    )
    phases, offsets = np.zeros((len(periods), copies)), size * np.arange(len(periods))[:, None]
    half, sums = weights_along(_ITERATIONS // 2), np.zeros((4, *phases.shape))
    weights = [weights_along(_ITERATIONS), np.append(half, 0 * half), np.append(0 * half, half)]
    for shares in np.vstack([np.zeros((_SETTLING, 3)), np.transpose(weights)]):
        places = offsets + np.rint(phases * (size / TURN)).astype(int) % size
        kicks = spreads[places] * rng.standard_normal(phases.shape) if copies > 1 else 0.0
        moves = gains[places] + kicks
        phases += moves
        sums[:3] += shares[:, None, None] * moves
        sums[3] += shares[0] * kicks
    whole, first, second, noise = sums
    diffusion = whole.var(axis=1, ddof=copies > 1) / (2 * periods * (weights[0] ** 2).sum())
    errors = np.abs(first - second)[:, 0]
    if copies > 1:
        # The kicks' mean is zero, so they serve as a control variate.
        centred = noise - noise.mean(axis=1, keepdims=True)
        whole = whole - ((whole * centred).sum(axis=1) / ((centred**2).sum(axis=1) + 1e-300))[:, None] * noise
        errors = 2 * np.sqrt(whole.var(axis=1, ddof=2) / copies)
    return np.column_stack([whole.mean(axis=1) / TURN, errors / TURN + 1e-3, diffusion])
