"""A model that holds the time, as one with a further variable that any method can follow."""

from collections.abc import Mapping, Sequence
from typing import Any

from femphase.model.events import Event
from femphase.model.expression import ONE, ZERO, Node, number, substituted, symbol, symbols
from femphase.model.forcing import declared_names
from femphase.model.model import (
    Model,
    Parts,
    arguments_of,
    axes_of,
    forcing_graph,
    in_ito_form_on_axes,
    parts_of,
    timed_parts_of,
)
from femphase.model.printer import to_text
from femphase.model.spellings import unused_name
from femphase.model.time_course import TIME
from femphase.runtime.errors import InputError


def with_clock(model: Model) -> Model:
    """With the time as its last variable, if it holds the time. It has every stimulus."""
    if (parts := timed_parts_of(model)) is None:
        return model
    arguments, (drift, noise, events) = _on_its_axes(model, parts)
    rates = dict(zip(axes_of(model), drift)) | {TIME: ONE}
    return Model(**_from_graphs(arguments, rates, noise, events, {}))


def with_drive(model: Model, free: Sequence[str] = ()) -> Model:
    """A forced model in the long run, whose last variable is an angle that counts the forcing's cycles.

    The parameters that are `free` become constant variables before that one, so that each path has its own.
    """
    (arguments, parts), period = _on_its_axes(model, parts_of(model)), forcing_graph(model)
    assert period is not None
    cycles = unused_name("cycles", declared_names(arguments))
    rates = dict(zip(axes_of(model), parts.drift)) | dict.fromkeys(free, ZERO) | {cycles: 1 / period}
    # Only definitions that the graphs no longer need still hold it.
    arguments["definitions"][TIME] = 0
    arguments["periodic"] = {**model.periodic, cycles: 1}
    time = {symbol(TIME): symbol(cycles) * period}
    return Model(**_from_graphs(arguments, rates, parts.noise, parts.events, time))


def with_free(model: Model, parameter: str) -> Model:
    """With the parameter as a last, constant variable, so that each path can have its own."""
    arguments, (drift, noise, events) = _on_its_axes(model, parts_of(model))
    rates = dict(zip(axes_of(model), drift)) | {parameter: ZERO}
    return Model(**_from_graphs(arguments, rates, noise, events, {}, has_clock=False))


def averaged(
    model: Model,
    parameter: str,
    weights: Mapping[float, float],
    noise_factor: float,
    periodic: Mapping[str, float],
) -> Model:
    """The model whose generator is this one's mean over some values of a parameter, each with its weight."""
    drift, noise, events = parts_of(model)

    def at(value: float, graphs: list[Node]) -> list[Node]:
        return substituted(graphs, {symbol(parameter): number(value)})

    terms = zip(*([weight * rate for rate in at(value, drift)] for value, weight in weights.items()))
    rates = {name: sum(own, ZERO) for name, own in zip(model.variables, terms)}
    if parameter in symbols(g for row in noise for g in row):
        noise = [
            [weight**0.5 * g for value, weight in weights.items() for g in at(value, row)] for row in noise
        ]
    arguments = arguments_of(model) | {"periodic": periodic, "sources": None}
    louder = [[noise_factor * g for g in row] for row in noise]
    return Model(**_from_graphs(arguments, rates, louder, events, {}, has_clock=False))


def _on_its_axes(model: Model, parts: Parts) -> tuple[dict[str, Any], Parts]:
    """Its arguments and its graphs. A polar model can take no third variable, so it is put in x and y."""
    arguments = arguments_of(model)
    if model.coordinates != "polar":
        return arguments, parts
    if taken := {"x", "y"} & {*model.parameters, *model.definitions}:
        raise InputError(
            f"A polar model that depends on the time is followed in x and y. Rename its {min(taken)}."
        )
    arguments["definitions"] |= {"r": "hypot(x, y)", "theta": "atan2(y, x)"}
    return arguments | {"coordinates": "cartesian", "calculus": "ito"}, in_ito_form_on_axes(model, parts)


def _from_graphs(
    arguments: Mapping[str, Any],
    drift: Mapping[str, Node],
    noise: Sequence[Sequence[Node]],
    events: Sequence[Event],
    replacements: Mapping[Node, Node],
    has_clock: bool = True,
) -> dict[str, Any]:
    """A model's arguments. Further variables have no noise, and a parameter among them is one no longer."""
    names = list(drift)
    # The clock runs on through a refractory time.
    waited = [symbol(names[-1]) + event.refractory * drift[names[-1]] for event in events]
    roots = [*drift.values(), *waited, *(g for row in noise for g in row)]
    roots += [root for event in events for root in event.roots]
    taken = {*names, *arguments["parameters"], *arguments["definitions"]}
    texts, parts = to_text(substituted(roots, replacements), taken)
    text = dict(zip(roots, texts))
    changed: dict[str, Any] = {
        "drift": {name: text[rate] for name, rate in drift.items()},
        "noise": {name: [text[g] for g in row] for name, row in zip(names, noise)},
        "variables": names,
        "parameters": {name: value for name, value in arguments["parameters"].items() if name not in drift},
        "definitions": arguments["definitions"] | parts,
        "events": [],
        "forcing_period": None,
    }
    for event, later in zip(events, waited):
        changes = {names[axis]: text[new] for axis, new in event.changes.items()}
        if event.is_threshold:
            changes |= {names[-1]: text[later]} if has_clock and event.refractory is not ZERO else {}
            changed |= {
                "threshold": text[event.condition],
                "reset": changes,
                "refractory": text[event.refractory],
            }
        else:
            changed["events"].append([text[event.condition], changes, event.options])
    return {**arguments, **changed}
