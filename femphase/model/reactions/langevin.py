"""The chemical Langevin equation (Gillespie, J. Chem. Phys. 113, 297, 2000).

A one-way reaction with the stoichiometry ν and the rate a adds the drift νa and the noise ν √(a/Ω), in Ito's
sense, where Ω is the system size.
"""

import math
from collections.abc import Mapping, Sequence

from femphase.model.expression import ZERO, Node, apply, symbol
from femphase.model.model import Model, deriving
from femphase.model.printer import to_text
from femphase.model.reactions.directions import directions
from femphase.model.reactions.network import Network, NetworkEvent
from femphase.model.reactions.probes import Probes
from femphase.model.reactions.reduction import removed_species, without_idle_variables
from femphase.model.reactions.sizes import Sizes, SystemSize, sizes_of, value_of
from femphase.model.time_course import TIME
from femphase.runtime import limits
from femphase.runtime.errors import InputError, warn

# Conserved sums may leave fewer variables than there are species, but not this many times fewer.
_MOST_SPECIES = 4 * limits.VARIABLES


def langevin_model(
    network: Network, system_size: SystemSize | None, forcing_period: float | str | None = None
) -> tuple[Model, dict[str, float]]:
    """The model and its initial state."""
    if len(network.initial) > _MOST_SPECIES or len(network.reactions) > limits.NOISE_SOURCES:
        raise InputError(
            f"The network has {len(network.initial)} variables and {len(network.reactions)} reactions; the "
            f"limits are {limits.VARIABLES} and {limits.NOISE_SOURCES}. Reduce the model."
        )
    network = without_idle_variables(network)
    start = {name: value_of(value, network.parameters) for name, value in network.initial.items()}
    sizes = Sizes({}, {}) if system_size is None or not network.reactions else sizes_of(network, system_size)
    if negative := [name for name in sizes.events if start[name] < 0]:
        raise InputError(
            f"{negative[0]} starts below zero, so it has no number of molecules. Correct it, or give "
            f"«system_size» as {math.inf} for no noise from the reactions."
        )
    drift, sources = _equations(network, sizes, start)
    removed, totals = removed_species(network, start, is_noisy=bool(sizes.events))
    variables = [name for name in network.initial if name not in removed]
    if len(variables) < 2 - bool(network.events):
        raise InputError(
            f"The network has {len(variables)} free variable(s), apart from conserved sums and from products "
            "that no rate depends on. An oscillator needs at least two."
        )
    copies = {name: symbol(name) * network.volume(name) * events for name, events in sizes.events.items()}
    model = _model(
        {name: drift.get(name, ZERO) for name in variables},
        sources,
        {name: value for name, value in network.parameters.items() if name != TIME or not network.has_time}
        | {name: value_of(total, network.parameters) for name, total in totals.items()}
        | sizes.parameters,
        network.outputs | removed,
        copies,
        network.events,
        forcing_period,
    )
    if network.reactions and system_size is None and not sources:
        warn(
            "The reactions have no system size, so this model has no noise. Give the molecules per unit of "
            f"concentration with «system_size», or {math.inf} to say that no noise is meant."
        )
    formulas = network.derived | totals | {name: network.first_value(name) for name in variables}
    return _following(model, formulas), {name: start[name] for name in variables}


def _following(model: Model, formulas: Mapping[str, Node]) -> Model:
    names = {*model.parameters, *model.variables}
    kept = {name: graph for name, graph in formulas.items() if name in names and graph.op != "number"}
    texts, parts = to_text(list(kept.values()), names)
    return deriving(model, dict(zip(kept, texts)) | parts)


def _equations(
    network: Network, sizes: Sizes, start: Mapping[str, float]
) -> tuple[dict[str, Node], dict[str, dict[str, Node]]]:
    """The drift by variable, and the noise by source and variable."""
    drift, sources = dict(network.drift), {}
    doubtful: dict[bool, list[str]] = {}  # by whether they are taken to have one direction
    probes = Probes(network, start)
    for reaction in network.reactions:
        steps = {name: reaction.change(name) / network.volume(name) for name in network.changed_by(reaction)}
        rate = reaction.rate
        if events := sizes.events.get(next(iter(steps), "")):
            rate, forward, backward, is_certain = directions(reaction, network, probes)
            if not is_certain:
                doubtful.setdefault(backward is ZERO, []).append(reaction.name)
            for label, sign, flow in (
                (reaction.name, 1, forward),
                (f"{reaction.name} (reverse)", -1, backward),
            ):
                if flow is not ZERO:
                    strength = apply("sqrt", abs(flow) / events)
                    sources[label] = {name: sign * step * strength for name, step in steps.items()}
        for name, step in steps.items():
            drift[name] = drift.get(name, ZERO) + step * rate
    for is_one_way, names in doubtful.items():
        _warn_of_doubt(names, is_one_way)
    for label, row in network.noise.items():
        sources[f"{label} (added)" if label in sources else label] = row
    return drift, sources


def _warn_of_doubt(names: list[str], is_one_way: bool) -> None:
    taken = (
        "from its absolute value, which is too quiet for a net rate. If it is one, write each direction as a "
        "reaction of its own."
        if is_one_way
        else "as that of a net rate, which is too loud if the difference is what is left of a total. Write "
        "each direction as a reaction of its own, or list what is left among the reactants."
    )
    warn(
        f"The rate of {', '.join(names[:8])} can be negative, and cannot be split with certainty into two "
        f"directions. Its noise is taken {taken}"
    )


def _model(
    drift: Mapping[str, Node],
    sources: Mapping[str, Mapping[str, Node]],
    parameters: Mapping[str, float],
    outputs: Mapping[str, Node],
    copies: Mapping[str, Node],
    events: Sequence[NetworkEvent],
    forcing_period: float | str | None,
) -> Model:
    sources = {label: row for label, row in sources.items() if row.keys() & drift.keys()}
    strengths = [row[name] for row in sources.values() for name in row if name in drift]
    roots = [*drift.values(), *outputs.values(), *copies.values(), *strengths]
    roots += [root for event in events for root in event.roots]
    texts, parts = to_text(roots, {*drift, *parameters, *outputs})
    text = dict(zip(roots, texts))
    noise = {name: [text[row[name]] if name in row else 0 for row in sources.values()] for name in drift}
    return Model(
        {name: text[rate] for name, rate in drift.items()},
        noise if sources else 0,
        parameters=parameters,
        definitions={name: text[value] for name, value in outputs.items()} | parts,
        sources=list(sources),
        copies={name: text[value] for name, value in copies.items()},
        events=[
            (text[event.condition], {name: text[new] for name, new in event.changes.items()}, event.options)
            for event in events
        ],
        forcing_period=forcing_period,
    )
