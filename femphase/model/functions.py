"""Users' NumPy functions, called with checks on what they return."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from femphase.model.spellings import matching
from femphase.runtime.errors import FemphaseError, InputError

_HOW_TO_WRITE = (
    "A function gets one array for each variable, and no time. In place of SciPy's f(t, y) or sdeint's "
    "f(y, t), write f(x, y) and use x and y, not y[0] and y[1]; or wrap yours, as in "
    "lambda x, y: f(0, np.array([x, y]))."
)


@dataclass(frozen=True)
class MissingFunction:
    """Stands in for a Python function that an archive could not hold."""

    role: str

    def __call__(self, *_: Any) -> NoReturn:
        raise InputError(
            f"The {self.role} was a Python function, which an archive cannot hold, so it is missing. "
            "The saved fields work; for anything else, build the problem again with its functions."
        )


def _arguments(function: Callable[..., Any]) -> list[inspect.Parameter]:
    try:
        return list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        return []


def require_order(function: Callable[..., Any], variables: tuple[str, ...]) -> None:
    """Coordinates go by position, so the variables' own names in another order would be swapped."""
    given = tuple(argument.name for argument in _arguments(function)[: len(variables)])
    if given != variables and set(given) == set(variables):
        raise InputError(
            f"A function of the model takes ({', '.join(given)}), but the variables are in the order "
            f"({', '.join(variables)}). Reorder its arguments, or the variables."
        )


def keywords(function: Callable[..., Any], dim: int, parameters: Mapping[str, float]) -> dict[str, float]:
    """The parameters that the function names after its coordinates."""
    named = _arguments(function)
    if any(argument.kind is argument.VAR_KEYWORD for argument in named):
        return dict(parameters)
    extra = [a for k, a in enumerate(named) if k >= dim or a.kind is a.KEYWORD_ONLY]
    declared = {a.name: matching(a.name, parameters) for a in extra}
    return {argument: parameters[name] for argument, name in declared.items() if name in parameters}


def require_elementwise(role: str, field: Callable[[np.ndarray], np.ndarray], points: np.ndarray) -> None:
    """A value may depend neither on the other points (dim, n) that come with it, nor on their order."""
    chosen = np.arange(points.shape[1])[:0:-1][:5]
    with np.errstate(all="ignore"):
        whole, few = field(points), field(points[:, chosen])
    if whole.shape[:-1] != few.shape[:-1]:
        raise InputError(
            f"The {role} must return one row of g per variable, with one entry for each source, as in "
            "[[x, 0], [0, y]]. It returned an array in place of a row."
        )
    largest = np.abs(np.nan_to_num(whole, posinf=0, neginf=0)).max()
    if not np.allclose(whole[..., chosen], few, 1e-6, 1e-9 * largest, equal_nan=True):
        raise InputError(
            f"The {role} at one point depends on which others are evaluated with it. Functions must work "
            f"element by element: np.hypot, not np.linalg.norm; np.maximum, not np.max. {_HOW_TO_WRITE}"
        )


@dataclass(frozen=True)
class ArrayFunction:
    """Maps points (dim, ...) to the drift (dim, ...) or, with `rows`, to the noise (dim, sources, ...)."""

    function: Callable[..., Any]
    parameters: Mapping[str, float]
    rows: bool
    order: Sequence[int]

    def __call__(self, points: np.ndarray) -> np.ndarray:
        flat = points.reshape(len(points), -1)[list(self.order)]
        role, form = (
            ("noise", "one row of g per variable") if self.rows else ("drift", "one array per variable")
        )

        def spread(entry: Any) -> np.ndarray:
            return np.broadcast_to(np.asarray(entry).astype(float, casting="same_kind"), flat.shape[1:])

        try:
            result = self.function(*flat, **self.parameters)
        except FemphaseError:
            raise
        except Exception as error:
            raise InputError(
                f"The {role} function raised {type(error).__name__}: {error}. "
                f"It must take {len(points)} NumPy arrays and return {form}. {_HOW_TO_WRITE}"
            ) from error
        try:
            values = np.array([[spread(g) for g in row] if self.rows else spread(row) for row in result])
            # A row that is one array over the points would pass for as many noise sources.
            if len(values) != len(points) or self.rows and values.shape[1] == flat.shape[1] > 64:
                raise ValueError("wrong length")
        except (TypeError, ValueError):
            example = "[[g11, g12], [g21, g22]]" if self.rows else "(fx, fy)"
            raise InputError(
                f"The {role} function must return {form}, such as {example}. {_HOW_TO_WRITE}"
            ) from None
        return values[list(self.order)].reshape(*values.shape[:-1], *points.shape[1:])
