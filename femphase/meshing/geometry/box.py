"""The domain of an integrate-and-fire model."""

from dataclasses import dataclass

from femphase.meshing.geometry.shape import Shape
from femphase.runtime import checks
from femphase.runtime.errors import InputError


@dataclass(frozen=True, eq=False)
class Box(Shape):
    """(low, high) for each variable. The side at the threshold is the wall `outer`; the others reflect.

    `axis` and `sense` say which side that is, and `landing` where that variable is reset to. The density
    has a kink there, so a mesh has edges along it.
    """

    bounds: tuple[tuple[float, float], ...]
    axis: int
    sense: int
    landing: float

    def __post_init__(self) -> None:
        bounds = tuple(checks.interval("A box's bounds", pair) for pair in self.bounds)
        if not 1 <= len(bounds) <= 3 or self.sense not in (1, -1):
            raise InputError("A box has one to three pairs of bounds, and a sense of 1 or -1.")
        axis = checks.whole("axis", self.axis, 0, len(bounds) - 1)
        self._store(bounds=bounds, axis=axis, landing=checks.finite("landing", self.landing))
        if not bounds[axis][0] <= self.landing <= bounds[axis][1]:
            raise InputError("The reset lands outside the box. Widen its bounds.")
