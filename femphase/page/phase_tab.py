"""The main view: the phase, what is drawn over it, a path against time, and the walls' handles."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from bokeh.events import Tap
from bokeh.layouts import column, row
from bokeh.models import Button, CheckboxGroup, ColumnDataSource, Select, TabPanel

import femphase as fp
from femphase.analysis.fields import PlotOptions
from femphase.model.model import axes_of
from femphase.page.lanes import Lane, Reply
from femphase.page.walls import Change, WallEditor
from femphase.post.bokeh_figure import PhaseFigure, plain_figure
from femphase.post.colors import BLUE
from femphase.post.scene import Scene
from femphase.solving.results.result import fields_of, scene_of

_LAYERS = {"density": "Density", "mesh": "Mesh and cut", "vector_field": "Flow", "nullclines": "Nullclines"}
_TOOLS = [("", "Walls as they are"), ("drag", "Drag wall or hole"), ("draw", "Draw the outer wall")]
_RESET = ("reset", "Undo my walls")
_TURNS, _SAMPLES_PER_TURN = 5, 300


def _layers_of(solution: fp.Solution) -> list[str]:
    if solution.mesh is not None:
        return list(_LAYERS) if len(solution.model.variables) > 1 else []
    return list(_LAYERS)[2:] if len(solution.model.variables) == 2 else []


def picture(solution: fp.Solution, wanted: PlotOptions, is_rough: bool = False) -> Scene:
    """With those of the wanted layers that this solution has."""
    layers = [name for name in _layers_of(solution) if not (is_rough and name == "density")]
    options = replace(wanted, **{name: False for name in _LAYERS if name not in layers})  # type: ignore[arg-type]
    shown = wanted.variables or ()
    is_valid = len(set(shown) & set(axes_of(solution.model))) == 2
    return scene_of(solution, replace(options, variables=shown if is_valid else None, current=not is_rough))


class PhaseTab:
    def __init__(
        self,
        lane: Lane,
        redraw: Callable[[], None],
        walls: Callable[[Change | None], None],
        say: Callable[[list[str]], None],
    ) -> None:
        self._lane, self._redraw, self._change_walls, self._say = lane, redraw, walls, say
        self.figure, self._is_quiet = PhaseFigure(), False
        self._solution: fp.Solution | None = None
        self._labels, self._offered, self._wanted = ("", ""), list[str](), set[str]()
        self._layers = CheckboxGroup(inline=True, margin=(12, 5, 5, 5))
        self._axes = [Select(width=96, visible=False, css_classes=[name]) for name in ("across", "up")]
        self._tool = Select(
            options=[*_TOOLS, _RESET], value="", width=160, visible=False, css_classes=["walls"]
        )
        start = Button(label="Start a path")
        self._path = ColumnDataSource({"t": [], "x": [], "y": []}, name="path")
        self.figure.plot.line("x", "y", source=self._path, color=BLUE, line_width=1.2)
        self._course = plain_figure(
            ("time", ""), sizing_mode="stretch_width", height=140, toolbar_location=None
        )
        self._course.line("t", "x", source=self._path, color=BLUE)
        self._course.visible, self._editor = False, WallEditor(self.figure.plot, walls)
        self._layers.on_change("active", self._chose_layers)
        self._tool.on_change("value", self._chose_tool)
        for one in self._axes:
            one.on_change("value", lambda attr, old, new: None if self._is_quiet else redraw())
        self.figure.plot.on_event(
            Tap, lambda event: None if self._tool.value else self._start([event.x, event.y])
        )
        start.on_click(lambda: self._start(None))
        bar = row(*self._axes, self._layers, self._tool, start)
        self.panel = TabPanel(
            child=column(bar, self.figure.plot, self._course, sizing_mode="stretch_both"), title="Phase"
        )

    @property
    def wanted(self) -> PlotOptions:
        layers: dict[str, Any] = {name: name in self._wanted for name in _LAYERS}
        layers["mesh"] |= bool(self._tool.value)
        return PlotOptions(variables=[one.value for one in self._axes], cut=layers["mesh"], **layers)

    def forget(self) -> None:
        self._is_quiet, self._solution = True, None
        self._tool.value = self._axes[0].value = self._axes[1].value = ""
        self._is_quiet = False

    def show(self, solution: fp.Solution, scene: Scene, is_rough: bool) -> None:
        self._lane.cancel()
        if solution is not self._solution or scene.labels != self._labels:
            self._path.data, self._course.visible = {"t": [], "x": [], "y": []}, False
        self._solution, self._labels, self._is_quiet = solution, scene.labels, True
        self.figure.show(scene, keeps_view=bool(self._tool.value))
        names, self._offered = list(axes_of(solution.model)), _layers_of(solution)
        active = [k for k, name in enumerate(self._offered) if name in self._wanted]
        self._layers.update(labels=[_LAYERS[name] for name in self._offered], active=active)
        for one, label in zip(self._axes, scene.labels):
            one.update(options=names, value=label if len(names) > 2 else "", visible=len(names) > 2)
        if not is_rough:
            self._tool.visible = self._editor.follow(solution.domain) or bool(self._tool.value)
        self._is_quiet = False

    def _chose_layers(self, attr: str, old: list[int], new: list[int]) -> None:
        if not self._is_quiet:
            self._wanted = {self._offered[k] for k in new}
            self._redraw()

    def _chose_tool(self, attr: str, old: str, new: str) -> None:
        if new == _RESET[0]:
            self._is_quiet, self._tool.value = True, ""
            self._editor.use("")
            self._is_quiet = False
            self._change_walls(None)
            return
        self._editor.use(new)
        if not self._is_quiet:
            self._redraw()

    def _start(self, place: list[float] | None) -> None:
        if self._solution is not None:
            self._lane.submit(partial(_path_from, self._solution, self._labels, place), self._show_path)

    def _show_path(self, reply: Reply[dict[str, np.ndarray]]) -> None:
        self._say(reply.messages)
        if reply.value is not None:
            self._path.data, self._course.visible, self._course.yaxis.axis_label = (
                reply.value,
                True,
                self._labels[0],
            )


def _path_from(
    solution: fp.Solution, labels: tuple[str, str], place: list[float] | None
) -> dict[str, np.ndarray]:
    """The variables that are not shown start as at the nearest state that paths visit."""
    (states, weights), names = fields_of(solution).visited, axes_of(solution.model)
    shown = [names.index(label) for label in labels if label in names]
    start = states[weights.argmax()].copy()
    if place is not None:
        gaps = (states[:, shown] - place[: len(shown)]) / (np.ptp(states[:, shown], axis=0) + 1e-300)
        start = states[np.linalg.norm(gaps, axis=1).argmin()].copy()
        start[shown] = place[: len(shown)]
    has_walls = solution.mesh is not None and solution.model.threshold is None
    paths = fp.simulate(
        solution.model,
        solution.mesh if has_walls else None,
        start,
        _TURNS * solution.period,
        dt=solution.period / _SAMPLES_PER_TURN,
    )
    points = paths.points[0]
    second = points[:, shown[1]] if len(shown) > 1 else solution.phase(points[:, 0])
    return {"t": paths.times, "x": points[:, shown[0]].copy(), "y": second.copy()}
