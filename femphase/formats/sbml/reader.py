"""A model from an SBML or Antimony file."""

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from femphase.formats.changes import Changes
from femphase.formats.files import read_text
from femphase.formats.sbml.contents import Contents, Side, contents_of
from femphase.formats.sbml.document import read_document
from femphase.formats.sbml.events import network_events, possible_events, require_followable
from femphase.formats.sbml.first_values import first_values
from femphase.formats.sbml.mathml import TIME
from femphase.formats.schedules import written_out
from femphase.model.expression import ZERO, Node, number, symbol, symbols
from femphase.model.model import Model
from femphase.model.parser import parse
from femphase.model.reactions.langevin import langevin_model
from femphase.model.reactions.network import Network, Reaction, with_time
from femphase.model.reactions.probes import Probes
from femphase.model.reactions.reduction import with_replacements, without_idle_variables
from femphase.model.reactions.sizes import PARAMETER, SystemSize, usual_volume, value_of
from femphase.model.scope import Definition, Scope
from femphase.model.spellings import respelled, unused_name
from femphase.model.switches import switches
from femphase.model.time_course import TIME as MODEL_TIME
from femphase.runtime import checks, limits
from femphase.runtime.errors import InputError, located, warn


def read_sbml(path: Path, changes: Changes) -> tuple[Model, dict[str, float]]:
    """The model, with the changes made, and its initial state."""
    text = read_text(path, limits.MODEL_FILE_BYTES)
    with located(str(path)):
        changes.require_plain_reactions()
        document = read_document(text, path)
        contents = contents_of(document.getModel())
        values, size = dict(changes.parameters), changes.system_size
        if (label := unused_name(PARAMETER, {*contents.stated, *contents.rules})) in values:
            size = values.pop(label)
        # A size for each species is a parameter that exists only once the model is built.
        later = {name: values.pop(name) for name in list(values) if name not in contents.stated}
        freeze = dict(changes.freeze)
        times = [freeze.pop(name) for name in ("t", "time") if name in freeze and name not in contents.stated]
        time = checks.finite("The frozen time", times[0]) if times else None
        _change(contents, values, freeze)
        # Timed events must first be run up to that time. At 0, even those that cannot be followed drop out.
        if time is not None and not (time and contents.events):
            contents.rules[TIME] = Definition(number(time), "In the time")
        network = without_idle_variables(_network(contents, changes.noise, time))
        if network.drift and not network.reactions and size not in (None, math.inf):
            raise InputError(
                "It has rate rules and no reactions, so a system size gives it no noise. Add some with "
                "«noise»."
            )
        _require_finite(network)
        if size is None:
            network, size = _sized_by_counts(contents, network, label)
        elif isinstance(size, Mapping):
            amounts = {species: name for name, (species, _) in contents.diluted.items()}
            size = {amounts.get(name, name): value for name, value in size.items()}
        model, initial = langevin_model(network, size, changes.forcing_period)
        return model.with_parameters(**later) if later else model, initial


def _change(contents: Contents, values: Mapping[str, float], freeze: Mapping[str, float]) -> None:
    """A value for a variable is its first one."""
    for name, value in freeze.items():
        checks.choice("name to freeze:", name, [*contents.stated, "t"])
        for table in (contents.rules, contents.rates, contents.volumes, contents.first):
            table.pop(name, None)
        for event in contents.events:
            event.assignments.pop(name, None)
        contents.stated[name] = number(checks.finite(f"The frozen {name}", value))
    for name, value in values.items():
        if name in contents.rules:
            raise InputError(f"{name} follows a rule, so it has no value to set. Hold it with «freeze».")
        contents.first.pop(name, None)
        contents.stated[name] = number(checks.finite(name, value))


def _network(contents: Contents, noise: Mapping[str, object], time: float | None) -> Network:
    in_reactions = {name for sides in contents.sides.values() for side in sides for name, _ in side}
    changing = {*contents.rates, *(in_reactions & contents.volumes.keys())}
    stated_events = possible_events(contents, changing)
    changing |= {name for event in stated_events for name in event.assignments}
    variables = [name for name in contents.stated if name in changing]
    if empty := [
        name
        for name in contents.volumes
        if name in changing and not contents.stated[name] and name not in contents.first
    ]:
        warn(
            f"The file gives no first value for {', '.join(empty[:8])}, so 0 is taken. Set any other as a "
            "parameter."
        )
        contents.stated |= dict.fromkeys(empty, ZERO)
    parameters, first, formulas, sizes = first_values(contents, changing)
    unset = {name for name, value in first.items() if value is symbol(name)}
    derived = {
        name: Definition(value, f"In {name}") for name, value in first.items() if name not in changing | unset
    }
    scope = Scope([*variables, *parameters, *unset, TIME], contents.rules | derived, is_strict=False)
    held: set[str] = set()

    def side(entries: Side, reaction: str) -> dict[str, float]:
        counts: dict[str, float] = {}
        for name, count in entries:
            graph = scope.resolve(count)
            if not symbols([graph]) <= parameters.keys():
                raise InputError(f"The stoichiometry of {name} in {reaction} is not a constant. Make it one.")
            held.update(symbols([graph]))
            counts[name] = counts.get(name, 0.0) + checks.finite(
                "A stoichiometry", value_of(graph, parameters)
            )
        return counts

    def resolved(definition: Definition) -> Node:
        with located(definition.place):
            return scope.resolve(definition.body)

    def added(name: str, strength: object) -> dict[str, Node]:
        with located(f"In the noise of {checks.choice('variable', name, variables)}"):
            return {name: scope.resolve(parse(respelled(str(strength))))}

    reactions = [
        Reaction(name, side(reactants, name), side(products, name), scope.resolve(symbol(name)))
        for name, (reactants, products) in contents.sides.items()
    ]
    species = [
        name for name in variables if name in contents.volumes and any(one.change(name) for one in reactions)
    ]
    outputs = [
        name for name, rule in (contents.rules | derived).items() if not rule.arguments and name != TIME
    ]
    events, ordering = network_events(contents, stated_events, resolved, parameters)
    network = Network(
        [reaction for reaction in reactions if any(map(reaction.change, species))],
        species,
        {name: first[name] for name in variables},
        parameters,
        {name: scope.resolve(symbol(name)) for name in outputs},
        {name: resolved(rate) for name, rate in contents.rates.items()},
        {name: added(name, strength) for name, strength in noise.items()},
        {name: scope.resolve(contents.volumes[name]) for name in species},
        {name: sizes[place] for name, (_, place) in contents.diluted.items() if name in species},
        formulas,
        events,
    )
    return _with_time_settled(network, unset, held | ordering, time)


def _with_time_settled(network: Network, unset: set[str], held: set[str], time: float | None) -> Network:
    """It goes if parameters switch it off. Those, and the ones that are `held`, can no longer be changed."""
    roots = [reaction.rate for reaction in network.reactions]
    for table in (
        network.drift,
        network.initial,
        network.volumes,
        network.first_volumes,
        *network.noise.values(),
    ):
        roots += table.values()
    felt = without_idle_variables(network).events
    if missing := sorted(symbols([*roots, *(root for event in felt for root in event.roots)]) & unset):
        raise InputError(f"{missing[0]} has no value. Give it one, in the file or as a parameter.")
    require_followable(felt)
    off = switches([*roots, *(root for event in felt for root in event.roots)], network.parameters, [TIME])
    if off is None:
        network, off = _forced(replace(network, events=felt), roots, time)
    network = with_replacements(
        network, {name: number(network.parameters[name]) for name in sorted(held | off)}
    )
    unknown = {TIME, *unset}
    return replace(
        network,
        outputs={name: value for name, value in network.outputs.items() if not symbols([value]) & unknown},
    )


def _forced(network: Network, roots: list[Node], time: float | None) -> tuple[Network, set[str]]:
    """With the time under its usual name, or frozen; and the parameters that its timed events rest on."""
    if MODEL_TIME in (*network.initial, *network.parameters):
        raise InputError("It depends on the time, but has another quantity called t. Rename that one.")
    outputs = {name: value for name, value in network.outputs.items() if name != MODEL_TIME}
    network = with_replacements(replace(network, outputs=outputs), {TIME: symbol(MODEL_TIME)})
    moved = {*network.species, *network.drift, *(name for row in network.noise.values() for name in row)}
    starts = {name: value for name, value in network.initial.items() if name not in moved}
    schedule = written_out(network.events, starts, network.parameters, symbols(roots))
    network = replace(
        network,
        events=schedule.events,
        initial={name: value for name, value in network.initial.items() if name not in schedule.courses},
    )
    network = with_replacements(network, schedule.courses)
    network = network if time is None else with_replacements(network, {MODEL_TIME: number(time)})
    dropped = {TIME, MODEL_TIME, *(schedule.courses.keys() - symbols(roots))}
    network = replace(
        network,
        outputs={name: value for name, value in network.outputs.items() if name not in dropped},
        events=[event for event in network.events if event.condition.op != "number"],
    )
    return with_time(network), schedule.held


def _require_finite(network: Network) -> None:
    """Only of what the equations need. A rate that fails at the start alone may do well enough elsewhere."""
    start = {name: value_of(value, network.parameters) for name, value in network.initial.items()}
    for name, value in start.items():
        if not math.isfinite(value):
            raise InputError(f"The first value of {name} comes to {value}. Set a finite one as a parameter.")
    rates = {one.name: one.rate for one in network.reactions} | network.drift
    tried = Probes(network, start).actual.at(list(rates.values()))
    for (name, rate), values in zip(rates.items(), tried):
        if not (np.isfinite(values).any() or math.isfinite(value_of(rate, network.parameters | start))):
            raise InputError(
                f"The rate of {name} is not finite at the start, nor at any state that was tried. Look for a "
                "parameter of 0 that it divides by, or a function that is out of its range."
            )


def _sized_by_counts(contents: Contents, network: Network, label: str) -> tuple[Network, SystemSize | None]:
    """The size of a file that is in counts follows its volume."""
    counts = {contents.molecules.get(name) for name in network.species}
    if len(counts) != 1 or (molecules := counts.pop()) is None:
        return network, None
    if signed := [
        name for name in network.species if value_of(network.initial[name], network.parameters) < 0
    ]:
        warn(
            f"The file is in counts, but {signed[0]} starts below zero, so its reactions are given no noise. "
            f"Give «system_size» as {math.inf} to say that none is meant."
        )
        return network, math.inf
    size = molecules * usual_volume(network)
    return replace(network, derived=network.derived | {label: size}), value_of(size, network.parameters)
