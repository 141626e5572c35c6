"""The search for a domain: each candidate is solved in turn, for as long as it could improve on the best."""

from dataclasses import replace
from typing import Literal

import numpy as np

from femphase.dynamics.survey.candidates import Candidate, candidates, in_outline, whole_domain
from femphase.dynamics.survey.explorer import survey
from femphase.dynamics.survey.hints import Hints, Search, remember_search
from femphase.dynamics.survey.natural_bounds import warn_of_open_side
from femphase.dynamics.survey.spiking import box_for_spikes, require_firing
from femphase.fem.requirements import require_match, require_meshable
from femphase.meshing.geometry.outlines import Outline
from femphase.meshing.geometry.solids import Cylinder, Domain
from femphase.meshing.mesh import Mesh
from femphase.model.model import Model, axes_of
from femphase.model.options import Options
from femphase.runtime.errors import FemphaseError, NoRotationError, SolverError, collected_warnings
from femphase.solving.on_mesh.domain_checks import WIDENINGS, CheckedSolve
from femphase.solving.on_mesh.obstacles import with_cause
from femphase.solving.on_mesh.on_domain import Outcome, solve_on
from femphase.solving.on_mesh.trail import Trail

# Unknowns that a candidate may take while a cheaper one is waiting: a few seconds' worth.
_TRIAL_DOFS = 30_000
# In three dimensions, a first mesh's error below the first number can reach the default tol within the
# budget. Above the second with quadratic elements, a higher order is not worth trying.
_PROMISING, _HOPELESS = 0.03, 0.2
# Above this, the unknowns must grow more than fivefold, and a solid's time grows with their square.
_NEARLY_THERE = 5e-3
# With a larger error in the period than this, a domain has found no turns to speak of.
_NO_TURNS = 0.1


def whole_region(model: Model, hints: Hints) -> Outline | Cylinder:
    """A domain with no hole, and with room to spare round the paths."""
    require_meshable(model)
    domain = whole_domain(survey(model, hints, hints.box(model), needs_turns=False), model, WIDENINGS[1])
    remember_search(domain, Search(None, hints))
    return domain


def cost_of_solid(model: Model, hints: Hints, options: Options) -> Literal["low", "high", "too high"]:
    """Of converging on an automatic domain in three variables, as its first mesh foretells."""

    def first_error(domain: Domain, options: Options) -> float:
        error = solve_on(model, domain, options, budget=1).answer.error
        return max(error.period, error.phase)

    try:
        with collected_warnings():
            domain = candidates(survey(model, hints, hints.box(model)), model, hints)[0].domain(1.0)
            # Quadratic elements take a fraction of the time, and decide all but the close cases.
            error = first_error(domain, replace(options, order=2))
            if _PROMISING <= error < _HOPELESS:
                error = first_error(domain, options)
    except FemphaseError:
        return "too high"
    return "low" if error < _NEARLY_THERE else "high" if error < _PROMISING else "too high"


def solve_automatically(
    model: Model, search: Search, options: Options, trail: Trail | None = None
) -> Outcome:
    best, hazard = trail.follow(model, options) if trail else None, None
    if best is None:
        best, hazard = _best_candidate(model, search, options)
        if trail and not hazard:
            trail.start(best, search)
    best.report()
    assert not isinstance(best.outcome.domain, Mesh)
    remember_search(best.outcome.domain, search)
    answer = replace(best.answer, hole_sensitivity=best.hole_sensitivity)
    return replace(best.outcome, suspect=hazard, answer=answer)


def _best_candidate(model: Model, search: Search, options: Options) -> tuple[CheckedSolve, str | None]:
    choices, hazard = _candidates_and_hazard(model, search, options)
    best: CheckedSolve | None = None
    failures: list[FemphaseError] = []
    for position, candidate in enumerate(choices):
        if best is None or _could_improve(candidate, best):
            is_cheaper_waiting = any(later.hole == "wide" for later in choices[position + 1 :])
            try:
                solved = CheckedSolve.of(
                    model, candidate, options, _TRIAL_DOFS if is_cheaper_waiting else None
                )
                best = min(best or solved, solved, key=_shortcomings)
            except FemphaseError as failure:
                failures.append(failure)
    if best is None:
        raise _explained(failures[0], model, search, hazard) from None
    if best.budget is not None and best.outcome.stop == "unknowns" and not best.answer.converged:
        best = CheckedSolve.of(model, best.candidate, options, None)
    return best, hazard


def _candidates_and_hazard(
    model: Model, search: Search, options: Options
) -> tuple[list[Candidate], str | None]:
    """The hazard is what may leave the model with no period, whatever the domain."""
    if search.outline is not None:
        require_match(model, search.outline)
        return in_outline(model, search), None
    if model.threshold is not None:
        return [box_for_spikes(model, search.hints, options.tolerance(len(model.variables)))], None
    found = survey(model, search.hints, search.limits(model))
    own_sides = np.where(found.quiet.box == search.limits(model), np.inf, found.quiet.box)
    warn_of_open_side(model, own_sides, found.quiet.visits.points)
    return candidates(found, model, search.hints), found.hazard(axes_of(model))


def _could_improve(candidate: Candidate, best: CheckedSolve) -> bool:
    answer = best.answer
    if candidate.hole == "at a focus":
        # It counts the small loops at rest, which matter only if the spikes were too rare to resolve.
        return answer.error.period > _NO_TURNS
    if candidate.hole == "wide":
        # It leaves fewer cells to solve on.
        return not answer.converged
    # Paths may visit another place less, which mends a stalled solve and a period that depends on the hole.
    if answer.converged:
        return best.depends_on_hole
    return best.outcome.stop == "stalled" and best.candidate.hole != "wide"


def _shortcomings(solved: CheckedSolve) -> tuple[float, float]:
    """First the error of a solve that missed `tol`, and then how much the period depends on the hole."""
    answer = solved.answer
    if not answer.converged:
        return max(answer.error.period, answer.error.phase), 0.0
    return 0.0, (solved.hole_sensitivity or 0.0) if solved.depends_on_hole else 0.0


def _explained(failure: FemphaseError, model: Model, search: Search, hazard: str | None) -> FemphaseError:
    """The same cause, with advice for someone who chose no domain."""
    if model.threshold is not None and isinstance(failure, NoRotationError | SolverError):
        require_firing(model, search.hints)
    elif hazard:
        return with_cause(failure, hazard)
    elif isinstance(failure, NoRotationError) and search.outline is None and search.hints.hole is None:
        return NoRotationError(
            "The model does not oscillate at these values: there is no net rotation that can be resolved. "
            "The paths rest, or turn as often backward as forward. An excitable model needs more noise or "
            "more input."
        )
    return failure
