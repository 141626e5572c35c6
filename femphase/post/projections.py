"""Sampled states in the plane of two variables, coloured by their phase."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Colormap

from femphase.fem.phase_field import TURN
from femphase.post import plots
from femphase.post.isochrons import Isochron
from femphase.post.planar_phase import PlanarPhase
from femphase.sampled.cloud import StatePhase


def best_planes(cloud: StatePhase) -> list[list[int]]:
    """The pairs of variables, those in which the mean cycle is most open first."""
    loop = cloud.mean_cycle() / (np.ptp(cloud.states, axis=0) + 1e-300)
    areas = np.abs(loop.T @ (np.roll(loop, 1, axis=0) - np.roll(loop, -1, axis=0)))
    # The first variable is most often the one that is observed.
    areas[0] *= 1.5
    return sorted(map(list, itertools.combinations(range(loop.shape[1]), 2)), key=lambda pair: -areas[*pair])


@dataclass(frozen=True)
class Projection:
    states: np.ndarray
    phases: np.ndarray
    names: Sequence[str]
    pair: list[int]

    def draw(self, ax: Axes | None, isochrons: list[Isochron], cmap: str | Colormap | None) -> Axes:
        ax, colors = plots.axes(ax), plots.color_map(cmap)
        x, y = self.states[:, self.pair].T
        ax.scatter(x, y, s=5, c=self.phases, cmap=colors, vmin=0, vmax=TURN, linewidths=0, rasterized=True)
        for isochron in isochrons:
            # In the plane an isochron is a curve. In more dimensions its shadow is a patch.
            style = "-" if len(self.names) == 2 else "."
            ax.plot(*isochron.points[:, self.pair].T, style, color=plots.INK, linewidth=0.8, markersize=1.2)
        return ax

    def fill(
        self,
        ax: Axes | None,
        plane: PlanarPhase,
        levels: np.ndarray,
        cycle: np.ndarray,
        cmap: str | Colormap | None,
    ) -> Axes:
        ax = plots.axes(ax)
        plane.draw(ax, levels, plots.color_map(cmap), self.pair)
        # An angle's cycle does not close, and is drawn for the turns on either side too.
        gain = cycle[-1] - cycle[0]
        turns = [
            cycle + k * gain
            for k in np.arange(-1, 3) - np.floor(cycle[0] @ gain / (gain @ gain + 1e-300)) - 1
        ]
        turns = turns if (np.abs(gain) > 0.5 * np.ptp(cycle, axis=0)).any() else [cycle]
        ax.plot(*np.vstack(turns)[:, self.pair].T, color="white", linewidth=1.8)
        return ax

    def finish(
        self, ax: Axes, lines: list[np.ndarray], cmap: str | Colormap | None, bar_label: str | None
    ) -> Axes:
        for line in lines:
            ax.plot(*line[:, self.pair].T, color=plots.BLUE, linewidth=0.5)
        ax.set_xlabel(self.names[self.pair[0]], parse_math=False)
        ax.set_ylabel(self.names[self.pair[1]], parse_math=False)
        if bar_label:
            plots.phase_bar(ax, bar_label, plots.color_map(cmap))
        return ax
