"""What a result's phase rests on: a mesh, or states that paths visit."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from femphase import checks
from femphase.errors import InputError
from femphase.formats.files import PathLike
from femphase.phase.stationary import StationaryState
from femphase.post.isochrons import Isochron, requested_phases
from femphase.post.landmarks import MeanCycle

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colors import Colormap


class HasPoints(Protocol):
    """Such as the result of `simulate`."""

    @property
    def points(self) -> np.ndarray: ...


@dataclass(frozen=True)
class PlotOptions:
    """Those of `PhaseResult.plot`."""

    isochrons: int | ArrayLike
    density: bool
    mesh: bool
    vector_field: bool
    path: ArrayLike | HasPoints | None
    colorbar: bool
    slices: Mapping[str, Sequence[float]] | None
    current: bool
    cmap: str | Colormap | None
    variables: Sequence[str] | None
    cut: bool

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


class Fields(ABC):
    """Coordinates are one array for each variable."""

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
    def plot(self, ax: Axes | None, options: PlotOptions) -> Axes: ...

    @abstractmethod
    def export(
        self, path: PathLike, isochrons: int | ArrayLike, results: Mapping[str, Any], zero: float
    ) -> list[Path]:
        """The phase counts from `zero`. With a period among the results, the file has the mean time too."""

    def isochrons_from(self, zero: float, n_or_phases: int | ArrayLike) -> list[Isochron]:
        """With their phases counted from `zero`."""
        levels = requested_phases(n_or_phases)
        return [
            replace(one, phase=level) for one, level in zip(self.isochrons(levels + zero), levels.tolist())
        ]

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

    @property
    @abstractmethod
    def state(self) -> StationaryState | None:
        """The density and what follows from it. Only a mesh has them."""

    @property
    @abstractmethod
    def samples(self) -> np.ndarray: ...
