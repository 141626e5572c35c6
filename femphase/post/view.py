"""Drawing fields, curves and walls on a planar mesh or on a slice through a solid."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Colormap
from matplotlib.patheffects import withStroke
from numpy.typing import ArrayLike

from femphase.errors import InputError
from femphase.fem.field import Field, batched
from femphase.fem.phase_field import TURN, PhaseField, centered
from femphase.meshing import simplex
from femphase.meshing.triangulation import Triangulation, fineness
from femphase.post.colors import INK
from femphase.post.contours import Tracer
from femphase.post.isochrons import requested_phases, shapes, trace_isochrons

# Variables whose ranges differ by less than this factor are taken to share a scale. A convention.
_SAME_SCALE = 1.3


@dataclass(frozen=True)
class View:
    """A planar mesh, or one slice through a solid one, drawn on axes."""

    ax: Axes
    mesh: Triangulation
    across: int | None = None  # the axis that a slice is perpendicular to
    level: float = 0.0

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

    def lines(self, lines: Sequence[np.ndarray] | np.ndarray, **style: Any) -> None:
        mesh = self.mesh
        if mesh.period and mesh.periodic_axis in self.shown and len(lines):
            points = np.tile(mesh.frame.center, (sum(map(len, lines)), 1))
            points[:, self.shown] = np.concatenate(list(lines))
            away = mesh.turns_away(points).astype(int)
            turns = range(away.min(), away.max() + 1)
            lines = [line - turn * mesh.turn[self.shown] for line in lines for turn in turns]
        self.ax.add_collection(LineCollection(list(lines), capstyle="round", **style), autolim=False)

    def fill(self, phase: PhaseField, cmap: Colormap) -> None:
        points, triangles, values = self.sample(phase.field)
        # Gouraud shading blends colours, not values, so the wrap from 2π to 0 leaves no seam.
        colors: dict[str, Any] = {"cmap": cmap, "vmin": 0, "vmax": TURN}
        self.ax.tripcolor(
            points[:, 0],
            points[:, 1],
            phase.angles(values),
            triangles=triangles,
            shading="gouraud",
            rasterized=True,
            # It lies within the axes, and measuring its triangles would take longer than drawing them.
            in_layout=False,
            **colors,
        )

    def isochrons(self, phase: PhaseField, n_or_phases: int | ArrayLike, **style: Any) -> None:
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
        self.lines(lines, **{"colors": INK, "linewidths": 0.8} | style)

    def loops(self, loops: list[np.ndarray], phase: PhaseField) -> None:
        """The first thick, with arrows the way that the phase grows, and the others thin."""
        if not loops:
            return
        casing = [withStroke(linewidth=3.4, foreground=INK)]
        self.lines(loops[1:], colors="white", linewidths=0.9, zorder=2.2)
        self.lines(loops[:1], colors="white", linewidths=2.0, zorder=2.3, path_effects=casing)
        forward = np.nansum(centered(np.diff(phase(*loops[0].T)))) > 0
        points = self.mesh.wrapped(loops[0] if forward else loops[0][::-1])
        strides = np.linalg.norm(np.diff(points, axis=0) / np.ptp(self.bounds(), axis=0), axis=1)
        lengths = np.cumsum(np.where(strides < 0.5, strides, 0))
        arrow = {
            "arrowstyle": "-|>",
            "facecolor": "white",
            "edgecolor": INK,
            "linewidth": 0.7,
            "shrinkA": 0,
            "shrinkB": 0,
        }
        for k in np.searchsorted(lengths, lengths[-1] * np.array([0.15, 0.48, 0.81])):
            self.ax.annotate(
                "", points[k + 1], points[k], arrowprops=arrow | {"mutation_scale": 20}, zorder=2.4
            )

    def levels(self, field: Field, levels: Sequence[float] | np.ndarray, **style: Any) -> None:
        if self.across is None:
            tracer = Tracer(field)
            self.lines([piece for level in levels for piece in shapes(field.mesh, tracer(level))[0]], **style)
        else:
            points, triangles, values = self.sample(field)
            self.lines(
                [s for level in levels for s in _zero_segments(points, triangles, values - level)], **style
            )

    def edges(self, chosen: np.ndarray, **style: Any) -> None:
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
        self.lines(lines, **style)

    def arrows(self, vectors: Callable[[np.ndarray], np.ndarray], inside: Field) -> None:
        """The direction of a vector field, on a grid."""
        low, high = self.bounds()
        steps = (np.arange(21) + 0.5) / 21
        grid = np.stack(np.meshgrid(*(low[:, None] + (high - low)[:, None] * steps))).reshape(2, -1)
        points = grid if self.across is None else np.insert(grid, self.across, self.level, axis=0)
        points = points[:, np.isfinite(inside(*points))]
        heading = vectors(points)[self.shown] / (high - low)[:, None]
        arrows = heading / (np.hypot(*heading) + 1e-300) * (high - low)[:, None] / 32
        style: dict[str, Any] = {
            "angles": "xy",
            "scale_units": "xy",
            "scale": 1,
            "pivot": "mid",
            "width": 0.003,
            "alpha": 0.6,
        }
        self.ax.quiver(*points[self.shown], *arrows, color=INK, **style)

    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        points = self.mesh.world(self.mesh.positions(simplex.lattice_points(self.mesh.dim, 4)))[self.shown]
        return points.min(axis=(1, 2)), points.max(axis=(1, 2))

    def frame(self, names: Sequence[str]) -> None:
        """Walls, limits and labels."""
        self.edges(self.mesh.walls > 0, colors=INK, linewidths=1.3, zorder=3)
        low, high = self.bounds()
        pad = 0.02 * (high - low) * (self.mesh.turn[self.shown] == 0)
        self.ax.set(xlim=(low[0] - pad[0], high[0] + pad[0]), ylim=(low[1] - pad[1], high[1] + pad[1]))
        self.ax.set_xlabel(names[self.shown[0]], parse_math=False)
        self.ax.set_ylabel(names[self.shown[1]], parse_math=False)
        if (high - low).max() < _SAME_SCALE * (high - low).min() and not self.mesh.period:
            self.ax.set_aspect("equal")
        if self.across is not None:
            self.ax.set_title(f"{names[self.across]} = {self.level:.3g}", fontsize="medium", parse_math=False)


def _zero_segments(points: np.ndarray, triangles: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Segments (n, 2, 2) where values, taken as linear in each triangle, are zero."""
    start, end = triangles.ravel(), np.roll(triangles, 1, axis=1).ravel()
    crossed = (values[start] < 0) != (values[end] < 0)
    start, end = start[crossed], end[crossed]
    share = values[start] / (values[start] - values[end])
    return (points[start] + share[:, None] * (points[end] - points[start])).reshape(-1, 2, 2)
