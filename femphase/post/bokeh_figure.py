"""A `Scene` in Bokeh. The figure lasts, so that a new scene keeps the user's zoom and tools."""

from typing import Any

import numpy as np
from bokeh.models import ColorBar, ColumnDataSource, FixedTicker, HoverTool, LinearColorMapper, Range1d
from bokeh.plotting import figure

from femphase.post.colors import BLUE, GREY, INK, PURPLE, RED, phase_rgb
from femphase.post.scene import Scene
from femphase.runtime.angles import TURN

# In the order of drawing: the colour, the width and the dashes.
_LINES = {
    "cell": (GREY, 0.5, "solid"),
    "drift": ("#404040", 1.0, "solid"),
    "isochron": (INK, 1.1, "solid"),
    "phase": (INK, 2.0, "solid"),
    "visited": ("white", 2.0, "solid"),
    "side loop": ("white", 1.2, "solid"),
    "main loop": ("white", 2.8, "solid"),
    "cycle": ("white", 2.5, "solid"),
    "density": (PURPLE, 1.8, "dashed"),
    "isostable": (RED, 1.8, "dashed"),
    "first nullcline": ("#8a4b00", 2.0, "dashdot"),
    "second nullcline": ("#00603a", 2.0, "dashdot"),
    "cut": (RED, 2.5, "solid"),
    "wall": (INK, 1.8, "solid"),
    "threshold": (RED, 3.5, "solid"),
    "reset": (BLUE, 2.5, "dashed"),
    "period": (RED, 1.0, "solid"),
}
_MARKS = ("shadow of an isochron", "interval")
_TICKS = dict(zip(np.linspace(0, TURN, 5).tolist(), ["0", "π/2", "π", "3π/2", "2π"]))


def plain_figure(labels: tuple[str, str], **options: Any) -> Any:
    options = {"sizing_mode": "stretch_both", "tools": "pan,wheel_zoom,box_zoom,reset,save"} | options
    plot = figure(x_axis_label=labels[0], y_axis_label=labels[1], **options)
    plot.toolbar.logo, plot.grid.grid_line_color, plot.outline_line_color = None, "#eceff1", "#cfd4d9"
    plot.axis.axis_label_text_font_style, plot.axis.minor_tick_line_color = "normal", None
    plot.title.text_font_style = "normal"
    return plot


class PhaseFigure:
    def __init__(self) -> None:
        self.plot = plot = plain_figure(("", ""), x_range=Range1d(), y_range=Range1d(), name="picture")
        plot.grid.visible = False
        palette = ["#{:02x}{:02x}{:02x}".format(*np.rint(255 * rgb).astype(int)) for rgb in phase_rgb()[::2]]
        mapper = LinearColorMapper(palette=palette, low=0, high=TURN, nan_color=(0, 0, 0, 0.0))
        self._pixels = ColumnDataSource({name: [] for name in ("image", "x", "y", "dw", "dh")}, name="pixels")
        self._dots = ColumnDataSource({"x": [], "y": [], "phase": []}, name="dots")
        self._image = plot.image("image", "x", "y", "dw", "dh", source=self._pixels, color_mapper=mapper)
        colors = {"field": "phase", "transform": mapper}
        self._scatter = plot.scatter("x", "y", source=self._dots, size=5, line_color=None, fill_color=colors)
        self._sources = {role: ColumnDataSource({"x": [], "y": []}, name=role) for role in (*_LINES, *_MARKS)}
        for role, (color, width, dashes) in _LINES.items():
            plot.line("x", "y", source=self._sources[role], color=color, line_width=width, line_dash=dashes)
        for role in _MARKS:
            plot.scatter("x", "y", source=self._sources[role], size=2.5, color=INK)
        self._hovers = [HoverTool(renderers=[one], visible=False) for one in (self._image, self._scatter)]
        self._hovers[1].limit = 1
        plot.add_tools(*self._hovers)
        ticker = FixedTicker(ticks=list(_TICKS))
        bar = ColorBar(
            color_mapper=mapper, ticker=ticker, major_label_overrides=_TICKS, title="phase", width=14
        )
        plot.add_layout(bar, "right")
        self._shown: Scene | None = None

    def show(self, scene: Scene, keeps_view: bool = False) -> None:
        plot, sizes, old = self.plot, np.ptp(scene.box, axis=0), self._shown
        is_same = (
            old is not None and old.labels == scene.labels and (keeps_view or np.allclose(old.box, scene.box))
        )
        if not is_same:
            for limits, (start, end) in zip((plot.x_range, plot.y_range), scene.box.T.tolist()):
                limits.update(start=start, end=end, reset_start=start, reset_end=end)
            self._shown = scene
        plot.xaxis.axis_label, plot.yaxis.axis_label = scene.labels
        plot.title.text = scene.title
        entries = [] if scene.pixels is None else [(scene.pixels.astype(np.float32), *scene.box[0], *sizes)]
        self._pixels.data = {
            name: [one[k] for one in entries] for k, name in enumerate(("image", "x", "y", "dw", "dh"))
        }
        self._dots.data = dict(zip(("x", "y", "phase"), scene.dots.T.copy()))
        for role, source in self._sources.items():
            if len(points := scene.joined(role)) or len(source.data["x"]):
                source.data = dict(zip("xy", points.T.copy()))
        for hover, (x, y, phase) in zip(self._hovers, (("$x", "$y", "@image"), ("@x", "@y", "@phase"))):
            hover.tooltips = [(scene.labels[0], x), (scene.labels[1], y), ("phase", phase + "{0.000}")]

    def dim(self, is_final: bool) -> None:
        """A picture that is not final must not look so."""
        self._image.glyph.global_alpha = self._scatter.glyph.fill_alpha = 1.0 if is_final else 0.45
