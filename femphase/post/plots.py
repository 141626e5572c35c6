"""The layout of a picture: its axes, legend and colour bar."""

import re
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Colormap, Normalize
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from femphase.post.colors import BLUE, GREY, INK, RED
from femphase.runtime.angles import TURN
from femphase.runtime.errors import InputError

__all__ = [
    "BLUE",
    "GREY",
    "INK",
    "RED",
    "against_phase",
    "axes",
    "grid_for",
    "legend",
    "phase_bar",
    "small_multiples",
]

PHASE_TICKS = np.linspace(0, TURN, 5), ["0", "π/2", "π", "3π/2", "2π"]
_COLUMNS = 4


def axes(ax: Axes | None, size: tuple[float, float] = (6.0, 5.0)) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        return plt.subplots(figsize=size, layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise InputError("ax must be matplotlib axes, as from plt.subplots(), or None.")
    return ax


def legend(ax: Axes, **place: Any) -> None:
    """With every label as plain text, even one that starts with _ or holds a $."""
    drawn: list[Any] = [*ax.get_lines(), *ax.containers]
    artists = [a for a in drawn if not re.fullmatch(r"|_(child|container)\d+|_nolegend_", str(a.get_label()))]
    texts = ax.legend(artists, [" "] * len(artists), frameon=False, **place).get_texts()
    for text, artist in zip(texts, artists):
        text.set(text=artist.get_label(), parse_math=False)


def _beside(ax: Axes, bar: Axes, _: object) -> Bbox:
    """As high as the axes, which an equal aspect can make shorter than their place in the layout."""
    box = ax.get_position()
    # Wider than the bar, whose own aspect then sets its width.
    return Bbox.from_bounds(box.x1 + 0.03 * box.width, box.y0, box.width, box.height)


def phase_bar(ax: Axes, label: str, cmap: Colormap) -> None:
    figure: Figure = ax.figure  # type: ignore[assignment]
    bar = figure.colorbar(
        ScalarMappable(Normalize(0, TURN), cmap), ax=ax, label=label, shrink=1 if ax.axison else 0.8
    )
    if ax.axison:
        bar.ax.set_anchor("W")
        bar.ax.set_axes_locator(partial(_beside, ax))
    bar.set_ticks(PHASE_TICKS[0].tolist(), labels=PHASE_TICKS[1])


def against_phase(
    ax: Axes | None, curves: Callable[[np.ndarray], Mapping[str, np.ndarray]], label: str
) -> Axes:
    ax, phases = axes(ax, (6.0, 3.6)), np.linspace(0, TURN, 361)
    for name, values in curves(phases).items():
        ax.plot(phases, values, label=name)
    ax.axhline(0, color=INK, linewidth=0.5)
    ax.set(xlim=(0, TURN), xlabel="phase", ylabel=label)
    ax.set_xticks(*PHASE_TICKS)
    legend(ax)
    return ax


def grid_for(count: int) -> tuple[int, int]:
    """The rows and the columns of so many small panels."""
    rows = -(-count // _COLUMNS)
    return rows, -(-count // rows)


def small_multiples(
    ax: Axes | None, phases: np.ndarray, curves: Mapping[str, np.ndarray], label: str
) -> Axes:
    """Each curve against the phase, with a scale of its own.

    The panels lie inside the axes that are returned.
    """
    rows, columns = grid_for(len(curves))
    ax = axes(ax, (1.0 + 2.6 * columns, 0.9 + 1.7 * rows))
    ax.set_axis_off()
    ax.set_title(label, parse_math=False)
    for k, (name, values) in enumerate(curves.items()):
        row, column = divmod(k, columns)
        place = ((column + 0.2) / columns, (rows - 1 - row + 0.14) / rows, 0.78 / columns, 0.68 / rows)
        inner = ax.inset_axes(place)
        inner.plot(phases, values, color=BLUE, linewidth=1.2)
        inner.set_title(name, fontsize="medium", loc="right", pad=3, parse_math=False)
        inner.set(xlim=(0, TURN), xlabel="phase" * (k + columns >= len(curves)))
        inner.set_xticks(PHASE_TICKS[0][::2], PHASE_TICKS[1][::2])
        inner.tick_params(labelsize="small")
        inner.ticklabel_format(axis="y", scilimits=(-2, 4), useOffset=False)
        inner.yaxis.get_offset_text().set_fontsize("small")
        if values.min() < 0 < values.max():
            inner.axhline(0, color=INK, linewidth=0.5)
    return ax
