"""A solution with no mesh: from a limit cycle, or from sampled states."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from femphase import checks
from femphase.errors import InputError
from femphase.fem.phase_field import centered, wrapped
from femphase.formats.files import PathLike, as_path
from femphase.formats.sampled_archive import Details, StoredSamples, write_samples
from femphase.formats.solution_archive import NUMBERS
from femphase.model.model import axes_of, has_noise
from femphase.phase.cycle import Cycle, limit_cycle_of
from femphase.phase.result import HasPoints, as_lines
from femphase.phase.solution import Solution
from femphase.post.isochrons import Isochron, requested_phases
from femphase.post.planar_phase import PlanarPhase
from femphase.sampled.cloud import StatePhase
from femphase.sampled.near_cycle import CyclePhase

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colors import Colormap


@dataclass(frozen=True, eq=False, repr=False)
class SampledSolution(Solution):
    """A fitted phase is NaN far from all samples, and a cycle's at states that do not lead to it."""

    _cloud: StatePhase
    _means: Callable[[np.ndarray], np.ndarray]
    _: KW_ONLY
    _method: str = "paths"  # or "cycle": where the phase comes from
    _is_counted: bool = False  # whether the period comes from counting turns
    _cycle: Cycle | None = None
    _spikes: float | None = None
    _window: np.ndarray | None = None  # the box (2, variables) that a planar cycle's picture shows

    @property
    def cycle(self) -> Cycle | None:
        return self._cycle

    @property
    def spikes_per_burst(self) -> float | None:
        return self._spikes

    @property
    def _caveat(self) -> str:
        return ", for no noise" if self._method == "cycle" and not has_noise(self.model) else ""

    @cached_property
    def _plane(self) -> PlanarPhase | None:
        """A planar cycle's phase fills the plane round it."""
        phase = self._cloud
        if not isinstance(phase, CyclePhase) or len(self.model.variables) != 2:
            return None
        return PlanarPhase(phase.roughly, phase, phase.surroundings(self._window), phase.tol)

    @property
    def samples(self) -> np.ndarray:
        return self._cloud.states.copy()

    @property
    def _scale(self) -> np.ndarray:
        return np.ptp(self._cloud.states, axis=0) + 1e-300

    def _at(self, field: Callable[[np.ndarray], np.ndarray], coordinates: Sequence[ArrayLike]) -> np.ndarray:
        points = checks.coordinates(coordinates, len(self.model.variables))
        values = field(points.reshape(-1, points.shape[-1])).T
        return values.reshape((*values.shape[:-1], *points.shape[:-1]))[()]

    def phase(self, *coordinates: ArrayLike) -> np.ndarray:
        return wrapped(self._at(self._cloud, coordinates))

    def phase_gradient(self, *coordinates: ArrayLike) -> np.ndarray:
        return self._at(self._cloud.gradient, coordinates)

    def isochrons(self, n_or_phases: int | ArrayLike = 16) -> list[Isochron]:
        levels = requested_phases(n_or_phases).tolist()
        return [Isochron(level, self._pieces(level), [], self._cloud) for level in levels]

    def _pieces(self, level: float) -> list[np.ndarray]:
        if self._plane is None:
            return [self._cloud.level_points(level)]
        return self._plane.isochron(
            level, self._cloud.states[np.abs(centered(self._cloud.phases - level)).argmin()]
        )

    def plot(
        self,
        ax: Axes | None = None,
        *,
        isochrons: int | ArrayLike = 16,
        path: ArrayLike | HasPoints | None = None,
        colorbar: bool = True,
        cmap: str | Colormap | None = None,
        variables: Sequence[str] | None = None,
        **others: Any,
    ) -> Axes:
        """With no mesh: draw the samples in the plane of two variables, coloured by their phase.

        For a cycle of two variables, the colour fills the plane instead, and the cycle is white.

        `isochrons`, `path`, `colorbar` and `cmap` are as for a mesh, and the other options are refused.

        Args:
            variables: The names of the two variables. By default they show the cycle most openly.
        """
        from femphase.post import projections

        if others:
            raise InputError(f"{min(others)} is an option for a solution on a mesh. Leave it out.")
        names, cloud = axes_of(self.model), self._cloud
        if variables is not None and (isinstance(variables, str) or len(variables) != 2):
            raise InputError(f"variables names the two to show, such as {names[:2]}.")
        pair = [names.index(checks.choice("variable", name, names)) for name in variables or ()]
        picture = projections.Projection(
            cloud.states, cloud.phases, names, pair or projections.best_planes(cloud)[0]
        )
        lines = [] if path is None else list(as_lines(path, len(names)))
        label = "phase, with no noise" if self._caveat else "MRT phase"
        if self._plane is None:
            ax = picture.draw(ax, self.isochrons(isochrons), cmap)
        else:
            ax = picture.fill(ax, self._plane, requested_phases(isochrons), cloud.mean_cycle(), cmap)
        return picture.finish(ax, lines, cmap, label if colorbar else None)

    def export(self, path: PathLike, *, isochrons: int | ArrayLike = 16) -> list[Path]:
        from femphase.formats.paraview import write_samples_for_paraview

        cloud = self._cloud
        arrays = {"phase": cloud.phases, "sin_phase": np.sin(cloud.phases), "cos_phase": np.cos(cloud.phases)}
        arrays |= {"mean_time": self._time(cloud.phases), "probability": cloud.weights}
        return write_samples_for_paraview(
            path, cloud.states, axes_of(self.model), arrays, self.isochrons(isochrons)
        )

    def save(self, path: PathLike) -> Path:
        write_samples(as_path(path), self._stored())
        return as_path(path)

    def _stored(self) -> StoredSamples:
        numbers = {name: getattr(self, name) for name in NUMBERS}
        cycle = None if self._cycle is None else limit_cycle_of(self._cycle)
        details = Details(self._method, self._is_counted, cycle, self._spikes, self._window)
        return StoredSamples(
            self.model, self._options, numbers, asdict(self.error), self._cloud, self._means, details
        )


def cloud_of(solution: SampledSolution) -> StatePhase:
    return solution._cloud


def method_of(solution: SampledSolution) -> str:
    return solution._method


def is_counted(solution: SampledSolution) -> bool:
    return solution._is_counted
