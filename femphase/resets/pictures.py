"""Pictures for integrate-and-fire models: the threshold, where the reset lands, and a single variable."""

import numpy as np
from matplotlib.axes import Axes

from femphase.fem.field import Field
from femphase.fem.phase_field import TURN
from femphase.fem.threshold import corners_of
from femphase.model.reset import Reset
from femphase.post import plots

_THRESHOLD = {"color": plots.RED, "linewidth": 3.0, "label": "threshold", "zorder": 4}
_LANDING = {"color": plots.BLUE, "linewidth": 2.0, "linestyle": "--", "label": "reset", "zorder": 4}


def draw_reset(view: plots.View, reset: Reset) -> None:
    if reset.axis not in view.shown:
        return
    low, high = corners_of(view.mesh)
    edge = np.linspace(low, high, 200)
    if view.across is not None:
        edge[:, view.across] = view.level
    landed = reset(edge)
    landed[((landed < low) | (landed > high))[:, view.shown].any(axis=1)] = np.nan
    view.ax.plot(*reset.on_threshold(edge)[:, view.shown].T, **_THRESHOLD)  # type: ignore[arg-type]
    view.ax.plot(*landed[:, view.shown].T, **_LANDING)  # type: ignore[arg-type]
    view.ax.legend(loc="upper left", framealpha=0.85)


def draw_one_variable(ax: Axes | None, phase: Field, density: Field, reset: Reset, name: str) -> Axes:
    """The phase, which passes below 0 behind the reset, over the shape of the density."""
    low, high = corners_of(phase.mesh)[:, 0]
    ax, values = plots.axes(ax, (6.0, 4.0)), np.linspace(low, high, 800)
    landing = reset(np.zeros((1, 1)))[0, 0]
    phases = phase(values) - TURN * np.floor(phase(landing) / TURN + 1e-6)
    heights = density(values).clip(0)
    ax.fill_between(
        values,
        0.9 * heights / heights.max(),
        color="0.88",
        transform=ax.get_xaxis_transform(),
        label="density",
    )
    ax.plot(values, phases, color=plots.INK, label="MRT phase")
    ax.axvline(reset.level, **_THRESHOLD)  # type: ignore[arg-type]
    ax.axvline(landing, **_LANDING)  # type: ignore[arg-type]
    ax.set_xlabel(name, parse_math=False)
    ax.set_ylabel("MRT phase")
    ax.legend(loc="upper left", frameon=False)
    return ax
