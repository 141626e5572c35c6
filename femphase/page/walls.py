"""Handles with which one drags or draws the outer wall of a planar model, and moves its hole."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from bokeh.models import ColumnDataSource, FreehandDrawTool, PointDrawTool

import femphase as fp
from femphase.fitting.paths.rough_angle import evenly_spaced
from femphase.meshing.geometry.outlines import curve_of
from femphase.post.colors import BLUE, RED

_HANDLES = 16
Change = Callable[[fp.Problem], fp.Problem]


class WallEditor:
    """`changed` gets what is to be done to a problem. Building the walls may fail, so that waits too."""

    def __init__(self, plot: Any, changed: Callable[[Change], None]) -> None:
        self._plot, self._changed, self._is_quiet = plot, changed, False
        self._handles = ColumnDataSource({"x": [], "y": [], "color": []}, name="handles")
        self._stroke = ColumnDataSource({"xs": [], "ys": []})
        self._marks = plot.scatter("x", "y", source=self._handles, size=13, color="color", line_color="white")
        line = plot.multi_line("xs", "ys", source=self._stroke, color=BLUE, line_width=2)
        self._tools = {
            "drag": PointDrawTool(renderers=[self._marks], add=False, visible=False),
            "draw": FreehandDrawTool(renderers=[line], num_objects=1, visible=False),
        }
        plot.add_tools(*self._tools.values())
        self._handles.on_change("data", self._dragged)
        self._stroke.on_change("data", self._drawn)
        self._ring: fp.Annulus | None = None
        self._first = np.empty((0, 2))
        self.use("")

    def use(self, tool: str) -> None:
        """ "drag", "draw", or neither."""
        self._marks.visible = bool(tool)
        self._plot.toolbar.active_drag = self._tools.get(tool, self._plot.tools[0])
        self._plot.toolbar.active_tap = None

    def follow(self, domain: object) -> bool:
        """Put the handles on these walls, and say whether they have any."""
        if not isinstance(domain, fp.Annulus):
            self._place(np.empty((0, 2)))
            return False
        self._ring, outer = domain, domain.outer
        own = outer.points if isinstance(outer, fp.Spline) else ()
        self._first = np.array(own) if len(own) == _HANDLES else _evenly(curve_of(outer).samples)
        self._place(np.vstack([self._first, curve_of(domain.inner).middle]))
        return True

    def _place(self, points: np.ndarray) -> None:
        """The last handle is the hole's."""
        self._is_quiet, colors = True, [BLUE] * (len(points) - 1) + [RED] * bool(len(points))
        self._handles.data = {"x": points[:, 0].tolist(), "y": points[:, 1].tolist(), "color": colors}
        self._handles.selected.indices = []
        self._is_quiet = False

    def _dragged(self, attr: str, old: Any, new: Any) -> None:
        if not self._is_quiet and len(new["x"]) == _HANDLES + 1:
            self._changed(self._change(np.column_stack([new["x"], new["y"]])))

    def _drawn(self, attr: str, old: Any, new: Any) -> None:
        if len(new["xs"]) and len(new["xs"][-1]) > 3 and self._ring is not None:
            stroke = np.column_stack([new["xs"][-1], new["ys"][-1]])
            points = np.vstack([_evenly(stroke), curve_of(self._ring.inner).middle])
            self._stroke.data = {"xs": [], "ys": []}
            self._place(points)
            self._changed(self._change(points))

    def _change(self, points: np.ndarray) -> Change:
        ring, is_moved, center = (
            self._ring,
            not np.array_equal(points[:-1], self._first),
            tuple(points[-1].tolist()),
        )
        assert ring is not None

        def change(problem: fp.Problem) -> fp.Problem:
            is_plain = isinstance(ring.outer, fp.Circle | fp.Ellipse | fp.Rectangle | fp.Polygon | fp.Star)
            outer = ring.outer if is_plain and not is_moved else fp.Spline(points[:-1])
            if isinstance(ring.inner, fp.Circle | fp.Ellipse | fp.Star):
                return replace(
                    problem,
                    domain=fp.Annulus(outer, replace(ring.inner, center=center)),
                    bounds=None,
                    hole=None,
                )
            return replace(problem, domain=outer, bounds=None, hole=center)

        return change


def _evenly(points: np.ndarray) -> np.ndarray:
    """The handles, evenly along a closed curve."""
    scale = np.ptp(points, axis=0) + 1e-300
    return evenly_spaced(points / scale, _HANDLES) * scale
