"""The base class of the results that have a phase."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from femphase.analysis.fields import Fields, HasPoints, PlotOptions
from femphase.analysis.offers import require_offer
from femphase.analysis.stationary import StationaryState
from femphase.fem.phase_field import PhaseField
from femphase.formats.files import PathLike, as_path
from femphase.meshing.mesh import Mesh
from femphase.model.model import Model, sde_of
from femphase.post.isochrons import Isochron
from femphase.post.picture import Picture
from femphase.runtime import checks
from femphase.runtime.errors import InputError, warn
from femphase.runtime.extras import require_bokeh
from femphase.solving.results.mesh_fields import MeshFields

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colors import Colormap

    from femphase.analysis.observables.observable import Observable
    from femphase.post.scene import Scene

_COMPLEX = ("eigenvalues", "leading")
_NUMBERS = (
    *(
        "period",
        "direction",
        "phase_diffusion",
        "period_variance",
        "cv",
        "spikes_per_burst",
        "hole_sensitivity",
    ),
    *(*_COMPLEX, "isostable_rate", "quality", "robust"),
    *("converged", "tol", "dofs"),
)


class PhaseResult(ABC):
    """A phase, with its isochrons, its picture and its files. `Solution` and `Spectrum` are its two kinds.

    It checks the arguments and holds the documentation. The work is done by its `Fields`, which every
    method fills.
    """

    _fields: Fields

    def phase(self, *coordinates: ArrayLike) -> np.ndarray:
        """The phase in radians, from 0 up to 2π. It grows with time."""
        return self._fields.phase(coordinates)

    def unwrapped_phase(self, points: ArrayLike | HasPoints) -> np.ndarray:
        """The phase along a series of states, counting whole turns.

        Args:
            points: `Paths`, or states of shape (..., times, variables). Successive states must be less than
                half a turn apart.

        Returns:
            The phases in radians, of shape (..., times). A state with no phase gives NaN, and is bridged.
        """
        series = checks.numbers("The series", getattr(points, "points", points))
        dim = len(self._fields.names)
        if series.ndim < 2 or series.shape[-1] != dim:
            raise InputError(f"A series has shape (times, {dim}), not {series.shape}.")
        phases = np.ascontiguousarray(self.phase(*np.moveaxis(series, -1, 0)))
        for row in phases.reshape(-1, max(series.shape[-2], 1)):
            row[np.isfinite(row)] = np.unwrap(row[np.isfinite(row)])
        return phases

    def density(self, *coordinates: ArrayLike) -> np.ndarray:
        """The long-run probability density of the state, per unit of area or volume. It needs a mesh.

        You get a warning if the mesh could not resolve it.
        """
        return np.maximum(self._resolved_state("density").density.field(*coordinates), 0)

    def current(self, *coordinates: ArrayLike) -> np.ndarray:
        """The long-run flow of probability: density times velocity. Its first axis is the variable."""
        return self._resolved_state("current").current(*coordinates)

    def _resolved_state(self, wanted: str) -> StationaryState:
        require_offer(wanted, self._fields.method)
        state = state_of(self)
        state.warn_if_unresolved()
        return state

    @property
    def density_error(self) -> float:
        """An estimate of how much of the probability the density misplaces. It is NaN with no mesh."""
        state = self._fields.state
        return float("nan") if state is None else state.density.error

    @property
    def wall_probability(self) -> dict[str, float]:
        """A dict from each wall to the share of the time that paths spend near it.

        Near means within 2% of the domain's width. The share can be large beside a wall that paths never
        cross, such as the 0 of a gate at rest.
        """
        state = self._fields.state
        return {} if state is None else dict(state.walls)

    def isochrons(self, n_or_phases: int | ArrayLike = 16) -> list[Isochron]:
        """Trace isochrons, and return them as a list of `Isochron`.

        Args:
            n_or_phases: How many, evenly spaced from phase 0; or a list of phases in radians.
        """
        if isinstance(n_or_phases, int) and n_or_phases == 0:
            warn("isochrons(0) asks for no isochrons. For the isochron of phase 0, write isochrons([0]).")
        return self._fields.isochrons(n_or_phases)

    def observe(self, output: str) -> Observable:
        """Return the `Observable` of an output, with its spectrum and its response to inputs.

        Args:
            output: An expression of the variables and parameters; or "spikes", for a model with a reset. For
                a recording it is an expression of the signal, or "spikes" for its turns.
        """
        return self._observable(output)

    @abstractmethod
    def _repr_html_(self) -> str: ...

    @abstractmethod
    def _observable(self, output: str) -> Observable: ...

    def plot(
        self,
        ax: Axes | None = None,
        *,
        isochrons: int | ArrayLike = 16,
        density: bool = False,
        mesh: bool = False,
        vector_field: bool = False,
        path: ArrayLike | HasPoints | None = None,
        colorbar: bool = True,
        slices: Mapping[str, Sequence[float]] | None = None,
        current: bool = True,
        cmap: str | Colormap | None = None,
        variables: Sequence[str] | None = None,
        nullclines: bool = False,
    ) -> Axes:
        """Draw the phase in colour, with the isochrons in black and the course of the paths in white.

        With no mesh, it draws the samples in the plane of two variables, coloured by their phase. For a cycle
        of two variables the colour fills the plane. `density`, `mesh` and `slices` need a mesh, and so do
        `vector_field` and `nullclines` unless the model is planar. A cut that you gave, with an `Annulus` or
        as part of a `Mesh`, is a red line.

        Args:
            isochrons: How many isochrons to draw, or a list of their phases.
            density: Whether to outline the regions that hold 50%, 90% and 99% of the probability, in purple
                dashes.
            mesh: Whether to show the cells, in grey.
            vector_field: Whether to show the direction of the drift.
            path: `Paths`, or states of shape (times, variables), to draw on top.
            colorbar: Whether to add the scale of the phase.
            slices: With three variables, the planes to show, such as {"z": [0.0, 0.5]}.
            current: With two variables, whether to draw the white loops. Half of the turns pass on each
                side of the thick one, and 90% pass between the thin ones. For an integrate-and-fire model
                they enclose 50% and 95% of the probability.
            cmap: A matplotlib colour map, or its name. A cyclic one, such as "twilight", suits a phase.
            variables: With no mesh, the two variables to show. By default they show the cycle most openly.
            nullclines: Whether to show where each variable stands still, the first in brown and the second in
                green.
        """
        from femphase.post.drawing import draw

        options = PlotOptions(
            isochrons,
            density,
            mesh,
            vector_field,
            path,
            slices,
            current,
            variables,
            _has_given_cut(self),
            nullclines,
        )
        picture = picture_of(self, options)
        return draw(picture if colorbar else replace(picture, colour_label=None), ax, cmap)

    def export(self, path: PathLike, *, isochrons: int | ArrayLike = 16) -> list[Path]:
        """Write files for ParaView, or one page for a browser, and return a list of their paths.

        Each file holds the period, the other results and the parameters as field data.

        Args:
            path: NAME.vtu, for the fields. The isochrons go to NAME_isochrons.vtu. Or NAME.html, for the
                picture with hovering and zooming, and the numbers. That needs the extra `explore`, but no
                server.
            isochrons: How many isochrons to write, or a list of their phases.
        """
        if as_path(path, (".vtu", ".html")).suffix.lower() == ".html":
            require_bokeh("A page of HTML")
            from femphase.formats.web_page import write_page

            scene = scene_of(self, PlotOptions(isochrons, cut=_has_given_cut(self)))
            return [write_page(as_path(path), scene, self._repr_html_(), numbers_of(self))]
        return self._fields.export(path, isochrons, numbers_of(self))


def picture_of(result: PhaseResult, options: PlotOptions) -> Picture:
    fields, model = result._fields, getattr(result, "model", None)
    is_planar = fields.method != "mesh" and len(fields.names) == 2 and isinstance(model, Model)
    for name in (
        "density",
        "mesh",
        "slices",
        "variables",
        *(() if is_planar else ("vector_field", "nullclines")),
    ):
        if options.variables is not None if name == "variables" else getattr(options, name):
            require_offer(f"plot({name}=)", fields.method)
    picture = fields.picture(options)
    if is_planar and isinstance(model, Model) and (options.vector_field or options.nullclines):
        (panel,), states = picture.panels, fields.visited[0]
        pair = [fields.names.index(name) for name in panel.labels]
        box = (
            np.array(panel.limits, float).T
            if all(panel.limits)
            else np.quantile(states[:, pair], [0, 1], axis=0)
        )
        with np.errstate(all="ignore"):
            panel.layers += options.flow_layers(
                lambda x: sde_of(model).drift_and_noise(x[pair], fields.scale)[0][pair], *box
            )
    return picture


def scene_of(result: PhaseResult, options: PlotOptions) -> Scene:
    """One panel, for a browser. A solid is cut across the variable that is not shown, where the paths go."""
    from femphase.post.scene import Scene

    fields = result._fields
    names, (states, weights) = fields.names, fields.visited
    state = weights @ states / weights.sum()
    if fields.method == "mesh":
        hidden = [name for name in names if name not in (options.variables or names[:2])][: len(names) - 2]
        slices = {name: [state[names.index(name)]] for name in hidden} or None
        options = replace(options, variables=None, slices=slices)
    panel = picture_of(result, options).panels[0]

    def phase(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        shown = dict(zip(panel.labels, (x, y)))
        return fields.phase([shown.get(name, value) for name, value in zip(names, state)])

    return Scene.of(panel, phase)


def _has_given_cut(result: PhaseResult) -> bool:
    domain = getattr(result, "domain", None)
    return isinstance(domain, Mesh) or getattr(getattr(domain, "annulus", domain), "cut", None) is not None


def numbers_of(result: Any) -> dict[str, Any]:
    """What a solution or a spectrum found, and its model's parameters, as real numbers by name."""
    numbers: dict[str, Any] = {}
    for name in _NUMBERS:
        value = getattr(result, name, None)
        if name in _COMPLEX and value is not None:
            numbers |= {f"{name}_real": np.real(value), f"{name}_imag": np.imag(value)}
        elif value is not None:
            numbers[name] = value
    numbers |= {f"error_{name}": value for name, value in asdict(result.error).items()}
    # A recording has none.
    parameters = getattr(result.model, "parameters", {})
    return numbers | {f"parameter_{name}": value for name, value in parameters.items()}


def fields_of(result: PhaseResult) -> Fields:
    return result._fields


def mesh_fields_of(result: PhaseResult) -> MeshFields:
    assert isinstance(result._fields, MeshFields)
    return result._fields


def phase_of(result: PhaseResult) -> PhaseField:
    return mesh_fields_of(result).phase_field


def state_of(result: PhaseResult) -> StationaryState:
    return mesh_fields_of(result).state
