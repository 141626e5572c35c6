"""One meaning of phase 0 for all the points of a sweep.

A solution's own default lies midway between its walls, and automatic walls differ from point to point.
"""

from collections.abc import Mapping

import numpy as np

from femphase.meshing.geometry.outlines import Outline
from femphase.meshing.geometry.solids import default_origin
from femphase.meshing.mesh import Mesh
from femphase.meshing.tagged import origin_of
from femphase.model.model import sde_of
from femphase.solving.problem import Problem
from femphase.solving.results.result import mesh_fields_of
from femphase.solving.results.solution import Solution


def has_moving_origin(problem: Problem) -> bool:
    """Whether the isochrons of `solve` would have a different zero at each point."""
    is_automatic = problem.domain is None or isinstance(problem.domain, Outline)
    return is_automatic and _may_be_meshed(problem)


def _may_be_meshed(problem: Problem) -> bool:
    """At any values of the parameters, and so also if the noise is zero at these."""
    noise = problem.model.noise
    has_terms = any(
        term not in (0, "0") for term in (noise.values() if isinstance(noise, Mapping) else [noise])
    )
    return problem.origin is None and problem.method in (None, "mesh") and has_terms


def shared_zero(problem: Problem, solution: Solution) -> float:
    """The solution's own phase there; NaN if it has none."""
    domain = problem.domain
    if not _may_be_meshed(problem):
        return 0.0
    if domain is None or isinstance(domain, Outline):
        return _landmark(solution) if solution.mesh is not None else 0.0
    if solution.mesh is not None:
        return 0.0
    return float(solution.phase(*(origin_of(domain) if isinstance(domain, Mesh) else default_origin(domain))))


def _landmark(solution: Solution) -> float:
    """That which a point with no noise has by default: the first variable's peak, or an angle's 0."""
    fields, reset = mesh_fields_of(solution), sde_of(solution.model).reset
    if reset is not None and len(fields.names) == 1:
        return float(solution.phase(reset(np.zeros((1, 1)))[0, 0]))
    if reset is not None:
        return fields.rough_mean_cycle().landmark("fall" if reset.sense > 0 else "rise", reset.axis)
    if fields.angle is not None:
        return fields.rough_mean_cycle().where_angle_is_zero(*fields.angle)
    return fields.rough_mean_cycle().landmark("peak", 0)
