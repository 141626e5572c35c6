"""The slow eigenvalues of the generator, and the asymptotic phase and isostable that they give.

Of the solutions of L u = λ u, the slowest complex one, Q, gives the asymptotic phase arg Q, and the slowest
real one is the isostable. They are found by shift-and-invert Arnoldi, in fem/linalg/arnoldi.py.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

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
from femphase.meshing.triangulation import WALLS, Triangulation
from femphase.model.model import Model, has_events, sde_of
from femphase.model.options import Options
from femphase.model.sde import Sde
from femphase.post.contours import Tracer
from femphase.post.isochrons import shapes
from femphase.runtime import checks
from femphase.runtime.display import html_table, verdict
from femphase.runtime.errors import InputError, warn
from femphase.solving.on_mesh.obstacles import causes_named, obstacle, remedy, separation
from femphase.solving.problem import Problem, unpacked
from femphase.solving.results.mesh_fields import MeshFields
from femphase.solving.results.result import PhaseResult

# Thomas and Lindner (2014) ask for a quality factor well above 1. The value 3 is a convention.
_LEAST_QUALITY = 3.0


@dataclass(frozen=True)
class SpectrumError:
    """Estimates: the worst relative error of an eigenvalue, and the RMS error of Q over its RMS, over 2π."""

    eigenvalues: float
    phase: float


@dataclass(frozen=True, eq=False, repr=False)
class Spectrum(PhaseResult):
    """The slow eigenvalues of a model, and its asymptotic phase. It comes from `spectrum`.

    Its `phase` is the asymptotic phase, which is the argument of the eigenfunction Q.

    Attributes:
        eigenvalues: The `count` slowest, from 0 on, per unit of time. A complex pair counts as two, so the
            last may lack its conjugate.
        leading: The complex eigenvalue that decays most slowly, with a positive imaginary part. It is NaN
            if there is none.
        isostable_rate: The slowest real eigenvalue other than 0. It is NaN if none was found.
        robust: Whether the oscillation is clear enough for the asymptotic phase to describe it.
        error: The estimated errors. `error.eigenvalues` is the largest relative one. `error.phase` is the
            relative root-mean-square error of Q, over 2π.
        converged: Whether those are within `tol`.
        dofs: The number of unknowns.
        model: The `Model` that was solved.
        domain: Its domain.
        mesh: The final `Mesh`.

    Examples:
        >>> problem = fp.example("heteroclinic")
        >>> modes = fp.spectrum(problem.model, problem.domain.outer)
        >>> modes.eigenvalues.shape, modes.robust, modes.mean_cycle().shape[1]
        ((8,), True, 2)
    """

    model: Model
    domain: AnyDomain
    mesh: Mesh
    eigenvalues: np.ndarray
    leading: complex
    isostable_rate: float
    robust: bool
    error: SpectrumError
    converged: bool
    dofs: int
    _fields: MeshFields
    _accuracy: Accuracy

    @property
    def quality(self) -> float:
        """The radians turned while the oscillation decays by a factor e, from the leading eigenvalue."""
        return abs(self.leading.imag / self.leading.real)

    def q(self, *coordinates: ArrayLike) -> np.ndarray:
        """The leading eigenfunction Q. Its mean square is 1, and it is real and positive at `origin`."""
        return self._fields.phase_field.field(*coordinates)

    def isostable(self, *coordinates: ArrayLike) -> np.ndarray:
        """The slowest real eigenfunction Σ. Its mean square is 1, and it is positive at the outer wall."""
        return self._sigma(*coordinates)

    def isostable_curves(self, level: float) -> list[np.ndarray]:
        """Trace a level set of Σ.

        Args:
            level: The value of Σ.

        Returns:
            A list of arrays of shape (n, variables), one for each piece, with the longest first. A closed
            curve ends with its first point.
        """
        pieces = shapes(self._sigma.mesh, Tracer(self._sigma)(checks.finite("level", level)))[0]
        return sorted(pieces, key=len, reverse=True)

    def mean_cycle(self) -> np.ndarray:
        """The curve Σ = 0, which is the noisy counterpart of a limit cycle. Its shape is (n, variables)."""
        return next(iter(self.isostable_curves(0.0)), np.empty((0, len(self.model.variables))))

    def power_spectrum(self, frequencies: ArrayLike) -> np.ndarray:
        """The power spectrum of Q along a path, in the shape of `frequencies`. It is a Lorentzian.

        Args:
            frequencies: Angular frequencies, in radians per unit of time.
        """
        decay, frequency = self.leading.real, self.leading.imag
        return 2 * abs(decay) / (decay**2 + (checks.numbers("frequencies", frequencies) - frequency) ** 2)

    def _for_observing(self) -> tuple[Model, Triangulation, Accuracy, float, float]:
        slowest = complex(self.isostable_rate) if np.isnan(self.leading) else self.leading
        return (
            self.model,
            self._fields.state.first.field.mesh,
            self._accuracy,
            abs(slowest),
            abs(slowest.real),
        )

    @property
    def _sigma(self) -> Field:
        if self._fields.isostable is None:
            raise InputError(
                "No real eigenvalue was found among the slow ones. Raise «count» to look further."
            )
        return self._fields.isostable

    def __repr__(self) -> str:
        return f"<Spectrum: leading {self.leading:.8g}, quality {self.quality:.4g}, {self.dofs} unknowns>"

    def _repr_html_(self) -> str:
        rows = [
            ("leading eigenvalue", self.leading),
            ("quality", f"{self.quality:.3g}"),
            ("robustly oscillatory", verdict(self.robust)),
            ("isostable rate", self.isostable_rate),
            ("error of the eigenvalues", f"{self.error.eigenvalues:.1e} (relative)"),
            ("converged", f"{verdict(self.converged)}: {self.dofs} unknowns"),
        ]
        return html_table("Spectrum", rows)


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

    The arguments that are not listed here are those of `solve`.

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
    doubt = _why_not_robust(leading, values)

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


def _why_not_robust(leading: complex, values: np.ndarray) -> str | None:
    if np.isnan(leading):
        return "The slow eigenvalues hold no complex pair: there is no oscillation, and no asymptotic phase."
    others = values[values != leading]
    if abs(leading.imag) < _LEAST_QUALITY * abs(leading.real):
        reason = f"its quality factor is only {abs(leading.imag / leading.real):.2g}"
    elif len(others) and others[0].real > 1.9 * leading.real:
        reason = (
            f"the mode at {others[0]:.4g} decays less than twice as fast as the leading one, {leading:.4g}"
        )
    else:
        return None
    return f"The system is not robustly oscillatory: {reason}. Prefer the MRT phase, from «solve»."
