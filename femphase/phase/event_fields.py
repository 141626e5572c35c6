"""The picture of a result that rests on the times of events alone."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from femphase.phase.fields import PlotOptions
from femphase.phase.state_fields import StateFields

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False)
class EventFields(StateFields):
    """Events alone have no states to draw, so their picture is of their intervals."""

    turn_times: Sequence[np.ndarray] = ()
    period: float = math.nan

    def plot(self, ax: Axes | None, options: PlotOptions) -> Axes:
        from femphase.post import plots

        ax = plots.axes(ax, (9.0, 3.2))
        for times in self.turn_times:
            ax.plot(times[1:], np.diff(times), ".", color=plots.BLUE, markersize=3)
        ax.axhline(self.period, color=plots.RED, linewidth=1, label=f"period {self.period:.4g}")
        ax.set(xlabel="time", ylabel="interval", ylim=(0, None))
        ax.legend(loc="lower right")
        return ax
