"""The picture of two coupled cells, against the difference of their phases."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes

from femphase.post import plots


def draw_coupling(
    ax: Axes | None,
    differences: np.ndarray,
    curves: Mapping[str, np.ndarray],
    locked: list[tuple[float, bool]],
    density: np.ndarray | None,
) -> Axes:
    """The locked states are the zeros of the last curve."""
    ax = plots.axes(ax, (6.4, 4.2))
    for (label, values), color in zip(reversed(list(curves.items())), (plots.RED, plots.BLUE)):
        ax.plot(differences, values, color=color, label=label)
    ax.axhline(0, color=plots.INK, linewidth=0.5)
    for is_stable, label in ((True, "stable"), (False, "unstable")):
        if places := [place for place, own in locked if own == is_stable]:
            face = plots.INK if is_stable else "white"
            style = {"color": plots.INK, "markerfacecolor": face, "clip_on": False, "zorder": 4}
            ax.plot(places, np.zeros(len(places)), "o", label=label, **style)  # type: ignore[arg-type]
    ax.set(
        xlim=differences[[0, -1]], xlabel="the other cell's lead (radians)", ylabel="radians per unit of time"
    )
    ax.set_xticks(*plots.PHASE_TICKS)
    if density is not None:
        behind = ax.twinx()
        behind.fill_between(differences, density, color=plots.GREY, alpha=0.25, linewidth=0)
        behind.set(ylim=(0, 1.1 * density.max()), ylabel="density of the difference, in grey")
    plots.legend(ax, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
    return ax
