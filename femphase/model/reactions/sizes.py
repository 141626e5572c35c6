"""The system size: how many molecules make one unit of concentration."""

import math
from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

from femphase.model.expression import Node, numbers_for, substitute, symbol
from femphase.model.reactions.network import Network
from femphase.model.spellings import unused_name
from femphase.runtime import checks
from femphase.runtime.errors import InputError

SystemSize = float | Mapping[str, float | str]
PARAMETER = "system_size"


class Sizes(NamedTuple):
    events: dict[str, Node]  # for each noisy species, the events that make one unit of its reactions' rates
    parameters: dict[str, float]


def usual_volume(network: Network) -> Node:
    """That of most species, which one size for the whole network refers to."""
    return Counter(map(network.sized_volume, network.species)).most_common(1)[0][0]


def value_of(graph: Node, parameters: Mapping[str, float]) -> float:
    return substitute(graph, numbers_for(parameters)).value


def sizes_of(network: Network, given: SystemSize) -> Sizes:
    taken = {*network.initial, *network.parameters, *network.outputs}
    if not isinstance(given, Mapping):
        if given == math.inf:
            return Sizes({}, {})
        name, value = unused_name(PARAMETER, taken), checks.positive(PARAMETER, given)
        return Sizes(dict.fromkeys(network.species, symbol(name) / usual_volume(network)), {name: value})
    table, sizes = checks.table(PARAMETER, given), Sizes({}, {})
    for group in _linked_species(network):
        named = [name for name in group if name in table]
        if not named:
            raise InputError(f"{PARAMETER} has no entry for {group[0]}. Add one, which is inf for no noise.")
        values = {name: _size(table[name], network) for name in named}
        events = [values[name] / value_of(network.sized_volume(name), network.parameters) for name in named]
        if odd := [name for name, count in zip(named, events) if not math.isclose(count, events[0])]:
            raise InputError(
                f"Reactions link {named[0]} with {odd[0]}, so the size of one fixes that of the other, but "
                f"{PARAMETER} disagrees. Give it for one of them alone."
            )
        if math.isinf(events[0]):
            continue
        label = table[named[0]]
        if not isinstance(label, str):
            label = unused_name(f"{PARAMETER}_{named[0]}", taken)
            sizes.parameters[label] = values[named[0]]
        sizes.events.update(dict.fromkeys(group, symbol(label) / network.sized_volume(named[0])))
    return sizes


def _size(given: object, network: Network) -> float:
    if isinstance(given, str):
        given = network.parameters[checks.choice(f"parameter in {PARAMETER}:", given, network.parameters)]
    return math.inf if given == math.inf else checks.positive(PARAMETER, given)


def _linked_species(network: Network) -> list[list[str]]:
    """The groups within which one event changes several species."""
    groups = {name: frozenset([name]) for name in network.species}
    for reaction in network.reactions:
        joined = frozenset[str]().union(*(groups[name] for name in network.changed_by(reaction)))
        groups |= dict.fromkeys(joined, joined)
    return [[name for name in network.species if name in group] for group in dict.fromkeys(groups.values())]
