"""Solving on a domain that femphase chose, and testing that its walls and hole do not shape the result."""

from __future__ import annotations

import logging
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from femphase.analysis.answer import Answer
from femphase.dynamics.survey.candidates import Candidate
from femphase.fem.adaptivity.phase import Tolerances
from femphase.fem.wall_contact import arrival_rate, reflection_strengths
from femphase.meshing.geometry.annulus import Annulus
from femphase.meshing.geometry.outlines import curve_of
from femphase.meshing.geometry.solids import Domain
from femphase.meshing.mesh import Mesh
from femphase.meshing.triangulation import Triangulation
from femphase.model.model import Model, sde_of
from femphase.model.options import Options
from femphase.runtime.errors import FemphaseError, collected_warnings, warn
from femphase.solving.on_mesh.on_domain import NO_DIFFUSION, Outcome, solve_on

# The walls' distance from the paths, as a multiple of the first choice.
WIDENINGS = (1.0, 2.0, 4.0)
# A period with a larger error than this says nothing about the walls.
_TOO_ROUGH = 0.01
# Reflection that may move the period by this share of tol is tested.
_WALL_SHARE = 0.1
# A check needs only the period, so these others are loose, and it gets this many times the unknowns.
_CHECK_PHASE, _CHECK_DIFFUSION, _CHECK_DOFS = 0.05, 5e-3, 2
# So rough a solve can underrate its error. A change within this many errors is solved again, ten times finer.
_NARROW = 5
# The error of a solve that has not converged counts this many times.
_UNCONVERGED = 3
# The phase diffusion is no part of the promise, so a change below this share is not worth a warning.
_DIFFUSION_CHANGE = 0.01


@dataclass(frozen=True, eq=False)
class CheckedSolve:
    candidate: Candidate
    outcome: Outcome
    budget: int | None
    widening: float
    wall_effect: float  # the period's relative change in the last widening, if that was too much
    with_wider_walls: Answer | None = None  # if that was solved, and agrees

    @classmethod
    def of(cls, model: Model, candidate: Candidate, options: Options, budget: int | None) -> CheckedSolve:
        """Solve, and move the walls out for as long as they change the period."""
        outcome, widening, effect = solve_on(model, candidate.domain(1.0), options, budget=budget), 1.0, 0.0
        for wider in WIDENINGS[1:]:
            is_rough = (
                outcome.stop == "unknowns"
                and not outcome.answer.converged
                or outcome.answer.error.period > _TOO_ROUGH
            )
            if is_rough or not _touches_walls(outcome):
                return cls(candidate, outcome, budget, widening, 0.0)
            check = _period_check(outcome, partial(candidate.domain, wider))
            if check is None or not _differs(outcome.answer, check):
                return cls(candidate, outcome, budget, widening, 0.0 if check else effect, check)
            effect = _change(outcome.answer, check)
            try:
                moved = solve_on(model, candidate.domain(wider), options, budget=budget)
            except FemphaseError:
                break
            if not moved.answer.converged:
                break
            outcome, widening = moved, wider
        else:
            effect *= _touches_walls(outcome)
        return cls(candidate, outcome, budget, widening, effect)

    @property
    def answer(self) -> Answer:
        return self.outcome.answer

    def within_same_walls(self, first_mesh: Triangulation | None) -> CheckedSolve | None:
        """None if moving them out changes the period. `first_mesh` is for the wider walls."""
        if not _touches_walls(self.outcome):
            return self
        wider = partial(self.candidate.domain, 2 * self.widening)
        if wider() == self.outcome.domain:
            return self
        check = _period_check(self.outcome, wider, first_mesh)
        return (
            None if check is None or _differs(self.answer, check) else replace(self, with_wider_walls=check)
        )

    @cached_property
    def _hole_bound(self) -> float | None:
        """On what a wider hole can do to the period, if the density shows that it can do next to nothing.

        A path that reaches it gains or loses a turn at most.
        """
        answer = self.answer
        if self.candidate.hole != "small" or not answer.converged:
            return None
        with suppress(FemphaseError):
            if isinstance(wider := self.candidate.domain(self.widening, True), Annulus):
                rate = arrival_rate(self.outcome.density, sde_of(answer.model), curve_of(wider.inner))
                is_steady = rate * 2 * np.pi**2 < _WALL_SHARE * _DIFFUSION_CHANGE * answer.phase_diffusion
                if is_steady and rate * answer.period < _WALL_SHARE * answer.tol:
                    return rate * answer.period
        return None

    @cached_property
    def with_wider_hole(self) -> Answer | None:
        if not self.candidate.hole or self._hole_bound is not None:
            return None
        return _period_check(self.outcome, lambda: self.candidate.domain(self.widening, True))

    @property
    def hole_sensitivity(self) -> float | None:
        if not self.candidate.hole or self._hole_bound is not None:
            return self._hole_bound
        return _change(self.answer, self.with_wider_hole) if self.with_wider_hole else float("nan")

    @property
    def depends_on_hole(self) -> bool:
        return self.with_wider_hole is not None and _differs(self.answer, self.with_wider_hole)

    def report(self) -> None:
        answer, wider = self.answer, self.with_wider_hole
        logging.getLogger("femphase").info("Chose %r.", answer.domain)
        if self.candidate.hole == "at a focus":
            warn(
                "The spikes are too rare to resolve, so this period is that of the small loops round the "
                "rest state. For the spikes, raise the noise or the input."
            )
        if self.wall_effect:
            warn(
                f"The automatic walls shape the result: moving them out changed the period by "
                f"{self.wall_effect:.1e}, against tol={answer.tol:g}. The paths spread far, or leave for "
                "another attractor. Say where the walls belong, with «bounds» or a domain."
            )
        if wider is None:
            return
        widened = "a wider hole" if self.candidate.hole == "wide" else "a hole four times as wide"
        if self.depends_on_hole:
            digits = max(6, round(2 - np.log10(answer.tol)))
            warn(
                f"The period depends on the hole: it is {answer.period:.{digits}g}, but "
                f"{wider.period:.{digits}g} with "
                f"{widened}, a change of {self.hole_sensitivity:.1e} against tol={answer.tol:g}. Paths "
                "come near the hole, as they do near a noisy focus, so a turn is not sharply defined. Choose "
                "«own hole», or use «spectrum», whose phase needs none."
            )
        elif answer.converged and wider.converged and _diffusion_differs(answer, wider):
            warn(
                f"The phase diffusion depends on the hole, and so does the period variance: it is "
                f"{answer.phase_diffusion:.4g}, but {wider.phase_diffusion:.4g} with {widened}. "
                "Paths come near the centre. The period holds; for the rest, choose «own hole»."
            )


def _touches_walls(outcome: Outcome) -> bool:
    return wall_shift(outcome) > _WALL_SHARE * outcome.answer.tol


def wall_shift(outcome: Outcome) -> float:
    """By what share reflection, other than at the hole, might move the period."""
    answer = outcome.answer
    strengths = reflection_strengths(outcome.density, sde_of(answer.model))
    if answer.model.threshold is not None:
        # That is the threshold, which does not reflect.
        del strengths["outer"]
    elif not outcome.plan.mesh.period:
        del strengths["inner"]
    shift = sum(strengths.values()) * np.sqrt(abs(answer.phase_diffusion))
    return float(shift * answer.period / (2 * np.pi))


def _period_check(
    outcome: Outcome, other_domain: Callable[[], Domain | Mesh], first_mesh: Triangulation | None = None
) -> Answer | None:
    """The period on another domain, with no care for the phase; None if that failed or is no other."""
    answer = outcome.answer
    options = replace(answer.options, origin=None)

    def solved_on(domain: Domain | Mesh, tol: float) -> Answer:
        tolerances = Tolerances(period=tol, phase=_CHECK_PHASE, diffusion=_CHECK_DIFFUSION)
        return solve_on(
            answer.model, domain, options, tolerances, _CHECK_DOFS * answer.dofs, first_mesh
        ).answer

    try:
        with collected_warnings():
            domain = other_domain()
            if domain == answer.domain:
                return None
            check = solved_on(domain, answer.tol)
            if _differs(answer, check) and _change(answer, check) < _NARROW * check.error.period:
                return solved_on(domain, answer.tol / 10)
            return check
    except FemphaseError:
        return None


def _change(answer: Answer, other: Answer) -> float:
    return abs(other.direction * other.period / (answer.direction * answer.period) - 1)


def _differs(answer: Answer, other: Answer) -> bool:
    """Beyond `tol`, and beyond what the two error estimates can explain."""
    errors = answer.error.period + other.error.period
    return errors < _TOO_ROUGH and _change(answer, other) > max(
        answer.tol, errors if other.converged else _UNCONVERGED * errors
    )


def _diffusion_differs(answer: Answer, other: Answer) -> bool:
    share = max(_DIFFUSION_CHANGE, answer.tol) + answer.error.phase_diffusion + other.error.phase_diffusion
    slack = share * abs(answer.phase_diffusion) + NO_DIFFUSION / answer.period
    return abs(other.phase_diffusion - answer.phase_diffusion) > slack
