"""One panel as a browser needs it: the phase as pixels or dots, and every other layer as curves by role."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from femphase.post.picture import (
    Arrows,
    Backdrop,
    Dots,
    Guideline,
    Layer,
    Overlay,
    Panel,
    PhaseGrid,
    Series,
    Shading,
)
from femphase.runtime.angles import TURN

_PIXELS, _MOST_DOTS = 280, 6000
# An arrow's head: the length of its barbs, and their angle.
_BARB = 0.4 * np.exp(2.7j)


@dataclass
class Scene:
    labels: tuple[str, str]
    box: np.ndarray  # (2, 2): the lowest and the highest corner
    title: str = ""
    pixels: np.ndarray | None = None  # of the phase, over the box
    dots: np.ndarray = field(default_factory=lambda: np.empty((0, 3)))  # each with its phase
    curves: dict[str, list[np.ndarray]] = field(default_factory=lambda: defaultdict(list))

    @classmethod
    def of(cls, panel: Panel, phase: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> Scene:
        """`phase` gives the pixels of a shading."""
        if all(panel.limits):
            box = np.array(panel.limits, float).T
        else:
            points = np.vstack([one.points for one in panel.layers if isinstance(one, Dots | Series)])
            box = np.nanquantile(points, [0, 1], axis=0)
            box += 0.06 * (np.ptp(box, axis=0) + 1e-12) * [[-1], [1]]
        scene = cls(panel.labels, box, panel.title or "")
        for layer in panel.layers:
            scene._add(layer, phase)
        return scene

    def _add(self, layer: Layer, phase: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> None:
        low, sizes = self.box[0], np.ptp(self.box, axis=0)
        match layer:
            case Shading():
                steps = (np.arange(_PIXELS) + 0.5) / _PIXELS
                self.pixels = phase(*np.meshgrid(*(low[:, None] + sizes[:, None] * steps)))
            case PhaseGrid(x, _, phases):
                self.pixels = phases if x[0, 0] != x[0, 1] else phases.T
            case Dots(points, phases):
                self.dots = np.column_stack([points, phases % TURN])[:: 1 + len(phases) // _MOST_DOTS]
            case Overlay(role, curves):
                self.curves[role] += list(curves)
            case Series(role, points, _):
                self.curves[role].append(points)
            case Guideline(role, axis, value, _):
                self.curves[role].append(np.where(np.arange(2) == axis, value, self.box))
            case Backdrop(x, heights, _):
                self.curves["density"].append(np.column_stack([x, low[1] + sizes[1] * heights]))
            case Arrows(role, tails, vectors):
                starts, moves = (tails / sizes) @ [1, 1j], (vectors / sizes) @ [1, 1j]
                moves /= 32 * np.abs(moves) + 1e-300
                shape = np.array([-0.5, 0.5, 0.5 + _BARB, 0.5, 0.5 + _BARB.conjugate()])
                lines = starts[:, None] + moves[:, None] * shape
                self.curves[role] += list(np.stack([lines.real, lines.imag], axis=-1) * sizes)

    def joined(self, role: str) -> np.ndarray:
        """All curves of a role as one, parted by NaN."""
        gap = np.full((1, 2), np.nan)
        return np.vstack(
            [np.empty((0, 2)), *(part for curve in self.curves.get(role, ()) for part in (curve, gap))]
        )
