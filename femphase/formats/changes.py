"""What the user asks for beyond a model's file."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from femphase.model.reactions.sizes import SystemSize
from femphase.runtime.errors import InputError


class Changes(NamedTuple):
    """As in `read_problem`."""

    parameters: Mapping[str, Any]
    noise: Mapping[str, Any]
    freeze: Mapping[str, Any]
    calculus: str | None
    coordinates: str | None
    system_size: SystemSize | None = None
    forcing_period: float | str | None = None

    def require_plain_reactions(self) -> None:
        if self.calculus not in (None, "ito") or self.coordinates not in (None, "cartesian"):
            raise InputError(
                "Reactions are in Ito's sense, and Cartesian. Leave out calculus and coordinates."
            )

    def require_no_size(self) -> None:
        if self.system_size is not None:
            raise InputError("Only reactions have a system size, and this model has equations. Leave it out.")
