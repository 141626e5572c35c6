"""A model's coefficients at quadrature points, in each cell's reference coordinates."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from functools import cached_property
from typing import TypeVar

import numpy as np

from femphase.fem.mapping import CellGeometry
from femphase.meshing import simplex
from femphase.meshing.triangulation import CellSelection, Triangulation, chunks
from femphase.model.sde import Coefficients, Sde, partial_derivatives
from femphase.runtime.checks import format_point
from femphase.runtime.cores import in_parallel, on_one_core
from femphase.runtime.errors import InputError

R = TypeVar("R")
# Quadrature points in one batch, few enough for the processor's cache. Empirical.
_BATCH = 10_000


def checked_coefficients(sde: Sde, points: np.ndarray, scale: np.ndarray) -> Coefficients:
    coefficients = sde.coefficients(points, scale)
    named = {
        "noise": coefficients.diffusion,
        "drift": coefficients.drift,
        "derivative of the noise": coefficients.velocity,
    }
    for name, values in named.items():
        if not np.isfinite(values).all():
            bad = ~np.isfinite(values).reshape(-1, points[0].size).all(axis=0)
            raise InputError(
                f"The {name} is not finite at "
                f"{format_point(points.reshape(len(points), -1)[:, bad.argmax()])}. Keep the domain to "
                "where the model is defined, or correct the model or its parameters."
            )
    return coefficients


class Samples:
    """Arrays are (components..., cells, points). A change to reference coordinates keeps the weak form."""

    def __init__(
        self,
        mesh: Triangulation,
        sde: Sde,
        cells: CellSelection,
        points: np.ndarray,
        weights: np.ndarray,
        geometry: CellGeometry | None = None,
    ) -> None:
        self.mesh, self.sde, self.cells, self.points = mesh, sde, cells, points
        self.geometry, self.weights = geometry or CellGeometry(mesh, cells, points), weights
        self.to_reference, self.dx = self.geometry.to_reference, np.abs(self.geometry.determinants) * weights

    def of(self, sde: Sde) -> "Samples":
        """The same points, for another equation."""
        return Samples(self.mesh, sde, self.cells, self.points, self.weights, self.geometry)

    @property
    def positions(self) -> np.ndarray:
        return self.geometry.positions

    def in_world(self, reference: np.ndarray) -> np.ndarray:
        """A vector, from its components in the reference coordinates."""
        return np.einsum("xa...,a...->x...", self.geometry.jacobians, reference)

    @cached_property
    def world(self) -> Coefficients:
        return checked_coefficients(self.sde, self.positions, self.mesh.frame.scale)

    def _vector(self, world: np.ndarray) -> np.ndarray:
        return np.einsum("ax...,x...->a...", self.to_reference, world)

    @cached_property
    def velocity(self) -> np.ndarray:
        return self._vector(self.world.velocity)

    @cached_property
    def diffusion(self) -> np.ndarray:
        return np.einsum("ay...,by...->ab...", self._vector(self.world.diffusion), self.to_reference)

    @cached_property
    def drift(self) -> np.ndarray:
        """The Ito drift of the reference coordinates, which feels the curvature of the cell."""
        drift, curvature = self.world.drift, self.geometry.curvature
        if curvature is not None:
            drift = drift - np.einsum("ab...,abx...->x...", self.diffusion, curvature)
        return self._vector(drift)

    @cached_property
    def expansion(self) -> np.ndarray:
        """div b."""
        scale = self.mesh.frame.scale
        slopes = partial_derivatives(
            lambda x: self.sde.coefficients(x, scale).velocity, self.positions, scale
        )
        return np.nan_to_num(np.einsum("ii...->...", slopes), posinf=0, neginf=0)

    def values(self, degree: int, cellwise: np.ndarray) -> np.ndarray:
        return cellwise[self.cells] @ simplex.basis(degree, self.points)

    def slopes(self, degree: int, cellwise: np.ndarray) -> np.ndarray:
        """Reference gradients."""
        return cellwise[self.cells] @ simplex.gradients(degree, self.points)

    def gradients(self, degree: int, cellwise: np.ndarray) -> np.ndarray:
        return np.einsum("ax...,a...->x...", self.to_reference, self.slopes(degree, cellwise))


def rule_for(dim: int, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Points and weights fit for products of polynomials of this degree."""
    return simplex.quadrature(dim, degree + (2 if degree < 4 else 1))


def sample(mesh: Triangulation, sde: Sde, degree: int) -> Iterator[Samples]:
    """The mesh in batches of cells, with the rule for this degree."""
    points, weights = rule_for(mesh.dim, degree)
    for cells in chunks(len(mesh), len(weights), _BATCH):
        yield Samples(mesh, sde, cells, points, weights)


def over_batches(work: Callable[[Samples], R], mesh: Triangulation, sde: Sde, degree: int) -> list[R]:
    """The work's result for each batch of `sample`, on all cores."""
    return over_rule(work, mesh, sde, *rule_for(mesh.dim, degree))


def over_rule(
    work: Callable[[Samples], R], mesh: Triangulation, sde: Sde, points: np.ndarray, weights: np.ndarray
) -> list[R]:
    with cores_for(sde):
        batches = chunks(len(mesh), len(weights), _BATCH)
        return in_parallel(lambda cells: work(Samples(mesh, sde, cells, points, weights)), batches)


def cores_for(sde: Sde) -> AbstractContextManager[None]:
    """A user's own functions may not be safe on other threads, so they are called on the user's alone."""
    return on_one_core() if sde.program is None else nullcontext()


def sample_walls(
    mesh: Triangulation, sde: Sde, degree: int, parts: int = 1
) -> Iterator[tuple[Samples, np.ndarray, int]]:
    """Wall facets in batches, each with the reference outward normal and the corner that they face.

    The rule is applied on each of `parts` divisions of a facet's edges.
    """
    points, weights = simplex.quadrature(mesh.dim - 1, degree + 1)
    if parts > 1:
        pieces = simplex.lattice_points(mesh.dim - 1, parts)[simplex.subdivision(mesh.dim - 1, parts)]
        points, weights = np.vstack(points @ pieces), np.tile(weights, len(pieces)) / len(pieces)
    for corner, normal in enumerate(-simplex.barycentric(np.eye(mesh.dim))):
        cells = np.flatnonzero(mesh.walls[:, corner])
        # A hair inside, since a model may be undefined on the wall itself.
        inside = np.insert(points * (1 - 1e-9), corner, 1e-9, axis=1)
        inside.flags.writeable = False
        for part in chunks(len(cells), len(weights), _BATCH):
            yield Samples(mesh, sde, cells[part], inside, weights), normal, corner
