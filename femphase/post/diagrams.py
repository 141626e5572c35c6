"""Bifurcation diagrams."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from femphase.post import plots

_COLOURS = {"cycle": plots.BLUE, "equilibrium": plots.INK}
_MARKERS = {"hopf": "o", "fold": "s", "period doubling": "^", "torus": "D", "snic": "v", "homoclinic": "P"}


class DiagramLine(NamedTuple):
    kind: str
    values: np.ndarray
    heights: np.ndarray
    stable: np.ndarray


def draw_diagram(
    ax: Axes | None,
    curves: Sequence[DiagramLine],
    marks: Sequence[tuple[str, float, float]],
    labels: tuple[str, str],
) -> Axes:
    """A mark is a bifurcation's kind, value and height. With no height, it is a line across the axes."""
    ax, named = plots.axes(ax, (6.5, 4.8)), set[str]()

    def once(label: str) -> str:
        is_new = label not in named
        named.add(label)
        return label * is_new

    for curve in curves:
        # A bifurcation's own point is not stable, but the stable part reaches up to it.
        is_solid = curve.stable[1:] | curve.stable[:-1]
        for run in np.split(np.arange(len(is_solid)), np.flatnonzero(np.diff(is_solid)) + 1):
            rows = slice(run[0], run[-1] + 2) if len(run) else slice(0)
            if np.isfinite(curve.heights[rows]).any():
                word, style = ("stable", "-") if is_solid[run[0]] else ("unstable", "--")
                look: dict[str, Any] = {"color": _COLOURS[curve.kind], "label": once(f"{word} {curve.kind}")}
                ax.plot(
                    curve.values[rows],
                    curve.heights[rows],
                    style,
                    linewidth=1.8 if style == "-" else 1,
                    **look,
                )
    for kind, value, height in marks:
        if np.isfinite(height):
            ax.plot(value, height, _MARKERS[kind], color=plots.RED, markersize=5, label=once(kind), zorder=3)
        else:
            ax.axvline(value, color=plots.GREY, linewidth=0.8, zorder=1)
    ax.set_xlabel(labels[0], parse_math=False)
    ax.set_ylabel(labels[1], parse_math=False)
    cycles = np.concatenate([[], *(curve.heights for curve in curves if curve.kind == "cycle")])
    positive = cycles[cycles > 0]
    if all(curve.kind == "cycle" for curve in curves) and len(positive) and not (cycles <= 0).any():
        ax.set_yscale("log" if positive.max() > 20 * positive.min() else "linear")
    if named:
        # The curves may be anywhere, so it stands below them all.
        plots.legend(ax, loc="upper center", bbox_to_anchor=(0.5, -0.15), ncols=3, fontsize="small")
    return ax
