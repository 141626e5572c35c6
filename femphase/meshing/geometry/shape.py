"""The base of all outlines and domains."""

from dataclasses import fields

import numpy as np


class Shape:
    """A frozen dataclass that compares by value, arrays included."""

    # What femphase was asked, if it chose this shape itself. It takes no part in comparisons.
    _search: object = None

    def _store(self, **values: object) -> None:
        vars(self).update(values)

    def __eq__(self, other: object) -> bool:
        names = [field.name for field in fields(self)]  # type: ignore[arg-type]
        return type(self) is type(other) and all(
            np.array_equal(getattr(self, name), getattr(other, name)) for name in names
        )

    def __hash__(self) -> int:
        return hash(type(self))


def mark_as_chosen(shape: Shape, search: object) -> None:
    shape._store(_search=search)  # noqa: SLF001


def search_behind(shape: object) -> object:
    return shape._search if isinstance(shape, Shape) else None  # noqa: SLF001
