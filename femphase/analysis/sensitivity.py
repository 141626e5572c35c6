"""A solution's response to its parameters and to its noise. Each is written once, for all methods."""

import numpy as np

from femphase.analysis.answer import Answer
from femphase.analysis.observables.variation import Variation
from femphase.analysis.offers import require_offer
from femphase.analysis.response.estimates import Estimates, source_names
from femphase.model.model import (
    has_noise,
    native_sde_of,
    parameters_in_reset,
    parameters_in_steps,
    sde_of,
    unused_parameters,
)
from femphase.runtime.angles import TURN
from femphase.runtime.errors import InputError, warn

# An error above this share of the largest part is worth a warning.
_ROUGH = 0.1


def sensitivity(answer: Answer) -> Estimates:
    require_offer("sensitivity", answer.method)
    model = answer.model
    names, jumps, unused = list(model.parameters), parameters_in_steps(model), unused_parameters(model)
    # A cycle's crossings say what moving a jump does. On a mesh or on paths, nothing does.
    jumps = set() if answer.method == "cycle" else jumps
    if jumps:
        warn(
            f"The sensitivity to {', '.join(sorted(jumps))} is NaN, since that moves a jump of the model. "
            "Write the jump as a steep tanh."
        )
    used = [k for k, name in enumerate(names) if name not in jumps and name not in unused]
    slopes = np.array([np.nan if name in jumps else 0.0 for name in names])
    errors = slopes.copy()
    if used:
        variations = [Variation.of(model, names[k], may_move_jumps=True) for k in used]
        with np.errstate(all="ignore"):
            slopes[used], errors[used] = answer.model_fields.frequency_slopes(variations, answer.trust)
        values = np.abs([one.values[0] for one in variations])
        _warn_if_rough(answer, "sensitivities", values * slopes[used], values * errors[used])
    # The user did not choose the hole, so what it does to the period is an error too.
    errors += np.nan_to_num(answer.hole_sensitivity or 0.0) * np.abs(slopes)
    per_frequency = answer.period**2 / TURN
    return Estimates.of(names, -per_frequency * slopes, per_frequency * errors)


def noise_budget(answer: Answer) -> Estimates:
    require_offer("noise_budget", answer.method)
    model = answer.model
    if not has_noise(model):
        return Estimates.of([], np.empty(0), np.empty(0))
    with np.errstate(all="ignore"):
        parts, errors = answer.model_fields.source_parts(sde_of(model), answer.trust)
        # The whole may be known better than its parts, as when it was counted.
        scale = answer.phase_diffusion / parts.sum() if parts.sum() > 0 else 1.0
        errors = errors + abs(scale - 1) * parts
        states = answer.fields.visited[0]
        states = states[:: len(states) // 50 + 1]
        noise = native_sde_of(model).drift_and_noise(states.T, np.abs(states).max(axis=0) + 1)[1]
    _warn_if_rough(answer, "parts of the noise budget", scale * parts, errors)
    return Estimates.of(source_names(model, np.nan_to_num(noise, nan=1).any(axis=2)), scale * parts, errors)


def parameter_response(answer: Answer, phases: np.ndarray, parameter: str) -> np.ndarray:
    require_offer("phase_response(parameter=)", answer.method)
    variation = Variation.of(answer.model, parameter)
    if variation.name in parameters_in_reset(answer.model):
        raise InputError(
            f"{variation.name} is in a threshold, a reset, an event or the refractory time, so it acts at "
            f"single moments and has no response curve. sensitivity() gives its effect on the period."
        )
    with np.errstate(all="ignore"):
        return answer.model_fields.parameter_response(variation, phases)


def _warn_if_rough(answer: Answer, what: str, parts: np.ndarray, errors: np.ndarray) -> None:
    remedy = answer.model_fields.remedy_if_rough
    if remedy and errors.max() > _ROUGH * np.abs(parts).max() > 0:
        warn(
            f"The {what} are rough: they may be off by {errors.max() / np.abs(parts).max():.0%} of the "
            f"largest. They come from the {answer.method}, and their .error has each one's. {remedy}"
        )
