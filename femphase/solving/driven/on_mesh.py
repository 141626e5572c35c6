"""A forced model in the plane, by finite elements on the mesh of its mean model."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.linalg import qr
from scipy.optimize import nnls

from femphase.analysis.answer import Answer
from femphase.dynamics.survey.hints import Hints
from femphase.dynamics.survey.periodicity import periods_of
from femphase.fem.adaptivity.budget import Orders
from femphase.fem.adaptivity.forced import MOST_HARMONICS, Forced, attempt_forced
from femphase.fem.adaptivity.loop import adapt
from femphase.fem.periodic_in_time import Inputs, in_time
from femphase.meshing.mesh import AnyDomain
from femphase.model.clock import averaged
from femphase.model.expression import symbols
from femphase.model.model import Model, fires_at_a_level, has_events, sde_of, sde_with
from femphase.model.options import Options
from femphase.model.sde import diffusion_of
from femphase.runtime.angles import TURN
from femphase.runtime.errors import FemphaseError, NoRotationError, SolverError, collected_warnings
from femphase.solving.driven.by_paths import Driven, noisy_locking
from femphase.solving.driven.outcome import Observed, Response
from femphase.solving.methods import solve_with
from femphase.solving.results.mesh_fields import MeshFields

# The model is sampled at so many states and times to find its independent inputs, and those at so many times.
_STATES, _TIMES, _FINE_TIMES, _MOST_INPUTS, _INDEPENDENT = 200, 1024, 2**16, 12, 1e-9
# An automatic domain is that of the mean model under these times its noise, until it holds the forced paths.
_LOUDER, _OUTSIDE = (1.0, 2.0, 4.0, 8.0), 1e-4
# Against tol, the accuracy of the mean model's mesh, whose phase errs far more than its period does.
_MESH = 10
# Slips that the frequency's error leaves unseen add about this many times that error to the phase diffusion.
_SLIPS = np.pi


@dataclass(frozen=True, eq=False)
class _Split:
    """`held` is the model at one moment of the cycle, which its `clock` parameter gives."""

    held: Model
    clock: str
    mean: dict[float, float]  # a few moments, with the weights that give the mean over the cycle
    moments: np.ndarray  # the first is the reference, and each other stands for one input
    spectra: np.ndarray

    def mean_model(self, noise_factor: float = 1.0) -> Model:
        # Averaging may remove the very terms that show a variable to be an angle.
        periods = {name: one for name, one in zip(self.held.variables, periods_of(self.held).tolist()) if one}
        return averaged(self.held, self.clock, self.mean, noise_factor, periods)

    def inputs(self, period: float) -> Inputs:
        first, *others = (sde_with(self.held, self.clock, moment) for moment in self.moments.tolist())
        return Inputs(sde_of(self.mean_model()), [(first, one) for one in others], self.spectra, period)


def obstacle_to_mesh(clocked: Model) -> str:
    """Why finite elements do not cover this model, if they do not."""
    sde, clock = sde_of(clocked), clocked.variables[-1]
    held = clocked.frozen(**{clock: 0.0})
    if sde.dim > 3:
        return "it has more than two variables"
    if has_events(held):
        if clock in symbols(g for row in sde.noise_graphs or () for g in row):
            return "it has a threshold, and its noise depends on the time"
        reset, event = sde_of(held).reset, sde.events[0]
        graphs = [event.condition, *(new for axis, new in event.changes.items() if axis < sde.dim - 1)]
        if not fires_at_a_level(held) or clock in symbols(graphs) or reset is None or not reset.is_noisy:
            return "its events are not one fixed threshold on a noisy variable"
    return ""


def on_mesh(driven: Driven, domain: AnyDomain | None, options: Options, hints: Hints) -> Response | str:
    """Or why there is none."""
    visited = driven.record[0][:, :, ::8, :-1].reshape(-1, driven.states.shape[1] - 1)
    visited = visited[:: 1 + len(visited) // 50_000]
    if (split := _split(driven.paths.model, visited[:: 1 + len(visited) // _STATES])) is None:
        return "its input changes it in too many ways"
    cause = "with its input averaged it has no rhythm to fit a mesh to"
    try:
        tol = options.tolerance(2)
        for answer in _mean_answers(split, domain, replace(options, tol=min(_MESH * tol, 1e-2)), hints):
            if domain is not None or np.isnan(answer.fields.phase(list(visited.T))).mean() < _OUTSIDE:
                return _solved(answer, split.inputs(driven.period), tol)
            cause = "no automatic domain holds its paths"
    except SolverError:
        return "its harmonics could not be solved for"
    except NoRotationError:
        pass
    return cause


def _mean_answers(
    split: _Split, domain: AnyDomain | None, options: Options, hints: Hints
) -> Iterator[Answer]:
    """Only their meshes matter. If the mean model is silent, that of a louder one has to serve."""
    options, mean = replace(options, method="mesh", origin=None), split.mean_model()
    for factor in _LOUDER:
        found = None
        with collected_warnings(), suppress(FemphaseError if domain is None else NoRotationError):
            found = solve_with(split.mean_model(factor), domain, options, hints, None)
            if factor > 1 and domain is None:
                own = solve_with(mean, found.domain, options, Hints(), None)
                found = own if own.converged else found
        if found is not None:
            yield found


def _split(clocked: Model, states: np.ndarray) -> _Split | None:
    """By an interpolative decomposition: the generator at any time is a combination of that at a few."""
    sde, clock = sde_of(clocked), clocked.variables[-1]

    def terms(points: np.ndarray, shares: np.ndarray) -> np.ndarray:
        grid = np.array([*np.broadcast_arrays(*points.T[:, :, None], shares)])
        drift, noise = sde.drift_and_noise(grid, np.ones(sde.dim))
        return np.vstack([drift[:-1], diffusion_of(noise[:-1])[np.triu_indices(sde.dim - 1)]])

    shares, fine = ((np.arange(count) + 0.5) / count for count in (_TIMES, _FINE_TIMES))
    sampled = np.nan_to_num(terms(states, shares))
    sizes = np.abs(sampled).max(axis=(1, 2), keepdims=True) + 1e-300
    changes = ((sampled - sampled[..., :1]) / sizes).reshape(-1, _TIMES)
    varying = np.flatnonzero(changes.any(axis=1))
    changes = changes[varying] if len(varying) else changes
    triangle, order = qr(changes, mode="r", pivoting=True)
    times = order[: np.count_nonzero(np.abs(np.diag(triangle)) > _INDEPENDENT)]
    if len(times) > _MOST_INPUTS:
        return None
    rows = qr(changes[:, times].T, mode="r", pivoting=True)[1][: len(times)] if len(times) else times
    kinds, points = np.divmod(varying[rows], len(states))
    watched = terms(states[points], np.append(shares[0], fine))[kinds, np.arange(len(rows))] / sizes[kinds, 0]
    coefficients = np.linalg.solve(changes[np.ix_(rows, times)], watched[:, 1:] - watched[:, :1])
    k = np.arange(2 * MOST_HARMONICS + 1)
    spectra = np.fft.rfft(coefficients)[:, : len(k)] * np.exp(-1j * np.pi * k / _FINE_TIMES) / _FINE_TIMES
    # Positive weights keep the mean diffusion a sum of squares. A few suffice, by Carathéodory's theorem.
    weights = nnls(np.vstack([coefficients, np.ones(len(fine))]), np.append(spectra[:, 0].real, 1))[0]
    mean = dict(zip(fine[weights > 0].tolist(), weights[weights > 0].tolist()))
    return _Split(clocked.frozen(**{clock: 0.0}), clock, mean, shares[[0, *times]], spectra * (k > 0))


def _solved(mean: Answer, inputs: Inputs, tol: float) -> Response:
    assert isinstance(mean.fields, MeshFields)
    mesh, (order, _, max_dofs) = mean.fields.phase_field.field.mesh, mean.accuracy
    attempt = partial(attempt_forced, inputs, order, tol)
    found: Forced = adapt("entrain", mesh, Orders(order, order), attempt, max_dofs).result
    system, error, diffusion = found.system, found.error, found.diffusion

    def means(observed: Observed, shares: np.ndarray) -> np.ndarray | None:
        density = found.waveform_density
        if observed is None:
            return in_time(system.means(density, None), shares)
        states = mean.fields.visited[0].T
        first = observed(states, np.array(0.0))
        if all(np.array_equal(first, observed(states, np.array(share))) for share in shares):
            return in_time(system.means(density, lambda x: observed(x, np.zeros(1))), shares)
        each = [in_time(system.means(density, lambda x, one=one: observed(x, one)), one) for one in shares]  # type: ignore[misc]
        return np.ravel(each)

    rotation, slips = abs(found.frequency) * inputs.period / TURN, _SLIPS * abs(found.frequency / diffusion)
    diffusion_error = max(min(mean.error.phase_diffusion, 1), 3 * tol, slips * error, found.diffusion_change)
    locking = noisy_locking(rotation, diffusion, inputs.period)
    shortfall = "The input is too sharp, or the noise too weak. Try «method=paths», or relax «tol»."
    return Response("mesh", rotation, error, diffusion, diffusion_error, locking, means, shortfall)
