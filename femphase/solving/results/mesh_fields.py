"""A phase and a density on a mesh."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from femphase.analysis.fields import ModelFields, PlotOptions, Trust, WeightedStates
from femphase.analysis.response import on_mesh
from femphase.analysis.response.on_mesh import OrderPair, solve_pair
from femphase.analysis.stationary import StationaryState
from femphase.fem.conditional import PhaseMeans, mean_states, phase_means
from femphase.fem.density import Density
from femphase.fem.field import Field, evaluate
from femphase.fem.phase_field import PhaseField
from femphase.formats.files import PathLike, as_path
from femphase.meshing import simplex
from femphase.meshing.triangulation import WALLS, Triangulation
from femphase.model.model import Model, axes_of, parameters_in_reset, sde_of
from femphase.post.isochrons import Isochron, trace_isochrons
from femphase.post.landmarks import MeanCycle
from femphase.post.picture import Panel, Picture
from femphase.runtime.angles import TURN
from femphase.runtime.errors import InputError, warn

if TYPE_CHECKING:
    from femphase.analysis.observables.variation import Variation
    from femphase.analysis.pulses.by_paths import PulsedPaths
    from femphase.analysis.pulses.pulse import Shifts, Starts
    from femphase.dynamics.simulation.mesh_walls import MeshWalls
    from femphase.model.sde import Sde
    from femphase.post.view import View

_MEAN_STATES = 2048
_PULSED_PATHS = 65_536
# Of so many paths, seen so many times during a pulse, at most this share may pass the automatic walls.
_SCOUTS, _LOOKS, _STRAYING = 1024, 4, 3e-3


@dataclass(frozen=True, eq=False)
class MeshFields(ModelFields):
    """The phase is a real field for `solve`, and the argument of a complex one for `spectrum`."""

    method = "mesh"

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
        return self._mean_cycle(*self.density_for_means)

    def rough_mean_cycle(self) -> MeanCycle:
        """With no time spent on refining the density."""
        return self._mean_cycle(self.state.first, True)

    def _mean_cycle(self, density: Density, upwinded: bool) -> MeanCycle:
        phases, field = np.linspace(0, TURN, _MEAN_STATES, endpoint=False), self.phase_field.field
        return MeanCycle(phases, *mean_states(field, density, sde_of(self.model), upwinded, phases))

    @property
    def angle(self) -> tuple[int, float] | None:
        mesh = self.triangulation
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

    def covering(self, most: int | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        if most is not None:
            states, weights, _ = (one[:most] for one in self._drawn_states)
            return states, weights, self.phase(list(states.T))
        density = self.state.density.field
        mesh, rule = density.mesh, density.degree + 1 if density.mesh.dim == 2 else 4
        # The largest difference is often on a wall, where no quadrature point lies.
        (points, weights), rim = simplex.quadrature(mesh.dim, rule), simplex.lattice_points(mesh.dim, 2)
        points, weights = np.vstack([points, rim]), np.append(weights, np.zeros(len(rim)))
        phase = self.phase_field.field.on(mesh)
        masses = density.values @ simplex.basis(density.degree, points) * weights
        masses *= np.abs(simplex.invert(mesh.jacobians(points))[1])
        phases = self.phase_field.angles(phase.values @ simplex.basis(phase.degree, points))
        return mesh.world(mesh.positions(points)).reshape(mesh.dim, -1).T, masses.ravel(), phases.ravel()

    def quadratures(self) -> Iterator[tuple[WeightedStates, WeightedStates]]:
        from femphase.analysis.response.quadrature import quadratures

        return quadratures(self.order_pair, sde_of(self.model), self.phase_field.field)

    @property
    def triangulation(self) -> Triangulation:
        return self.state.first.field.mesh if self.given_phase is None else self.given_phase.field.mesh

    @property
    def hole(self) -> np.ndarray | None:
        """The middle of the inner wall, unless a crooked hole leaves that within the domain."""
        mesh = self.triangulation
        cells, corners = np.nonzero(mesh.walls == WALLS["inner"])
        if mesh.dim != 2 or not len(cells):
            return None
        middle = mesh.frame.to_world(mesh.corners[cells, corners - 1]).mean(axis=0)
        return middle if np.isnan(self.phase(list(middle))) else None

    @cached_property
    def walls(self) -> MeshWalls | None:  # type: ignore[override]
        """Those of a model with a reset are its own limits, or else far from its paths."""
        from femphase.dynamics.simulation.mesh_walls import MeshWalls
        from femphase.dynamics.simulation.track import Track

        return None if self.model.threshold else MeshWalls(Track(self.triangulation))

    def isochrons(self, n_or_phases: int | ArrayLike) -> list[Isochron]:
        return trace_isochrons(self.phase_field, n_or_phases)

    @cached_property
    def visited(self) -> tuple[np.ndarray, np.ndarray]:
        """The middles of the cells."""
        density = self.state.first.field
        mesh, middle = density.mesh, simplex.centroid(density.mesh.dim)
        masses = _masses(density)[1].sum(axis=1)
        return mesh.world(mesh.positions(middle))[..., 0].T, masses / masses.sum()

    def shifted(self, offset: float) -> MeshFields:
        field = self.phase_field.field
        values = field.values + offset
        # Whole turns are free; this choice keeps the exported phase near [0, 2π].
        field = replace(field, values=values - TURN * np.floor(values.mean() / TURN))
        means = self.stored_means and self.stored_means.shifted(offset)
        return replace(self, given_phase=replace(self.phase_field, field=field), stored_means=means)

    def frequency_slopes(self, variations: list[Variation], trust: Trust) -> tuple[np.ndarray, np.ndarray]:
        accuracy = trust.accuracy
        assert accuracy is not None
        slopes, errors, worst = on_mesh.frequency_slopes(
            self.order_pair, sde_of(self.model), variations, accuracy
        )
        if worst > accuracy.tol:
            remedy = (
                "Raise «max_dofs», or relax «tol»."
                if accuracy.max_dofs
                else "Use a finer mesh, or «unmeshed domain»."
            )
            warn(
                f"tol={accuracy.tol:g} was not met for the sensitivities: the estimated error is "
                f"{worst:.1e}. {remedy}"
            )
        return slopes, errors

    def source_parts(self, sde: Sde, trust: Trust) -> tuple[np.ndarray, np.ndarray]:
        rough, parts = (on_mesh.source_parts(one, sde) for one in self.order_pair)
        return parts, np.abs(parts - rough)

    def parameter_response(self, variation: Variation, phases: np.ndarray) -> np.ndarray:
        density, upwinded = self.density_for_means
        field, sde = self.phase_field.field, sde_of(self.model)
        return on_mesh.pulse_response(field, density, sde, variation, upwinded)(phases)[0]

    def pulse_starts(self, phases: np.ndarray, rng: np.random.Generator) -> Starts:
        from femphase.analysis.pulses.starts import starts_among

        return starts_among(*self._drawn_states, phases, _PULSED_PATHS, rng)

    @cached_property
    def _drawn_states(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Random states (n, variables) in cells that are drawn by their mass; their weights; their phases."""
        density, rng = self.density_for_means[0].field, np.random.default_rng(0)
        mesh, masses = density.mesh, _masses(density)[1].sum(axis=1)
        cells = rng.choice(len(mesh), _PULSED_PATHS, p=masses / masses.sum())
        points = rng.dirichlet(np.ones(mesh.dim + 1), _PULSED_PATHS)
        places, jacobians = mesh.map(cells, points)
        weights = density.at(cells, points).clip(0) * np.abs(simplex.invert(jacobians)[1]) / masses[cells]
        return mesh.world(places).T, weights, self.phase_field.field.on(mesh).at(cells, points)

    def pulse_shifts(self, paths: PulsedPaths, phases: np.ndarray, trust: Trust) -> Shifts | None:
        from femphase.analysis.pulses.on_mesh import PulseOnMesh

        pulse, reset = paths.pulse, sde_of(self.model).reset
        if reset is not None and (reset.refractory or parameters_in_reset(self.model) & pulse.raised.keys()):
            return None
        if trust.has_chosen_walls and pulse.duration:
            states, weights, _ = self._drawn_states
            scouts = np.random.default_rng(paths.seed).choice(states, _SCOUTS, p=weights / weights.sum())
            if paths.share_straying(scouts, _LOOKS) > _STRAYING:
                return None
        assert trust.accuracy is not None
        on_mesh = PulseOnMesh(pulse, self.phase_field.field, *self.density_for_means)
        return on_mesh.shifts(self.order_pair, phases, trust.accuracy)

    def moving_state(self) -> np.ndarray:
        """The fastest of the likeliest states, since paths may also linger at a rest."""
        middles, heights = self.visited[0], self.state.first.field.values.mean(axis=1)
        likely = middles[np.argsort(-heights)[: max(4, len(middles) // 20)]]
        drifts = sde_of(self.model).drift_and_noise(likely.T, self.scale)[0].T
        return likely[np.nanargmax(np.abs(drifts / self.scale).sum(axis=1))]

    def picture(self, options: PlotOptions) -> Picture:
        from femphase.post.reset_pictures import one_variable
        from femphase.post.view import picture_of, views_of

        field, reset = self.phase_field.field, sde_of(self.model).reset if self.model.threshold else None
        if reset is not None and len(self.names) == 1:
            return one_variable(field, self.state.density.field, reset, self.names[0])
        panels = [self._panel(view, options) for view in views_of(field.mesh, self.names, options.slices)]
        return picture_of(panels, "asymptotic phase" if self._is_complex else "MRT phase")

    def _panel(self, view: View, options: PlotOptions) -> Panel:
        from femphase.post.reset_pictures import reset_layers

        phase, reset = self.phase_field, sde_of(self.model).reset if self.model.threshold else None
        view.fill(phase)
        if options.mesh:
            view.edges("cell", np.ones_like(view.mesh.walls, bool))
        view.isochrons(phase, options.isochrons)
        if options.cut and phase.jump and not view.mesh.period:
            view.edges("cut", view.mesh.turn_across > 0)
        view.layers += (of_reset := [] if reset is None else reset_layers(view, reset))
        self._show_paths(view, options)
        if self.isostable is not None:
            view.levels("isostable", self.isostable, [0.0])
        drift = view.flow(lambda x: sde_of(self.model).drift_and_noise(x, self.scale)[0], phase.field)
        view.layers += options.flow_layers(drift, *view.bounds())
        if len(lines := options.lines(len(self.names))[..., view.shown]):
            view.lines("path", lines)
        return view.panel(self.names, "upper left" if of_reset else None)

    def _show_paths(self, view: View, options: PlotOptions) -> None:
        """Where they go: loops of the current, or for a model with a reset, levels of the density."""
        if options.current and self.model.threshold is not None:
            field = self.state.first.field
            view.levels("visited", field, _holding(field, [0.5, 0.95]))
        elif options.current and view.mesh.dim == 2:
            view.loops(self.state.loops, self.phase_field)
        if options.density:
            self.state.warn_if_unresolved()
            field = self.state.density.field
            view.levels("density", field, _holding(field, [0.5, 0.9, 0.99]))

    @property
    def _is_complex(self) -> bool:
        return np.iscomplexobj(self.phase_field.field.values)

    def export(self, path: PathLike, isochrons: int | ArrayLike, results: Mapping[str, Any]) -> list[Path]:
        from femphase.formats.meshes.paraview import write_paraview

        path, phase = as_path(path, (".vtu",)), self.phase_field
        self.state.warn_if_unresolved()
        period, field = results.get("period"), phase.field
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

        return write_paraview(path, fields, derive, self.isochrons(isochrons), results)


def _masses(density: Field) -> tuple[np.ndarray, np.ndarray]:
    """Its values at the points (cells, k) of a quadrature, and the probability that each stands for."""
    points, weights = simplex.quadrature(density.mesh.dim, 5)
    values = (density.values @ simplex.basis(density.degree, points)).clip(0)
    return values, values * np.abs(simplex.invert(density.mesh.jacobians(points))[1]) * weights


def _holding(density: Field, shares: list[float]) -> np.ndarray:
    """The levels above which the density holds these shares of the probability."""
    values, masses = _masses(density)
    return np.quantile(values, 1 - np.array(shares), weights=masses, method="inverted_cdf")
