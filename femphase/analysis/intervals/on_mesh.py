"""The intervals by finite elements."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from femphase.analysis.answer import Answer
from femphase.analysis.intervals.cover import Cover, cut_along
from femphase.analysis.intervals.first_passage import FirstPassage, LaguerreSeries
from femphase.analysis.intervals.law import IntervalError, IntervalLaw
from femphase.analysis.intervals.refinement import PassagePair, attempt_intervals
from femphase.analysis.intervals.section import AlongAngle, RoundCenter, Section
from femphase.analysis.observables.refinement import Accuracy
from femphase.fem.adaptivity.budget import Orders
from femphase.fem.adaptivity.loop import adapt
from femphase.fem.assembly import Generator, assemble
from femphase.fem.space import Space
from femphase.meshing.triangulation import Triangulation
from femphase.model.model import sde_of
from femphase.model.sde import Sde
from femphase.runtime.angles import TURN

# A path goes back round all the sheets with a chance of e to the minus this.
_LEAK, _MOST_SHEETS = 14.0, 12
# Against the gap's range on the mean cycle: how far the cut may be from the threshold, in tols.
_STRAIGHTNESS = 10.0
# The variance is a difference of two moments, which a smaller CV loses to rounding.
_SMALLEST_CV = 1e-3
# On the first mesh, a mean this far from the period shows turns that miss the threshold.
_MISSING = 0.02


class MeshLaw(IntervalLaw):
    method = "mesh"
    remedies = ("Raise «max_dofs», or relax «tol».", "The density needs a much smaller «tol».")

    def __init__(
        self,
        generator_on: Callable[[Triangulation, int], Generator],
        sde: Sde,
        mesh: Triangulation,
        accuracy: Accuracy,
    ) -> None:
        self._passage_on = lambda mesh, degree: FirstPassage(generator_on(mesh, degree), sde)
        order, self._tol, max_dofs = accuracy
        attempt = partial(attempt_intervals, self._passage_on, self._tol, order)
        self._pair: PassagePair = adapt("intervals", mesh, Orders(order, order), attempt, max_dofs).result
        pair, self._refractory = self._pair, sde.reset.refractory if sde.reset else 0.0
        self.mean = pair.high.mean + self._refractory
        self.cv = float(np.sqrt(max(pair.high.variance, 0)) / self.mean)
        self.error = IntervalError(pair.mean_error, pair.deviation_error, pair.correlation_error)

    @property
    def correlations(self) -> np.ndarray:
        return np.concatenate([[1], self._pair.high.correlations, [0]])

    def density(self, times: np.ndarray) -> np.ndarray:
        return np.maximum(self._series(times - self._refractory), 0)

    @cached_property
    def density_error(self) -> float:
        times, pair = np.linspace(0, self.mean * (1 + 15 * self.cv), 3000), self._pair
        fine, coarse = self._series(times), pair.low.density(self._tol / 10)(times)
        distance = np.abs(fine - coarse).sum()
        # The mesh is adapted to the moments, and on it two orders can agree on a wrong shape by chance.
        if (degree := pair.low.space.degree) > 1:
            coarsest = self._passage_on(pair.mesh, degree - 1).density(self._tol / 10)
            distance = max(distance, np.abs(coarse - coarsest(times)).sum() / 2)
        return float((distance - np.minimum(fine, 0).sum()) * times[1])

    @cached_property
    def _series(self) -> LaguerreSeries:
        return self._pair.high.density(self._tol / 10)


def on_mesh(answer: Answer, section: Section) -> MeshLaw | None:
    """If a mesh can serve. For a threshold of the user's, it must be planar, and each turn must cross."""
    if answer.mesh is None:
        return None
    mesh, sde, accuracy = answer.fields.triangulation, sde_of(answer.model), answer.accuracy
    if section.gap is None:
        return MeshLaw(lambda mesh, degree: assemble(Space(mesh, degree), sde), sde, mesh, accuracy)
    slowness = answer.phase_diffusion * answer.period / TURN**2
    sheets = int(np.ceil(1.5 + _LEAK * slowness))
    has_sheets = isinstance(section.sheets, AlongAngle | RoundCenter)
    if mesh.dim > 2 or not has_sheets or sheets > _MOST_SHEETS or 2 * slowness < _SMALLEST_CV**2:
        return None
    gaps = section.gaps(answer.fields.mean_cycle.states.T)
    if gaps.max() <= 0:
        return None
    mesh, cover = (
        cut_along(mesh, section, _STRAIGHTNESS * answer.tol * np.ptp(gaps)),
        Cover(section, sde, sheets),
    )
    if not abs(FirstPassage(cover.generator(mesh, accuracy.order), sde).mean / answer.period - 1) < _MISSING:
        return None
    law = MeshLaw(cover.generator, sde, mesh, accuracy._replace(max_dofs=accuracy.max_dofs // sheets))
    # A turn that misses the threshold goes all round the cover, which shows in the mean.
    unexplained = abs(law.mean / answer.period - 1) - law.error.mean - answer.error.period
    return law if unexplained < answer.tol else None
