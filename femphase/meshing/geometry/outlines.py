"""The kinds of closed curve that a wall can be, each as a map from a parameter to the plane.

The other layers see them only through `curve_of`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import shapely
from numpy.typing import ArrayLike

from femphase.meshing.geometry.chart import Chart, softened, unsoftened
from femphase.meshing.geometry.curve import SAMPLES, Curve
from femphase.meshing.geometry.frame import Frame
from femphase.meshing.geometry.kinks import kinks
from femphase.meshing.geometry.plane import counterclockwise_points, signed_area, unit_vectors
from femphase.meshing.geometry.shape import Shape
from femphase.model.parser import parse
from femphase.model.program import Program
from femphase.model.scope import Scope
from femphase.model.spellings import respelled
from femphase.runtime import checks, limits
from femphase.runtime.errors import FemphaseError, InputError, located


class Outline(Shape, ABC):
    """A closed curve, run through counterclockwise as a parameter goes from 0 to 1."""

    @abstractmethod
    def _at(self, t: np.ndarray) -> np.ndarray:
        """Points (..., 2) at the parameters t, taken modulo 1."""

    @property
    def _corners(self) -> np.ndarray:
        """Parameters at which a mesh must have a vertex."""
        return np.empty(0)

    @property
    def _joints(self) -> np.ndarray:
        """Parameters between which the curve is analytic: the best places for a vertex."""
        return self._corners

    @cached_property
    def _curve(self) -> Curve:
        return Curve(self._at, self._corners, self._joints, getattr(self, "center", None))

    def _require_simple(self) -> None:
        local = self._curve.frame.to_local(self._curve.samples)
        region = shapely.Polygon(local)
        if not region.is_valid or region.area < 1e-9:
            raise InputError(
                f"The {type(self).__name__.lower()} crosses or touches itself, or encloses no area. "
                "Give its points in order along the outline."
            )


@dataclass(frozen=True, eq=False)
class Circle(Outline):
    """An outline that is a circle.

    Args:
        radius: The radius, in the variables' unit.
        center: The centre (x, y).

    Examples:
        >>> fp.Circle(0.2, center=(1, 0)).center
        (1.0, 0.0)
    """

    radius: float
    center: tuple[float, ...] = (0.0, 0.0)

    def __post_init__(self) -> None:
        self._store(
            radius=checks.positive("The radius", self.radius), center=checks.point("center", self.center)
        )

    def _at(self, t: np.ndarray) -> np.ndarray:
        return self.center + self.radius * unit_vectors(2 * np.pi * t)


@dataclass(frozen=True, eq=False)
class Ellipse(Outline):
    """An outline that is an ellipse. It suits two variables whose units differ.

    Args:
        radii: The half-widths (a, b) along the first and the second variable, each in that variable's unit.
        center: The centre (x, y).

    Examples:
        >>> fp.Ellipse((2, 0.02), center=(-14, 0.25)).radii
        (2.0, 0.02)
    """

    radii: tuple[float, ...]
    center: tuple[float, ...] = (0.0, 0.0)

    def __post_init__(self) -> None:
        radii = tuple(checks.positive("A semi-axis", a) for a in checks.point("The semi-axes", self.radii))
        self._store(radii=radii, center=checks.point("center", self.center))

    def _at(self, t: np.ndarray) -> np.ndarray:
        return self.center + np.array(self.radii) * unit_vectors(2 * np.pi * t)


@dataclass(frozen=True, eq=False)
class Star(Outline):
    """An outline whose distance from a centre is a function of the angle.

    Args:
        radius: That distance, in the variables' unit. It is an expression of `theta` or a NumPy function.
            The angle is in radians.
        center: The centre (x, y).

    Examples:
        >>> flower = fp.Star("1.7 + 0.2*cos(5*theta)")
        >>> ring = fp.Annulus(flower, fp.Circle(0.2))
    """

    radius: str | float | Callable[[np.ndarray], ArrayLike]
    center: tuple[float, ...] = (0.0, 0.0)

    def __post_init__(self) -> None:
        self._store(center=checks.point("center", self.center))
        angles = np.linspace(0, 2 * np.pi, SAMPLES + 1)
        radii = self._radii(angles)
        bad = ~(np.isfinite(radii) & (radii > 0))
        if bad.any():
            raise InputError(
                f"A star's radius must be positive and finite, but is {radii[bad][0]:.3g} "
                f"at theta = {angles[bad][0]:.3g}."
            )
        if abs(radii[0] - radii[-1]) > 1e-9 * radii.max():
            raise InputError("The star does not close. Make its radius periodic in theta, with period 2 pi.")

    @cached_property
    def _function(self) -> Callable[[np.ndarray], ArrayLike]:
        if callable(self.radius):
            return self.radius
        text = self.radius if isinstance(self.radius, str) else repr(checks.finite("The radius", self.radius))
        with located("In the star's radius"):
            return Program([Scope(["theta"]).resolve(parse(respelled(text, ["theta"])))], ["theta"])

    def _radii(self, angles: np.ndarray) -> np.ndarray:
        try:
            values = np.asarray(self._function(angles.ravel()), float).ravel()
            return np.broadcast_to(values, angles.size).reshape(angles.shape)
        except FemphaseError:
            raise
        except Exception as error:
            raise InputError(f"A star's radius must map an array of angles to radii: {error}.") from error

    def _at(self, t: np.ndarray) -> np.ndarray:
        angles = 2 * np.pi * (t % 1)
        return self.center + self._radii(angles)[..., None] * unit_vectors(angles)

    @cached_property
    def _corners(self) -> np.ndarray:
        return kinks(self._radii)


class _ThroughPoints(Outline):
    """An outline through vertices, with the length of the chords as its parameter."""

    @property
    @abstractmethod
    def _vertices(self) -> np.ndarray: ...

    @cached_property
    def _loop(self) -> np.ndarray:
        return np.vstack([self._vertices, self._vertices[:1]])

    @cached_property
    def _knots(self) -> np.ndarray:
        chords = np.diff(Frame.around(self._loop).to_local(self._loop), axis=0)
        lengths = np.append(0, np.cumsum(np.hypot(*chords.T)))
        return lengths / lengths[-1]


class _Straight(_ThroughPoints):
    def _at(self, t: np.ndarray) -> np.ndarray:
        return np.stack([np.interp(t % 1, self._knots, column) for column in self._loop.T], axis=-1)

    @cached_property
    def _corners(self) -> np.ndarray:
        chords = np.diff(Frame.around(self._loop).to_local(self._loop), axis=0) @ [1, 1j]
        return self._knots[:-1][np.abs(np.angle(chords / np.roll(chords, 1))) > 1e-10]


@dataclass(frozen=True, eq=False)
class Rectangle(_Straight):
    """An outline that is a rectangle.

    Args:
        x: The range (low, high) of the first variable, in its unit.
        y: The range (low, high) of the second.

    Examples:
        >>> fp.Rectangle((-90, 60), (0, 1)).x
        (-90.0, 60.0)
    """

    x: tuple[float, float]
    y: tuple[float, float]

    def __post_init__(self) -> None:
        self._store(
            x=checks.interval("A rectangle's x", self.x), y=checks.interval("A rectangle's y", self.y)
        )

    @property
    def _vertices(self) -> np.ndarray:
        (left, right), (bottom, top) = self.x, self.y
        return np.array([(left, bottom), (right, bottom), (right, top), (left, top)])


@dataclass(frozen=True, eq=False)
class _Listed(_ThroughPoints):
    points: Any  # any array-like on the way in, and an array (n, 2) once checked

    def __post_init__(self) -> None:
        self._store(points=counterclockwise_points(self.points))
        self._require_simple()

    @property
    def _vertices(self) -> np.ndarray:
        return self.points


@dataclass(frozen=True, eq=False)
class Polygon(_Listed, _Straight):
    """An outline of straight lines. Each corner makes the mesh finer, so prefer `Spline` for a smooth wall.

    Args:
        points: The corners, of shape (n, 2), in the variables' units. They may run either way round.

    Examples:
        >>> fp.Polygon([(2, 0), (-1, 2), (-1, -2)]).points.shape
        (3, 2)
    """


@dataclass(frozen=True, eq=False)
class Spline(_Listed):
    """A smooth outline: the closed cubic spline through some points.

    Args:
        points: The points, of shape (n, 2), in the variables' units. They may run either way round.

    Examples:
        >>> fp.Spline([(2, 0), (0, 1.6), (-1.8, 0), (0, -1.4)]).points.shape
        (4, 2)
    """

    @cached_property
    def _spline(self) -> Callable[[np.ndarray], np.ndarray]:
        from scipy.interpolate import CubicSpline

        return CubicSpline(self._knots, self._loop - self._loop[0], bc_type="periodic")

    @property
    def _joints(self) -> np.ndarray:
        return self._knots[:-1]

    def _at(self, t: np.ndarray) -> np.ndarray:
        return self._loop[0] + self._spline(t % 1)


@dataclass(frozen=True, eq=False)
class BSpline(Outline):
    """The closed, uniform cubic B-spline of the control points (n, 2): the form of an automatic wall.

    It stays within the points' convex hull, and is straight where they are in line, so it can follow
    a floor exactly. An axis is logarithmic below its entry in `log_below`, if that is positive.
    """

    points: Any  # any array-like on the way in, and an array (n, 2) once checked
    log_below: tuple[float, ...] = (0.0, 0.0)

    def __post_init__(self) -> None:
        points = checks.point_list("The control points", self.points)
        self._store(log_below=checks.point("log_below", self.log_below))
        if min(self.log_below) < 0 or (points[:, np.array(self.log_below) > 0] <= 0).any():
            raise InputError("On a logarithmic axis, log_below and every control point must be positive.")
        if not 4 <= len(points) <= limits.OUTLINE_POINTS:
            raise InputError(f"A B-spline needs from 4 to {limits.OUTLINE_POINTS} control points.")
        self._store(points=points if signed_area(points / Frame.around(points).scale) > 0 else points[::-1])
        self._require_simple()

    @property
    def x(self) -> tuple[float, float]:
        """The least and the greatest value of the first variable."""
        return float(self._curve.samples[:, 0].min()), float(self._curve.samples[:, 0].max())

    @property
    def y(self) -> tuple[float, float]:
        """The least and the greatest value of the second variable."""
        return float(self._curve.samples[:, 1].min()), float(self._curve.samples[:, 1].max())

    @cached_property
    def chart(self) -> Chart:
        return Chart.around(self._curve.samples, np.array(self.log_below))

    @property
    def _corners(self) -> np.ndarray:
        # With a vertex on each knot, curved cells follow the cubic pieces exactly.
        return np.arange(len(self.points)) / len(self.points)

    def _at(self, t: np.ndarray) -> np.ndarray:
        log_below, count = np.array(self.log_below), len(self.points)
        piece, u = np.divmod(np.asarray(t) * count, 1)
        nearby = (piece.astype(int)[..., None] + np.arange(-1, 3)) % count
        controls = softened(self.points, log_below)[nearby]
        v = 1 - u
        weights = np.stack([v**3, 4 - 3 * u * u * (1 + v), 4 - 3 * v * v * (1 + u), u**3], axis=-1) / 6
        # Taken from one control point, so that a straight piece is straight to the last digit.
        offsets = (weights[..., None] * (controls - controls[..., 1:2, :])).sum(axis=-2)
        return unsoftened(controls[..., 1, :] + offsets, log_below)


def curve_of(outline: Outline) -> Curve:
    return outline._curve
