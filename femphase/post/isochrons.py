"""Isochrons, of a phase that jumps across the cut or of the argument of a complex field."""

from __future__ import annotations

from copy import deepcopy
from dataclasses import dataclass
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from femphase.fem.field import Field, batched, evaluate
from femphase.fem.phase_field import PhaseField
from femphase.meshing.triangulation import WALLS, Triangulation
from femphase.post.contours import LevelSet, Tracer, chains, patches
from femphase.runtime import checks, limits
from femphase.runtime.angles import TURN, wrapped
from femphase.runtime.errors import InputError

if TYPE_CHECKING:
    from femphase.fitting.paths.cloud import StatePhase


@dataclass(frozen=True, eq=False, repr=False)
class Isochron:
    """All the states that have one phase. It comes from `Solution.isochrons`.

    Attributes:
        phase: That phase, in radians from 0 up to 2π.
        points: States on it, of shape (n, variables). With two variables they run along the main curve,
            from the hole to the outer wall. With three they are the vertices of the main surface. With
            no mesh they lie among the samples.
        pieces: A list of such arrays, one for each separate piece. The main piece comes first.
        triangles: For a mesh of three variables, the main surface as row numbers (n, 3) of `points`.
            Otherwise it is None.

    Examples:
        >>> isochron = fp.example("stuart-landau").solve().isochrons([np.pi / 2])[0]
        >>> print(isochron.points[[0, -1], 1].round(2))
        [0.5 1.5]
    """

    phase: float
    pieces: list[np.ndarray]
    _links: list[np.ndarray]
    _source: PhaseField | StatePhase

    @property
    def points(self) -> np.ndarray:
        if self.pieces or not isinstance(self._source, PhaseField):
            return self.pieces[0]
        return np.empty((0, self._source.field.mesh.dim))

    @property
    def triangles(self) -> np.ndarray | None:
        return self._links[0] if self._links and self.points.shape[1] == 3 else None

    def __repr__(self) -> str:
        return f"<Isochron of phase {self.phase:.6g}, with points of shape {self.points.shape}>"


def requested_phases(n_or_phases: int | ArrayLike) -> np.ndarray:
    if isinstance(n_or_phases, int | np.integer):
        count = checks.whole("The number of isochrons", n_or_phases, 0, limits.ISOCHRONS)
        return TURN * np.arange(count) / max(count, 1)
    phases = checks.numbers("Phases", n_or_phases).ravel()
    if not np.isfinite(phases).all() or len(phases) > limits.ISOCHRONS:
        raise InputError(f"Give a number of isochrons, or up to {limits.ISOCHRONS} finite phases in radians.")
    return wrapped(phases)


@dataclass
class _Traced:
    """A picture, a ParaView file and a table all ask for the same isochrons, so the last ones are kept."""

    tracer: Tracer | None
    shapes: dict[float, tuple[list[np.ndarray], list[np.ndarray]]]


_traced: WeakKeyDictionary[PhaseField, _Traced] = WeakKeyDictionary()


def trace_isochrons(phase: PhaseField, n_or_phases: int | ArrayLike) -> list[Isochron]:
    levels = requested_phases(n_or_phases).tolist()
    if not levels:
        return []
    if phase not in _traced:
        _traced[phase] = _Traced(Tracer(phase.field, phase.jump) if phase.jump else None, {})
    known = _traced[phase]

    def trace(level: float) -> tuple[list[np.ndarray], list[np.ndarray]]:
        level_set = known.tracer(level) if known.tracer else _ray(phase.field, level)
        return shapes(phase.field.mesh, level_set)

    last = known.shapes
    known.shapes = found = {level: last.get(level) or trace(level) for level in levels}
    isochrons = []
    for level in levels:
        pieces, links = deepcopy(found[level])
        isochrons.append(Isochron(level, pieces, links, phase))
    return isochrons


def links_of(isochron: Isochron) -> list[np.ndarray]:
    """The segments or triangles of each piece."""
    return isochron._links


def phase_field_of(isochron: Isochron) -> PhaseField:
    if not isinstance(isochron._source, PhaseField):
        raise InputError("That isochron is from the method of paths. Use it with its own solution.")
    return isochron._source


def shapes(mesh: Triangulation, level_set: LevelSet) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """The points and the links of each component, the main one first."""
    if mesh.dim == 1:
        return [point[None] for point in level_set.points[::-1]], [np.zeros((1, 1), int)] * len(
            level_set.points
        )
    if mesh.dim == 3:
        parts = [np.unique(triangles, return_inverse=True) for triangles in patches(level_set)]
        return [level_set.points[used] for used, _ in parts], [links.reshape(-1, 3) for _, links in parts]
    walls = (mesh.walls[level_set.cells] * (level_set.coordinates < 1e-12)).max(axis=1, initial=0)
    ranked = []
    for line in chains(level_set.links):
        if walls[line[0]] == WALLS["outer"] or walls[line[-1]] == WALLS["inner"]:
            line = line[::-1]
        points = level_set.points[line]
        if mesh.period:
            axis = mesh.periodic_axis
            points[:, axis] = np.unwrap(points[:, axis], period=mesh.period)
            points -= mesh.turns_away(points.mean(axis=0)) * mesh.turn
        steps = np.linalg.norm(np.diff(points, axis=0) / mesh.frame.scale, axis=1)
        if steps.sum() > 1e-9:
            crosses = walls[line[-1]] == WALLS["outer"] != walls[line[0]]
            ranked.append((crosses, steps.sum(), points[np.append(True, steps > 1e-12)]))
    pieces = [points for *_, points in sorted(ranked, key=lambda entry: entry[:2], reverse=True)]
    return pieces, [np.arange(len(points) - 1)[:, None] + [0, 1] for points in pieces]


def _ray(q: Field, phase: float) -> LevelSet:
    """Where q / exp(i phase) is real and positive. In the plane it is led right up to the zeros of q."""
    turned = Field(q.mesh, q.degree, q.values * np.exp(-1j * phase))
    level_set = Tracer(Field(q.mesh, q.degree, turned.values.imag))(0.0)
    points, links = level_set.points, level_set.links
    real = batched(turned.at, level_set.cells, level_set.coordinates).real
    ahead = (real > 0)[links].sum(axis=1)
    if q.mesh.dim == 3:
        return level_set._replace(links=links[ahead == 3])
    for a, b in links[ahead == 1]:
        guess = points[a] + real[a] / (real[a] - real[b]) * (points[b] - points[a])
        points[a if real[a] <= 0 else b] = _zero(q, guess, np.abs(points[a] - points[b]).max() * 3)
    return level_set._replace(links=links[ahead > 0])


def _zero(q: Field, guess: np.ndarray, reach: float) -> np.ndarray:
    """The zero of q near the guess, by Newton's method; the guess itself if there is none within reach."""
    point = guess
    for _ in range(5):
        value, slope = q(*point), evaluate(q.mesh, q.gradient_at, list(point))
        if not np.isfinite(value):
            return guess
        point = point - np.linalg.lstsq(np.array([slope.real, slope.imag]), [value.real, value.imag])[0]
    return point if np.abs(point - guess).max() <= reach else guess
