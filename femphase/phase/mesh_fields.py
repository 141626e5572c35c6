"""A phase and a density on a mesh."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from femphase.errors import InputError
from femphase.fem.conditional import PhaseMeans, mean_states, phase_means
from femphase.fem.density import Density
from femphase.fem.field import Field, evaluate
from femphase.fem.phase_field import TURN, PhaseField
from femphase.formats.files import PathLike, as_path
from femphase.meshing import simplex
from femphase.model.model import Model, axes_of, sde_of
from femphase.phase.fields import Fields, PlotOptions
from femphase.phase.result import PhaseResult, fields_of
from femphase.phase.stationary import StationaryState
from femphase.post.isochrons import Isochron, trace_isochrons
from femphase.post.landmarks import MeanCycle
from femphase.response.on_mesh import OrderPair, solve_pair

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from femphase.post.view import View

_MEAN_STATES = 2048


@dataclass(frozen=True, eq=False)
class MeshFields(Fields):
    """The phase is a real field for `solve`, and the argument of a complex one for `spectrum`."""

    model: Model
    stationary: StationaryState
    given_phase: PhaseField | None
    isostable: Field | None = None
    stored_means: PhaseMeans | None = None
    solved_pair: OrderPair | None = None  # an archive has none

    @property
    def names(self) -> tuple[str, ...]:  # type: ignore[override]
        return axes_of(self.model)

    @property
    def phase_field(self) -> PhaseField:
        if self.given_phase is None:
            raise InputError("There is no complex pair of eigenvalues, so there is no asymptotic phase.")
        return self.given_phase

    @property
    def state(self) -> StationaryState:
        return self.stationary

    @property
    def scale(self) -> np.ndarray:
        return self.phase_field.field.mesh.frame.scale

    @property
    def samples(self) -> np.ndarray:
        return np.empty((0, len(self.names)))

    def phase(self, coordinates: Sequence[ArrayLike]) -> np.ndarray:
        return self.phase_field(*coordinates)

    def gradient(self, coordinates: Sequence[ArrayLike]) -> np.ndarray:
        field = self.phase_field.field
        return evaluate(field.mesh, field.gradient_at, coordinates)

    def means(self, phases: np.ndarray) -> np.ndarray:
        return self.phase_means(phases)

    @cached_property
    def phase_means(self) -> PhaseMeans:
        if self.stored_means is not None:
            return self.stored_means
        density, upwinded = self.density_for_means
        return phase_means(self.phase_field.field, density, sde_of(self.model), upwinded)

    @cached_property
    def mean_cycle(self) -> MeanCycle:
        phases = np.linspace(0, TURN, _MEAN_STATES, endpoint=False)
        field, density = self.phase_field.field, self.state.first.field
        return MeanCycle(phases, *mean_states(field, density, sde_of(self.model), phases))

    @property
    def angle(self) -> tuple[int, float] | None:
        mesh = self.phase_field.field.mesh
        return (mesh.periodic_axis, mesh.period) if mesh.period else None

    @property
    def density_for_means(self) -> tuple[Density, bool]:
        """And whether it is upwinded. Means under the first density hold however rough it is, so they beat
        those under a failed refinement.
        """
        has_failed = self.state.density.error > 1
        return self.state.first if has_failed else self.state.density, has_failed

    @cached_property
    def order_pair(self) -> OrderPair:
        field = self.phase_field.field
        return self.solved_pair or solve_pair(field.mesh, sde_of(self.model), field.degree)

    def isochrons(self, n_or_phases: int | ArrayLike) -> list[Isochron]:
        return trace_isochrons(self.phase_field, n_or_phases)

    def moving_state(self) -> np.ndarray:
        """The fastest of the likeliest states, since paths may also linger at a rest."""
        density = self.state.first.field
        middles = density.mesh.world(density.mesh.positions(simplex.centroid(density.mesh.dim)))[..., 0].T
        likely = middles[np.argsort(-density.values.mean(axis=1))[: max(4, len(middles) // 20)]]
        drifts = sde_of(self.model).drift_and_noise(likely.T, self.scale)[0].T
        return likely[np.nanargmax(np.abs(drifts / self.scale).sum(axis=1))]

    def plot(self, ax: Axes | None, options: PlotOptions) -> Axes:
        from femphase.post import plots
        from femphase.resets import pictures

        if options.variables is not None:
            raise InputError("variables is an option for a solution with no mesh. Leave it out.")
        phase, reset = (
            self.phase_field,
            sde_of(self.model).reset if self.model.threshold is not None else None,
        )
        if reset is not None and len(self.names) == 1:
            return pictures.draw_one_variable(ax, phase.field, self.state.density.field, reset, self.names[0])
        colors = plots.color_map(options.cmap)
        ax, views = plots.views(ax, phase.field.mesh, self.names, options.slices)
        for view in views:
            view.fill(phase, colors)
            if options.mesh:
                view.edges(np.ones_like(view.mesh.walls, bool), colors=plots.GREY, linewidths=0.25)
            view.isochrons(phase, options.isochrons)
            if options.cut and phase.jump and not view.mesh.period:
                view.edges(view.mesh.turn_across > 0, colors=plots.RED, linewidths=1.8, zorder=2.6)
            if reset is not None:
                pictures.draw_reset(view, reset)
            self._draw_paths(view, options)
            if self.isostable is not None:
                view.levels(self.isostable, [0.0], colors=plots.RED, linewidths=1.4, linestyles="--")
            if options.vector_field:
                view.arrows(lambda x: sde_of(self.model).drift_and_noise(x, self.scale)[0], phase.field)
            lines = options.lines(len(self.names))[..., view.shown]
            if len(lines):
                view.lines(lines, colors=plots.BLUE, linewidths=0.5, zorder=2.5)
            view.frame(self.names)
        if options.colorbar:
            plots.phase_bar(ax, "asymptotic phase" if self._is_complex else "MRT phase", colors)
        return ax

    def _draw_paths(self, view: View, options: PlotOptions) -> None:
        """Where they go: loops of the current, or for a model with a reset, levels of the density."""
        from femphase.post.colors import PURPLE

        if options.current and self.model.threshold is not None:
            field = self.state.first.field
            view.levels(field, _holding(field, [0.5, 0.95]), colors="white", linewidths=[1.8, 0.9])
        elif options.current and view.mesh.dim == 2:
            view.loops(self.state.loops, self.phase_field)
        if options.density:
            self.state.warn_if_unresolved()
            field = self.state.density.field
            levels = _holding(field, [0.5, 0.9, 0.99])
            view.levels(field, levels, colors=PURPLE, linewidths=[1.3], linestyles="--", zorder=2.25)

    @property
    def _is_complex(self) -> bool:
        return np.iscomplexobj(self.phase_field.field.values)

    def export(
        self, path: PathLike, isochrons: int | ArrayLike, results: Mapping[str, Any], zero: float
    ) -> list[Path]:
        from femphase.formats.meshes.paraview import write_paraview

        path, phase = as_path(path, (".vtu",)), self.phase_field
        self.state.warn_if_unresolved()
        period, field = results.get("period"), phase.field
        if zero:
            # Whole turns are free; this choice keeps the phase near [0, 2π].
            turns = np.floor((field.values.mean() - zero) / TURN)
            field = replace(field, values=field.values - zero - TURN * turns)
        fields = {"phase": field, "density": self.state.density.field, "current": self.state.current}
        if self.isostable is not None:
            fields["isostable"] = self.isostable

        def derive(values: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
            own, angles = values["phase"], phase.angles(values["phase"])
            values = values | {"sin_phase": np.sin(angles), "cos_phase": np.cos(angles)}
            values["density"] = values["density"].clip(0)
            if period is None:
                return values | {"phase": angles, "q_real": own.real.copy(), "q_imag": own.imag.copy()}
            return values | {"mean_time": period * (1 - own / TURN)}

        return write_paraview(path, fields, derive, self.isochrons_from(zero, isochrons), results)


def _holding(density: Field, shares: list[float]) -> np.ndarray:
    """The levels above which the density holds these shares of the probability."""
    points, weights = simplex.quadrature(density.mesh.dim, 5)
    values = (density.values @ simplex.basis(density.degree, points)).clip(0)
    masses = values * np.abs(simplex.invert(density.mesh.jacobians(points))[1]) * weights
    return np.quantile(values, 1 - np.array(shares), weights=masses, method="inverted_cdf")


def mesh_fields_of(result: PhaseResult) -> MeshFields:
    fields = fields_of(result)
    assert isinstance(fields, MeshFields)
    return fields


def phase_of(result: PhaseResult) -> PhaseField:
    return mesh_fields_of(result).phase_field


def state_of(result: PhaseResult) -> StationaryState:
    return mesh_fields_of(result).state
