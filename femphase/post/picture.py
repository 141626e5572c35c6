"""A picture as plain data: arrays, and the role that each plays. `drawing.py` gives the roles their look."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np


class Shading(NamedTuple):
    """The phase on small triangles."""

    points: np.ndarray  # (n, 2)
    triangles: np.ndarray
    phases: np.ndarray


class PhaseGrid(NamedTuple):
    """The phase on a grid."""

    x: np.ndarray
    y: np.ndarray
    phases: np.ndarray


class Dots(NamedTuple):
    """The phase at scattered states."""

    points: np.ndarray
    phases: np.ndarray


class Overlay(NamedTuple):
    """Many, on top of a picture whose limits are set."""

    role: str
    curves: Sequence[np.ndarray]  # each (n, 2)


class Series(NamedTuple):
    """One curve, or a set of marks, which the picture's limits must hold."""

    role: str
    points: np.ndarray
    label: str | None = None


class Guideline(NamedTuple):
    """A straight line across the picture, where one axis has this value."""

    role: str
    axis: int
    value: float
    label: str | None = None


class Backdrop(NamedTuple):
    """A shape behind the curves. Its heights are shares of the picture's height."""

    x: np.ndarray
    heights: np.ndarray
    label: str


class Arrows(NamedTuple):
    role: str
    tails: np.ndarray  # (n, 2)
    vectors: np.ndarray


Layer = Shading | PhaseGrid | Dots | Overlay | Series | Guideline | Backdrop | Arrows
Limits = tuple[float | None, float | None] | None


@dataclass
class Panel:
    """One pair of axes."""

    labels: tuple[str, str]
    layers: list[Layer] = field(default_factory=list)
    limits: tuple[Limits, Limits] = (None, None)
    has_equal_scales: bool = False
    title: str | None = None
    legend: str | None = None  # where it stands


@dataclass
class Picture:
    panels: list[Panel]
    colour_label: str | None = None  # of the scale of the phase, if there is one
    size: tuple[float, float] = (6.0, 5.0)  # in inches, if it has a figure to itself
