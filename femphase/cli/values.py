"""The values of the flags that name parameters or variables."""

import re
from collections.abc import Iterable

import numpy as np

from femphase.model.parser import parse
from femphase.model.scope import Scope
from femphase.model.spellings import respelled
from femphase.runtime import checks, limits
from femphase.runtime.errors import InputError, located, quoted


def assignments(flag: str, items: list[str]) -> dict[str, str]:
    found: dict[str, str] = {}
    for item in items:
        name, equals, value = (part.strip() for part in item.partition("="))
        if not (name and equals and value):
            raise InputError(f"{flag} takes NAME=VALUE, not {quoted(item)}.")
        if re.search(r",\s*\w+\s*=(?!=)", value):
            raise InputError(f"{flag} takes one NAME=VALUE. Repeat {flag} for each name in {quoted(item)}.")
        if name in found:
            raise InputError(f"{flag} names {name} twice. Keep one.")
        found[name] = value
    return found


def listed(flag: str, items: list[str], names: Iterable[str]) -> dict[str, str]:
    """The assignments of a flag that takes several, as in v=-20,n=0.3, under the model's own spellings."""
    spelling = {name.lower(): name for name in names} | {name: name for name in names}
    given = assignments(flag, [part for item in items for part in re.split(r",(?=\s*\w+\s*=)", item)])
    return {spelling.get(name) or spelling.get(name.lower(), name): text for name, text in given.items()}


def state(flag: str, items: list[str], names: Iterable[str]) -> dict[str, float]:
    return {name: constant(f"{flag} {name}", text) for name, text in listed(flag, items, names).items()}


def ranges(items: list[str], names: Iterable[str]) -> dict[str, list[float | None]]:
    """Of --bounds. An end that is left out stays open."""
    found = {}
    for name, text in listed("--bounds", items, names).items():
        if text.count(":") != 1:
            raise InputError(
                f"--bounds takes NAME=LOW:HIGH, such as {name}=0:1 or {name}=0:, not {quoted(text)}."
            )
        found[name] = [constant(f"--bounds {name}", end) if end.strip() else None for end in text.split(":")]
    return found


def constant(place: str, text: str) -> float:
    """A number, or an expression of numbers such as pi/2."""
    with located(place):
        return Scope([]).resolve(parse(respelled(text))).value


def grid_values(place: str, text: str) -> np.ndarray:
    if ":" not in text:
        return np.array([constant(place, part) for part in text.split(",")])
    if not (match := re.fullmatch(r"([^:]+):([^:]+):(log|lin)?([0-9]{1,9})", text.replace(" ", ""))):
        raise InputError(
            f"{place}: {quoted(text)} is not FIRST:LAST:COUNT or FIRST:LAST:logCOUNT, such as "
            "0.001:0.1:log20."
        )
    first, last = constant(place, match[1]), constant(place, match[2])
    count = checks.whole(f"The count in {place}", int(match[4]), 1, limits.SWEEP_POINTS)
    if match[3] == "log" and np.sign(first) * np.sign(last) <= 0:
        raise InputError(f"{place}: logarithmic steps need ends of one sign, and not zero.")
    values = (np.geomspace if match[3] == "log" else np.linspace)(first, last, count)
    # Rounded, so that a finer grid finds the points of a coarser one in the store.
    return np.array([float(f"{value:.14g}") for value in values])
