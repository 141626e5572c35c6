"""Runs of neighbouring points, which one worker solves so that each starts from the one before it."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress

from femphase.dynamics.survey.backbone import Backbone
from femphase.dynamics.survey.neighbours import backbones_along
from femphase.meshing.geometry.outlines import Outline
from femphase.model.model import has_noise
from femphase.runtime.cores import on_one_core
from femphase.runtime.errors import FemphaseError, collected_warnings
from femphase.runtime.progress import quietly
from femphase.solving.problem import Problem, hints_in

Point = dict[str, float]
# Runs do not depend on the number of workers, so that the results do not. A short sweep still fills a few.
_LONGEST_RUN, _FEWEST_RUNS = 10, 4


def runs_of(problem: Problem, points: Sequence[Point], shares_domains: bool) -> Iterator[list[Point]]:
    """Points that gain nothing from a neighbour stand alone, to spread over the most workers."""
    length = min(_LONGEST_RUN, math.ceil(len(points) / _FEWEST_RUNS))
    runs: list[list[Point]] = []
    for point in points:
        if runs and len(runs[-1]) < length and _are_neighbours(runs[-1][-1], point):
            runs[-1].append(point)
        else:
            runs.append([point])
    for run in runs:
        if len(run) > 2 and (shares_domains or are_cycles(problem, run)):
            yield run
        else:
            yield from ([point] for point in run)


def _are_neighbours(one: Mapping[str, float], other: Mapping[str, float]) -> bool:
    return sum(one[name] != other[name] for name in one) == 1


def can_share_domains(problem: Problem, is_measured: bool) -> bool:
    """The default zero of the phase depends on the walls, and a measure might depend on that zero."""
    model, domain = problem.model, problem.domain
    is_planar = len(model.variables) == 2 and model.threshold is None and problem.method in (None, "mesh")
    is_automatic = domain is None or isinstance(domain, Outline)
    return is_planar and is_automatic and not (is_measured and problem.origin is None)


def are_cycles(problem: Problem, run: Sequence[Point]) -> bool:
    return _is_a_cycle(problem, run[0]) and _is_a_cycle(problem, run[-1])


def _is_a_cycle(problem: Problem, point: Point) -> bool:
    with suppress(FemphaseError), collected_warnings():
        return problem.method == "cycle" or not has_noise(problem.model.with_parameters(**point))
    return False


def backbones_of(problem: Problem, run: Sequence[Point]) -> Sequence[Backbone | None]:
    """None where the point's own solve must search. That also tells which point any error belongs to."""
    if len(run) > 1:
        with suppress(Exception), collected_warnings(), quietly(), on_one_core():
            problems = [problem.with_parameters(**point) for point in run]
            return backbones_along([(one.model, hints_in(one).checked(one.model)) for one in problems])
    return [None] * len(run)
