"""The straight section that the paper compares with an isochron."""

import numpy as np

from femphase.meshing.geometry.annulus import spoke
from femphase.meshing.geometry.curve import middle_of
from femphase.meshing.imported import wall_ring
from femphase.solving.results.result import phase_of
from femphase.solving.results.solution import Solution


def spoke_through(solution: Solution, point: np.ndarray) -> np.ndarray | None:
    """From wall to wall, on the ray from the hole's centre toward a point; None in three dimensions."""
    mesh = phase_of(solution).field.mesh
    if mesh.dim == 3 or solution.model.threshold is not None:
        return None
    if mesh.period:
        corners = mesh.frame.to_world(mesh.corners)
        return np.where(mesh.turn > 0, point, [corners.min(axis=(0, 1)), corners.max(axis=(0, 1))])
    inner, outer = wall_ring(mesh, "inner"), wall_ring(mesh, "outer")
    center = middle_of(inner)
    heading = mesh.frame.to_local(point) - center
    return mesh.frame.to_world(spoke(inner, outer, center, heading / np.hypot(*heading)))
