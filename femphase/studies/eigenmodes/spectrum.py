"""The slow eigenvalues of the generator, and the asymptotic phase and isostable that they give.

Of the solutions of L u = λ u, the slowest complex one, Q, gives the asymptotic phase arg Q, and the slowest
real one is the isostable. They are found by shift-and-invert Arnoldi, in fem/linalg/arnoldi.py.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from femphase.analysis.observables.refinement import Accuracy
from femphase.analysis.stationary import StationaryState
from femphase.dynamics.survey.hints import Bounds, Hints, State
from femphase.fem.adaptivity.budget import Orders
from femphase.fem.adaptivity.data_oscillation import misplaced, missed_flow
from femphase.fem.adaptivity.loop import adapt
from femphase.fem.adaptivity.metastability import SLOW_MIXING, mixing_time
from femphase.fem.adaptivity.modes import SlowModes, attempt_modes
from femphase.fem.adaptivity.plan import Plan, make_plan
from femphase.fem.assembly import Generator, assemble, moments
from femphase.fem.density import Density, compare_densities
from femphase.fem.field import Field
from femphase.fem.linalg.arnoldi import is_complex
from femphase.fem.phase import Stationary, likely_vertex, stationary
from femphase.fem.phase_field import PhaseField
from femphase.fem.requirements import with_declared_angle
from femphase.fem.space import Space
from femphase.meshing.mesh import AnyDomain, Mesh
from femphase.meshing.triangulation import WALLS
from femphase.model.model import Model, has_events, sde_of
from femphase.model.options import Options
from femphase.model.sde import Sde
from femphase.runtime import checks
from femphase.runtime.errors import InputError, warn
from femphase.solving.on_mesh.obstacles import causes_named, obstacle, remedy, separation
from femphase.solving.problem import Problem, unpacked
from femphase.solving.results.mesh_fields import MeshFields
from femphase.studies.eigenmodes.result import Spectrum, SpectrumError, why_not_robust


def spectrum(
    model: Model | Problem,
    domain: AnyDomain | None = None,
    *,
    count: int = 8,
    tol: float | None = None,
    order: int | None = None,
    max_dofs: int | None = None,
    origin: tuple[float, ...] | None = None,
    initial: State | None = None,
    bounds: Bounds | None = None,
) -> Spectrum:
    """Find the slow eigenvalues of a model, its asymptotic phase and its isostable.

    The arguments that are not listed here are those of `solve`. A model of four or more variables must come
    to a stable focus, and gets the linear-noise approximation about it. The default of `tol` is then 0.01.

    Args:
        domain: The region to solve in. It needs no hole, so an outline alone means all of its inside.
            With None, femphase finds an outline.
        count: How many eigenvalues to find, up to 60.
        tol: The largest relative error that you accept in each eigenvalue, and in Q over 2π.

    Returns:
        A `Spectrum`.

    Examples:
        >>> problem = fp.example("heteroclinic")
        >>> print(f"{fp.spectrum(problem.model, problem.domain.outer).leading:.3f}")
        -0.044+0.384j
    """
    model, domain, given = unpacked(
        model, domain, tol=tol, order=order, max_dofs=max_dofs, origin=origin, initial=initial, bounds=bounds
    )
    if isinstance(origin, str):
        raise InputError("The origin of a spectrum must be a state. Give one, or leave it out.")
    if isinstance(given["origin"], str):
        given["origin"] = None  # A problem's landmark is for its MRT phase.
    if has_events(model):
        raise InputError(
            "spectrum does not cover a model with a threshold and a reset, or with events. Use «solve», and "
            "its intervals."
        )
    count, hints = checks.whole("count", count, 1, 60), Hints(given.pop("initial"), given.pop("bounds"))
    options, hints = Options(**given).checked(len(model.variables)), hints.checked(model)
    hints.require_use(domain)
    with np.errstate(all="ignore"):
        if domain is None and len(model.variables) > 3:
            from femphase.studies.eigenmodes.about_focus import about_focus

            return about_focus(model, hints, options, count)
        if domain is None:
            from femphase.solving.on_mesh.automatic import whole_region

            domain = whole_region(model, hints)
        domain = with_declared_angle(model, domain)
        plan = make_plan(model, domain, options)
        with causes_named(model, plan.mesh):
            return _spectrum(model, domain, plan, count)


def _spectrum(model: Model, domain: AnyDomain, plan: Plan, count: int) -> Spectrum:
    sde = sde_of(model)
    # The higher order is kept: for eigenvalues it is far the better, and costs nothing more.
    orders = Orders(plan.orders.low, plan.orders.low + 1)
    attempt = partial(attempt_modes, sde, plan.tol, max(count, 4), orders.low)
    adapted = adapt("spectrum", plan.mesh, orders, attempt, plan.max_dofs)
    modes = adapted.result
    mesh, values, turning = modes.space.mesh, modes.values, is_complex(modes.values)
    density, mixes_slowly = _density_and_mixing(modes.space, sde)

    q, sigma = (_normalised(modes, kind, density, model) for kind in (turning, ~turning))
    if q is not None:
        q = Field(mesh, q.degree, q.values * np.exp(-1j * np.angle(q(*plan.origin))))
    if sigma is not None:
        sigma = Field(mesh, sigma.degree, sigma.values * _outward_sign(sigma))
    every = [0j, *(z for value in values for z in ([value, value.conjugate()] if value.imag else [value]))]
    leading = complex(values[turning][0]) if turning.any() else complex(np.nan, np.nan)
    doubt = why_not_robust(leading, values)

    state = StationaryState(model, partial(_first_density, density, sde), plan.tol, plan.max_dofs)
    result = Spectrum(
        model=model,
        domain=domain,
        mesh=domain if isinstance(domain, Mesh) else Mesh(mesh, plan.origin),
        eigenvalues=np.array(every[:count]),
        leading=leading,
        isostable_rate=float(values[~turning][0].real) if sigma else np.nan,
        robust=doubt is None,
        error=SpectrumError(modes.value_error, modes.phase_error),
        converged=bool(adapted.excess <= 1),
        dofs=modes.space.size,
        _fields=MeshFields(model, state, None if q is None else PhaseField(q), sigma),
        _accuracy=Accuracy(orders.low, plan.tol, plan.max_dofs),
    )
    cause = None if result.converged else obstacle(model, mesh)
    if cause is None and (mixes_slowly or not result.converged):
        cause = separation(model, mesh, orders.low, result.converged)
    if not result.converged:
        advice = cause or remedy(model, adapted.stop, plan.max_dofs, False) + " A lower «count» may help too."
        warn(
            f"tol={plan.tol:g} was not met with {result.dofs} unknowns: the estimated errors are "
            f"{modes.value_error:.1e} in the eigenvalues and {modes.phase_error:.1e} in Q. {advice}"
        )
    elif cause:
        warn(cause)
    if doubt:
        warn(doubt)
    return result


def _solve_density(space: Space, sde: Sde) -> tuple[Field, Generator, Stationary]:
    generator = assemble(space, sde)
    state = stationary(generator, likely_vertex(space.mesh, sde))
    return Field(space.mesh, space.degree, state.density[space.dofs]), generator, state


def _density_and_mixing(space: Space, sde: Sde) -> tuple[Field, bool]:
    """The density, and whether paths are so slow to mix that there may be separate attractors."""
    density, generator, state = _solve_density(space, sde)
    return density, mixing_time(generator, state) > SLOW_MIXING


def _first_density(high: Field, sde: Sde) -> Density:
    """`high` with its error, from the order below."""
    low, generator, state = _solve_density(Space(high.mesh, high.degree - 1), sde)
    missed = misplaced(generator, missed_flow(generator, sde), state)
    return compare_densities(low, high, sde, as_measure=True, unseen=missed.probability)


def _normalised(modes: SlowModes, kind: np.ndarray, density: Field, model: Model) -> Field | None:
    """The first mode of a kind, of unit mean square, and real at its largest."""
    if not kind.any():
        return None
    space, values = modes.space, modes.functions[kind.argmax()]
    values = values / values.ravel()[np.abs(values).argmax()]
    values = values if is_complex(modes.values[kind][0]) else values.real
    squares = moments(
        space, sde_of(model), lambda at: np.abs(at.values(space.degree, values)) ** 2, upwinded=True
    )
    return Field(space.mesh, space.degree, values / np.sqrt(abs((squares * density.values).sum())))


def _outward_sign(sigma: Field) -> float:
    return 1.0 if sigma.values[(sigma.mesh.walls == WALLS["outer"]).any(axis=1)].mean() >= 0 else -1.0
