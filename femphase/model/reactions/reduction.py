"""What a network needs no equation for: constants, end products, and one species of each conserved sum."""

import math
from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction

from femphase.model.expression import ZERO, Node, apply, number, substituted, symbol, symbols
from femphase.model.reactions.network import Network
from femphase.model.spellings import unused_name

# A stoichiometry such as 0.1 is meant exactly, or the sum that it conserves would be missed.
_LARGEST_DENOMINATOR = 10**9


def without_idle_variables(network: Network) -> Network:
    """One that never changes becomes a parameter. One that no rate depends on only piles up, and goes."""
    moved = {*network.species, *network.drift, *(name for row in network.noise.values() for name in row)}
    moved |= network.event_targets
    constants = {name: value for name, value in network.initial.items() if name not in moved}
    plain = {name: value.value for name, value in constants.items() if value.op == "number"}
    network = replace(
        network,
        initial={name: value for name, value in network.initial.items() if name in moved},
        parameters=network.parameters | plain,
    )
    network = with_replacements(network, {name: constants[name] for name in constants if name not in plain})
    while True:
        roots = [reaction.rate for reaction in network.reactions] + list(network.drift.values())
        needed = symbols([*roots, *(g for row in network.noise.values() for g in row.values())])
        network, needed = _with_felt_events(network, needed)
        idle = network.initial.keys() - needed
        if not idle:
            return network
        species = [name for name in network.species if name in needed]
        network = replace(
            network,
            species=species,
            reactions=[one for one in network.reactions if any(map(one.change, species))],
            initial={name: value for name, value in network.initial.items() if name in needed},
            outputs={name: value for name, value in network.outputs.items() if not symbols([value]) & idle},
            drift={name: rate for name, rate in network.drift.items() if name in needed},
        )


def _with_felt_events(network: Network, needed: set[str]) -> tuple[Network, set[str]]:
    """Without the changes that only keep books, such as a count; and all the names that the rest need."""
    needed = needed | network.event_targets & {*network.species, *network.drift}
    while True:
        events = [
            replace(event, changes=changes)
            for event in network.events
            if (changes := {name: value for name, value in event.changes.items() if name in needed})
        ]
        if (read := symbols(root for event in events for root in event.roots)) <= needed:
            return replace(network, events=events), needed
        needed |= read


def with_replacements(network: Network, new: Mapping[str, Node]) -> Network:
    """These names get these graphs everywhere, and stay as outputs."""
    if not new:
        return network
    table = {symbol(name): value for name, value in new.items()}

    def changed(graphs: Mapping[str, Node]) -> dict[str, Node]:
        return dict(zip(graphs, substituted(list(graphs.values()), table)))

    rates = substituted([reaction.rate for reaction in network.reactions], table)
    return replace(
        network,
        reactions=[replace(reaction, rate=rate) for reaction, rate in zip(network.reactions, rates)],
        initial=changed(network.initial),
        parameters={name: value for name, value in network.parameters.items() if name not in new},
        outputs=changed(network.outputs) | dict(new),
        drift=changed(network.drift),
        noise={source: changed(row) for source, row in network.noise.items()},
        volumes=changed(network.volumes),
        first_volumes=changed(network.first_volumes),
        derived=changed({name: value for name, value in network.derived.items() if name not in new}),
        events=[
            replace(event, condition=substituted([event.condition], table)[0], changes=changed(event.changes))
            for event in network.events
        ],
    )


def removed_species(
    network: Network, start: Mapping[str, float], is_noisy: bool
) -> tuple[dict[str, Node], dict[str, Node]]:
    """One species of each conserved sum in terms of the others, and the totals that become parameters."""
    removed, totals = {}, {}
    taken = {*network.initial, *network.parameters, *network.outputs}
    for name, weights in _conserved_sums(network, start).items():
        shares = {other: w * network.volume(other) / network.volume(name) for other, w in weights.items()}
        shares |= {
            other: number(w) for other, w in weights.items() if network.volume(other) is network.volume(name)
        }
        as_given, total = (
            sum((share * first(other) for other, share in shares.items()), first(name))
            for first in (network.initial.__getitem__, network.first_value)
        )
        if as_given.op == "number":
            label = unused_name(f"total_{name}", taken)
            totals[label], total = total, symbol(label)
        left = total - sum((share * symbol(other) for other, share in shares.items()), ZERO)
        # No wall keeps the others from overdrawing the total.
        removed[name] = apply("max", left, 0) if is_noisy else left
    return removed, totals


def _exact(stoichiometry: float) -> Fraction:
    """Its digits are rounded apart from its power of ten, which only reflects the units."""
    scale = Fraction(10) ** math.floor(math.log10(abs(stoichiometry)))
    return (Fraction(stoichiometry) / scale).limit_denominator(_LARGEST_DENOMINATOR) * scale


def _conserved_sums(network: Network, start: Mapping[str, float]) -> dict[str, dict[str, float]]:
    """For each species to remove, the weights of the others in its sum. Gauss-Jordan elimination, exactly.

    The smallest species are kept, since they would lose their digits as differences of large ones.
    """
    driven = {
        *network.drift,
        *network.event_targets,
        *(name for row in network.noise.values() for name in row),
    }
    names = sorted((name for name in network.species if name not in driven), key=lambda name: start[name])
    rows = [
        {name: _exact(one.change(name)) for name in names if one.change(name)} for one in network.reactions
    ]
    pivots: dict[str, dict[str, Fraction]] = {}
    for name in names:
        found = next((k for k, row in enumerate(rows) if row.get(name)), None)
        if found is None:
            continue
        chosen = rows.pop(found)
        pivot = {other: value / chosen[name] for other, value in chosen.items() if value}
        for row in [*rows, *pivots.values()]:
            if factor := row.get(name):
                row.update({other: row.get(other, 0) - factor * value for other, value in pivot.items()})
        pivots[name] = pivot
    return {
        name: {kept: -float(row[name]) for kept, row in pivots.items() if row.get(name)}
        for name in names
        if name not in pivots
    }
