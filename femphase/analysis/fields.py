"""The one interface that every method fills, so that an analysis need not ask which method it has."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from femphase.analysis.offers import Method
from femphase.analysis.weighted_states import WeightedStates
from femphase.runtime import checks
from femphase.runtime.errors import InputError

if TYPE_CHECKING:
    from femphase.analysis.observables.refinement import Accuracy
    from femphase.analysis.observables.variation import Variation
    from femphase.analysis.pulses.by_paths import PulsedPaths
    from femphase.analysis.pulses.pulse import Shifts, Starts
    from femphase.analysis.stationary import StationaryState
    from femphase.dynamics.simulation.mesh_walls import MeshWalls
    from femphase.meshing.triangulation import Triangulation
    from femphase.model.sde import Sde
    from femphase.post.flow import PlanarDrift
    from femphase.post.isochrons import Isochron
    from femphase.post.landmarks import MeanCycle
    from femphase.post.picture import Layer, Picture


class HasPoints(Protocol):
    """Such as the result of `simulate`."""

    @property
    def points(self) -> np.ndarray: ...


@dataclass(frozen=True)
class PlotOptions:
    """Those of `PhaseResult.plot` that say what to show."""

    isochrons: int | ArrayLike = 16
    density: bool = False
    mesh: bool = False
    vector_field: bool = False
    path: ArrayLike | HasPoints | None = None
    slices: Mapping[str, Sequence[float]] | None = None
    current: bool = True
    variables: Sequence[str] | None = None
    cut: bool = False
    nullclines: bool = False

    def flow_layers(self, drift: PlanarDrift, low: np.ndarray, high: np.ndarray) -> list[Layer]:
        from femphase.post.flow import arrows, nullclines

        found = [arrows(drift, low, high)] if self.vector_field else []
        return found + (nullclines(drift, low, high) if self.nullclines else [])

    def lines(self, dim: int) -> np.ndarray:
        """The path, as an array (paths, times, dim)."""
        if self.path is None:
            return np.empty((0, 0, dim))
        points = checks.numbers("path", getattr(self.path, "points", self.path))
        if points.ndim not in (2, 3) or points.shape[-1] != dim:
            raise InputError(
                f"path must come from simulate, or have shape (times, {dim}), not {points.shape}."
            )
        return points.reshape(-1, *points.shape[-2:])


@dataclass(frozen=True)
class SolutionError:
    """Estimates: relative for the period and the phase diffusion, and RMS in cycles for the phase."""

    period: float
    phase: float
    phase_diffusion: float


class Trust(NamedTuple):
    """How good the solve was, for results that are derived from it."""

    error: SolutionError
    is_counted: bool  # whether its period comes from counting turns, and not from the fields
    accuracy: Accuracy | None  # for further work on a mesh
    has_chosen_walls: bool = False  # femphase chose them, so paths that press on them would truly go on


class Fields(ABC):
    """A phase Θ, as any method gives it. Coordinates are one array for each variable."""

    method: ClassVar[Method]
    names: tuple[str, ...]  # of the coordinates

    @abstractmethod
    def phase(self, coordinates: Sequence[ArrayLike]) -> np.ndarray: ...

    @abstractmethod
    def gradient(self, coordinates: Sequence[ArrayLike]) -> np.ndarray: ...

    @abstractmethod
    def means(self, phases: np.ndarray) -> np.ndarray:
        """On each of these isochrons, the means of ∇Θ and then of ∇Θ·D∇Θ."""

    @abstractmethod
    def isochrons(self, n_or_phases: int | ArrayLike) -> list[Isochron]: ...

    @abstractmethod
    def picture(self, options: PlotOptions) -> Picture: ...

    @abstractmethod
    def export(
        self, path: str | PathLike[str], isochrons: int | ArrayLike, results: Mapping[str, Any]
    ) -> list[Path]:
        """With a period among the results, the file has the mean time too."""

    @property
    @abstractmethod
    def visited(self) -> tuple[np.ndarray, np.ndarray]:
        """States (n, variables), and the share of the time that each stands for."""

    @property
    @abstractmethod
    def mean_cycle(self) -> MeanCycle: ...

    @property
    @abstractmethod
    def angle(self) -> tuple[int, float] | None:
        """The axis and the period of the variable that gains a turn with the phase, if there is one."""

    @property
    @abstractmethod
    def scale(self) -> np.ndarray:
        """The size of each variable's range."""

    @abstractmethod
    def quadratures(self) -> Iterator[tuple[WeightedStates, WeightedStates]]:
        """Ever better pairs, each with the rougher first. The two means of a quantity show its error."""

    def covering(self, most: int | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """States, their weights and their phases, for a comparison."""
        step = 1 + len(self.visited[0]) // (most or 2**62)
        states, weights = (one[::step] for one in self.visited)
        return states, weights, self.phase(list(states.T))

    def gradient_bias(self, trust: Trust) -> float:
        """The relative error of such a mean of ∇Θ that the pair does not show."""
        return 0.0

    def require_kept_sums(self, moves: np.ndarray, cause: str) -> None:  # noqa: B027
        """Refuse moves (n, variables) after which the phase has no meaning."""

    @property
    def triangulation(self) -> Triangulation:
        raise NotImplementedError

    @property
    def hole(self) -> np.ndarray | None:
        """A point of the first two variables that every turn goes round, if a domain settles that."""
        return None

    @property
    def walls(self) -> MeshWalls | None:
        """At which paths are reflected."""
        return None

    @property
    def state(self) -> StationaryState | None:
        """The density and what follows from it, if the method offers them."""
        return None

    @property
    def samples(self) -> np.ndarray:
        return self.visited[0].copy()

    @property
    def best_planes(self) -> list[tuple[str, str] | None]:
        """The `variables` of the pictures that show it best."""
        return [None]


class ModelFields(Fields):
    """What every method adds if it has the equations. Each estimate comes with its absolute errors."""

    # For a warning about rough estimates. It is None if the method refines them, and warns by itself.
    remedy_if_rough: ClassVar[str | None] = None

    @abstractmethod
    def shifted(self, offset: float) -> ModelFields:
        """With this added to the phase."""

    @abstractmethod
    def frequency_slopes(self, variations: list[Variation], trust: Trust) -> tuple[np.ndarray, np.ndarray]:
        """The frequency's derivative in each parameter."""

    @abstractmethod
    def source_parts(self, sde: Sde, trust: Trust) -> tuple[np.ndarray, np.ndarray]:
        """Each noise source's part of the phase diffusion."""

    @abstractmethod
    def parameter_response(self, variation: Variation, phases: np.ndarray) -> np.ndarray:
        """On each of these isochrons, the mean shift that a brief pulse of the parameter causes."""

    @abstractmethod
    def pulse_starts(self, phases: np.ndarray, rng: np.random.Generator) -> Starts:
        """As many states of each of these isochrons as this method can afford to follow."""

    def pulse_shifts(self, paths: PulsedPaths, phases: np.ndarray, trust: Trust) -> Shifts | None:
        """If the method can do better for this pulse than those paths."""
        return None
