"""What the noisy paths from one attractor go round, if anything."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from femphase.dynamics.survey.attractors import Attractor
from femphase.dynamics.survey.equilibria import Equilibrium
from femphase.dynamics.survey.footprint import LEAST_TURNS, Footprint
from femphase.dynamics.survey.natural_bounds import confirmed_bounds, natural_bounds
from femphase.dynamics.survey.visits import Visits, visit
from femphase.model.sde import Sde

# Spikes too rare to be seen show up under stronger noise. The exponent of their rate falls with the
# square of this factor, so the third entry reveals about one spike in 1e9 time constants.
_NOISE_FACTORS = (1.0, 1.5, 2.25, 3.4, 5.0)


@dataclass(frozen=True, eq=False)
class Rhythm:
    """The paths from an attractor, within the `box` (2, dim) that the model and the user allow."""

    attractor: Attractor
    visits: Visits
    box: np.ndarray
    periods: np.ndarray

    @cached_property
    def footprint(self) -> Footprint:
        return Footprint(self.visits, self.box[0] == 0)

    @cached_property
    def advancing(self) -> list[int]:
        """The periodic variables that gain whole turns."""
        gain = np.abs((self.visits.paths[:, -1] - self.visits.paths[:, 0]).sum(axis=0))
        return np.flatnonzero((self.periods > 0) & (gain >= LEAST_TURNS * self.periods)).tolist()

    @property
    def is_planar(self) -> bool:
        return len(self.periods) == 2 and not self.advancing and bool((self.visits.extent > 0).all())

    @property
    def is_clear(self) -> bool:
        """Whether turns can be counted beyond doubt: along an angle, or round a place that is not visited."""
        return bool(self.advancing or self.is_planar and self.footprint.interiors)

    def centres(self, equilibria: list[Equilibrium]) -> list[Equilibrium]:
        """The foci and repelling nodes that the paths surround."""
        candidates = [equilibrium for equilibrium in equilibria if equilibrium.is_centre]
        if self.is_planar:
            return [centre for centre in candidates if self.footprint.surrounds(centre.point)]
        box = self.visits.box + 0.5 * self.visits.extent * [[-1], [1]]
        return [
            centre for centre in candidates if ((box[0] <= centre.point) & (centre.point <= box[1])).all()
        ]


def follow(
    sde: Sde, attractor: Attractor, limits: np.ndarray, periods: np.ndarray, noise_factor: float = 1.0
) -> Rhythm | None:
    """The paths from an attractor, within the user's limits (2, dim); None if they run away."""
    natural = natural_bounds(sde, attractor.points, attractor.scale)
    while True:
        box = np.array([np.maximum(natural[0], limits[0]), np.minimum(natural[1], limits[1])])
        visits = visit(sde, attractor, box, periods, noise_factor)
        if visits is None:
            return None
        confirmed = confirmed_bounds(sde, natural, visits.points)
        if (confirmed == natural).all():
            return Rhythm(attractor, visits, box, periods)
        natural = confirmed


def rare_spikes(sde: Sde, quiet: Rhythm, limits: np.ndarray, at_focus: bool) -> Rhythm | None:
    """The paths under the least added noise that makes them circle a place without visiting it.

    A focus has a rhythm of its own, so there only spikes that the solver could resolve are sought.
    """
    for factor in _NOISE_FACTORS[1 : 3 if at_focus else None]:
        louder = follow(sde, quiet.attractor, limits, quiet.periods, factor)
        if louder is None or louder.visits.spreading:
            return None
        if louder.is_clear:
            return louder
    return None
