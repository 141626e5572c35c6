"""What a user asks of a solve, whichever method makes it."""

from dataclasses import dataclass

import numpy as np

from femphase.runtime import checks, limits
from femphase.runtime.errors import InputError


@dataclass(frozen=True)
class Options:
    """The solver's options; None stands for the default."""

    tol: float | None = None
    order: int | None = None
    max_dofs: int | None = None
    origin: tuple[float, ...] | str | None = None
    method: str | None = None
    seed: int | None = None
    assembly: str | None = None
    turn: str | None = None

    def checked(self, dim: int) -> "Options":
        if self.tol is not None and checks.positive("tol", self.tol) >= 1:
            raise InputError(f"tol is a relative error, so it must be below 1, not {self.tol}. Try 1e-4.")
        return Options(
            None if self.tol is None else float(self.tol),
            None if self.order is None else checks.whole("order", self.order, 1, limits.ORDER),
            None if self.max_dofs is None else checks.whole("max_dofs", self.max_dofs, 1),
            None if self.origin is None else _checked_origin(self.origin, dim),
            None if self.method is None else checks.choice("method", self.method, ("mesh", "cycle", "paths")),
            None if self.seed is None else checks.whole("seed", self.seed, 0),
            None if self.assembly is None else checks.choice("assembly", self.assembly, ("batched", "plain")),
            self.turn,
        )

    @property
    def origin_state(self) -> np.ndarray | None:
        """A landmark is found only once there is a phase."""
        return None if self.origin is None or isinstance(self.origin, str) else np.array(self.origin)

    def tolerance(self, dim: int) -> float:
        return self.tol or (1e-4 if dim <= 2 and self.method != "paths" else 1e-3)


def _checked_origin(origin: object, dim: int) -> tuple[float, ...] | str:
    if isinstance(origin, str):
        return checks.choice("origin", origin, ("peak", "trough", "rise", "fall"))
    return checks.point("origin", origin, dim)
