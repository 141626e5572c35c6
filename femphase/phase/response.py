"""A solution's response to its parameters and to its noise, by whichever method it was found."""

import numpy as np

from femphase.errors import InputError, warn
from femphase.fem.phase_field import TURN
from femphase.fem.requirements import require_model
from femphase.model.model import (
    has_noise,
    native_sde_of,
    parameters_in_reset,
    parameters_in_steps,
    sde_of,
    unused_parameters,
)
from femphase.phase.mesh_fields import mesh_fields_of
from femphase.phase.solution import Solution, accuracy_of, is_counted, method_of
from femphase.phase.state_fields import state_fields_of
from femphase.response import on_mesh
from femphase.response.estimates import Estimates, source_names
from femphase.response.on_states import PhaseJets
from femphase.response.variation import Variation
from femphase.sampled.means import PhaseBins

# With no mesh, an error above this share of the largest part is worth a warning.
_ROUGH = 0.1
# States along one path are not independent, which about doubles the standard error of their mean. It is given
# at two of those.
_SAMPLING = 4.0
# A fitted phase's gradient errs, relatively, by about this many times the phase does in cycles.
_GRADIENT = 20.0
# The harmonics of a response that sampled states can bear.
_HARMONICS = 24


def sensitivity(solution: Solution) -> Estimates:
    model = solution.model
    require_model(model)
    names, jumps, unused = list(model.parameters), parameters_in_steps(model), unused_parameters(model)
    if jumps:
        warn(
            f"The sensitivity to {', '.join(sorted(jumps))} is NaN, since that moves a jump of the model. "
            "Write the jump as a steep tanh."
        )
    used = [k for k, name in enumerate(names) if name not in jumps and name not in unused]
    slopes = np.array([np.nan if name in jumps else 0.0 for name in names])
    errors = slopes.copy()
    if used:
        variations = [Variation.of(model, names[k]) for k in used]
        with np.errstate(all="ignore"):
            slopes[used], errors[used] = (_mesh_slopes if solution.mesh is not None else _state_slopes)(
                solution, variations
            )
    per_frequency = solution.period**2 / TURN
    return Estimates.of(names, -per_frequency * slopes, per_frequency * errors)


def _mesh_slopes(solution: Solution, variations: list[Variation]) -> tuple[np.ndarray, np.ndarray]:
    accuracy = accuracy_of(solution)
    pair = mesh_fields_of(solution).order_pair
    slopes, errors, worst = on_mesh.frequency_slopes(pair, sde_of(solution.model), variations, accuracy)
    if worst > accuracy.tol:
        remedy = (
            "Raise max_dofs, or relax tol."
            if accuracy.max_dofs
            else "Use a finer mesh, or pass the domain instead."
        )
        warn(
            f"tol={accuracy.tol:g} was not met for the sensitivities: the estimated error is {worst:.1e}. "
            f"{remedy}"
        )
    # The user did not choose the hole, so what it does to the period is an error too.
    return slopes, errors + np.nan_to_num(solution.hole_sensitivity or 0.0) * np.abs(slopes)


def _state_slopes(solution: Solution, variations: list[Variation]) -> tuple[np.ndarray, np.ndarray]:
    jets = PhaseJets.of(state_fields_of(solution).state_phase)
    slopes, errors = _means(solution, jets, np.transpose([jets.generator_slope(one) for one in variations]))
    values = np.abs([one.values[0] for one in variations])
    _warn_if_rough(solution, "sensitivities", values * slopes, values * errors)
    return slopes, errors


def _means(solution: Solution, jets: PhaseJets, terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of terms (states, k), with their errors."""
    means, sizes = jets.weights @ terms, np.sqrt(jets.weights @ terms**2)
    if method_of(solution) == "paths":
        scatter = np.sqrt(jets.weights**2 @ (terms - means) ** 2)
        return means, _SAMPLING * scatter + _GRADIENT * solution.error.phase * sizes
    # The cycle leaves out the next order in the noise, as it does for the phase diffusion.
    share = solution.error.phase_diffusion if has_noise(solution.model) else solution.error.phase
    return means, max(share, solution.error.phase * is_counted(solution) * _GRADIENT) * (
        jets.weights @ np.abs(terms)
    )


def _warn_if_rough(solution: Solution, what: str, parts: np.ndarray, errors: np.ndarray) -> None:
    if errors.max() > _ROUGH * np.abs(parts).max() > 0:
        warn(
            f"The {what} are rough: they may be off by {errors.max() / np.abs(parts).max():.0%} of the "
            f"largest. They come from the {method_of(solution)}, and their .error has each one's. Less noise "
            "makes them exact."
        )


def noise_budget(solution: Solution) -> Estimates:
    model = solution.model
    require_model(model)
    if not has_noise(model):
        return Estimates.of([], np.empty(0), np.empty(0))
    with np.errstate(all="ignore"):
        if solution.mesh is not None:
            low, high = mesh_fields_of(solution).order_pair
            rough, parts = (on_mesh.source_parts(one, sde_of(model)) for one in (low, high))
            errors, states = (
                np.abs(parts - rough),
                high.phase.mesh.frame.to_world(high.phase.mesh.corners.mean(axis=1)),
            )
        else:
            jets = PhaseJets.of(state_fields_of(solution).state_phase)
            (parts, errors), states = _means(solution, jets, jets.source_terms(sde_of(model))), jets.states
        # The whole may be known better than its parts, as when it was counted.
        scale = solution.phase_diffusion / parts.sum() if parts.sum() > 0 else 1.0
        errors = errors + abs(scale - 1) * parts
        states = states[:: len(states) // 50 + 1]
        noise = native_sde_of(model).drift_and_noise(states.T, np.abs(states).max(axis=0) + 1)[1]
    if solution.mesh is None:
        _warn_if_rough(solution, "parts of the noise budget", scale * parts, errors)
    return Estimates.of(source_names(model, np.nan_to_num(noise, nan=1).any(axis=2)), scale * parts, errors)


def pulse_response(solution: Solution, phases: np.ndarray, parameter: str) -> np.ndarray:
    model = solution.model
    require_model(model)
    variation = Variation.of(model, parameter)
    if variation.name in parameters_in_reset(model):
        raise InputError(
            f"{variation.name} is in the threshold, the reset or the refractory time, so it acts only at a "
            "spike and has no response curve. sensitivity() gives its effect on the period."
        )
    with np.errstate(all="ignore"):
        if solution.mesh is not None:
            fields = mesh_fields_of(solution)
            density, upwinded = fields.density_for_means
            return on_mesh.pulse_response(
                fields.phase_field.field, density, sde_of(model), variation, upwinded
            )(phases)[0]
        phase = state_fields_of(solution).state_phase
        if method_of(solution) == "cycle":
            found = PhaseJets.of(phase, np.nan_to_num(phases).ravel()).generator_slope(variation)
            return np.where(np.isfinite(phases), found.reshape(phases.shape), np.nan)
        jets, bins = PhaseJets.of(phase), PhaseBins.empty(0)
        bins.add(phase.phases, np.empty((len(jets.states), 0)), jets.generator_slope(variation), jets.weights)
        return bins.means(_HARMONICS)(phases)[0]
