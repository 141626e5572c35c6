"""The domain cut into many small straight simplices, through which paths are followed."""

from functools import cached_property

import numpy as np

from femphase.dynamics.simulation.facets import planes_of, resolving, straight_simplices, vertex_points
from femphase.fem.field import Field, batched
from femphase.fem.locate import locate
from femphase.fem.phase_field import PhaseField
from femphase.meshing.triangulation import Triangulation, matching_facets
from femphase.runtime.angles import TURN
from femphase.runtime.errors import InputError


class Track:
    def __init__(self, mesh: Triangulation, phase: PhaseField | None = None, level: float = 0.0) -> None:
        """In the plane, the simplices resolve the phase, and most of all its isochron at `level`."""
        self.mesh = mesh
        dim = mesh.dim
        straight = straight_simplices(mesh)
        self.parents = np.arange(len(straight)) // (len(straight) // len(mesh))
        if phase is not None and dim == 2:
            straight = resolving(
                straight, lambda at: (phase.angles(self._values(phase.field, at)) - level) / TURN
            )
            centers = mesh.frame.to_world(straight.corners.mean(axis=1))
            self.parents = locate(mesh, centers, 1e-3)[0]
        self.vertices = straight.cells
        self.corners = straight.corners
        self.points = vertex_points(straight)
        across = matching_facets(self.vertices)
        self.at_wall = across < 0
        self.wall_tags = straight.walls[self.at_wall]
        # (simplices, corner, dim + 1): the barycentric coordinates, as gradient and constant.
        self.planes, determinants = planes_of(self.corners)
        self.orientation = np.sign(determinants)
        self.period = mesh.period / mesh.frame.scale[mesh.periodic_axis]
        along = self.corners[..., mesh.periodic_axis]
        middles = (along.sum(axis=1, keepdims=True) - along) / dim
        shifts = self.period * np.round((middles.ravel()[across] - middles) / (self.period or np.inf))
        # The table for `reflection.walk`.
        self.facets = np.dstack([self.planes, across // (dim + 1), shifts]).copy(order="C")

    @cached_property
    def nearest_walls(self) -> np.ndarray:
        """For each simplex, the nearest wall facet: its outward normal, its offset, and its cell's width."""
        from scipy.spatial import KDTree

        rows, corner = np.nonzero(self.at_wall)
        planes = self.planes[rows, corner]
        planes = planes / np.linalg.norm(planes[:, :-1], axis=1, keepdims=True)
        widths = np.ptp(self.mesh.corners, axis=1).max(axis=1)[self.parents[rows]]
        middles = (self.corners[rows].sum(axis=1) - self.corners[rows, corner]) / self.mesh.dim
        nearest = KDTree(middles).query(self.corners.mean(axis=1), eps=0.3)[1]
        return np.column_stack([-planes[:, :-1], planes[:, -1], widths])[nearest]

    def sampled(self, field: Field, gradient: bool = False) -> np.ndarray:
        """A field, or its gradient, at the vertices; NaN where its mesh does not reach."""
        return self._values(field, self.points, gradient)

    def _values(self, field: Field, points: np.ndarray, gradient: bool = False) -> np.ndarray:
        cells, coordinates = locate(field.mesh, self.mesh.frame.to_world(points), 1e-3)
        values = batched(
            field.gradient_at if gradient else field.at, cells.clip(0), coordinates + (cells < 0)[:, None] / 3
        )
        return np.where(cells < 0, np.nan, values).T

    def find(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For world points: their simplices, and local positions within them."""
        cells, coordinates = locate(self.mesh, points, 1e-5)
        if (cells < 0).any():
            raise InputError(
                f"The start {tuple(points[cells.argmin()].tolist())} lies outside the domain. Move it inside."
            )
        local = batched(self.mesh.positions_at, cells, coordinates).T
        found, places = [], []
        for cell, x in zip(cells, local):
            rows = np.flatnonzero(self.parents == cell)
            weights = self.planes[rows] @ np.append(x, 1)
            best = weights.min(axis=1).argmax()
            found.append(rows[best])
            inside = weights[best].clip(0)
            places.append(inside / inside.sum() @ self.corners[rows[best]])
        return np.array(found), np.array(places)
