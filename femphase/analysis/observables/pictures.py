"""The panels of an output: its spectrum, its autocorrelation, and the gain and the lag of its response."""

import numpy as np
from matplotlib.axes import Axes

from femphase.analysis.observables.curves import Curves, PhaseNoise
from femphase.post import plots


def draw_curves(ax: Axes | None, curves: Curves, hertz: bool) -> Axes:
    """The panels lie inside the axes that are returned."""
    rows = 1 if curves.susceptibility is None else 2
    ax = plots.axes(ax, (10.0, 3.6 * rows))
    ax.set_axis_off()
    places = curves.frequencies / (2 * np.pi if hertz else 1)
    label = (
        "frequency f (cycles per unit of time)" if hertz else "angular frequency ω (radians per unit of time)"
    )

    def panel(position: int, x: np.ndarray, y: np.ndarray, across: str, up: str) -> Axes:
        row, column = divmod(position, 2)
        inner = ax.inset_axes((0.5 * column + 0.08, (rows - 1 - row + 0.16) / rows, 0.41, 0.8 / rows))
        inner.plot(x, y, color=plots.BLUE, linewidth=1.2)
        inner.margins(x=0)
        inner.set_xlabel(across)
        inner.set_ylabel(up, parse_math=False)
        return inner

    panel(0, places, curves.spectrum, label, f"two-sided spectrum of {curves.output}").set_yscale("log")
    zeroed = [panel(1, curves.lags, curves.autocorrelation, "lag", "autocorrelation")]
    if curves.susceptibility is not None:
        panel(2, places, np.abs(curves.susceptibility), label, f"gain for {curves.parameter}").set_ylim(
            bottom=0
        )
        angles = np.degrees(np.unwrap(np.angle(curves.susceptibility)))
        zeroed.append(panel(3, places, angles, label, "angle in degrees (a lag is negative)"))
    for inner in zeroed:
        inner.axhline(0, color=plots.INK, linewidth=0.5)
    return ax


def draw_phase_noise(left: Axes, right: Axes, noise: PhaseNoise) -> None:
    left.semilogx(noise.offsets, noise.levels, color=plots.BLUE)
    left.set_xlabel("offset from the carrier (cycles per unit of time)")
    left.set_ylabel(f"phase noise of {noise.output} (dBc/Hz)", parse_math=False)
    right.loglog(noise.cycles, noise.jitter, "o-", color=plots.BLUE, markersize=4)
    right.set(xlabel="number of cycles", ylabel="long-run jitter (RMS, in units of time)")
    for ax in (left, right):
        ax.grid(linewidth=0.3)
