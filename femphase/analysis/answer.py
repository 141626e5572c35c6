"""What a method finds. Methods improve on it in turn, and the public `Solution` is built from the last."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from femphase.analysis.fields import Fields, ModelFields, SolutionError, Trust
from femphase.analysis.observables.refinement import Accuracy
from femphase.analysis.offers import Method
from femphase.dynamics.survey.hints import search_of
from femphase.fem.adaptivity.budget import DEFAULT_DOFS
from femphase.meshing.geometry.solids import Domain
from femphase.meshing.mesh import Mesh
from femphase.model.model import Model
from femphase.model.options import Options

if TYPE_CHECKING:
    from femphase.analysis.cycle import Cycle
    from femphase.analysis.free_paths import FreePaths
    from femphase.fitting.recordings.analysis import Analysis


@dataclass(frozen=True, eq=False)
class Answer:
    """The names mean what they do in `Solution`."""

    model: Model
    options: Options
    fields: Fields
    period: float
    direction: int
    phase_diffusion: float
    error: SolutionError
    converged: bool
    dofs: int
    order: int
    domain: Domain | Mesh | None = None
    mesh: Mesh | None = None
    hole_sensitivity: float | None = None
    cycle: Cycle | None = None  # a mesh finds its own only when asked
    spikes_per_burst: float | None = None
    is_counted: bool = False  # whether the period comes from counting turns, and not from the fields
    recording: Analysis | None = None

    @property
    def method(self) -> Method:
        return self.fields.method

    @property
    def tol(self) -> float:
        return self.options.tolerance(len(self.fields.names))

    def tol_or(self, default: float) -> float:
        """For a derived result that seldom needs, or can afford, the phase's own default."""
        return self.options.tol or default

    @property
    def model_fields(self) -> ModelFields:
        assert isinstance(self.fields, ModelFields)
        return self.fields

    @property
    def accuracy(self) -> Accuracy:
        """For further work on its mesh."""
        most = self.options.max_dofs or DEFAULT_DOFS[len(self.fields.names)]
        return Accuracy(self.order, self.tol, 0 if isinstance(self.domain, Mesh) else most)

    @property
    def trust(self) -> Trust:
        accuracy = None if self.mesh is None else self.accuracy
        is_chosen = search_of(self.domain) is not None or self.model.threshold is not None
        return Trust(self.error, self.is_counted, accuracy, is_chosen)

    @property
    def free_paths(self) -> FreePaths:
        from femphase.analysis.free_paths import FreePaths

        return FreePaths(self.model, *self.fields.visited, self.fields.walls)

    @property
    def relaxation(self) -> float:
        """The time in which its cycle forgets a disturbance. With none at hand, one period stands in."""
        from femphase.analysis.cycle import limit_cycle_of

        return self.period if self.cycle is None else limit_cycle_of(self.cycle).orbit.relaxation

    def with_error(self, error: SolutionError) -> Answer:
        return replace(self, error=error, converged=bool(max(error.period, error.phase) <= self.tol))
