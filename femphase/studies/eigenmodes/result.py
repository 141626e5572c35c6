"""The result of `spectrum`."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from femphase.analysis.fields import Fields
from femphase.analysis.observables.observable import Observable, Peak
from femphase.analysis.observables.on_mesh import MeshSource
from femphase.analysis.observables.output import Output
from femphase.analysis.observables.refinement import Accuracy
from femphase.fem.field import Field
from femphase.meshing.mesh import AnyDomain, Mesh
from femphase.model.model import Model
from femphase.post.contours import Tracer
from femphase.post.isochrons import shapes
from femphase.runtime import checks
from femphase.runtime.display import html_table, verdict
from femphase.runtime.errors import InputError
from femphase.solving.results.result import PhaseResult, mesh_fields_of, phase_of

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
        domain: Its domain. It is None for the linear-noise approximation, and so is the mesh.
        mesh: The final `Mesh`.

    Examples:
        >>> problem = fp.example("heteroclinic")
        >>> modes = fp.spectrum(problem.model, problem.domain.outer)
        >>> modes.eigenvalues.shape, modes.robust, modes.mean_cycle().shape[1]
        ((8,), True, 2)
    """

    model: Model
    domain: AnyDomain | None
    mesh: Mesh | None
    eigenvalues: np.ndarray
    leading: complex
    isostable_rate: float
    robust: bool
    error: SpectrumError
    converged: bool
    dofs: int
    _fields: Fields
    _accuracy: Accuracy | None

    @property
    def quality(self) -> float:
        """The radians turned while the oscillation decays by a factor e, from the leading eigenvalue."""
        return abs(self.leading.imag / self.leading.real)

    def q(self, *coordinates: ArrayLike) -> np.ndarray:
        """The leading eigenfunction Q. Its mean square is 1, and it is real and positive at `origin`."""
        return phase_of(self).field(*coordinates)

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

    def _observable(self, output: str) -> Observable:
        slowest, mesh = (
            complex(self.isostable_rate) if np.isnan(self.leading) else self.leading,
            self._fields.triangulation,
        )
        assert self._accuracy is not None
        observed = Output.of(self.model, output, self._fields.visited[0], self._fields.angle)
        source = MeshSource(observed, mesh, self._accuracy, abs(slowest))
        return Observable(
            observed.text, self.model, Peak(abs(slowest), abs(slowest.real)), [source], self._accuracy.tol
        )

    @property
    def _sigma(self) -> Field:
        if (sigma := mesh_fields_of(self).isostable) is None:
            raise InputError(
                "No real eigenvalue was found among the slow ones. Raise «count» to look further."
            )
        return sigma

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


def why_not_robust(leading: complex, values: np.ndarray) -> str | None:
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
