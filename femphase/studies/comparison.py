"""One phase against another: of two methods, two strengths of noise, or two kinds."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from femphase.post.isochrons import requested_phases
from femphase.post.picture import Panel, Picture, Series
from femphase.runtime.angles import TURN, centered, wrapped
from femphase.runtime.errors import InputError
from femphase.solving.results.result import fields_of, phase_of
from femphase.solving.results.solution import Solution
from femphase.studies.eigenmodes.result import Spectrum

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A result with no mesh is compared at no more than so many of its states, and so many are drawn.
_MOST_STATES, _DRAWN = 4000, 3000


@dataclass(frozen=True, eq=False)
class PhaseComparison:
    """How two phases differ, in radians. It comes from `compare_phases`.

    Attributes:
        offset: What is added to the second phase to align it with the first.
        maximum: The largest difference that is left. It is over the domain that both share if the first has a
            mesh, and else over the first one's samples.
        rms: The root mean square of that difference, over the states that the first one visits.
        error: The estimated error of `rms`, from the errors of the two phases and from sampling.
        converged: Whether both results have converged.

    Examples:
        >>> problem = fp.example("heteroclinic")
        >>> comparison = fp.compare_phases(problem.solve(), fp.spectrum(problem.model, problem.domain.outer))
        >>> comparison.difference([1, 0], [0, 1]).shape
        (2,)
    """

    offset: float
    maximum: float
    rms: float
    error: float
    converged: bool
    _results: tuple[Solution | Spectrum, Solution | Spectrum] = field(repr=False)
    _sample: np.ndarray = field(repr=False)  # (n, 2): the first phase, and the difference

    def difference(self, *coordinates: ArrayLike) -> np.ndarray:
        """The aligned second phase minus the first, from −π up to π."""
        one, other = self._results
        return centered(other.phase(*coordinates) + self.offset - one.phase(*coordinates))

    def plot(self, ax: Axes | None = None, *, isochrons: int | ArrayLike = 12) -> Axes:
        """Draw the isochrons of both phases in one picture.

        With more than two variables and no mesh, it draws the difference at the samples instead.

        Args:
            isochrons: How many to draw, or a list of their phases.
        """
        from femphase.post.drawing import draw
        from femphase.post.view import picture_of, views_of

        (one, other), names, phases = (
            self._results,
            fields_of(self._results[0]).names,
            requested_phases(isochrons),
        )
        kinds = [
            "MRT phase" if isinstance(result, Solution) else "asymptotic phase" for result in self._results
        ]
        labels = kinds if kinds[0] != kinds[1] else ["first", "second"]
        keys = [Series(role, np.empty((0, 2)), label) for role, label in zip(_ROLES, labels)]
        if one.mesh is not None and other.mesh is not None:
            panels = list[Panel]()
            for view in views_of(phase_of(one).field.mesh, names, None):
                view.isochrons(phase_of(one), phases, _ROLES[0])
                view.isochrons(phase_of(other), phases - self.offset, _ROLES[1])
                view.layers += keys
                panels.append(view.panel(names, None if panels else "above"))
            return draw(picture_of(panels), ax)
        if len(names) != 2:
            labelled = ("the first phase", "the second less the first (radians)")
            return draw(Picture([Panel(labelled, [Series("interval", self._sample)])]), ax)
        curves = [
            Series(role, piece)
            for role, result, shift in zip(_ROLES, self._results, (0, self.offset))
            for isochron in result.isochrons(phases - shift)
            for piece in isochron.pieces
        ]
        return draw(Picture([Panel((names[0], names[1]), [*curves, *keys], legend="above")]), ax)


_ROLES = ("first phase", "second phase")


def compare_phases(
    solution: Solution | Spectrum | None = None,
    spectrum: Solution | Spectrum | None = None,
    *,
    one: Solution | Spectrum | None = None,
    other: Solution | Spectrum | None = None,
) -> PhaseComparison:
    """Align two phases of the same variables, so that their mean difference is zero, and compare them.

    Args:
        solution: Any `Solution` or `Spectrum`. The means are over the states that this one visits.
        spectrum: Any other, of either kind.
        one: Another name for the first argument.
        other: Another name for the second.

    Returns:
        A `PhaseComparison`.

    Examples:
        >>> problem = fp.example("heteroclinic")
        >>> modes = fp.spectrum(problem.model, problem.domain.outer)
        >>> print(f"{fp.compare_phases(problem.solve(), modes).rms:.3f}")
        0.016
    """
    one, other = solution if one is None else one, spectrum if other is None else other
    if not isinstance(one, Solution | Spectrum) or not isinstance(other, Solution | Spectrum):
        raise InputError("compare_phases takes two results, each from solve, spectrum, estimate or load.")
    results = one, other
    names, others = (fields_of(result).names for result in results)
    if names != others:
        raise InputError(
            f"The two results have different variables: {', '.join(names)} and {', '.join(others)}. Compute "
            "both for the same ones, in the same order."
        )
    # A phase with no mesh may be dear to evaluate.
    states, mass, phases = fields_of(one).covering(
        None if other.mesh is not None and one.mesh is not None else _MOST_STATES
    )
    gap = other.phase(*states.T) - phases
    is_shared = np.isfinite(gap)
    if mass[is_shared].sum() < 0.5 * mass.sum():
        raise InputError(
            "The second phase is unknown at most of the states that the first one visits. Give both the same "
            "outer wall, or put the one with less noise first."
        )
    gap, mass, phases = gap[is_shared], mass[is_shared] / mass[is_shared].sum(), phases[is_shared]
    offset = -float(np.angle(mass @ np.exp(1j * gap)))
    offset -= float(mass @ centered(gap + offset))
    gap = centered(gap + offset)
    rms = float(np.sqrt(abs(mass @ gap**2)))
    is_sampled = one.mesh is None or other.mesh is None
    scatter = is_sampled * np.sqrt(mass**2 @ (gap**2 - rms**2) ** 2) / (rms + 1e-300)
    error = float(TURN * (one.error.phase + other.error.phase) + scatter)
    drawn = np.random.default_rng(0).choice(len(gap), _DRAWN, p=mass.clip(0) / mass.clip(0).sum())
    sample = np.column_stack([wrapped(phases), gap])[drawn]
    return PhaseComparison(
        offset, float(np.abs(gap).max()), rms, error, one.converged and other.converged, results, sample
    )
