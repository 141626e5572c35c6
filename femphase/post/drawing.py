"""A `Picture` on Matplotlib's axes."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Colormap
from matplotlib.patheffects import withStroke

from femphase.post import plots
from femphase.post.colors import BLUE, GREY, INK, PURPLE, RED, color_map
from femphase.post.picture import (
    Arrows,
    Backdrop,
    Dots,
    Guideline,
    Layer,
    Overlay,
    Panel,
    PhaseGrid,
    Picture,
    Series,
    Shading,
)
from femphase.runtime.angles import TURN

_MARKS = {"linestyle": "none", "marker": "."}
_STYLES: dict[str, dict[str, Any]] = {
    "wall": {"color": INK, "linewidth": 1.3, "zorder": 3},
    "cell": {"color": GREY, "linewidth": 0.25},
    "cut": {"color": RED, "linewidth": 1.8, "zorder": 2.6},
    "isochron": {"color": INK, "linewidth": 0.8},
    "shadow of an isochron": {"color": INK, "markersize": 1.2, **_MARKS},
    "isostable": {"color": RED, "linewidth": 1.4, "linestyle": "--"},
    "cycle": {"color": "white", "linewidth": 1.8},
    "main loop": {
        "color": "white",
        "linewidth": 2.0,
        "zorder": 2.3,
        "path_effects": [withStroke(linewidth=3.4, foreground=INK)],
    },
    "side loop": {"color": "white", "linewidth": 0.9, "zorder": 2.2},
    "visited": {"color": "white", "linewidth": [1.8, 0.9]},
    "density": {"color": PURPLE, "linewidth": 1.3, "linestyle": "--", "zorder": 2.25},
    "path": {"color": BLUE, "linewidth": 0.5, "zorder": 2.5},
    "faint path": {"color": "0.55", "linewidth": 0.4},
    "threshold": {"color": RED, "linewidth": 3.0, "zorder": 4},
    "reset": {"color": BLUE, "linewidth": 2.0, "linestyle": "--", "zorder": 4},
    "first nullcline": {"color": "#8a4b00", "linewidth": 1.4, "linestyle": "-."},
    "second nullcline": {"color": "#00603a", "linewidth": 1.4, "linestyle": "-."},
    "phase": {"color": INK},
    "first phase": {"color": BLUE, "linewidth": 1.2},
    "second phase": {"color": RED, "linewidth": 0.8, "linestyle": "--"},
    "section": {"color": BLUE},
    "other section": {"color": RED},
    "interval": {"color": BLUE, "markersize": 3, **_MARKS},
    "period": {"color": RED, "linewidth": 1},
}
_ARROWHEAD = {
    "arrowstyle": "-|>",
    "facecolor": "white",
    "edgecolor": INK,
    "linewidth": 0.7,
    "shrinkA": 0,
    "shrinkB": 0,
    "mutation_scale": 20,
}


def draw(picture: Picture, ax: Axes | None, cmap: str | Colormap | None = None) -> Axes:
    """Several panels stand side by side within the axes."""
    colors, ax = color_map(cmap), plots.axes(ax, picture.size)
    places, width = [ax], 1 / len(picture.panels)
    if len(picture.panels) > 1:
        ax.set_axis_off()
        places = [
            ax.inset_axes((width * (k + 0.17), 0.1, 0.81 * width, 0.8)) for k in range(len(picture.panels))
        ]
    for place, panel in zip(places, picture.panels):
        for layer in panel.layers:
            _draw_layer(place, layer, colors)
        _frame(place, panel)
    if picture.colour_label:
        plots.phase_bar(ax, picture.colour_label, colors)
    return ax


def _draw_layer(ax: Axes, layer: Layer, colors: Colormap) -> None:
    by_phase: dict[str, Any] = {"cmap": colors, "vmin": 0, "vmax": TURN, "rasterized": True}
    match layer:
        case Shading(points, triangles, phases):
            # Gouraud shading blends colours, not values, so the wrap from 2π to 0 leaves no seam. Measuring
            # the triangles for the layout would take longer than drawing them.
            x, y = points.T
            ax.tripcolor(x, y, phases, triangles=triangles, shading="gouraud", in_layout=False, **by_phase)
        case PhaseGrid(x, y, phases):
            ax.pcolormesh(x, y, phases, **by_phase)
        case Dots(points, phases):
            ax.scatter(points[:, 0], points[:, 1], s=5, c=phases, linewidths=0, **by_phase)
        case Overlay(role, curves):
            ax.add_collection(LineCollection(list(curves), capstyle="round", **_STYLES[role]), autolim=False)
        case Series(role, points, label):
            ax.plot(*points.T, label=label, **_STYLES[role])
        case Guideline(role, axis, value, label):
            (ax.axvline, ax.axhline)[axis](value, label=label, **_STYLES[role])
        case Backdrop(x, heights, label):
            ax.fill_between(x, heights, color="0.88", transform=ax.get_xaxis_transform(), label=label)
        case Arrows("drift", tails, vectors):
            to_scale: dict[str, Any] = {"angles": "xy", "scale_units": "xy", "scale": 1}
            ax.quiver(*tails.T, *vectors.T, color=INK, pivot="mid", width=0.003, alpha=0.6, **to_scale)
        case Arrows(_, tails, vectors):
            for tail, vector in zip(tails, vectors):
                ax.annotate("", tail + vector, tail, arrowprops=dict(_ARROWHEAD), zorder=2.4)


def _frame(ax: Axes, panel: Panel) -> None:
    ax.set(**{name: limits for name, limits in zip(("xlim", "ylim"), panel.limits) if limits})
    ax.set_xlabel(panel.labels[0], parse_math=False)
    ax.set_ylabel(panel.labels[1], parse_math=False)
    if panel.has_equal_scales:
        ax.set_aspect("equal")
    if panel.title:
        ax.set_title(panel.title, fontsize="medium", parse_math=False)
    if panel.legend == "above":
        ax.legend(
            loc="lower center", bbox_to_anchor=(0.5, 1.08 if panel.title else 1), ncols=2, frameon=False
        )
    elif panel.legend:
        ax.legend(loc=panel.legend, framealpha=0.85)  # type: ignore[call-overload]
