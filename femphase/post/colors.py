"""The colours of lines, and the cyclic colour map of the phase."""

from functools import cache

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import Colormap, ListedColormap

from femphase.runtime import checks
from femphase.runtime.angles import TURN

INK, BLUE, RED = "#1a1a1a", "#1f5fbf", "#c8312b"
GREY, PURPLE = "#6b6b6b", "#5a0fa0"


def phase_rgb() -> np.ndarray:
    """A circle of hues at one lightness in Oklab (Ottosson, 2020), so no phase stands out or hides a line."""
    hue = np.linspace(0, TURN, 512) + 0.5
    lab = np.array([np.full_like(hue, 0.78), 0.11 * np.cos(hue), 0.11 * np.sin(hue)])
    cones = np.array([[1, 0.39634, 0.21580], [1, -0.10556, -0.06385], [1, -0.08948, -1.29149]]) @ lab
    to_rgb = np.array(
        [[4.07674, -3.30771, 0.23097], [-1.26844, 2.60976, -0.34132], [-0.00420, -0.70342, 1.70761]]
    )
    return 1.055 * (to_rgb @ cones**3).clip(0.004, 1).T ** (1 / 2.4) - 0.055


@cache
def phase_colors() -> ListedColormap:
    return ListedColormap(phase_rgb(), "phase")


def color_map(cmap: str | Colormap | None) -> Colormap:
    if cmap is None or isinstance(cmap, Colormap):
        return cmap or phase_colors()
    return colormaps[checks.choice("colour map", cmap, colormaps)]
