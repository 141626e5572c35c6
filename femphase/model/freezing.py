"""Holding variables fixed: each loses its equation, and becomes a parameter."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from femphase.model.events import listed_events, plain_events
from femphase.model.functions import keywords
from femphase.model.reset import assignments
from femphase.runtime import checks


def frozen_arguments(table: dict[str, Any], freeze: Mapping[str, Any]) -> dict[str, Any]:
    """A model's arguments, with each of these variables or definitions turned into a parameter."""
    if not freeze or "drift" not in table:
        return table
    definitions, parameters = (checks.table(key, table.get(key, {})) for key in ("definitions", "parameters"))
    names = list(table["variables"] if callable(table["drift"]) else checks.table("drift", table["drift"]))
    for name in freeze:
        checks.choice("name to freeze:", name, [*names, *definitions, *parameters, "t"])
    frozen = table | {"parameters": parameters | dict(freeze)}
    for key in ("drift", "noise", "definitions", "periodic", "copies"):
        if isinstance(table.get(key), dict):
            frozen[key] = {name: value for name, value in table[key].items() if name not in freeze}
        elif callable(table.get(key)):
            frozen[key] = _WithSomeHeld(
                table[key], tuple(names), tuple(name for name in names if name in freeze)
            )
    # A list of the variables, or of their noise, is in the order of the drift.
    for key in ("variables", "noise"):
        if isinstance(table.get(key), list | tuple) and len(table[key]) == len(names):
            frozen[key] = [entry for name, entry in zip(names, table[key]) if name not in freeze]
    if table.get("sources") and (owners := _owners_of_sources(table.get("noise"), names)):
        frozen["sources"] = [label for name, label in zip(owners, table["sources"]) if name not in freeze]
    if table.get("events"):
        events = plain_events(listed_events(table["events"], [*names, *freeze]))
        for event in events:
            event[1] = {name: value for name, value in event[1].items() if name not in freeze}
        frozen["events"] = [event for event in events if event[1]]
    if isinstance(table.get("reset"), dict | str) and table["reset"]:
        jumps = assignments(table["reset"], [*names, *freeze])
        frozen["reset"] = {name: value for name, value in jumps.items() if name not in freeze}
        if not frozen["reset"]:  # An event that changes nothing is no event.
            return {
                key: value for key, value in frozen.items() if key not in ("threshold", "reset", "refractory")
            }
    return frozen


def _owners_of_sources(noise: Any, names: list[str]) -> list[str]:
    """The variables that have a source each. There are none if the noise is given as rows."""
    by_name = dict(zip(names, noise)) if isinstance(noise, list) else noise
    if not isinstance(by_name, dict):
        return [] if callable(noise) else names
    return [name for name in names if name in by_name and not isinstance(by_name[name], list | tuple)]


@dataclass(frozen=True)
class _WithSomeHeld:
    """A drift or a noise as a function of the free variables. The held ones come among the parameters."""

    function: Callable[..., Any]
    names: tuple[str, ...]
    held: tuple[str, ...]

    def __call__(self, /, *free: Any, **parameters: float) -> list[Any]:
        given = iter(free)
        state = [
            parameters.pop(name) + 0 * free[0] if name in self.held else next(given) for name in self.names
        ]
        rows = self.function(*state, **keywords(self.function, len(state), parameters))
        return [row for name, row in zip(self.names, rows, strict=True) if name not in self.held]


def frozen_options(options: dict[str, Any], declared: list[str], frozen: set[str]) -> dict[str, Any]:
    """The options of a solve, less what they say of the variables that have become parameters."""
    kept = {key: value for key, value in options.items() if key != "turn" or str(value) not in frozen}
    for key in ("initial", "origin", "bounds"):
        given = options.get(key)
        if isinstance(given, dict):
            kept[key] = {name: value for name, value in given.items() if name not in frozen}
        elif isinstance(given, list | tuple) and len(given) == len(declared):
            kept[key] = [value for name, value in zip(declared, given) if name not in frozen]
    return kept
