"""A solution on a mesh."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from femphase.adaptivity.budget import DEFAULT_DOFS
from femphase.fem.conditional import PhaseMeans, phase_means
from femphase.fem.field import evaluate
from femphase.fem.phase_field import PhaseField
from femphase.formats.files import PathLike, as_path
from femphase.formats.mesh import Mesh
from femphase.formats.solution_archive import NUMBERS, StoredSolution, write_solution
from femphase.geometry.solids import Domain
from femphase.meshing import simplex
from femphase.meshing.tagged import origin_of
from femphase.model.model import sde_of
from femphase.phase.intervals import Intervals, find_intervals
from femphase.phase.result import PhaseResult
from femphase.phase.solution import Solution
from femphase.phase.stationary import StationaryState

if TYPE_CHECKING:
    from femphase.phase.cycle import Cycle


@dataclass(frozen=True, eq=False, repr=False)
class MeshSolution(PhaseResult, Solution):
    domain: Domain | Mesh
    mesh: Mesh
    _phase: PhaseField
    _state: StationaryState
    _phase_label = "MRT phase"

    @property
    def _scale(self) -> np.ndarray:
        return self._phase.field.mesh.frame.scale

    def phase_gradient(self, *coordinates: ArrayLike) -> np.ndarray:
        return evaluate(self._phase.field.mesh, self._phase.field.gradient_at, coordinates)

    @property
    def cycle(self) -> Cycle | None:
        return self._cycle

    @cached_property
    def _cycle(self) -> Cycle | None:
        from femphase.phase.cycle import cycle_from

        if self.model.threshold is not None:
            return None
        density = self._state.first.field
        middles = density.mesh.world(density.mesh.positions(simplex.centroid(density.mesh.dim)))[..., 0].T
        # Of the likeliest states, that from which the model moves fastest; paths may also linger at a rest
        # state.
        likely = middles[np.argsort(-density.values.mean(axis=1))[: max(4, len(middles) // 20)]]
        speeds = np.abs(sde_of(self.model).drift_and_noise(likely.T, self._scale)[0].T / self._scale).sum(
            axis=1
        )
        return cycle_from(self.model, likely[np.nanargmax(speeds)])

    def intervals(self) -> Intervals:
        return super().intervals() if self.model.threshold is None else self._intervals

    @cached_property
    def _intervals(self) -> Intervals:
        mesh = self._phase.field.mesh
        budget = 0 if isinstance(self.domain, Mesh) else self._options.max_dofs or DEFAULT_DOFS[mesh.dim]
        return find_intervals(mesh, sde_of(self.model), self.order, self.tol, budget)

    def save(self, path: PathLike) -> Path:
        state = self._state
        stored = StoredSolution(
            model=self.model,
            domain=self.domain,
            options=self._options,
            origin=origin_of(self.mesh),
            numbers={name: getattr(self, name) for name in NUMBERS},
            error=asdict(self.error),
            hole_sensitivity=self.hole_sensitivity,
            wall_probability=state.walls,
            phase=self._phase.field,
            density=state.density,
            current=state.current,
            means=self._means,
        )
        write_solution(as_path(path), stored)
        return as_path(path)

    @cached_property
    def _means(self) -> PhaseMeans:
        state, sde = self._state, sde_of(self.model)
        # Means under the first density hold however rough it is. They beat those under a failed refinement.
        if state.density.error > 1:
            return phase_means(self._phase.field, state.first, sde, upwinded=True)
        return phase_means(self._phase.field, state.density, sde)

    def _own_arrays(self, values: np.ndarray) -> dict[str, np.ndarray]:
        return {"mean_time": self._time(values)}
