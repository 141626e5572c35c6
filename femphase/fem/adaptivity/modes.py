"""A posteriori estimates for the slow eigenpairs of L u = λ u, and their error indicators.

As in phase.py, the saturation assumption makes the distance between two orders an estimate, and the
indicators are dual-weighted residuals. The dual solution of an eigenvalue is its left eigenvector z:

    the error of λ  ∝  Σ over the cells of  r(z - I z),      with the residual r = (A + λM) u.

The thresholds here are empirical.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from femphase.fem.adaptivity.data_oscillation import missed_flow, missed_source, total_size
from femphase.fem.adaptivity.loop import SAFETY, Attempt
from femphase.fem.adaptivity.marking import Indicator, dual_weighted_residuals, indicator
from femphase.fem.assembly import Generator, assemble, mass_matrices, mass_times, moments
from femphase.fem.linalg.arnoldi import Modes, Resolvent, is_complex, wanted
from femphase.fem.phase import likely_vertex, stationary
from femphase.fem.sampling import Samples
from femphase.fem.space import Space
from femphase.meshing import simplex
from femphase.meshing.triangulation import Triangulation
from femphase.model.sde import Sde
from femphase.runtime.errors import SolverError

# A mode that the other order misses by this share of its size is an artefact of the mesh.
_SPURIOUS = 0.1


@dataclass(frozen=True)
class SlowModes:
    """The wanted modes of the higher order, with Im ≥ 0 and slowest first. Functions are cellwise."""

    space: Space
    values: np.ndarray
    functions: np.ndarray
    value_error: float
    phase_error: float  # of the leading complex mode, in cycles
    shift: float


def typical_rate(mesh: Triangulation, sde: Sde) -> float:
    """How fast paths cross their own range: the frequency, for an oscillator."""
    space = Space(mesh, 2)
    generator = assemble(space, sde)
    density = stationary(generator, likely_vertex(mesh, sde)).density[space.dofs]

    def mean(integrand: Callable[[Samples], np.ndarray]) -> float:
        return (density * moments(space, sde, integrand, upwinded=True)).sum()

    def rate_along(k: int) -> float:
        x = mean(lambda at: mesh.positions(at.points, at.cells)[k])
        xx = mean(lambda at: mesh.positions(at.points, at.cells)[k] ** 2)
        ff = mean(lambda at: at.world.drift[k] ** 2)
        noise = mean(lambda at: at.world.diffusion[k, k])
        variance = abs(xx - x * x) * mesh.frame.scale[k] ** 2
        return np.sqrt(abs(ff) / variance) + abs(noise) / variance

    return float(np.mean([rate_along(k) for k in range(mesh.dim)])) or generator.rate


def _smooth_start(space: Space) -> np.ndarray:
    """A function of no symmetry, the same on every mesh, that hardly excites the mesh's own modes."""
    mesh = space.mesh
    local = mesh.positions(simplex.lattice_points(mesh.dim, space.degree))
    if mesh.period:
        angle = 2 * np.pi * mesh.world(local)[mesh.periodic_axis] / mesh.period
        local = np.array([np.cos(angle), np.sin(angle), *np.delete(local, mesh.periodic_axis, axis=0)])
    rng = np.random.default_rng(0)
    waves = np.tensordot(3 * rng.standard_normal((6, len(local))), local, 1)
    start = np.empty(space.size)
    start[space.dofs] = (
        np.sin(waves + rng.uniform(0, 2 * np.pi, (6, 1, 1))).sum(axis=0)
        @ simplex.interpolation(mesh.dim, space.degree).T
    )
    return start


def _operators(mesh: Triangulation, sde: Sde, degree: int, shift: float) -> tuple[Generator, Resolvent]:
    space = Space(mesh, degree)
    generator = assemble(space, sde)
    return generator, Resolvent(space, generator.matrices, mass_matrices(space, sde), shift)


def _nearest(modes: Modes, values: np.ndarray) -> np.ndarray:
    if not len(modes.values) or not len(values):
        raise SolverError("No eigenvalue converged. Raise the noise, or use a finer mesh or a higher order.")
    return np.abs(modes.values - values[:, None]).argmin(axis=1)


@dataclass(frozen=True)
class _ModesOfTwoOrders:
    """The wanted modes of the higher order, each with the nearest of the lower. Functions are cellwise."""

    sde: Sde
    generator: Generator
    resolvent: Resolvent
    values: np.ndarray
    functions: np.ndarray
    low_values: np.ndarray
    low_functions: np.ndarray  # written in the higher order
    distances: np.ndarray  # between the orders' eigenvalues, relative, with Arnoldi's residual
    count: int
    arnoldi_steps: int

    @property
    def space(self) -> Space:
        return self.generator.space

    @property
    def leading(self) -> int | None:
        """Which is the slowest complex mode."""
        turning = is_complex(self.values)
        return int(turning.argmax()) if turning.any() else None

    @cached_property
    def duals(self) -> np.ndarray:
        """The left eigenvectors, roughly."""
        start = _smooth_start(self.space)
        left, _ = self.resolvent.modes(start, self.count, 1e-2, left=True, steps=self.arnoldi_steps)
        return left.vectors[_nearest(left, self.values)][:, self.space.dofs]


class _ModeEstimate(NamedTuple):
    error: float
    cell_errors: np.ndarray


def attempt_modes(
    sde: Sde, tol: float, count: int, order: int, mesh: Triangulation, last: SlowModes | None
) -> Attempt[SlowModes]:
    """Solve, estimate, and say how to find the indicators."""
    shift = last.shift if last else 1.5 * typical_rate(mesh, sde)
    solved = _solve_two_orders(sde, order, mesh, shift, count, accuracy=max(1e-2 * tol, 1e-12))
    discretisation = _estimate_eigenvalue_errors(solved)
    phase = _estimate_phase_error(solved)
    oscillation = _estimate_data_oscillation(solved, tol)
    errors = discretisation + [SAFETY * total_size(shares) for shares in oscillation]
    genuine = discretisation < _SPURIOUS
    result = SlowModes(
        space=solved.space,
        values=solved.values[genuine],
        functions=solved.functions[genuine],
        value_error=float(errors.max()),
        phase_error=phase.error,
        shift=shift,
    )
    excess = max(result.value_error, phase.error) / tol

    def indicators() -> list[Indicator]:
        if excess <= 1:
            return []
        found = []
        if solved.leading is not None:
            q = solved.functions[solved.leading]
            found.append(indicator(solved.space, phase.cell_errors, phase.error / tol, q))
        for k, error in enumerate(errors):
            found += _eigenvalue_indicators(solved, k, error, oscillation[k], tol)
        return found

    return Attempt(result, excess, indicators)


def _solve_two_orders(
    sde: Sde, order: int, mesh: Triangulation, shift: float, count: int, accuracy: float
) -> _ModesOfTwoOrders:
    generator, resolvent = _operators(mesh, sde, order, shift)
    low_dofs = generator.space.dofs
    low, _ = resolvent.modes(_smooth_start(generator.space), count, accuracy)
    del generator, resolvent  # The two factorisations need not fit in memory together.
    generator, resolvent = _operators(mesh, sde, order + 1, shift)
    high, steps = resolvent.modes(_smooth_start(generator.space), count, accuracy)
    nearest = _nearest(low, high.values)
    distances = np.abs(low.values[nearest] / high.values - 1) + high.residuals
    chosen = _choose_modes(high.values, distances, count)
    partners = nearest[chosen]
    raising = simplex.regrading(mesh.dim, order, order + 1).T
    return _ModesOfTwoOrders(
        sde=sde,
        generator=generator,
        resolvent=resolvent,
        values=high.values[chosen],
        functions=high.vectors[chosen][:, generator.space.dofs],
        low_values=low.values[partners],
        low_functions=low.vectors[partners][:, low_dofs] @ raising,
        distances=distances[chosen],
        count=count,
        arnoldi_steps=steps,
    )


def _choose_modes(values: np.ndarray, distances: np.ndarray, count: int) -> np.ndarray:
    # Rounding scatters a strongly non-normal operator's deep real eigenvalues into pairs that no two
    # orders share.
    deep = np.arange(len(values)) >= count - 1
    scattered = deep & (distances > 0.02) & (values.imag < -3 * values.real) & is_complex(values)
    candidates = np.flatnonzero(~scattered)
    return candidates[wanted(values[candidates], count)]


def _estimate_eigenvalue_errors(solved: _ModesOfTwoOrders) -> np.ndarray:
    errors = solved.distances.copy()
    k = solved.leading
    if k is not None:
        # A sharp oscillator's decay is a tiny part of its eigenvalue, yet it sets the quality factor.
        value = solved.values[k]
        decay = max(abs(value.real), 1e-12 * abs(value))
        errors[k] = max(errors[k], 0.01 * abs((solved.low_values[k] - value).real) / decay)
    return errors


def _estimate_phase_error(solved: _ModesOfTwoOrders) -> _ModeEstimate:
    """The relative RMS distance between the orders' leading modes, in cycles and up to a factor."""
    space, k = solved.space, solved.leading
    if k is None:
        return _ModeEstimate(0.0, np.zeros(len(space.mesh)))
    high = np.ascontiguousarray(solved.functions[k])
    low = np.ascontiguousarray(solved.low_functions[k])
    load = mass_times(space, solved.sde, high)
    size = np.vdot(load, high).real
    gap = high - low * size / np.vdot(load, low)
    squares = (mass_times(space, solved.sde, gap) * gap.conj()).real.sum(axis=1)
    return _ModeEstimate(float(np.sqrt(abs(squares.sum()) / size) / (2 * np.pi)), squares)


def _estimate_data_oscillation(solved: _ModesOfTwoOrders, tol: float) -> np.ndarray:
    """Each cell's share (modes, cells) in the eigenvalues' relative errors from quadrature."""
    generator, mesh = solved.generator, solved.space.mesh
    flow = missed_flow(generator, solved.sde)
    shares = np.zeros((len(solved.values), len(mesh)), complex)
    negligible = 0.01 * tol * np.abs(solved.values).min() * generator.volumes.sum()
    # The left modes cost a search of their own, which a smooth model can do without.
    if np.abs(flow.T / mesh.frame.scale).sum() > negligible:
        for k, (function, dual) in enumerate(zip(solved.functions, solved.duals)):
            weight = np.einsum("ei,eij,ej->", dual, solved.resolvent.masses, function, optimize=True)
            missed = (missed_source(generator, flow, function) * dual).sum(axis=1)
            shares[k] = missed / (solved.values[k] * weight)
    return shares


def _eigenvalue_indicators(
    solved: _ModesOfTwoOrders, k: int, error: float, oscillation: np.ndarray, tol: float
) -> list[Indicator]:
    """Of mode k: its data oscillation, if that matters, and its dual-weighted residuals."""
    space, dual = solved.space, solved.duals[k]
    high, low = solved.functions[k], solved.low_functions[k]
    found = []
    missed = SAFETY * total_size(oscillation)
    if missed > 0.1 * error:
        found.append(indicator(space, oscillation, min(missed, _SPURIOUS) / tol, high, dual))
    residual = solved.generator.apply(low) + solved.low_values[k] * space.apply(solved.resolvent.masses, low)
    cell_errors = dual_weighted_residuals(space, residual, dual)
    found.append(indicator(space, cell_errors, min(error, _SPURIOUS) / tol, high, dual))
    return found
