"""The result of `coupling`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline

from femphase.analysis.answer import Answer
from femphase.analysis.coupling.difference import PhaseDifference
from femphase.analysis.coupling.full_pair import FullPair
from femphase.analysis.coupling.interaction import CouplingTerms, Interaction, interaction
from femphase.model.coupled import term_values
from femphase.model.model import Model
from femphase.runtime import checks
from femphase.runtime.angles import TURN
from femphase.runtime.display import html_table, verdict
from femphase.runtime.errors import InputError, located, warn

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The reduction holds only to first order in the strength, so by default H need not have many digits.
_DEFAULT_TOL, _NOISY_TOL = 1e-3, 0.25
# Against their mean: frequencies that are not nearly one, and those that are not meant to be.
_FAR_APART, _UNRELATED = 0.1, 0.4
_SHOWN_STATES, _COMPARED_STATES, _SAME_ZERO = 8, 200, 0.1


@dataclass(frozen=True, eq=False, repr=False)
class Coupling:
    """Two weakly coupled cells, by their phases alone. It comes from `Solution.coupling`.

    A difference ψ is the other cell's phase less this one's, in radians. Each cell gets the terms times the
    `strength`. For two like cells, with the interaction function H and the phase diffusion D,

        dψ = (detuning + strength (H(−ψ) − H(ψ))) dt + √(4D) dW.

    The `detuning` adds to the other cell's frequency, in radians per unit of time. You get a warning if a
    strength is too large for this equation. A few paths of the full pair test that.

    Attributes:
        error: The estimated error of H, relative to its largest size.
        converged: Whether that is within the `tol` that you gave. By default that is 1e-3 with no noise. With
            noise it is 0.25, since the error of a cycle's H is a cautious bound.

    Examples:
        >>> gap = fp.example("fitzhugh-nagumo").solve().coupling({"v": "v_other - v"})
        >>> gap.locked_states(0.001)[0], f"{gap.synchrony(0.001):.1f}"
        ((0.0, True), '0.2')
    """

    error: float
    converged: bool
    _interactions: tuple[Interaction, Interaction]  # on this cell, and on the other
    _cells: tuple[Answer, Answer]
    _terms: Mapping[str, str]

    @cached_property
    def _full_pair(self) -> FullPair:
        return FullPair(self._cells, self._terms, max(one.push for one in self._interactions), self._reduced)

    @cached_property
    def _spline(self) -> CubicSpline:
        return _periodic(self._interactions[0].values)

    def interaction(self, differences: ArrayLike) -> np.ndarray:
        """H: by how much a unit strength raises this cell's frequency, in radians per unit of time.

        Args:
            differences: How far the other cell is ahead, in radians.
        """
        return self._spline(checks.numbers("differences", differences))[()]

    def locked_states(self, strength: float, detuning: float = 0) -> list[tuple[float, bool]]:
        """The differences that stand still, from 0 up to 2π, each with whether it is stable.

        The list is empty if the cells drift past each other. With noise, the stable ones are the likeliest.

        Args:
            strength: The factor on the terms.
            detuning: What is added to the other cell's frequency.
        """
        difference = self._difference(strength, detuning)
        if (difference.lobes < abs(strength) * sum(one.scatter for one in self._interactions)).any():
            warn(
                "Between some of these locked states the drift is within its error, so they may not be real. "
                "Solve with a smaller «tol»."
            )
        return _states_of(difference)

    def density(self, differences: ArrayLike, strength: float, detuning: float = 0) -> np.ndarray:
        """The long-run probability density of the phase difference, per radian.

        Args:
            differences: Where it is wanted, in radians.
            strength: The factor on the terms.
            detuning: What is added to the other cell's frequency.
        """
        given, difference = checks.numbers("differences", differences), self._difference(strength, detuning)
        if _stands_still(difference):
            raise InputError(
                "With no noise the difference comes to rest, so it has no density. Use locked_states, or add "
                "noise to the model."
            )
        return difference.density(given)[()]

    def synchrony(self, strength: float, detuning: float = 0) -> float:
        """The length of the mean of exp(iψ): 1 for a fixed difference, and 0 if all are as likely.

        Args:
            strength: The factor on the terms.
            detuning: What is added to the other cell's frequency.
        """
        difference = self._difference(strength, detuning)
        return 1.0 if _stands_still(difference) else difference.synchrony

    def slip_rate(self, strength: float, detuning: float = 0) -> float:
        """How often in a unit of time one cell gains a whole turn on the other, in either direction.

        Args:
            strength: The factor on the terms.
            detuning: What is added to the other cell's frequency.
        """
        difference = self._difference(strength, detuning)
        return 0.0 if _stands_still(difference) else sum(difference.slip_rates)

    def _difference(self, strength: float, detuning: float) -> PhaseDifference:
        """With the warnings that it needs."""
        strength, detuning = checks.finite("The strength", strength), checks.finite("The detuning", detuning)
        if abs(self._mismatch + detuning) > _FAR_APART * TURN / self._cells[0].period:
            warn(
                f"The two frequencies differ by over {_FAR_APART:.0%}, which is too much for the phases "
                "alone. Simulate the full pair, from network()."
            )
        with np.errstate(all="ignore"):
            objection = self._full_pair.objection(strength)
        if objection:
            warn(
                f"The strength {strength:g} is too large for the phases alone: {objection}. Lower it, or "
                "simulate the full pair, from network()."
            )
        return self._reduced(strength, detuning)

    @property
    def _mismatch(self) -> float:
        return TURN / self._cells[1].period - TURN / self._cells[0].period

    @cached_property
    def _pull(self) -> np.ndarray:
        """On the difference, at a unit strength."""
        own, other = (one.values for one in self._interactions)
        return _periodic(other)(-self._spline.x[:-1]) - own

    def _reduced(self, strength: float, detuning: float = 0.0) -> PhaseDifference:
        diffusion = sum(max(cell.phase_diffusion, 0.0) for cell in self._cells)
        return PhaseDifference(_periodic(self._mismatch + detuning + strength * self._pull), diffusion)

    def plot(self, ax: Axes | None = None, *, strength: float | None = None, detuning: float = 0) -> Axes:
        """Draw H, and the pull on the difference at a unit strength. Filled dots mark its stable zeros.

        Args:
            strength: With this, it draws the difference's drift, its locked states and any density instead.
            detuning: What is added to the other cell's frequency.
        """
        from femphase.post.coupling_plots import draw_coupling

        places = np.linspace(0, TURN, 721)
        if strength is None:
            pull = PhaseDifference(_periodic(self._pull), 0.0)
            curves = {
                "interaction function H": self._spline(places),
                "pull on the difference": pull.drift(places),
            }
            return draw_coupling(ax, places, curves, _states_of(pull), None)
        found = self._difference(strength, detuning)
        density = None if _stands_still(found) else found.density(places)
        return draw_coupling(
            ax, places, {"drift of the difference": found.drift(places)}, _states_of(found), density
        )

    def _rows(self) -> list[tuple[str, str]]:
        states = _states_of(PhaseDifference(_periodic(self._pull), 0.0))
        listed = [f"{place:.4g} ({'stable' if is_stable else 'unstable'})" for place, is_stable in states]
        values = self._interactions[0].values
        return [
            ("terms", "; ".join(f"{name} gets {text}" for name, text in self._terms.items())),
            ("H", f"from {values.min():.4g} to {values.max():.4g}, in radians per unit of time"),
            ("locked states", ", ".join(listed[:_SHOWN_STATES] or ["none"]) + ", at equal frequencies"),
            ("converged", f"{verdict(self.converged)}: the relative error of H is {self.error:.1e}"),
        ]

    def __repr__(self) -> str:
        return "\n".join(f"{label:18}{text}" for label, text in self._rows())

    def _repr_html_(self) -> str:
        return html_table("Coupling", self._rows())


def _periodic(values: np.ndarray) -> CubicSpline:
    return CubicSpline(
        np.linspace(0, TURN, len(values) + 1), np.append(values, values[0]), bc_type="periodic"
    )


def _states_of(difference: PhaseDifference) -> list[tuple[float, bool]]:
    return [(place, bool(difference.drift(place, 1) < 0)) for place in difference.zeros.tolist()]


def _stands_still(difference: PhaseDifference) -> bool:
    return not difference.diffusion and (bool(len(difference.zeros)) or not difference.drift.c.any())


def coupling(own: Answer, other: Answer, terms: Mapping[str, str]) -> Coupling:
    if abs(own.period - other.period) > _UNRELATED * (own.period + other.period) / 2:
        raise InputError(
            f"The two cells have the periods {own.period:.4g} and {other.period:.4g}, and coupling needs "
            "them to be nearly one. Simulate the full pair, from network()."
        )
    _warn_of_other_zero(own, other)
    is_noisy = bool(own.phase_diffusion or other.phase_diffusion)
    tol = own.tol_or(_NOISY_TOL if is_noisy else _DEFAULT_TOL)

    def acting(cell: Answer, by: Answer) -> Interaction:
        given = CouplingTerms(
            term_values(_named(cell), _named(by), terms), cell.fields.names, by.fields.names
        )
        return interaction(given, cell.fields, by.fields, own.tol_or(10 * _DEFAULT_TOL if is_noisy else tol))

    with np.errstate(all="ignore"):
        first = second = acting(own, other)
        if other is not own:
            with located("For the other cell, on which the same terms act"):
                second = acting(other, own)
    error = max(
        one.scatter / one.size + cell.fields.gradient_bias(cell.trust)
        for one, cell in ((first, own), (second, other))
    )
    if error > tol:
        warn(
            f"tol={tol:g} was not met for the interaction function: its estimated error is {error:.1e} of "
            "its largest size. Relax «tol», or lower the noise."
        )
    return Coupling(float(error), bool(error <= tol), (first, second), (own, other), dict(terms))


def _named(cell: Answer) -> Model:
    """A recording has only its names to offer."""
    return cell.model if isinstance(cell.model, Model) else Model(dict.fromkeys(cell.fields.names, 0))


def _warn_of_other_zero(own: Answer, other: Answer) -> None:
    """Each mesh puts its own phase zero, and a difference of 0 would then not mean that the cells are in
    step.
    """
    if (
        other is own
        or own.fields.names != other.fields.names
        or (own.options.origin and other.options.origin)
    ):
        return
    states, weights, phases = own.fields.covering(_COMPARED_STATES)
    offset = abs(np.angle(np.nansum(weights * np.exp(1j * (other.fields.phase(list(states.T)) - phases)))))
    if offset > _SAME_ZERO:
        warn(
            f"The two solutions have their phase zero {offset:.2g} radians apart, which shifts every "
            "difference. "
            'Solve both with origin="peak", so that a difference of 0 means that they are in step.'
        )
