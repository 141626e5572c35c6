"""The row of each point of a sweep, from this process or from workers."""

import math
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from copy import copy
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from femphase.dynamics.survey.backbone import Backbone
from femphase.dynamics.survey.hints import HINT_KEYS, search_of
from femphase.formats.sweep_store import SHARED_ZERO
from femphase.meshing.generate import extent
from femphase.meshing.mesh import Mesh
from femphase.runtime.cores import on_one_core
from femphase.runtime.errors import FemphaseError, collected_warnings, quoted, warn
from femphase.runtime.parallel import completed
from femphase.runtime.progress import quietly
from femphase.runtime.remedies import worded
from femphase.solving.problem import Problem, solved
from femphase.solving.results.solution import Solution
from femphase.studies.sweeps.fingerprint import (
    Fingerprint,
    fingerprint,
    is_same,
    uses_functions,
)
from femphase.studies.sweeps.measures import Measure
from femphase.studies.sweeps.phase_zero import shared_zero
from femphase.studies.sweeps.runs import Point, are_cycles, backbones_of, runs_of

if TYPE_CHECKING:
    from femphase.solving.on_mesh.trail import Trail

FAILED_ROW: dict[str, Any] = {
    "period": np.nan,
    "direction": 0,
    "phase_diffusion": np.nan,
    "period_variance": np.nan,
    "error_period": np.nan,
    "error_phase": np.nan,
    "converged": False,
    "dofs": 0,
    "failure": "",
    "warnings": "",
}

# Only for a model with a threshold: one over the period, and the intervals' CV and correlation at lag 1.
SPIKE_COLUMNS = ("rate", "cv", "serial_correlation")
# More entries for a point's row, from the problem and the point's solution.
Extra = Callable[[Problem, Solution], dict[str, Any]]
# A row's failure or warnings with their remedies still marked. No store or table keeps that.
TROUBLE = "trouble"
_PRIMES = [n for n in range(2, 1700) if all(n % k for k in range(2, math.isqrt(n) + 1))]


class SolvedPoint(NamedTuple):
    row: dict[str, Any]
    functions: Fingerprint


def solved_rows(
    pool: Executor | None, problem: Problem, points: list[Point], extra: Extra, shares_domains: bool = False
) -> Iterator[tuple[Point, dict[str, Any], bool]]:
    """Each point's row, and whether it is final. What workers cannot be trusted with is solved here."""
    runs = list(runs_of(problem, points, shares_domains))
    left = points if pool is None else []
    for point, outcome in () if pool is None else _from_workers(pool, problem, runs, extra):
        if isinstance(outcome, str):
            yield point, FAILED_ROW | {"failure": f"The worker was lost: {outcome}"}, False
        elif is_same(outcome.functions, fingerprint(problem, point, outcome.functions.states)):
            yield point, outcome.row, True
        else:
            left.append(point)
    if pool is not None and left:
        warn(
            "The workers hold other code or other values for the problem's functions than this process does, "
            f"so {len(left)} of the points are solved here, one at a time. Reload any module that you have "
            "edited, pass changed globals as parameters, and restart any workers of your own."
        )
    for run in runs if pool is None else runs_of(problem, left, shares_domains):
        for point, outcome in zip(run, solve_run(problem, run, extra)):
            yield point, outcome.row, True


def _from_workers(
    pool: Executor, problem: Problem, runs: list[list[Point]], extra: Extra
) -> Iterator[tuple[Point, SolvedPoint | str]]:
    """Each point's result, or why it was lost. A lost worker takes others with it; they run again, singly."""
    task, lost = partial(solve_run, problem, extra=extra), []
    for run, future in completed(pool, task, runs):
        if future.cancelled() or future.exception():
            lost += [[point] for point in run]
        else:
            yield from zip(run, future.result())
    for (point,), future in completed(pool, task, lost, window=1):
        if future.cancelled():
            yield point, "cancelled"
        else:
            yield point, quoted(future.exception(), 200) if future.exception() else future.result()[0]


def with_domain_released(problem: Problem) -> Problem:
    """What femphase chose for one set of parameters is chosen again for the others."""
    if (search := search_of(problem.domain)) is None:
        return problem
    hints = {key: getattr(problem, key) or getattr(search.hints, key) for key in HINT_KEYS}
    return replace(problem, domain=search.outline, **hints)


def table_entries(measure: Measure | None, _: Problem, solution: Solution) -> dict[str, Any]:
    """The `Extra` of a sweep's table."""
    return _spike_columns(solution) | (measure.of(solution) if measure else {})


def _spike_columns(solution: Solution) -> dict[str, float]:
    if solution.model.threshold is None or solution.mesh is None:
        return {}
    intervals = solution.intervals()
    return dict(
        zip(SPIKE_COLUMNS, (1 / solution.period, intervals.cv, float(intervals.serial_correlation(1))))
    )


def _isochron_of_zero(problem: Problem, solution: Solution) -> np.ndarray | None:
    if len(problem.model.variables) != 2 or np.isnan(zero := shared_zero(problem, solution)):
        return None
    return solution.isochrons([zero])[0].points


def solve_run(problem: Problem, run: list[Point], extra: Extra) -> list[SolvedPoint]:
    if len(run) > 1 and not are_cycles(problem, run):
        return _along_a_trail(problem, run, extra)
    backbones = backbones_of(with_domain_released(problem), run)
    return [_solve_point(problem, point, extra, backbone) for point, backbone in zip(run, backbones)]


def _along_a_trail(problem: Problem, run: list[Point], extra: Extra) -> list[SolvedPoint]:
    """A stretch of points that share a domain stands if a survey at its end agrees. Else each is redone."""
    from femphase.solving.on_mesh.trail import Trail

    results, stretch, trail = list[SolvedPoint](), list[int](), Trail()

    def confirm(end: Trail) -> None:
        with quietly(), on_one_core():
            is_sound = not stretch or end.is_confirmed()
        for place in () if is_sound else stretch:
            results[place] = _solve_point(problem, run[place], extra)
        stretch.clear()

    for place, point in enumerate(run):
        before, trail.has_followed = copy(trail), False
        result = _solve_point(problem, point, extra, trail=trail)
        if result.row[TROUBLE] and trail.has_followed:
            result = _solve_point(problem, point, extra)
        # A later point would miss the warnings that only a fresh solve gives.
        trail = Trail() if result.row[TROUBLE] else trail
        results.append(result)
        if trail.has_followed:
            stretch.append(place)
        else:
            confirm(before)
    confirm(trail)
    return results


def _solve_point(
    problem: Problem,
    point: Point,
    extra: Extra,
    backbone: Backbone | None = None,
    trail: "Trail | None" = None,
) -> SolvedPoint:
    with collected_warnings() as messages, quietly(), on_one_core():
        try:
            released = with_domain_released(problem)
            solution = solved(released.with_parameters(**point), backbone=backbone, trail=trail)
            isochron = _isochron_of_zero(released, solution)
            more = extra(released, solution)
        except MemoryError:
            raise
        except Exception as error:
            failure = error.message if isinstance(error, FemphaseError) else repr(error)
            states = probes(problem)[0] if uses_functions(problem.model) else np.empty((0, 0))
            return SolvedPoint(
                FAILED_ROW | {"failure": worded(failure), TROUBLE: failure},
                fingerprint(problem, point, states),
            )
    row = {name: getattr(solution, name, blank) for name, blank in FAILED_ROW.items()}
    errors = {"error_period": solution.error.period, "error_phase": solution.error.phase}
    row |= errors | more | {"isochron": isochron, SHARED_ZERO: True}
    row |= {"warnings": worded(" ".join(messages)), TROUBLE: " ".join(messages)}
    states = solution.samples if solution.mesh is None else solution.mesh.points
    return SolvedPoint(row, fingerprint(problem, point, states))


def probes(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """States (n, dim) that are known before solving, and each variable's range. Stores rely on them."""
    domain, dim = problem.domain, len(problem.model.variables)
    if isinstance(domain, Mesh):
        box = np.array([domain.points.min(axis=0), domain.points.max(axis=0)])
    else:
        box = np.outer([-1, 1], np.ones(dim)) if domain is None else extent(domain)
    ranges = np.ptp(box, axis=0)
    return box[0] + ranges * (np.outer(np.arange(1, 33), np.sqrt(_PRIMES[:dim])) % 1), ranges
