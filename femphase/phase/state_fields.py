"""A phase with no mesh, and the states that paths visit: from a cycle, paths or a recording."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from femphase import checks
from femphase.errors import InputError
from femphase.fem.phase_field import TURN, centered, wrapped
from femphase.formats.files import PathLike
from femphase.phase.fields import Fields, PlotOptions
from femphase.phase.result import PhaseResult, fields_of
from femphase.post.isochrons import Isochron, requested_phases
from femphase.post.landmarks import MeanCycle
from femphase.post.planar_phase import PlanarPhase
from femphase.sampled.cloud import StatePhase
from femphase.sampled.near_cycle import CyclePhase

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False)
class StateFields(Fields):
    """A fitted phase is NaN far from all samples, and a cycle's at states that do not lead to it."""

    names: tuple[str, ...]
    state_phase: StatePhase
    phase_means: Callable[[np.ndarray], np.ndarray]
    has_noise: bool = True
    window: np.ndarray | None = None  # the box (2, variables) that a planar cycle's picture shows

    @property
    def state(self) -> None:
        return None

    @property
    def samples(self) -> np.ndarray:
        return self.state_phase.states.copy()

    @property
    def scale(self) -> np.ndarray:
        return np.ptp(self.state_phase.states, axis=0) + 1e-300

    def phase(self, coordinates: Sequence[ArrayLike]) -> np.ndarray:
        return wrapped(self._at(self.state_phase, coordinates))

    def gradient(self, coordinates: Sequence[ArrayLike]) -> np.ndarray:
        return self._at(self.state_phase.gradient, coordinates)

    def _at(self, field: Callable[[np.ndarray], np.ndarray], coordinates: Sequence[ArrayLike]) -> np.ndarray:
        points = checks.coordinates(coordinates, len(self.names))
        values = field(points.reshape(-1, points.shape[-1])).T
        return values.reshape((*values.shape[:-1], *points.shape[:-1]))[()]

    def means(self, phases: np.ndarray) -> np.ndarray:
        return self.phase_means(phases)

    @cached_property
    def mean_cycle(self) -> MeanCycle:
        states = self.state_phase.mean_cycle()
        return MeanCycle(self.state_phase.with_gradient(states)[0], states)

    @property
    def angle(self) -> tuple[int, float] | None:
        return self.state_phase.angle

    @cached_property
    def _plane(self) -> PlanarPhase | None:
        """A planar cycle's phase fills the plane round it."""
        phase = self.state_phase
        if not isinstance(phase, CyclePhase) or len(self.names) != 2:
            return None
        return PlanarPhase(phase.roughly, phase, phase.surroundings(self.window), phase.tol)

    def isochrons(self, n_or_phases: int | ArrayLike) -> list[Isochron]:
        levels = requested_phases(n_or_phases).tolist()
        last = self._last_isochrons.copy()
        new = [level for level in levels if level not in last]
        found = last | dict(zip(new, self._pieces(new)))
        if new:
            self._last_isochrons.clear()
            self._last_isochrons.update({level: found[level] for level in levels})
        return [Isochron(level, deepcopy(found[level]), [], self.state_phase) for level in levels]

    @cached_property
    def _last_isochrons(self) -> dict[float, list[np.ndarray]]:
        """Each picture, a ParaView file and a table all ask for the same ones."""
        return {}

    def _pieces(self, levels: list[float]) -> list[list[np.ndarray]]:
        phase = self.state_phase
        if self._plane is None:
            return [[points] for points in phase.level_sets(levels)]
        crossings = [phase.states[np.abs(centered(phase.phases - level)).argmin()] for level in levels]
        return self._plane.isochrons(levels, crossings)

    def plot(self, ax: Axes | None, options: PlotOptions) -> Axes:
        from femphase.post import projections

        for name in ("density", "mesh", "vector_field", "slices"):
            if getattr(options, name):
                raise InputError(f"{name} is an option for a solution on a mesh. Leave it out.")
        names, phase, variables = self.names, self.state_phase, options.variables
        if variables is not None and (isinstance(variables, str) or len(variables) != 2):
            raise InputError(f"variables names the two to show, such as {names[:2]}.")
        pair = [names.index(checks.choice("variable", name, names)) for name in variables or ()]
        picture = projections.Projection(
            phase.states, phase.phases, names, pair or projections.best_planes(phase)[0]
        )
        lines = list(options.lines(len(names)))
        if self._plane is None:
            ax = picture.draw(ax, self.isochrons(options.isochrons), options.cmap)
        else:
            ax = picture.fill(
                ax, self._plane, requested_phases(options.isochrons), phase.mean_cycle(), options.cmap
            )
        label = "MRT phase" if self.has_noise else "phase, with no noise"
        return picture.finish(ax, lines, options.cmap, label if options.colorbar else None)

    def export(
        self, path: PathLike, isochrons: int | ArrayLike, results: Mapping[str, Any], zero: float
    ) -> list[Path]:
        from femphase.formats.meshes.paraview import write_samples_for_paraview

        period, phases, weights = results["period"], self.state_phase.phases, self.state_phase.weights
        phases = wrapped(phases - zero) if zero else phases
        arrays = {"phase": phases, "sin_phase": np.sin(phases), "cos_phase": np.cos(phases)}
        arrays |= {"mean_time": period * (1 - phases / TURN), "probability": weights}
        return write_samples_for_paraview(
            path, self.state_phase.states, self.names, arrays, self.isochrons_from(zero, isochrons), results
        )


def state_fields_of(result: PhaseResult) -> StateFields:
    fields = fields_of(result)
    assert isinstance(fields, StateFields)
    return fields
