"""Terms by which one cell acts on another, and the full model of several cells that they join."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from femphase.model.events import Event
from femphase.model.expression import (
    ONE,
    ZERO,
    Node,
    number,
    numbers_for,
    substitute,
    substituted,
    symbol,
    symbols,
)
from femphase.model.graphs import graph_builder
from femphase.model.model import (
    Model,
    Parts,
    axes_of,
    derived_of,
    deriving,
    graph_of,
    in_ito_form_on_axes,
    name_in,
    parts_of,
    timed_parts_of,
)
from femphase.model.outputs import polar_names
from femphase.model.printer import to_text
from femphase.model.spellings import unused_name
from femphase.model.time_course import TIME
from femphase.runtime import checks, limits
from femphase.runtime.errors import InputError

OTHER = "_other"


def term_graphs(own: Model, other: Model, terms: object) -> dict[int, Node]:
    """By the own cell's axis, in both cells' axes and parameters. The other's names end in `_other`."""
    given = checks.table("terms", terms)
    if not given:
        name = own.variables[0]
        raise InputError(
            f'terms says what is added to the drift, as in {{"{name}": "{name}_other - {name}"}}.'
        )
    mine = list(dict.fromkeys([*own.variables, *axes_of(own), *own.parameters]))
    theirs = [
        name + OTHER for name in {*other.variables, *axes_of(other), *other.parameters, *other.definitions}
    ]
    if clashes := set(theirs) & {*mine, *own.definitions}:
        raise InputError(
            f"The model has a {min(clashes)} of its own, which a term cannot tell apart. Rename it."
        )
    build = graph_builder([*mine, *sorted(theirs)], own.definitions)
    found = {
        name if name in axes_of(own) else name_in(own, name): build(f"term of {name}", text)
        for name, text in given.items()
    }
    for name in found:
        checks.choice("variable in the terms:", name, {*own.variables, *axes_of(own)})
    if TIME in symbols(found.values()) - set(mine):
        raise InputError("A term may not depend on the time t. Put that into the cell's own equations.")
    renaming = {symbol(name): symbol(name + OTHER) for name in (*other.variables, *other.parameters)}
    defined = {
        symbol(name + OTHER): substitute(graph_of(other, "term", name), renaming)
        for name in other.definitions
        if name + OTHER in symbols(found.values())
    }
    graphs = substituted(list(found.values()), defined)
    rates = dict(zip(found, substituted(graphs, polar_names(OTHER) if other.coordinates == "polar" else {})))
    if own.coordinates == "polar":
        outward, turning = rates.pop("r", ZERO) / symbol("r"), rates.pop("theta", ZERO)
        x, y = symbol("x"), symbol("y")
        moves = [
            rates.get("x", ZERO) + outward * x - turning * y,
            rates.get("y", ZERO) + outward * y + turning * x,
        ]
        rates = dict(zip("xy", substituted(moves, polar_names())))
    return {axes_of(own).index(name): rate for name, rate in rates.items()}


def term_values(own: Model, other: Model, terms: object) -> dict[int, Node]:
    """The same, with the parameters' values put in."""
    values = numbers_for(own.parameters)
    values |= {symbol(name + OTHER): number(value) for name, value in other.parameters.items()}
    return {axis: substitute(graph, values) for axis, graph in term_graphs(own, other, terms).items()}


def joined_cells(cells: Sequence[Model], terms: object, weights: np.ndarray) -> Model:
    """A parameter is shared unless the cells give it different values."""
    if sum(len(cell.variables) for cell in cells) > limits.VARIABLES:
        raise InputError(f"A model may have {limits.VARIABLES} variables in all. Join fewer cells.")
    if any(callable(cell.drift) or callable(cell.noise) for cell in cells):
        raise InputError("A network needs expressions, and no functions. Type the cell's model as text.")
    names = _new_names(cells)
    parameters = {
        own[name]: value for cell, own in zip(cells, names) for name, value in cell.parameters.items()
    }
    built = _NetworkBuilder({new for own in names for new in own.values()})
    graphs: dict[tuple[Model, Model], dict[int, Node]] = {}
    for i, cell in enumerate(cells):
        renaming = {symbol(old): symbol(new) for old, new in names[i].items()}
        drift, noise, events = in_ito_form_on_axes(cell, timed_parts_of(cell) or parts_of(cell))
        drift = substituted(drift, renaming)
        for j in np.flatnonzero(weights[i]).tolist():
            if (cell, cells[j]) not in graphs:
                graphs[cell, cells[j]] = term_graphs(cell, cells[j], terms)
            both = renaming | {symbol(old + OTHER): symbol(new) for old, new in names[j].items()}
            for axis, graph in graphs[cell, cells[j]].items():
                drift[axis] += float(weights[i, j]) * substitute(graph, both)
        parts = Parts(
            drift,
            [substituted(row, renaming) for row in noise],
            tuple(e.substituted(renaming) for e in events),
        )
        built.add(i, [names[i][name] for name in axes_of(cell)], parts)
        built.copies |= {
            names[i][name]: substitute(graph_of(cell, "copies", text), renaming)
            for name, text in cell.copies.items()
            if name in cell.variables
        }
    if not graphs:
        term_graphs(cells[0], cells[-1], terms)
    periodic = {
        own[name]: period for cell, own in zip(cells, names) for name, period in cell.periodic.items()
    }
    model = Model(**built.arguments(), parameters=parameters, periodic=periodic)
    formulas = {name: text for name, text in derived_of(cells[0]).items() if name in parameters}
    return deriving(model, formulas) if len(set(cells)) == 1 else model


def _new_names(cells: Sequence[Model]) -> list[dict[str, str]]:
    names = []
    for k, cell in enumerate(cells):
        own = {name: f"{name}_{k}" for name in axes_of(cell)}
        for name, value in cell.parameters.items():
            is_shared = all(other.parameters.get(name, value) == value for other in cells)
            own[name] = name if is_shared else f"{name}_{k}"
        names.append(own)
    shared = {new for own in names for old, new in own.items() if new == old}
    if clashes := shared & {new for own in names for old, new in own.items() if new != old}:
        raise InputError(f"{min(clashes)} would name both a parameter and a cell's own copy. Rename it.")
    return names


class _NetworkBuilder:
    """The graphs of the cells so far."""

    def __init__(self, taken: set[str]) -> None:
        self._taken, self._sources = taken, 0
        self._drift: dict[str, Node] = {}
        self._noise: dict[str, list[Node]] = {}
        self._events: list[tuple[Event, dict[str, Node]]] = []
        self.copies: dict[str, Node] = {}

    def add(self, cell: int, variables: list[str], parts: Parts) -> None:
        """A refractory time holds only its own cell, so it becomes a flag and a timer."""
        events = [
            (event, {variables[axis]: new for axis, new in event.changes.items()}) for event in parts.events
        ]
        free, pausing = ONE, {}
        if events and (pause := events[0][0].refractory) is not ZERO:
            flag, timer = (
                unused_name(f"{name}_{cell}", self._taken) for name in ("refractory", "since_spike")
            )
            free, pausing = 1 - symbol(flag), {flag: ZERO, timer: symbol(flag)}
            events[0][1][flag] = ONE
            events.append((Event(pause <= symbol(timer), {}), {flag: ZERO, timer: ZERO}))
        self._events += events
        self._drift |= {name: free * rate for name, rate in zip(variables, parts.drift)} | pausing
        self._noise |= {
            name: [ZERO] * self._sources + [free * g for g in row]
            for name, row in zip(variables, parts.noise)
        }
        self._sources += len(parts.noise[0])

    def arguments(self) -> dict[str, Any]:
        noise = {name: row + [ZERO] * (self._sources - len(row)) for name, row in self._noise.items()}
        roots = [ZERO, *self._drift.values(), *self.copies.values()]
        roots += [g for row in noise.values() for g in row if g is not ZERO]
        roots += [root for event, changes in self._events for root in (event.condition, *changes.values())]
        texts, definitions = to_text(roots, self._taken)
        text = dict(zip(roots, texts)) | {ZERO: 0}

        def written(graphs: Mapping[str, Node]) -> dict[str, Any]:
            return {name: text[graph] for name, graph in graphs.items()}

        return {
            "drift": written(self._drift),
            "noise": {name: [text[g] for g in row] for name, row in noise.items()},
            "definitions": definitions,
            "copies": written(self.copies),
            "events": [
                [text[event.condition], written(changes), event.options] for event, changes in self._events
            ],
        }
