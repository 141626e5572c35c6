"""What a user may say to steer the search for a domain."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from femphase.meshing.geometry.outlines import Outline, curve_of
from femphase.meshing.geometry.shape import mark_as_chosen, search_behind
from femphase.meshing.geometry.solids import Domain
from femphase.model.model import Model, axes_of
from femphase.runtime import checks
from femphase.runtime.errors import InputError, quoted

State = Sequence[float] | Mapping[str, float]
Bounds = Mapping[str, Sequence[float | None]]
HINT_KEYS = ("initial", "bounds", "hole")


@dataclass(frozen=True)
class Hints:
    """Once checked, a whole state is a tuple, and only an `initial` with gaps stays a table."""

    initial: State | None = None
    bounds: Bounds | None = None
    hole: State | None = None

    def checked(self, model: Model) -> "Hints":
        initial = None if self.initial is None else _state("initial", self.initial, model.variables)
        hole = None if self.hole is None else _state("hole", self.hole, axes_of(model)[:2])
        if isinstance(hole, Mapping):
            raise InputError(f"The hole needs a value for both {' and '.join(axes_of(model)[:2])}.")
        given = checks.table("bounds", {} if self.bounds is None else self.bounds, axes_of(model))
        hints = Hints(
            initial or None, {name: _range(name, pair) for name, pair in given.items()} or None, hole
        )
        low, high = hints.box(model)[:, :2]
        if hole is not None and not ((low < hole) & (hole < high)).all():
            raise InputError(f"The hole {checks.format_point(hole)} lies outside the bounds. Move it inside.")
        return hints

    def require_use(self, domain: object) -> None:
        if self.bounds is not None and domain is not None:
            raise InputError(
                "«bounds» limits an automatic domain, but a domain is given. Leave one of them out."
            )
        if self.hole is not None and not isinstance(domain, Outline | None):
            raise InputError(
                "«hole» places an automatic hole, but the domain has its own. Leave one of them out."
            )

    def box(self, model: Model) -> np.ndarray:
        """The lowest and the highest corner (2, dim) that the bounds allow."""
        return np.array(
            [(self.bounds or {}).get(name, (-np.inf, np.inf)) for name in axes_of(model)], float
        ).T


@dataclass(frozen=True)
class Search:
    """All that the user gave toward a domain that femphase chose."""

    outline: Outline | None
    hints: Hints

    def limits(self, model: Model) -> np.ndarray:
        """The lowest and the highest corner (2, dim) of where to look."""
        if self.outline is None:
            return self.hints.box(model)
        return np.array(
            [curve_of(self.outline).samples.min(axis=0), curve_of(self.outline).samples.max(axis=0)]
        )


def _state(option: str, value: object, names: Sequence[str]) -> tuple[float, ...] | dict[str, float]:
    if not isinstance(value, Mapping):
        return checks.point(option, value, len(names))
    given = {x: checks.finite(f"{x} in {option}", v) for x, v in checks.table(option, value, names).items()}
    return tuple(given[name] for name in names) if len(given) == len(names) else given


def _range(name: str, pair: object) -> tuple[float, float]:
    if isinstance(pair, list | tuple | np.ndarray) and len(pair) == 2:
        ends = [open_end if end is None else end for end, open_end in zip(pair, (-math.inf, math.inf))]
        low, high = checks.numbers(f"The bounds of {name}", ends).tolist()
        if low < high:
            return low, high
    raise InputError(f"The bounds of {name} must be a low and a higher number, not {quoted(pair)}.")


def remember_search(domain: Domain | Outline, search: Search) -> None:
    """Mark a domain as femphase's own choice, so that a sweep can choose it again."""
    mark_as_chosen(domain, search)


def search_of(domain: object) -> Search | None:
    search = search_behind(domain)
    return search if isinstance(search, Search) else None
