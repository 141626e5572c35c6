"""Events: when a condition on the state turns true, some variables get new values."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from femphase.model.arguments import frozen
from femphase.model.expression import STEPS, ZERO, Node, apply, ordered, substituted, symbol, symbols
from femphase.model.reset import assignments
from femphase.runtime import checks
from femphase.runtime.errors import InputError, quoted

Graph = Callable[[str, object], Node]
# Each option's default.
OPTIONS = {"at_start": False, "early_values": False, "persistent": True}
_EXAMPLE = 'as in events=[("a + b > 3", {"m": "m/2"})]'


@dataclass(frozen=True, eq=False)
class Event:
    """Events that are due at one moment take place in their order, and each may set off others."""

    condition: Node  # 1 or 0
    changes: Mapping[int, Node]  # by axis; all use the state from before the event
    refractory: Node = ZERO
    at_start: bool = False  # it takes place if its condition holds in the first state
    early_values: bool = False  # its changes use the state in which it fell due, and not that of its turn
    persistent: bool = True  # it stays due if an earlier event makes its condition false again
    is_threshold: bool = False  # states in which the condition holds are not the model's

    @property
    def roots(self) -> list[Node]:
        return [self.condition, self.refractory, *self.changes.values()]

    @property
    def options(self) -> dict[str, bool]:
        return {name: getattr(self, name) for name in OPTIONS}

    def substituted(self, values: Mapping[Node, Node]) -> Event:
        condition, refractory, *changes = substituted(self.roots, values)
        changed = dict(zip(self.changes, changes))
        return replace(self, condition=condition, refractory=refractory, changes=changed)


def switches_in(roots: Sequence[Node], names: Sequence[str]) -> list[Node]:
    """The comparisons and floors that depend on the state, each after those within it."""
    return [node for node in ordered(roots) if node.op in STEPS and symbols([node]) & set(names)]


def gap_of(switch: Node) -> Node:
    """What is constant on the surface where a switch changes. A comparison holds where it is positive."""
    return switch.args[0] if switch.op == "floor" else switch.args[1] - switch.args[0]


def traces_of(events: Sequence[Event], names: Sequence[str]) -> list[Node]:
    """All that the events make of a state: how far it is from each surface, and how far each moves it."""
    switches = switches_in([event.condition for event in events], names)
    moves = [new - symbol(names[axis]) for event in events for axis, new in event.changes.items()]
    return [gap_of(switch) for switch in switches if switch.op != "floor"] + moves


def listed_events(given: object, names: Sequence[str]) -> tuple[tuple[Any, ...], ...]:
    """Each as (condition, changes), and with its options after those if it has any."""
    if not isinstance(given, list | tuple):
        raise InputError(f"events must be a list of pairs, {_EXAMPLE}, not {quoted(given)}.")
    return tuple(_listed_event(entry, names) for entry in given)


def _listed_event(entry: object, names: Sequence[str]) -> tuple[Any, ...]:
    if isinstance(entry, Mapping):
        table = checks.table("An event", entry, ("condition", "changes", *OPTIONS))
        entry = [table.pop("condition", None), table.pop("changes", None), table]
    if not (isinstance(entry, list | tuple) and len(entry) in (2, 3) and isinstance(entry[0], str)):
        raise InputError(f"An event is a condition and its changes, {_EXAMPLE}, not {quoted(entry)}.")
    changes = assignments(entry[1], names, f"The changes of the event {quoted(entry[0])}")
    options = checks.table("An event's options", entry[2] if len(entry) == 3 else {}, OPTIONS)
    for name, value in options.items():
        if not isinstance(value, bool):
            raise InputError(f"An event's {name} must be true or false, not {quoted(value)}.")
    options = {name: value for name, value in options.items() if value != OPTIONS[name]}
    return (entry[0], frozen(changes), frozen(options))[: 3 if options else 2]


def plain_events(events: Sequence[tuple[Any, ...]]) -> list[list[Any]]:
    return [[condition, *map(dict, tables)] for condition, *tables in events]


def event_graphs(
    graph: Graph,
    names: Sequence[str],
    condition: str,
    changes: Mapping[str, object],
    options: Mapping[str, bool] | None = None,
) -> Event:
    role = f"event {quoted(condition)}"
    test = _as_condition(graph(f"condition of the {role}", condition), f"condition of the {role}")
    return Event(test, _changes(graph, names, changes, f"{{}} in the {role}"), ZERO, **(options or {}))


def threshold_graphs(
    graph: Graph, names: Sequence[str], threshold: object, reset: Mapping[str, object], refractory: object
) -> Event:
    if not isinstance(threshold, str):
        raise InputError(
            f'The threshold must be a comparison, as in "{names[0]} > 1", not {quoted(threshold)}.'
        )
    test = _as_condition(graph("threshold", threshold), f"threshold {quoted(threshold)}")
    if not any(switch.op in ("<", "<=") for switch in switches_in([test], names)):
        raise InputError(
            f"The threshold {quoted(threshold)} must compare variables by < or >, as in "
            f'"{names[0]} > 1", so that a path can cross it.'
        )
    waiting = graph("refractory time", refractory)
    if symbols([waiting]) & set(names):
        raise InputError("The refractory time must be a constant, and may not depend on the variables.")
    return Event(test, _changes(graph, names, reset, "reset of {}"), waiting, True, is_threshold=True)


def _changes(graph: Graph, names: Sequence[str], given: Mapping[str, object], role: str) -> dict[int, Node]:
    found = {names.index(name): graph(role.replace("{}", name, 1), text) for name, text in given.items()}
    return {axis: new for axis, new in sorted(found.items()) if new is not symbol(names[axis])}


def _as_condition(test: Node, role: str) -> Node:
    if test.op != "number" and not any(node.op in STEPS for node in ordered([test])):
        raise InputError(f'The {role} is no comparison. Write it as one, as in "v > 1".')
    return test if test.op in ("<", "<=") else apply("where", test, 1, 0)
