"""A model's limit cycle, as users see it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from femphase.dynamics.cycle.conserved import ConservedSums
from femphase.dynamics.cycle.limit_cycle import LimitCycle, limit_cycle
from femphase.dynamics.cycle.vector_field import vector_field
from femphase.dynamics.survey.explorer import attractors_from_state
from femphase.model.model import Model, sde_of
from femphase.runtime import checks


@dataclass(frozen=True, eq=False, repr=False)
class Cycle:
    """The stable limit cycle that a model has with no noise. It comes from `Solution.cycle`.

    Its phase is zero just after a spike or an event; with neither, where an angle that turns is 0, or else
    where the first variable peaks. That holds whatever the solution's own `origin` is.

    Examples:
        >>> cycle = fp.solve(fp.Model({"x": "y", "y": "(1 - x^2)*y - x"})).cycle
        >>> print(f"{cycle.period:.6f} {cycle.multipliers[1]:.2e}")
        6.663287 8.60e-04
        >>> cycle.states([0, np.pi]).shape, cycle.phase_response([0, 1, 2]).shape
        ((2, 2), (2, 3))
    """

    _cycle: LimitCycle
    _sums: ConservedSums

    @property
    def period(self) -> float:
        """The time of one turn."""
        return self._cycle.period

    @property
    def multipliers(self) -> np.ndarray:
        """The Floquet multipliers: the factors by which small disturbances change in one turn.

        The first is the 1 of a shift along the cycle, and the others follow by size. A conserved sum has
        none. One that is over ten digits below the second is only known to be tiny.
        """
        return np.append(1.0, self._cycle.orbit.multipliers)

    def states(self, phases: ArrayLike) -> np.ndarray:
        """The states on the cycle.

        Args:
            phases: The k phases, in radians.

        Returns:
            An array of shape (k, variables).
        """
        return self._sums.expanded(self._cycle.states(self._times(phases)))

    def phase_response(self, phases: ArrayLike) -> np.ndarray:
        """The classical phase response curve: the shift of the phase that a small kick causes.

        Args:
            phases: The k phases at which the kick comes, in radians.

        Returns:
            An array of shape (variables, k), in radians per unit of the kicked variable.
        """
        return np.moveaxis(self._sums.covectors(self._cycle.response(self._times(phases))), -1, 0)

    def _times(self, phases: ArrayLike) -> np.ndarray:
        return self._cycle.time_of(checks.numbers("phases", phases))

    def __repr__(self) -> str:
        second = "".join(f", second multiplier {value:.4g}" for value in self.multipliers[1:2])
        return f"<Cycle: period {self.period:.10g}{second}>"


def limit_cycle_of(cycle: Cycle) -> LimitCycle:
    return cycle._cycle


def sums_of(cycle: Cycle) -> ConservedSums:
    return cycle._sums


def cycle_from(model: Model, state: np.ndarray) -> Cycle | None:
    """That which a state leads to, if any."""
    orbits = [attractor.orbit for attractor in attractors_from_state(model, state) if attractor.orbit]
    if not orbits:
        return None
    with np.errstate(all="ignore"):
        return Cycle(
            limit_cycle(vector_field(sde_of(model)), orbits[0], 1e-8), ConservedSums.none(len(state))
        )
