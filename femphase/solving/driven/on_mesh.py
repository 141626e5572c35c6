"""A forced model in the plane, by finite elements on the mesh of its mean model."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import qr

from femphase.analysis.answer import Answer
from femphase.dynamics.survey.hints import Hints
from femphase.dynamics.survey.periodicity import periods_of
from femphase.fem.adaptivity.loop import SAFETY
from femphase.fem.periodic_in_time import HarmonicSystem, Inputs, in_time
from femphase.fem.phase import likely_vertex
from femphase.fem.space import Space, count_unknowns
from femphase.meshing.mesh import AnyDomain
from femphase.model.clock import with_drift
from femphase.model.expression import ZERO, Node, number, substituted, symbol, symbols
from femphase.model.model import Model, fires_at_a_level, has_events, parts_of, sde_of, sde_with
from femphase.model.options import Options
from femphase.runtime import limits
from femphase.runtime.angles import TURN
from femphase.runtime.errors import FemphaseError, NoRotationError, SolverError, collected_warnings
from femphase.runtime.progress import progress
from femphase.solving.driven.by_paths import Driven, noisy_locking
from femphase.solving.driven.outcome import Observed, Response
from femphase.solving.methods import solve_with
from femphase.solving.results.mesh_fields import MeshFields

# The drift is sampled at so many states and times to find its independent inputs, and those at so many times.
_STATES, _TIMES, _FINE_TIMES, _MOST_INPUTS, _INDEPENDENT = 200, 1024, 2**16, 12, 1e-9
_FIRST_HARMONICS, _MOST_HARMONICS, _MOST_RAISES, _MOST_UNKNOWNS = 4, 128, 3, 1.5e6
# An automatic domain is that of the mean model under these times its noise, until it holds the forced paths.
_LOUDER, _OUTSIDE = (1.0, 2.0, 4.0), 1e-4
# Against tol: the linear solver's accuracy; and that of the mean model's mesh, whose phase errs far more than
# its period does.
_SOLVER, _MESH = 3e-2, 10
# Slips that the frequency's error leaves unseen add about this many times that error to the phase diffusion.
_SLIPS = np.pi


@dataclass(frozen=True, eq=False)
class _Split:
    """`held` is the model at one moment of the cycle, which its `clock` parameter gives."""

    held: Model
    clock: str
    mean_drift: list[Node]
    moments: np.ndarray  # the first is the reference, and each other stands for one input
    spectra: np.ndarray

    def mean_model(self, noise_factor: float = 1.0) -> Model:
        # Averaging may remove the very terms that show a variable to be an angle.
        periods = zip(self.held.variables, periods_of(self.held).tolist())
        return with_drift(
            self.held, self.mean_drift, noise_factor, {name: one for name, one in periods if one}
        )

    def inputs(self, period: float) -> Inputs:
        first, *others = (sde_with(self.held, self.clock, moment) for moment in self.moments.tolist())
        return Inputs(sde_of(self.mean_model()), [(first, one) for one in others], self.spectra, period)


def obstacle_to_mesh(clocked: Model) -> str:
    """Why finite elements do not cover this model, if they do not."""
    sde, clock = sde_of(clocked), clocked.variables[-1]
    held = clocked.frozen(**{clock: 0.0})
    if sde.dim > 3:
        return "it has more than two variables"
    if clock in symbols(g for row in sde.noise_graphs or () for g in row):
        return "its noise depends on the time"
    if has_events(held):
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
        return "its input changes the drift in too many ways"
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
    """The mean model's own warnings are of no concern."""
    options, mean = replace(options, method="mesh", origin=None), split.mean_model()
    for factor in _LOUDER if domain is None else _LOUDER[:1]:
        found = None
        with collected_warnings():
            if factor == 1 and domain is not None:
                found = solve_with(mean, domain, options, hints, None)
            else:
                with suppress(FemphaseError):
                    rough = options if factor == 1 else replace(options, tol=1e-2)
                    found = solve_with(split.mean_model(factor), None, rough, hints, None)
                    found = found if factor == 1 else solve_with(mean, found.domain, options, Hints(), None)
        if found is not None:
            yield found


def _split(clocked: Model, states: np.ndarray) -> _Split | None:
    """By an interpolative decomposition: the drift at any time is a combination of that at a few."""
    sde, clock = sde_of(clocked), clocked.variables[-1]

    def drifts(points: np.ndarray, shares: np.ndarray) -> np.ndarray:
        grid = np.array([*np.broadcast_arrays(*points.T[:, :, None], shares)])
        return sde.drift_and_noise(grid, np.ones(sde.dim))[0][:-1]

    shares, fine = ((np.arange(count) + 0.5) / count for count in (_TIMES, _FINE_TIMES))
    sampled = np.nan_to_num(drifts(states, shares))
    sizes = np.abs(sampled).max(axis=(1, 2), keepdims=True) + 1e-300
    changes = ((sampled - sampled[..., :1]) / sizes).reshape(-1, _TIMES)
    triangle, order = qr(changes, mode="r", pivoting=True)
    times = order[: np.count_nonzero(np.abs(np.diag(triangle)) > _INDEPENDENT)]
    if len(times) > _MOST_INPUTS:
        return None
    rows = qr(changes[:, times].T, mode="r", pivoting=True)[1][: len(times)] if len(times) else times
    axes, points = np.divmod(rows, len(states))
    watched = drifts(states[points], np.append(shares[0], fine))[axes, np.arange(len(rows))] / sizes[axes, 0]
    coefficients = np.linalg.solve(changes[np.ix_(rows, times)], watched[:, 1:] - watched[:, :1])
    k = np.arange(2 * _MOST_HARMONICS + 1)
    spectra = np.fft.rfft(coefficients)[:, : len(k)] * np.exp(-1j * np.pi * k / _FINE_TIMES) / _FINE_TIMES
    held, moments = clocked.frozen(**{clock: 0.0}), shares[[0, *times]]
    first, *others = (substituted(parts_of(held).drift, {symbol(clock): number(one)}) for one in moments)
    weights = spectra[:, 0].real.tolist()
    mean = [
        rate + sum((weight * (other[axis] - rate) for weight, other in zip(weights, others)), ZERO)
        for axis, rate in enumerate(first)
    ]
    return _Split(held, clock, mean, moments, spectra * (k > 0))


def _solved(mean: Answer, inputs: Inputs, tol: float) -> Response:
    """The harmonics are doubled until they agree, and then the order is raised until two agree."""
    assert isinstance(mean.fields, MeshFields)
    mesh, degree = mean.fields.phase_field.field.mesh, mean.order
    pin, accuracy, count = likely_vertex(mesh, inputs.mean), _SOLVER * tol, _FIRST_HARMONICS
    with progress("entrain") as bar:
        system = HarmonicSystem(Space(mesh, degree), inputs, pin)
        density = system.density(count, accuracy)
        while True:
            coarse, fewer, count = density, system.frequency(density), 2 * count
            density = system.density(count, accuracy, density)
            frequency = system.frequency(density)
            by_harmonics = abs(frequency - fewer)
            bar.update()
            is_last = count == _MOST_HARMONICS or 2 * count * system.space.size > _MOST_UNKNOWNS
            if by_harmonics <= tol / 2 * abs(frequency) or is_last:
                break
        diffusion, lower = system.phase_diffusion(density, tol), fewer
        system.release_factors()
        for raises in range(1, _MOST_RAISES + 1):
            # The mesh's error hardly depends on the last harmonics.
            finer = HarmonicSystem(Space(mesh, degree + raises), inputs, pin)
            higher = finer.frequency(finer.density(count // 2, accuracy, finer.raised(coarse, system.space)))
            error = (by_harmonics + SAFETY * abs(higher - lower)) / abs(frequency) + accuracy
            bar.update()
            size = count_unknowns(mesh, min(degree + raises + 1, limits.ORDER + _MOST_RAISES))
            if error <= tol or error * abs(frequency) < 2 * by_harmonics or count * size > _MOST_UNKNOWNS:
                break
            lower = higher

    def means(observed: Observed, shares: np.ndarray) -> np.ndarray | None:
        if observed is None:
            return in_time(system.means(density, None), shares)
        early, late = (observed(mean.fields.visited[0].T, np.array(share)) for share in (0.1234, 0.618))
        if np.array_equal(early, late):
            return in_time(system.means(density, lambda x: observed(x, np.zeros(1))), shares)
        each = [in_time(system.means(density, lambda x, one=one: observed(x, one)), one) for one in shares]  # type: ignore[misc]
        return np.ravel(each)

    rotation = abs(frequency + higher - fewer) * inputs.period / TURN
    diffusion_error = max(mean.error.phase_diffusion, 3 * tol, _SLIPS * error * abs(frequency) / diffusion)
    locking = noisy_locking(rotation, diffusion, inputs.period)
    shortfall = (
        "The input is too sharp, or the noise too weak, for this mesh. Try «method=paths», or relax «tol»."
    )
    return Response("mesh", rotation, error, diffusion, diffusion_error, locking, means, shortfall)
