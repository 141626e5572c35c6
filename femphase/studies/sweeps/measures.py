"""The columns that a user's own function adds to a sweep."""

import hashlib
import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from types import CodeType
from typing import Any

import numpy as np

from femphase.runtime.errors import InputError, quoted
from femphase.solving.results.solution import Solution

# Keys of a row: the numbers by name, a digest of the function's code, and what went wrong with it.
MEASURES, MEASURED_BY, MISHAP = "measures", "measured_by", "mishap"
_EXAMPLE = "such as lambda solution: {'frequency': 1 / solution.period}"


@dataclass(frozen=True)
class Measure:
    function: Callable[[Solution], Mapping[str, float]]
    taken: Collection[str]  # the names of the other columns

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise InputError(f"measure must be a function from a Solution to a dict of numbers, {_EXAMPLE}.")

    @property
    def digest(self) -> str:
        code = getattr(self.function, "__code__", None)
        return hashlib.sha256(repr(_content(code)).encode()).hexdigest()[:24]

    def of(self, solution: Solution) -> dict[str, Any]:
        """Entries for a row. A function that fails does not cost the point its other results."""
        try:
            returned = self.function(solution)
        except MemoryError:
            raise
        except Exception as error:
            return {MISHAP: f"measure raised {type(error).__name__}: {quoted(error, 300)}"}
        if fault := self._fault(returned):
            return {MISHAP: fault}
        return {MEASURES: {name: float(value) for name, value in returned.items()}, MEASURED_BY: self.digest}

    def _fault(self, returned: Any) -> str:
        if not isinstance(returned, Mapping) or not all(isinstance(name, str) for name in returned):
            return f"measure must return a dict from names to numbers, {_EXAMPLE}."
        for name, value in returned.items():
            if name in self.taken:
                return f"measure returns {quoted(name)}, which is already a column. Give it another name."
            is_array = isinstance(value, np.ndarray | np.generic)
            if not (
                value.ndim == 0 and value.dtype.kind in "biuf" if is_array else isinstance(value, int | float)
            ):
                return f"measure must return one real number for {quoted(name)}. Give each its own name."
        return ""

    def made(self, row: Mapping[str, Any]) -> bool:
        """Whether a stored row holds what a function of this code gave."""
        return row.get(MEASURED_BY) == self.digest and isinstance(row.get(MEASURES), dict)


def have_same_measures(one: Mapping[str, Any], other: Mapping[str, Any]) -> bool:
    """A store holds None for what is not finite."""
    a, b = one[MEASURES], other.get(MEASURES, {})

    def finite(values: Mapping[str, Any]) -> list[float]:
        return [x if isinstance(x, int | float) and math.isfinite(x) else math.nan for x in values.values()]

    return list(a) == list(b) and np.allclose(finite(a), finite(b), 1e-6, 0, equal_nan=True)


def _content(code: Any) -> Any:
    """What a function does, without where it was typed."""
    if isinstance(code, CodeType):
        return code.co_code, code.co_names, [_content(constant) for constant in code.co_consts]
    return sorted(map(repr, code)) if isinstance(code, frozenset) else code
