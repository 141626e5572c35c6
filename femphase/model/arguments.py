"""A model's arguments, checked and brought to one form."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import Any

import numpy as np

from femphase.model.parser import NAME
from femphase.model.spellings import from_sympy, is_sympy, matching
from femphase.runtime import checks, limits
from femphase.runtime.errors import InputError, quoted


def plain(value: Any) -> Any:
    """With SymPy's objects as text, and arrays as lists."""
    if is_sympy(value) and hasattr(value, "tolist"):
        value = [row[0] for row in value.tolist()] if value.shape[1:] == (1,) else value.tolist()
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {plain(key): plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    return from_sympy(value) if is_sympy(value) else value


def drift_by_variable(drift: Any, variables: Any, coordinates: str) -> tuple[Any, Any]:
    """A list of expressions goes with `variables`; and a polar model may write θ for theta."""
    if isinstance(drift, list):
        if not isinstance(variables, list) or len(variables) != len(drift):
            raise InputError(
                'Name the variables of the drift, as in {"x": "y", "y": "-x"}, or list them in variables.'
            )
        drift = dict(zip(map(str, variables), drift))
    if coordinates == "polar" and isinstance(drift, dict):
        drift = {matching(str(name), ["theta"]): entry for name, entry in drift.items()}
    if coordinates == "polar" and isinstance(variables, list):
        variables = [matching(str(name), ["theta"]) for name in variables]
    return drift, variables


def noise_by_variable(noise: Any, names: tuple[str, ...]) -> Any:
    if isinstance(noise, dict):
        return {matching(str(name), names): row for name, row in noise.items()}
    if isinstance(noise, list) and len(noise) != len(names):
        raise InputError(
            f"The noise lists {len(noise)} entries for {len(names)} variables. Give one strength, or one row "
            f"of g, for each; or name those that have noise, as in {{{names[0]!r}: 0.3}}."
        )
    return dict(zip(names, noise)) if isinstance(noise, list) else noise


def entries(value: Any) -> Iterator[Any]:
    """All that nested tables and lists hold."""
    if isinstance(value, Mapping | list | tuple):
        for entry in value.values() if isinstance(value, Mapping) else value:
            yield from entries(entry)
    else:
        yield value


def frozen(value: Any) -> Any:
    if isinstance(value, Mapping):
        return MappingProxyType({key: frozen(entry) for key, entry in value.items()})
    return tuple(value) if isinstance(value, list) else value


def variable_names(drift: object, variables: Sequence[str] | None, coordinates: str) -> tuple[str, ...]:
    if variables is not None and not (
        isinstance(variables, list | tuple) and all(isinstance(name, str) for name in variables)
    ):
        raise InputError(f"variables must be a list of names, not {quoted(variables)}.")
    if callable(drift):
        names = tuple(variables or (("r", "theta") if coordinates == "polar" else ("x", "y")))
    else:
        names = tuple(checks.table("The drift, unless it is a function,", drift))
        if variables is not None and tuple(variables) != names:
            raise InputError(f"variables must match the drift's keys, {names}, or be left out.")
    if not names:
        require_room_to_turn(names, has_events=False)
    if len(names) > limits.VARIABLES:
        raise InputError(
            f"The model has {len(names)} variables; the limit is {limits.VARIABLES}. Hold the slowest fixed, "
            "as parameters."
        )
    if coordinates == "polar" and set(names) != {"r", "theta"}:
        raise InputError(f"A polar model has the variables r and theta, not {', '.join(names)}. Rename them.")
    return names


def require_room_to_turn(names: tuple[str, ...], has_events: bool) -> None:
    if len(names) < 2 - has_events:
        raise InputError(
            f"The model has {len(names)} variable(s), so it cannot turn. Give it two or three, or more; or "
            "a threshold."
        )


def declared_periods(given: object, names: tuple[str, ...], coordinates: str) -> Mapping[str, float]:
    periods = checks.table("periodic", given, names)
    if periods and coordinates == "polar":
        raise InputError("A polar model's theta is periodic already. Leave periodic out.")
    return MappingProxyType({x: checks.positive(f"The period of {x}", value) for x, value in periods.items()})


def source_labels(given: object, count: int | None) -> tuple[str, ...]:
    """`count` is not known for noise that is a function."""
    labels = () if given is None else given
    if not isinstance(labels, list | tuple) or not all(isinstance(label, str) for label in labels):
        raise InputError(f"sources must be a list of names, not {quoted(given)}.")
    if len(set(labels)) < len(labels) or labels and count not in (None, len(labels)):
        raise InputError("sources needs one name for each noise source, and no two alike.")
    return tuple(labels)


def require_distinct(names: list[str]) -> None:
    seen = set()
    for name in names:
        if not re.fullmatch(NAME, name):
            raise InputError(f"{quoted(name)} is not a name. Use letters, digits and _, with no digit first.")
        if name in seen:
            raise InputError(
                f"{name!r} stands twice among variables, parameters and definitions. Rename one."
            )
        seen.add(name)
