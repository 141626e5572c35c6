"""Domains beyond the planar ring."""

from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from femphase.meshing.geometry.annulus import Annulus, midway_point
from femphase.meshing.geometry.box import Box
from femphase.meshing.geometry.shape import Shape
from femphase.runtime import checks
from femphase.runtime.errors import InputError, quoted


@dataclass(frozen=True, eq=False, init=False)
class Cylinder(Shape):
    """A domain in which one variable is an angle. Each other variable lies between two reflecting walls.

    The walls of the first such variable are called `inner` (low) and `outer` (high). Those of a second
    are called `bottom` and `top`.

    Args:
        *bounds: A range (low, high) for each variable but the angle, in order and in its unit.
        period: The angle's period. By default it is the model's `periodic`, or else 2π.
        axis: The angle's position among the variables, from 0. By default it is the variable that the
            model declares `periodic`, or else the first.

    Examples:
        >>> pendulum = fp.Model({"phi": "v", "v": "1.2 - v - sin(phi)"}, noise={"v": 0.8})
        >>> fp.solve(pendulum, fp.Cylinder((-4, 6))).converged
        True
    """

    bounds: tuple[tuple[float, float], ...]
    period: float
    axis: int
    _stated: ClassVar[dict[str, bool]]

    def __init__(
        self, *bounds: tuple[float, float], period: float | None = None, axis: int | None = None
    ) -> None:
        if len(bounds) not in (1, 2):
            raise InputError(
                "A Cylinder takes (low, high) for each variable but the periodic one: one or two pairs, "
                f"not {len(bounds)}. Four or more variables would not fit in memory."
            )
        self._store(
            bounds=tuple(checks.interval("A cylinder's bounds", pair) for pair in bounds),
            period=2 * np.pi if period is None else checks.positive("The period", period),
            axis=0 if axis is None else checks.whole("axis", axis, 0, len(bounds)),
            _stated={"period": period is not None, "axis": axis is not None},
        )


@dataclass(frozen=True, eq=False)
class Extrusion(Shape):
    """A domain for three variables: a ring in the first two, and a range of the third.

    Args:
        annulus: The ring.
        z: The range (low, high) of the third variable, in its unit. Its walls are `bottom` and `top`.

    Examples:
        >>> fp.Extrusion(fp.Annulus(fp.Circle(1.5), fp.Circle(0.5)), (-1, 1)).z
        (-1.0, 1.0)
    """

    annulus: Annulus
    z: tuple[float, float]

    def __post_init__(self) -> None:
        if not isinstance(self.annulus, Annulus):
            raise InputError(f"An Extrusion takes an Annulus first, not {quoted(self.annulus)}.")
        self._store(z=checks.interval("An extrusion's range", self.z))


@dataclass(frozen=True, eq=False)
class Torus(Shape):
    """A domain for three variables: a solid torus round the third axis. Its one wall is called `outer`.

    Args:
        major: The distance from that axis to the middle of the tube, in the variables' unit.
        minor: The radius of the tube.

    Examples:
        >>> fp.Torus(1, 0.5).minor
        0.5
    """

    major: float
    minor: float

    def __post_init__(self) -> None:
        self._store(major=checks.positive("major", self.major), minor=checks.positive("minor", self.minor))
        if self.minor >= self.major:
            raise InputError("The torus has no hole. Make its minor radius smaller than its major radius.")


Domain = Annulus | Box | Cylinder | Extrusion | Torus


def default_origin(domain: Domain) -> np.ndarray:
    """The point of phase zero, unless the user names another."""
    match domain:
        case Annulus():
            return midway_point(domain)
        case Box():
            return np.where(
                np.arange(len(domain.bounds)) == domain.axis, domain.landing, np.mean(domain.bounds, axis=1)
            )
        case Cylinder():
            return np.insert(np.mean(domain.bounds, axis=1), domain.axis, 0.0)
        case Extrusion():
            return np.append(midway_point(domain.annulus), np.mean(domain.z))
    return np.array([domain.major, 0.0, 0.0])


def is_stated(cylinder: Cylinder, option: Literal["period", "axis"]) -> bool:
    """Whether the user gave this option, and did not leave it to the model."""
    return cylinder._stated[option]
