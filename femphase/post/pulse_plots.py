"""The response to a pulse, against the phase at which it comes."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from femphase.post import plots
from femphase.runtime.angles import TURN

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LABELS = {"shifts": "advance (radians)", "time_shifts": "advance (time)", "new_phases": "new phase"}
# Phases with no value are marked at this share of the axes' height.
_FOOT = 0.03


def draw_response(
    ax: Axes | None, kind: str, phases: np.ndarray, values: np.ndarray, errors: np.ndarray, turn: float
) -> Axes:
    """`turn` is a whole cycle in the values' unit. The line is broken where they jump by half of that."""
    ax, order = plots.axes(ax, (6.0, 4.0)), np.argsort(phases)
    stopped, jumps = phases[np.isnan(values)], 1 + np.flatnonzero(np.abs(np.diff(values[order])) > turn / 2)
    x, y, margins = (np.insert(one[order], jumps, np.nan) for one in (phases, values, errors))
    (line,) = ax.plot(x, y, ".-")
    ax.fill_between(x, y - margins, y + margins, color=line.get_color(), alpha=0.2, linewidth=0)
    ax.plot([0, TURN], [0, TURN * (kind == "new_phases")], color=plots.INK, linewidth=0.5)
    ax.set(xlim=(0, TURN), xlabel="phase of the pulse", ylabel=_LABELS[kind])
    ax.set_xticks(*plots.PHASE_TICKS)
    if kind == "new_phases":
        ax.set_yticks(*plots.PHASE_TICKS)
        ax.set_ylim(0, TURN)
    if len(stopped):
        foot, frame = np.full(len(stopped), _FOOT), ax.get_xaxis_transform()
        ax.plot(stopped, foot, "x", color=plots.RED, transform=frame, label="the rhythm stops")
        plots.legend(ax)
    return ax
