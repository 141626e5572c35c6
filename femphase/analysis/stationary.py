"""The stationary state, refined only when it is first asked for."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from femphase.fem.adaptivity.density import resolve_density, would_use_more
from femphase.fem.density import Density, current_at, current_of, describe_separation
from femphase.fem.field import Field
from femphase.fem.sampling import Samples
from femphase.fem.stream import stream_function
from femphase.fem.wall_contact import wall_probabilities
from femphase.meshing import simplex
from femphase.model.model import Model, sde_of
from femphase.post.streamlines import typical_loops
from femphase.runtime.errors import warn

# The misplaced probability up to which the outer streamlines are free of ripples.
_FAIR = 0.15


def _sampled(field: Field, at: Samples) -> np.ndarray:
    return field.values[:, at.cells] @ simplex.basis(field.degree, at.points)


class StoredState(NamedTuple):
    density: Density
    current: Field
    walls: dict[str, float]


class StationaryState:
    def __init__(
        self,
        model: Model,
        first: Callable[[], Density],
        tol: float,
        max_dofs: int,
        stored: StoredState | None = None,
    ) -> None:
        self._model, self._first, self._tol, self._max_dofs = model, first, tol, max_dofs
        self._stored, self._refined = stored, None if stored is None else stored.density

    @classmethod
    def loaded(cls, model: Model, stored: StoredState) -> "StationaryState":
        return cls(model, partial(replace, stored.density), 0.0, 0, stored)

    @cached_property
    def first(self) -> Density:
        """The density that came with the phase or the spectrum."""
        return self._first()

    @property
    def density(self) -> Density:
        if self._refined is None:
            self._refined = resolve_density(self.first, sde_of(self._model), self._tol, self._max_dofs)
        return self._refined

    @cached_property
    def current(self) -> Field:
        return self._stored.current if self._stored else current_of(self.density.field, sde_of(self._model))

    @cached_property
    def loops(self) -> list[np.ndarray]:
        """The median streamline of the current, then those that hold 90% of the turns between them.

        They come from the best density at hand, since a picture should not wait for its refinement.
        A rough one shows only the median, and needs smoothing for that.
        """
        density = self._refined or self.first
        is_fair = density.error < _FAIR
        current = partial(_sampled, self.current) if self._stored else partial(current_at, density.field)
        stream = stream_function(
            density.field.mesh,
            max(4, density.field.degree - 1) if is_fair else 2,
            sde_of(self._model),
            current,
            density.field.degree,
        )
        return typical_loops(stream, (0.5, 0.05, 0.95) if is_fair else (0.5,))

    @cached_property
    def walls(self) -> dict[str, float]:
        return (
            self._stored.walls
            if self._stored
            else wall_probabilities(self.density.field, sde_of(self._model))
        )

    def warn_if_unresolved(self) -> None:
        density = self.density
        if density.separate is not None:
            warn(describe_separation(density.separate))
        if density.resolved or density.separate is not None:
            return
        faults = [f"about {min(density.error, 1):.0%} of the probability is misplaced"] * (
            density.error >= 0.01
        )
        faults += [f"it dips below zero by {density.dip:.1%} of its peak (shown as 0)"] * (
            density.dip >= 0.001
        )
        is_held_back = self._stored is None and would_use_more(self._max_dofs, density.field.mesh.dim)
        remedy = "A larger «max_dofs»" if is_held_back else "More noise or a narrower domain"
        warn(
            f"The density is not resolved: {', and '.join(faults)}. Do not rely on it or on the current; "
            f"the other results have their own error estimates. {remedy} helps."
        )
