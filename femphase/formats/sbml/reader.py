"""A model from an SBML or Antimony file."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path

from femphase import checks, limits
from femphase.errors import InputError, located, warn
from femphase.formats.changes import Changes
from femphase.formats.files import read_text
from femphase.formats.sbml.contents import Contents, Side, contents_of
from femphase.formats.sbml.document import read_document
from femphase.formats.sbml.mathml import TIME
from femphase.kinetics.langevin import langevin_model
from femphase.kinetics.network import Network, Reaction, unused_name
from femphase.kinetics.reduction import with_replacements, without_idle_variables
from femphase.kinetics.sizes import PARAMETER, SystemSize, usual_volume, value_of
from femphase.model.expression import ZERO, Node, number, symbol, symbols
from femphase.model.model import Model
from femphase.model.parser import parse
from femphase.model.scope import Definition, Scope
from femphase.model.spellings import respelled
from femphase.model.switches import switches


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
        _change(contents, values, changes.freeze)
        network = without_idle_variables(_network(contents, changes.noise))
        if network.drift and not network.reactions and size not in (None, math.inf):
            raise InputError(
                "It has rate rules and no reactions, so a system size gives it no noise. Add some with "
                "--noise NAME=VALUE or read_problem(..., noise=...)."
            )
        model, initial = langevin_model(network, _size_in_counts(contents, network) if size is None else size)
        return model.with_parameters(**later) if later else model, initial


def _change(contents: Contents, values: Mapping[str, float], freeze: Mapping[str, float]) -> None:
    """A value for a variable is its first one."""
    for name, value in freeze.items():
        if name in ("t", "time") and name not in contents.stated:
            contents.rules[TIME] = Definition(number(checks.finite("The frozen time", value)), "In the time")
            continue
        checks.choice("name to freeze:", name, [*contents.stated, "t"])
        for table in (contents.rules, contents.rates, contents.volumes, contents.first):
            table.pop(name, None)
        contents.stated[name] = number(checks.finite(f"The frozen {name}", value))
    for name, value in values.items():
        if name in contents.rules:
            raise InputError(f"{name} follows a rule, so it has no value to set. Hold it with freeze=....")
        contents.first.pop(name, None)
        contents.stated[name] = number(checks.finite(name, value))


def _first_values(contents: Contents, changing: Iterable[str]) -> tuple[dict[str, float], dict[str, Node]]:
    """The parameters, and the other first values in terms of them. What has no value stays a symbol."""
    stated = {name: value for name, value in contents.stated.items() if name not in contents.rules}
    first = {name: value for name, value in contents.first.items() if name in stated}
    unset = [name for name, value in stated.items() if value is None and name not in first]
    known = {name: Definition(value, f"In the value of {name}") for name, value in stated.items() if value}
    at_start = {TIME: Definition(ZERO, "In the time")} | contents.rules | first
    scope = Scope(unset, known | at_start)
    plain = {name: scope.resolve(symbol(name)) for name in known if name not in first}
    values = {name: value.value for name, value in plain.items() if value.op == "number"}
    parameters = {name: value for name, value in values.items() if name not in changing}
    others = {
        name: Definition(number(values[name]), "") if name in values else definition
        for name, definition in known.items()
        if name not in parameters
    }
    scope = Scope([*unset, *parameters], others | at_start)
    return parameters, {name: scope.resolve(symbol(name)) for name in stated if name not in parameters}


def _network(contents: Contents, noise: Mapping[str, object]) -> Network:
    in_reactions = {name for sides in contents.sides.values() for side in sides for name, _ in side}
    changing = {*contents.rates, *(in_reactions & contents.volumes.keys())}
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
    parameters, first = _first_values(contents, changing)
    unset = {name for name, value in first.items() if value is symbol(name)}
    derived = {
        name: Definition(value, f"In {name}") for name, value in first.items() if name not in changing | unset
    }
    scope = Scope([*variables, *parameters, *unset, TIME], contents.rules | derived)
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
    network = Network(
        [reaction for reaction in reactions if any(map(reaction.change, species))],
        species,
        {name: first[name] for name in variables},
        parameters,
        {name: scope.resolve(symbol(name)) for name in outputs},
        {name: resolved(rate) for name, rate in contents.rates.items()},
        {name: added(name, strength) for name, strength in noise.items()},
        {name: scope.resolve(contents.volumes[name]) for name in species},
    )
    return _autonomous(network, unset, held)


def _autonomous(network: Network, unset: set[str], held: set[str]) -> Network:
    """With the time gone. Parameters that switch it off, or that are `held`, can no longer be changed."""
    roots = [reaction.rate for reaction in network.reactions]
    for table in (network.drift, network.initial, network.volumes, *network.noise.values()):
        roots += table.values()
    if missing := sorted(symbols(roots) & unset):
        raise InputError(f"{missing[0]} has no value. Give it one, in the file or as a parameter.")
    if (off := switches(roots, network.parameters, [TIME])) is None:
        place = next(
            (name for name, value in network.outputs.items() if TIME in symbols([value])), "a rate rule"
        )
        raise InputError(
            f"The equations depend on the time, in {place}, so the model is forced. Set the forcing's "
            "strength so that it vanishes, or hold the time with freeze={'t': 0}."
        )
    network = with_replacements(
        network, {name: number(network.parameters[name]) for name in sorted(held | off)}
    )
    unknown = {TIME, *unset}
    return replace(
        network,
        outputs={name: value for name, value in network.outputs.items() if not symbols([value]) & unknown},
    )


def _size_in_counts(contents: Contents, network: Network) -> SystemSize | None:
    counts = {contents.molecules.get(name) for name in network.species}
    if len(counts) != 1 or (molecules := counts.pop()) is None:
        return None
    return molecules * value_of(usual_volume(network), network.parameters)
