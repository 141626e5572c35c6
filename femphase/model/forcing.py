"""Adding a periodic input to a model."""

import re
from collections.abc import Mapping
from typing import Any

from femphase.model.parser import NAME
from femphase.model.spellings import unused_name
from femphase.model.time_course import TIME
from femphase.runtime.errors import InputError

# The arguments of a model that hold expressions, but for its events.
_WITH_EXPRESSIONS = ("drift", "noise", "definitions", "threshold", "reset", "copies")


def declared_names(arguments: Mapping[str, Any]) -> set[str]:
    return {*arguments["variables"], *arguments["parameters"], *arguments["definitions"]}


def with_inputs(arguments: dict[str, Any], period: object, inputs: Mapping[str, object]) -> dict[str, Any]:
    """A model's arguments, in which each of these parameters has its input added wherever it is used."""
    require_room_for_time(arguments)
    sums = {name: unused_name(f"{name}_forced", declared_names(arguments)) for name in inputs}

    def renamed(entry: Any) -> Any:
        if isinstance(entry, str):
            return re.sub(rf"(?<![\w.]){NAME}(?!\w|\s*\()", lambda found: sums.get(found[0], found[0]), entry)
        if isinstance(entry, Mapping):
            return {key: renamed(value) for key, value in entry.items()}
        return [renamed(one) for one in entry] if isinstance(entry, list | tuple) else entry

    changed = {key: renamed(arguments[key]) for key in (*_WITH_EXPRESSIONS, "events") if key in arguments}
    changed["definitions"] |= {sums[name]: f"{name} + ({text})" for name, text in inputs.items()}
    return arguments | changed | {"forcing_period": period}


def require_room_for_time(arguments: Mapping[str, Any]) -> None:
    if callable(arguments["drift"]) or callable(arguments["noise"]):
        raise InputError(
            "A model that depends on the time needs expressions, and no functions. Type it as text."
        )
    if TIME in declared_names(arguments):
        raise InputError("The model has a t of its own, so t cannot be the time. Rename it.")
