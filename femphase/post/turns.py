"""A recorded signal, with its counted turns."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from femphase.post import plots
from femphase.runtime.errors import InputError

_SHOWN_TURNS, _MOST_POINTS = 20, 4000


def draw_turns(
    ax: Axes | None,
    signal: np.ndarray,
    start: float,
    dt: float,
    turn_times: np.ndarray,
    name: str,
    window: Sequence[float] | None,
) -> Axes:
    if window is None and len(turn_times) > _SHOWN_TURNS:
        margin = np.median(np.diff(turn_times)) / 2
        window = turn_times[0] - margin, turn_times[_SHOWN_TURNS - 1] + margin
    first, last = np.clip(
        (np.array(window or (-np.inf, np.inf)) - start) / dt + [0, 1], 0, len(signal)
    ).astype(int)
    if last - first < 2:
        raise InputError(
            f"The window holds no samples. The times run from {start:.6g} to {start + dt * len(signal):.6g}."
        )
    ax = plots.axes(ax, (9.0, 3.2))
    # Each block's extremes, so that a long stretch loses no spike.
    blocks = np.arange(first, last, (last - first) // _MOST_POINTS + 1)
    extremes = np.column_stack([extreme.reduceat(signal[:last], blocks) for extreme in (np.fmin, np.fmax)])
    ax.plot(start + dt * np.repeat(blocks, 2), extremes.ravel(), color=plots.BLUE, linewidth=0.8)
    shown = turn_times[(turn_times >= start + dt * first) & (turn_times <= start + dt * (last - 1))]
    heights = np.interp((shown - start) / dt, np.arange(first, last), signal[first:last])
    ax.plot(shown, heights, "o", color=plots.RED, markersize=4 if len(shown) < 100 else 1.5)
    ax.set_xlabel("time")
    ax.set_ylabel(name, parse_math=False)
    return ax
