"""The mean-return-time phase against the asymptotic phase."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from femphase.analysis.offers import require_offer
from femphase.fem.sampling import sample
from femphase.meshing import simplex
from femphase.model.model import axes_of, sde_of
from femphase.post.isochrons import requested_phases
from femphase.post.picture import Panel
from femphase.runtime.angles import centered
from femphase.runtime.errors import InputError
from femphase.solving.results.result import phase_of, state_of
from femphase.solving.results.solution import Solution
from femphase.studies.eigenmodes.spectrum import Spectrum

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False)
class PhaseComparison:
    """How the two phases of a model differ, in radians. It comes from `compare_phases`.

    Attributes:
        offset: What is added to the asymptotic phase to align it with the mean-return-time phase.
        maximum: The largest difference that is left, in the domain that both share.
        rms: The root mean square of that difference over the visited states.

    Examples:
        >>> problem = fp.example("heteroclinic")
        >>> comparison = fp.compare_phases(problem.solve(), fp.spectrum(problem.model, problem.domain.outer))
        >>> comparison.difference([1, 0], [0, 1]).shape
        (2,)
    """

    offset: float
    maximum: float
    rms: float
    _solution: Solution = field(repr=False)
    _spectrum: Spectrum = field(repr=False)

    def difference(self, *coordinates: ArrayLike) -> np.ndarray:
        """The aligned asymptotic phase minus the mean-return-time phase, from −π up to π."""
        return centered(self._spectrum.phase(*coordinates) + self.offset - self._solution.phase(*coordinates))

    def plot(self, ax: Axes | None = None, *, isochrons: int | ArrayLike = 12) -> Axes:
        """Draw the isochrons of both phases in one picture.

        Args:
            isochrons: How many to draw, or a list of their phases.
        """
        from femphase.post.drawing import draw
        from femphase.post.view import picture_of, views_of

        mrt, names = phase_of(self._solution), axes_of(self._solution.model)
        phases, panels = requested_phases(isochrons), list[Panel]()
        for view in views_of(mrt.field.mesh, names, None):
            view.isochrons(mrt, phases, "MRT phase")
            view.isochrons(phase_of(self._spectrum), phases - self.offset, "asymptotic phase")
            panels.append(view.panel(names, None if panels else "above"))
        return draw(picture_of(panels), ax)


def compare_phases(solution: Solution, spectrum: Spectrum) -> PhaseComparison:
    """Align the two phases of one model, so that their mean difference is zero, and compare them.

    Args:
        solution: A `Solution` on a mesh.
        spectrum: A `Spectrum` of the same model.

    Returns:
        A `PhaseComparison`.

    Examples:
        >>> problem = fp.example("heteroclinic")
        >>> modes = fp.spectrum(problem.model, problem.domain.outer)
        >>> print(f"{fp.compare_phases(problem.solve(), modes).rms:.3f}")
        0.016
    """
    if not isinstance(solution, Solution) or not isinstance(spectrum, Spectrum):
        raise InputError("compare_phases takes the result of solve, then that of spectrum.")
    require_offer("compare_phases", solution.method)
    if axes_of(solution.model) != axes_of(spectrum.model):
        raise InputError("The two results have different variables. Compute both for the same model.")
    density = state_of(solution).density.field
    mesh, phase = density.mesh, phase_of(solution).field.on(density.mesh)
    gaps, masses = [], []
    for at in sample(mesh, sde_of(solution.model), density.degree if mesh.dim == 2 else 2):
        gaps.append((spectrum.phase(*at.positions) - at.values(phase.degree, phase.values)).ravel())
        masses.append((at.values(density.degree, density.values) * at.dx).ravel())
    # The largest difference is often on a wall, where no quadrature point lies.
    lattice = mesh.world(mesh.positions(simplex.lattice_points(mesh.dim, 2)))
    rim = spectrum.phase(*lattice) - phase.on_lattice(2)
    gap, mass = np.concatenate([*gaps, rim.ravel()]), np.concatenate([*masses, np.zeros(rim.size)])
    gap, mass = gap[np.isfinite(gap)], mass[np.isfinite(gap)]
    if mass.sum() < 0.5:
        raise InputError(
            "The spectrum's domain misses most of the solution's probability. Use the same outer wall."
        )
    offset = -float(np.angle(mass @ np.exp(1j * gap)))
    offset -= float(mass @ centered(gap + offset) / mass.sum())
    gap = centered(gap + offset)
    return PhaseComparison(
        offset, float(np.abs(gap).max()), float(np.sqrt(abs(mass @ gap**2) / mass.sum())), solution, spectrum
    )
