"""Along a sweep in the plane, each solve starts from the domain and the mesh of the one before it."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import shapely

from femphase.analysis.answer import Answer
from femphase.dynamics.survey.candidates import Candidate
from femphase.dynamics.survey.equilibria import Equilibrium, find_equilibria
from femphase.dynamics.survey.explorer import survey
from femphase.dynamics.survey.hints import Search
from femphase.meshing.geometry.annulus import Annulus
from femphase.meshing.geometry.outlines import Ellipse, curve_of
from femphase.meshing.morph import with_hole_moved
from femphase.meshing.tagged import triangulation_of
from femphase.meshing.triangulation import Triangulation
from femphase.model.model import Model, sde_of
from femphase.model.options import Options
from femphase.runtime.errors import FemphaseError, collected_warnings
from femphase.solving.on_mesh.domain_checks import CheckedSolve, wall_shift
from femphase.solving.on_mesh.on_domain import solve_on

# Against the last fresh solve: the unknowns may grow so much, and the reflection at the walls so much.
_MORE_UNKNOWNS, _MORE_REFLECTION = 2, 3


class Trail:
    """What the last solve leaves to the next.

    A fresh one starts it, if it had a small hole and no trouble.
    """

    def __init__(self) -> None:
        self.has_followed = False
        self._first: CheckedSolve | None = None
        self._last: CheckedSolve | None = None
        self._search: Search | None = None

    def start(self, fresh: CheckedSolve, search: Search) -> None:
        # Where saturation fails, an error estimate needs the history of its refinement.
        is_plain = fresh.answer.converged and fresh.outcome.pair.extrapolation == 1
        if is_plain and fresh.candidate.hole == "small" and isinstance(fresh.outcome.domain, Annulus):
            self._first, self._last, self._search = fresh, fresh, search

    def follow(self, model: Model, options: Options) -> CheckedSolve | None:
        """None if the last domain no longer holds, which ends the trail."""
        found = None
        if self._first is not None and self._last is not None:
            with suppress(FemphaseError):
                found = _beside(self._first, self._last, model, options)
        self._last, self.has_followed = found, found is not None
        return found

    def is_confirmed(self) -> bool:
        """Whether a survey at the last point finds one rhythm only, and finds it within these walls."""
        assert self._last is not None and self._search is not None
        model, wall = self._last.answer.model, curve_of(_ring(self._last).outer).samples
        with suppress(FemphaseError), collected_warnings() as messages:
            found = survey(model, self._search.hints, self._search.limits(model))
            inside = shapely.contains_xy(shapely.Polygon(wall), *found.quiet.visits.points.T)
            return inside.mean() > 0.9 and not (messages or found.rivals or found.hazard(model.variables))
        return False


def _beside(first: CheckedSolve, last: CheckedSolve, model: Model, options: Options) -> CheckedSolve | None:
    old = curve_of(_ring(last).inner).middle
    if (center := _hole_for(model, last)) is None:
        return None

    def start_from(answer: Answer | None) -> Triangulation | None:
        if answer is None or answer.mesh is None:
            return None
        return with_hole_moved(triangulation_of(answer.mesh), center - old)

    def build(widening: float, wider_hole: bool) -> Annulus:
        ring = first.candidate.domain(widening, wider_hole)
        assert isinstance(ring, Annulus) and isinstance(ring.inner, Ellipse)
        return Annulus(ring.outer, replace(ring.inner, center=tuple(center)))

    if (mesh := start_from(last.answer)) is None:
        return None
    budget = _MORE_UNKNOWNS * first.answer.dofs
    outcome = solve_on(model, build(first.widening, False), options, budget=budget, first_mesh=mesh)
    if not outcome.answer.converged or outcome.pair.extrapolation > 1:
        return None
    if wall_shift(outcome) > _MORE_REFLECTION * max(wall_shift(first.outcome), 0.1 * outcome.answer.tol):
        return None
    solved = CheckedSolve(Candidate(build), outcome, None, first.widening, 0.0)
    checked = solved.within_same_walls(start_from(last.with_wider_walls))
    return None if checked is None or checked.depends_on_hole else checked


def _ring(solved: CheckedSolve) -> Annulus:
    assert isinstance(solved.outcome.domain, Annulus)
    return solved.outcome.domain


def _hole_for(model: Model, last: CheckedSolve) -> np.ndarray | None:
    """A hole at an equilibrium goes with it, while that stays of one kind. Any other hole stays."""
    hole, scale = curve_of(_ring(last).inner), curve_of(_ring(last).outer).frame.scale

    def nearest(model: Model) -> Equilibrium | None:
        return next(iter(find_equilibria(sde_of(model), hole.middle[None], scale)), None)

    old = nearest(last.answer.model)
    if old is None or (np.abs(old.point - hole.middle) > 1e-3 * hole.frame.scale).any():
        return hole.middle
    new = nearest(model)
    return new.point if new and (new.is_centre, new.stable) == (old.is_centre, old.stable) else None
