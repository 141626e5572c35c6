"""Fields, curves and walls on a planar mesh, or on a slice through a solid, as layers of a picture."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from femphase.fem.field import Field, batched
from femphase.fem.phase_field import PhaseField
from femphase.meshing import simplex
from femphase.meshing.triangulation import Triangulation, fineness
from femphase.post.contours import Tracer
from femphase.post.flow import PlanarDrift
from femphase.post.isochrons import requested_phases, shapes, trace_isochrons
from femphase.post.picture import Arrows, Layer, Overlay, Panel, Picture, Shading
from femphase.runtime import checks
from femphase.runtime.angles import centered
from femphase.runtime.errors import InputError

# Variables whose ranges differ by less than this factor are taken to share a scale. A convention.
_SAME_SCALE = 1.3


class View:
    """It gathers the `layers` of one panel. A slice is perpendicular to the axis `across`."""

    def __init__(self, mesh: Triangulation, across: int | None = None, level: float = 0.0) -> None:
        self.mesh, self.across, self.level = mesh, across, level
        self.layers: list[Layer] = []

    @property
    def shown(self) -> list[int]:
        return [k for k in range(self.mesh.dim) if k != self.across]

    def sample(self, field: Field) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Points (n, 2), small triangles, and the field's values at the points."""
        mesh = field.mesh
        if self.across is None:
            parts = fineness(mesh, 50_000)
            lattice = simplex.lattice_points(2, parts)
            triangles = simplex.subdivision(2, parts) + len(lattice) * np.arange(len(mesh))[:, None, None]
            points = mesh.world(mesh.positions(lattice)).reshape(2, -1).T
            return points, triangles.reshape(-1, 3), field.on_lattice(parts).ravel()
        heights = mesh.nodes[..., self.across]
        level = (self.level - mesh.frame.center[self.across]) / mesh.frame.scale[self.across]
        if not heights.min() - 1e-9 <= level <= heights.max() + 1e-9:
            raise InputError(f"The slice at {self.level:g} misses the domain. Choose one within its range.")
        # Just off the level, which often runs along faces of the mesh.
        cut = Tracer(Field(mesh, mesh.degree, heights))(level - np.copysign(1e-7, level))
        return cut.points[:, self.shown], cut.links, batched(field.at, cut.cells, cut.coordinates)

    def lines(self, role: str, lines: Sequence[np.ndarray] | np.ndarray) -> None:
        mesh = self.mesh
        if mesh.period and mesh.periodic_axis in self.shown and len(lines):
            points = np.tile(mesh.frame.center, (sum(map(len, lines)), 1))
            points[:, self.shown] = np.concatenate(list(lines))
            away = mesh.turns_away(points).astype(int)
            turns = range(away.min(), away.max() + 1)
            lines = [line - turn * mesh.turn[self.shown] for line in lines for turn in turns]
        self.layers.append(Overlay(role, list(lines)))

    def fill(self, phase: PhaseField) -> None:
        points, triangles, values = self.sample(phase.field)
        self.layers.append(Shading(points, triangles, phase.angles(values)))

    def isochrons(self, phase: PhaseField, n_or_phases: int | ArrayLike, role: str = "isochron") -> None:
        lines = [
            piece
            for isochron in trace_isochrons(phase, n_or_phases if self.across is None else 0)
            for piece in isochron.pieces
        ]
        if self.across is not None:
            points, triangles, values = self.sample(phase.field)
            for level in requested_phases(n_or_phases):
                offsets = centered(phase.angles(values) - level)
                lines += list(
                    _zero_segments(points, triangles[np.ptp(offsets[triangles], axis=1) < np.pi], offsets)
                )
        self.lines(role, lines)

    def loops(self, loops: list[np.ndarray], phase: PhaseField) -> None:
        """The first thick, with arrows the way that the phase grows, and the others thin."""
        if not loops:
            return
        self.lines("side loop", loops[1:])
        self.lines("main loop", loops[:1])
        forward = np.nansum(centered(np.diff(phase(*loops[0].T)))) > 0
        points = self.mesh.wrapped(loops[0] if forward else loops[0][::-1])
        strides = np.linalg.norm(np.diff(points, axis=0) / np.ptp(self.bounds(), axis=0), axis=1)
        lengths = np.cumsum(np.where(strides < 0.5, strides, 0))
        at = np.searchsorted(lengths, lengths[-1] * np.array([0.15, 0.48, 0.81]))
        self.layers.append(Arrows("main loop", points[at], points[at + 1] - points[at]))

    def levels(self, role: str, field: Field, levels: Sequence[float] | np.ndarray) -> None:
        if self.across is None:
            tracer = Tracer(field)
            self.lines(role, [piece for level in levels for piece in shapes(field.mesh, tracer(level))[0]])
        else:
            points, triangles, values = self.sample(field)
            self.lines(
                role, [s for level in levels for s in _zero_segments(points, triangles, values - level)]
            )

    def edges(self, role: str, chosen: np.ndarray) -> None:
        """The chosen facets (cells, dim + 1): edges in the plane, and their traces on a slice."""
        mesh = self.mesh
        parts = 16 if mesh.dim == 2 else 5
        lattice, lines = simplex.lattice_points(mesh.dim - 1, parts), []
        for corner in range(mesh.dim + 1):
            points = mesh.world(
                mesh.positions(np.insert(lattice, corner, 0, axis=1), np.flatnonzero(chosen[:, corner]))
            )
            if self.across is None:
                lines += list(np.moveaxis(points, 0, -1)[:, np.argsort(lattice[:, 0])])
            else:
                triangles = (
                    simplex.subdivision(2, parts) + len(lattice) * np.arange(points.shape[1])[:, None, None]
                )
                flat, scale = points.reshape(3, -1), mesh.frame.scale[self.across]
                level = self.level - np.copysign(1e-7 * scale, self.level - mesh.frame.center[self.across])
                lines += list(
                    _zero_segments(flat[self.shown].T, triangles.reshape(-1, 3), flat[self.across] - level)
                )
        self.lines(role, lines)

    def flow(self, vectors: Callable[[np.ndarray], np.ndarray], inside: Field) -> PlanarDrift:
        """A vector field's part in this plane, within the mesh."""

        def drift(grid: np.ndarray) -> np.ndarray:
            points = grid if self.across is None else np.insert(grid, self.across, self.level, axis=0)
            with np.errstate(all="ignore"):
                return np.where(np.isfinite(inside(*points)), vectors(points)[self.shown], np.nan)

        return drift

    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        points = self.mesh.world(self.mesh.positions(simplex.lattice_points(self.mesh.dim, 4)))[self.shown]
        return points.min(axis=(1, 2)), points.max(axis=(1, 2))

    def panel(self, names: Sequence[str], legend: str | None = None) -> Panel:
        """The layers so far, with the walls, the limits and the labels."""
        self.edges("wall", self.mesh.walls > 0)
        low, high = self.bounds()
        pad = 0.02 * (high - low) * (self.mesh.turn[self.shown] == 0)
        return Panel(
            (names[self.shown[0]], names[self.shown[1]]),
            self.layers,
            limits=((low[0] - pad[0], high[0] + pad[0]), (low[1] - pad[1], high[1] + pad[1])),
            has_equal_scales=(high - low).max() < _SAME_SCALE * (high - low).min() and not self.mesh.period,
            title=None if self.across is None else f"{names[self.across]} = {self.level:.3g}",
            legend=legend,
        )


def views_of(mesh: Triangulation, names: Sequence[str], slices: Mapping[str, Any] | None) -> list[View]:
    if mesh.dim == 2:
        if slices is not None:
            raise InputError("Only a three-dimensional result has slices. Leave that option out.")
        return [View(mesh)]
    if slices is None:
        heights = mesh.frame.to_world(mesh.corners)[..., 2]
        slices = {names[2]: heights.min() + np.ptp(heights) * np.array([0.25, 0.5, 0.75])}
    views = [
        View(mesh, names.index(name), float(level))
        for name, levels in checks.table("slices", slices, names).items()
        for level in checks.numbers("slices", levels).ravel()
    ]
    if not views:
        raise InputError(f"Give at least one slice, as in slices={{{names[2]!r}: [0.0]}}.")
    return views


def picture_of(panels: list[Panel], colour_label: str | None = None) -> Picture:
    are_slices = panels[0].title is not None
    return Picture(panels, colour_label, (4.0 * len(panels) + 1, 4.0) if are_slices else (6.0, 5.0))


def _zero_segments(points: np.ndarray, triangles: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Segments (n, 2, 2) where values, taken as linear in each triangle, are zero."""
    start, end = triangles.ravel(), np.roll(triangles, 1, axis=1).ravel()
    crossed = (values[start] < 0) != (values[end] < 0)
    start, end = start[crossed], end[crossed]
    share = values[start] / (values[start] - values[end])
    return (points[start] + share[:, None] * (points[end] - points[start])).reshape(-1, 2, 2)
