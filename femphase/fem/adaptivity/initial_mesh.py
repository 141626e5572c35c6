"""The first mesh: graded in advance where the solution is known to be sharp, which saves whole solves.

This is a priori geometric grading, toward re-entrant corners and boundary layers. Its numbers are empirical.
"""

from collections.abc import Iterator

import numpy as np

from femphase.fem.sampling import sample_walls
from femphase.meshing import refine
from femphase.meshing.generate import Region, dimension, triangulate
from femphase.meshing.triangulation import Triangulation
from femphase.meshing.walls import Resolution
from femphase.model.sde import Sde


def coarse_mesh(region: Region, tol: float) -> Triangulation:
    """Refinement keeps this mesh's walls, so they are made accurate enough for `tol` from the start."""
    if dimension(region) <= 2:
        return triangulate(region, Resolution(0.35, 6, min(1e-6, 0.03 * tol), may_be_polar=True))
    return triangulate(region, Resolution(0.5, 4, min(1e-5, 0.03 * tol), may_be_polar=True))


def gradings(mesh: Triangulation, sde: Sde, order: int, tol: float) -> Iterator[Triangulation]:
    """The mesh, then ever finer ones toward sharp corners and wall layers."""
    yield mesh
    if mesh.dim != 2 or sde.reset is not None:
        return
    corners = refine.reentrant_corners(mesh)
    for _ in range(int(np.clip(-np.log10(tol) - 3.5, 1, 6)) if len(corners) else 0):
        mesh = refine.graded(mesh, corners)
        yield mesh
    for _ in range(4):
        sharp = _in_sharp_layers(mesh, sde, order, tol)
        if not len(sharp):
            break
        mesh = refine.graded(mesh, sharp, keep_walls=True)
        yield mesh


def _in_sharp_layers(mesh: Triangulation, sde: Sde, order: int, tol: float) -> np.ndarray:
    """Wall vertices whose layer, of width D / |b·n|, is too thin for the cells but wide enough to matter."""
    vertices = []
    for at, normal, corner in sample_walls(mesh, sde, 1):
        across = np.einsum("a,ab...,b->...", normal, at.diffusion, normal).mean(axis=1).clip(0)
        share = across / (across + np.abs(np.tensordot(normal, at.velocity, 1)).mean(axis=1) + 1e-300)
        steepness = np.linalg.norm(np.tensordot(normal, at.to_reference, 1).T * mesh.frame.scale, axis=2)
        # An unresolved layer costs some width^1.5, and that falls exponentially as the cells resolve it.
        harm = 4 * (share / steepness.mean(axis=0)) ** 1.5 * np.exp(-0.5 * order**2 * np.sqrt(share))
        vertices.append(np.delete(mesh.cells[at.cells], corner, axis=1)[(harm > tol) & (share < 0.3)])
    return np.unique(np.concatenate(vertices))
