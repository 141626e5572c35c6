"""Solving on a domain that femphase chooses, and testing that the choice does not shape the result."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from femphase.adaptivity.phase import Tolerances
from femphase.adaptivity.plan import Options
from femphase.errors import FemphaseError, InputError, NoRotationError, SolverError, collected_warnings, warn
from femphase.exploration.candidates import Candidate, candidates, in_outline, whole_domain
from femphase.exploration.hints import Hints, Search, remember_search
from femphase.exploration.spiking import explore_spiking
from femphase.exploration.survey import survey
from femphase.fem.requirements import require_match, require_meshable
from femphase.fem.wall_contact import reflection_strengths
from femphase.formats.meshes.mesh import Mesh
from femphase.geometry.outlines import Outline
from femphase.geometry.solids import Cylinder, Domain
from femphase.model.model import Model, axes_of, sde_of
from femphase.phase.on_domain import Outcome, solve_on
from femphase.phase.solution import Solution, options_of

# The walls' distance from the paths, as a multiple of the first choice.
_WIDENINGS = (1.0, 2.0, 4.0)
# Unknowns that a candidate may take while a cheaper one is waiting: a few seconds' worth.
_TRIAL_DOFS = 30_000
# In three dimensions, the budget takes an error of this size on the first mesh to the default tol. No order
# mends the second.
_PROMISING, _HOPELESS = 0.03, 0.2


def whole_region(model: Model, hints: Hints) -> Outline | Cylinder:
    """A domain with no hole, and with room to spare round the paths."""
    require_meshable(model)
    domain = whole_domain(survey(model, hints, hints.box(model), needs_turns=False), model, _WIDENINGS[1])
    remember_search(domain, Search(None, hints))
    return domain


def _box_for_spikes(model: Model, hints: Hints, options: Options) -> Candidate:
    if hints.hole is not None:
        raise InputError("A model with a threshold has no hole. Leave hole out.")
    found = explore_spiking(model, hints)
    # Each further digit needs more room; enough for a tail that is only exponential. Empirical.
    room = 1 + 0.4 * max(0.0, np.log10(1e-4 / options.tolerance(len(model.variables))))
    return Candidate(lambda widening, _: found.box(room * widening), has_hole=False)


def suits_a_mesh(model: Model, hints: Hints, options: Options) -> bool:
    """Whether a model of three variables is likely to converge on an automatic domain, by its first mesh."""

    def first_error(domain: Domain, options: Options) -> float:
        error = solve_on(model, domain, options, budget=1).solution.error
        return max(error.period, error.phase)

    try:
        with collected_warnings():
            domain = candidates(survey(model, hints, hints.box(model)), model, hints)[0].domain(1.0)
            # Quadratic elements take a fraction of the time, and decide all but the close cases.
            error = first_error(domain, replace(options, order=2))
            return error < _PROMISING or error < _HOPELESS and first_error(domain, options) < _PROMISING
    except FemphaseError:
        return False


def solve_automatically(model: Model, search: Search, options: Options) -> Outcome:
    suspect = None
    if model.threshold is not None and search.outline is None:
        choices = [_box_for_spikes(model, search.hints, options)]
    elif search.outline is None:
        found = survey(model, search.hints, search.limits(model))
        choices, suspect = candidates(found, model, search.hints), found.hazard(axes_of(model))
    else:
        require_match(model, search.outline)
        choices = in_outline(model, search)
    best: _Trial | None = None
    failure: FemphaseError | None = None
    for position, candidate in enumerate(choices):
        if best is not None and not best.is_mended_by(candidate):
            continue
        is_last = not any(later.is_band for later in choices[position + 1 :])
        try:
            trial = _Trial.of(model, candidate, options, None if is_last else _TRIAL_DOFS)
        except FemphaseError as error:
            failure = failure or error
            continue
        best = trial if best is None or trial.flaws < best.flaws else best
    if best is None:
        assert failure is not None
        if model.threshold is not None and isinstance(failure, NoRotationError | SolverError):
            raise NoRotationError(
                "The threshold is never reached, or less than once in a billion time constants. Raise the "
                "input or the noise."
            ) from None
        if (
            isinstance(failure, NoRotationError)
            and not suspect
            and search.outline is None
            and search.hints.hole is None
        ):
            raise NoRotationError(
                "The model does not oscillate at these values: there is no net rotation that can be "
                "resolved. The paths rest, or turn as often backward as forward. An excitable model needs "
                "more noise or more input."
            ) from None
        raise type(failure)(f"The equations could not be solved. {suspect}") if suspect else failure
    if best.outcome.stop == "unknowns" and best.budget is not None and not best.solution.converged:
        best = _Trial.of(model, best.candidate, options, None)
    best.report()
    assert not isinstance(best.outcome.domain, Mesh)
    remember_search(best.outcome.domain, search)
    return replace(
        best.outcome, suspect=suspect, solution=replace(best.solution, hole_sensitivity=best.hole_sensitivity)
    )


@dataclass(frozen=True, eq=False)
class _Trial:
    candidate: Candidate
    outcome: Outcome
    budget: int | None
    widening: float
    wall_effect: float  # the period's relative change in the last widening, if that was too much

    @classmethod
    def of(cls, model: Model, candidate: Candidate, options: Options, budget: int | None) -> "_Trial":
        """Solve, and move the walls out for as long as they change the period."""
        outcome, widening, effect = solve_on(model, candidate.domain(1.0), options, budget=budget), 1.0, 0.0
        for wider in _WIDENINGS[1:]:
            if (
                outcome.stop == "unknowns"
                or outcome.solution.error.period > 0.01
                or not _touches_walls(outcome)
            ):
                return cls(candidate, outcome, budget, widening, 0.0)
            check = _period_check(outcome, partial(candidate.domain, wider))
            if check is None or not _differs(outcome.solution, check):
                return cls(candidate, outcome, budget, widening, 0.0 if check else effect)
            effect = _change(outcome.solution, check)
            try:
                moved = solve_on(model, candidate.domain(wider), options, budget=budget)
            except FemphaseError:
                break
            if not moved.solution.converged:
                break
            outcome, widening = moved, wider
        else:
            effect *= _touches_walls(outcome)
        return cls(candidate, outcome, budget, widening, effect)

    @property
    def solution(self) -> Solution:
        return self.outcome.solution

    @cached_property
    def with_wider_hole(self) -> Solution | None:
        if not self.candidate.has_hole:
            return None
        return _period_check(self.outcome, lambda: self.candidate.domain(self.widening, True))

    @property
    def hole_sensitivity(self) -> float | None:
        if not self.candidate.has_hole:
            return None
        return _change(self.solution, self.with_wider_hole) if self.with_wider_hole else float("nan")

    @property
    def depends_on_hole(self) -> bool:
        return self.with_wider_hole is not None and _differs(self.solution, self.with_wider_hole)

    def is_mended_by(self, other: Candidate) -> bool:
        """A band is cheaper to solve on, and another place may be visited less."""
        if other.is_last_resort:
            return self.solution.error.period > 0.1
        if not self.solution.converged:
            return other.is_band or self.outcome.stop == "stalled" and not self.candidate.is_band
        return not other.is_band and self.depends_on_hole

    @property
    def flaws(self) -> tuple[float, float]:
        """Smaller is better."""
        if not self.solution.converged:
            return max(self.solution.error.period, self.solution.error.phase), 0.0
        return 0.0, (self.hole_sensitivity or 0.0) if self.depends_on_hole else 0.0

    def report(self) -> None:
        solution, wider = self.solution, self.with_wider_hole
        logging.getLogger("femphase").info("Chose %r.", solution.domain)
        if self.wall_effect:
            warn(
                f"The automatic walls shape the result: moving them out changed the period by "
                f"{self.wall_effect:.1e}, against tol={solution.tol:g}. The paths spread far, or leave for "
                "another attractor. Say where the walls belong, with bounds=... or a domain."
            )
        if wider is None:
            return
        widened = "a wider hole" if self.candidate.is_band else "a hole four times as wide"
        if self.depends_on_hole:
            digits = max(6, round(2 - np.log10(solution.tol)))
            warn(
                f"The period depends on the hole: it is {solution.period:.{digits}g}, but "
                f"{wider.period:.{digits}g} with "
                f"{widened}, a change of {self.hole_sensitivity:.1e} against tol={solution.tol:g}. Paths "
                "come near the hole, as they do near a noisy focus, so a turn is not sharply defined. Choose "
                "the hole yourself, or use spectrum(), whose phase needs none."
            )
        elif solution.converged and wider.converged and _diffusion_differs(solution, wider):
            warn(
                f"The phase diffusion depends on the hole, and so does the period variance: it is "
                f"{solution.phase_diffusion:.4g}, but {wider.phase_diffusion:.4g} with {widened}. "
                "Paths come near the centre. The period holds; for the rest, choose the hole yourself."
            )


def _touches_walls(outcome: Outcome) -> bool:
    """Whether reflection, other than at the hole, might move the period by a good share of `tol`."""
    solution = outcome.solution
    strengths = reflection_strengths(outcome.density, sde_of(solution.model))
    if solution.model.threshold is not None:
        del strengths["outer"]
    elif not outcome.plan.mesh.period:
        del strengths["inner"]
    shift = sum(strengths.values()) * np.sqrt(abs(solution.phase_diffusion))
    return bool(shift * solution.period / (2 * np.pi) > 0.1 * solution.tol)


def _period_check(outcome: Outcome, other_domain: Callable[[], Domain | Mesh]) -> Solution | None:
    """The period on another domain, with no care for the phase; None if that failed or is no other."""
    solution = outcome.solution
    options = replace(options_of(solution), origin=None)

    def solved_on(domain: Domain | Mesh, tol: float) -> Solution:
        tolerances = Tolerances(period=tol, phase=0.05, diffusion=5e-3)
        return solve_on(solution.model, domain, options, tolerances, 2 * solution.dofs).solution

    try:
        with collected_warnings():
            domain = other_domain()
            if domain == solution.domain:
                return None
            check = solved_on(domain, solution.tol)
            # So rough a solve can underrate its error, so a narrow verdict needs a second opinion.
            if _differs(solution, check) and _change(solution, check) < 5 * check.error.period:
                return solved_on(domain, solution.tol / 10)
            return check
    except FemphaseError:
        return None


def _change(solution: Solution, other: Solution) -> float:
    return abs(other.direction * other.period / (solution.direction * solution.period) - 1)


def _differs(solution: Solution, other: Solution) -> bool:
    """Beyond `tol`, and beyond what the two error estimates can explain."""
    errors = solution.error.period + other.error.period
    return errors < 0.01 and _change(solution, other) > max(
        solution.tol, errors if other.converged else 3 * errors
    )


def _diffusion_differs(solution: Solution, other: Solution) -> bool:
    share = max(0.01, solution.tol) + solution.error.phase_diffusion + other.error.phase_diffusion
    slack = share * abs(solution.phase_diffusion) + 1e-12 / solution.period
    return abs(other.phase_diffusion - solution.phase_diffusion) > slack
