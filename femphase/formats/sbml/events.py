"""An SBML model's events, by sections 4.12 and 4.13 of the specification of level 3, version 2."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace

from femphase.formats.sbml.contents import Contents, StatedEvent
from femphase.formats.sbml.mathml import TIME
from femphase.model.expression import STEPS, ZERO, Node, ordered, substitute, symbol, symbols
from femphase.model.reactions.network import NetworkEvent
from femphase.model.reactions.sizes import value_of
from femphase.model.scope import Definition, Scope
from femphase.runtime.errors import InputError, located

Resolve = Callable[[Definition], Node]


def possible_events(contents: Contents, changing: Collection[str]) -> list[StatedEvent]:
    """Without those whose trigger can never turn true, as when it tests only a time that is frozen."""
    scope = Scope([*(contents.stated.keys() - contents.rules.keys()), TIME], contents.rules, is_strict=False)
    events = [event for event in contents.events if event.assignments]
    while True:
        moving = {TIME, *changing, *(name for event in events for name in event.assignments)}
        kept = [one for one in events if one.options["at_start"] or _names_in(scope, one.trigger) & moving]
        if len(kept) == len(events):
            return kept
        events = kept


def _names_in(scope: Scope, definition: Definition) -> set[str]:
    with located(definition.place):
        return symbols([scope.resolve(definition.body)])


def network_events(
    contents: Contents, events: list[StatedEvent], resolve: Resolve, parameters: Mapping[str, float]
) -> tuple[list[NetworkEvent], set[str]]:
    """By falling priority, and else in the file's order; and the parameters that this order rests on."""
    found, ranked, held = [], list[tuple[float, NetworkEvent]](), set[str]()
    for event in events:
        delay, priority = (ZERO if one is None else resolve(one) for one in (event.delay, event.priority))
        changes = _changes(contents, event, resolve)
        new = NetworkEvent(event.name, resolve(event.trigger), changes, event.options)
        is_constant = [symbols([one]) <= parameters.keys() for one in (delay, priority)]
        if not is_constant[0] or value_of(delay, parameters) != 0:
            new = replace(new, obstacle="has a delay, which femphase cannot follow. Remove that")
        elif not is_constant[1]:
            new = replace(new, obstacle="has a priority that changes with the state. Make it a constant")
        elif event.priority is not None:
            rank = value_of(priority, parameters)
            if rival := next((one for level, one in ranked if level == rank and _compete(one, new)), None):
                drawn = f"has the same priority as {rival.name}, so SBML draws their order at random"
                new = replace(new, obstacle=f"{drawn}. Give them different priorities")
            ranked.append((rank, new))
        held |= symbols([delay, priority]) & parameters.keys()
        found.append((-value_of(priority, parameters) if is_constant[1] else 0.0, new))
    return [event for _, event in sorted(found, key=lambda pair: pair[0])], held


def _compete(one: NetworkEvent, other: NetworkEvent) -> bool:
    """Whether one comparison can bring both about, and their order matters."""
    tests = [{node for node in ordered([event.condition]) if node.op in STEPS} for event in (one, other)]
    return bool(tests[0] & tests[1]) and any(
        first.changes.keys() & (symbols(second.roots) | second.changes.keys())
        for first, second in ((one, other), (other, one))
    )


def _changes(contents: Contents, event: StatedEvent, resolve: Resolve) -> dict[str, Node]:
    """Where a compartment's size changes, its species keep their amounts, and so not their concentrations."""
    changes = {name: resolve(formula) for name, formula in event.assignments.items()}
    new = {symbol(name): value for name, value in changes.items()}

    def size_of(compartment: str) -> Node:
        return resolve(Definition(symbol(compartment), f"In {compartment}"))

    for amount, (_, compartment) in contents.diluted.items():
        if amount in changes:
            changes[amount] *= size_of(compartment)
    for species, compartment in contents.ruled_concentrations.items():
        size = size_of(compartment)
        if species in contents.rates and (later := substitute(size, new)) is not size:
            changes[species] = changes.get(species, symbol(species)) * size / later
    return changes


def require_followable(events: Collection[NetworkEvent]) -> None:
    """Only of those that the equations feel."""
    for event in events:
        if event.obstacle:
            raise InputError(f"The event {event.name} {event.obstacle}.")
