"""A closed curve as the other layers see it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely

from femphase.meshing.geometry.frame import Frame

# Empirical. A polygon with this many sides is within about 1e-6 radii of its circle.
SAMPLES = 2048


@dataclass(frozen=True, eq=False)
class Curve:
    """Run through counterclockwise as a parameter goes from 0 to 1."""

    at: Callable[[np.ndarray], np.ndarray]  # points (..., 2) at parameters, taken modulo 1
    corners: np.ndarray  # parameters at which a mesh must have a vertex
    joints: np.ndarray  # parameters between which the curve is analytic: the best places for a vertex
    center: tuple[float, ...] | None

    @cached_property
    def parameters(self) -> np.ndarray:
        """Close enough that the polygon through them stands for the curve."""
        return np.union1d(np.arange(SAMPLES) / SAMPLES, self.joints)

    @cached_property
    def samples(self) -> np.ndarray:
        return self.at(self.parameters)

    @cached_property
    def frame(self) -> Frame:
        return Frame.around(self.samples)

    @cached_property
    def middle(self) -> np.ndarray:
        """The stated centre, or else a point inside."""
        if self.center is not None:
            return np.array(self.center)
        return self.frame.to_world(middle_of(self.frame.to_local(self.samples)))


def middle_of(ring: np.ndarray | shapely.LinearRing) -> np.ndarray:
    """The centroid of a closed line, or another inner point if that lies outside it."""
    region = shapely.Polygon(ring)
    return np.array(
        (region.centroid if region.contains(region.centroid) else region.representative_point()).coords[0]
    )
