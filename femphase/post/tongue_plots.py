"""A map over the periods and the amplitudes of an input."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from femphase.post import plots

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LABELS = {"rotation_numbers": "turns in a forcing cycle", "phase_diffusion": "phase diffusion"}
# A phase diffusion is shown over so many decades.
_DECADES = 3
_BOX = {"facecolor": "white", "edgecolor": "none", "alpha": 0.85, "pad": 1.5}


def draw_tongues(
    ax: Axes | None,
    axes: tuple[np.ndarray, np.ndarray],
    values: np.ndarray,
    regions: Mapping[str, np.ndarray],
    trusted: float,
    parameter: str,
    kind: str,
) -> Axes:
    """The values and each region's mask are (amplitudes, periods)."""
    from matplotlib.colors import LogNorm

    ax, (columns, rows) = plots.axes(ax, (6.6, 4.6)), (np.argsort(one) for one in axes)
    x, y, order, top = axes[0][columns], axes[1][rows], np.ix_(rows, columns), np.nanmax(values, initial=0)
    norm = LogNorm(top / 10**_DECADES, top, clip=True) if kind == "phase_diffusion" and top > 0 else None
    cells = ax.pcolormesh(x, y, values[order] + 1e-300, shading="nearest", norm=norm, cmap="viridis")
    ax.figure.colorbar(cells, ax=ax, label=_LABELS[kind])
    for label, is_locked in regions.items():
        is_locked = is_locked[order]
        if min(is_locked.shape) > 1:
            ax.contour(x, y, is_locked, [0.5], colors="white", linewidths=0.9)
        shown = np.flatnonzero(is_locked.any(axis=1))
        row = shown[len(shown) * 3 // 4]
        ax.text(np.median(x[is_locked[row]]), y[row], label, ha="center", va="center", size=8, bbox=_BOX)
    if trusted < np.abs(y).max():
        level = np.copysign(trusted, y.mean())
        ax.axhline(level, color=plots.RED, linestyle="--")
        ax.text(x[-1], level, "the reduction holds up to here", ha="right", va="center", size=8, bbox=_BOX)
    ax.set_xlabel("forcing period")
    ax.set_ylabel(f"amplitude in {parameter}", parse_math=False)
    return ax
