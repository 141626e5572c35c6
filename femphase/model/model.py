"""The user's stochastic differential equation."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from types import MappingProxyType
from typing import Any, NamedTuple, cast

import numpy as np

from femphase.model.arguments import (
    declared_periods,
    drift_by_variable,
    entries,
    frozen,
    noise_by_variable,
    plain,
    require_distinct,
    require_room_to_turn,
    source_labels,
    variable_names,
)
from femphase.model.derived import derived_graphs, derived_values, with_changes
from femphase.model.equation import equation
from femphase.model.events import Event, event_graphs, listed_events, plain_events, threshold_graphs
from femphase.model.expression import (
    STEPS,
    ZERO,
    Node,
    numbers_for,
    ordered,
    substitute,
    substituted,
    symbol,
    symbols,
)
from femphase.model.forcing import require_room_for_time, with_inputs
from femphase.model.freezing import frozen_arguments
from femphase.model.functions import keywords
from femphase.model.graphs import graph_builder, noise_rows
from femphase.model.parser import require_few_operations
from femphase.model.reset import Reset, assignments, level_of
from femphase.model.sde import Sde, in_ito_form
from femphase.model.species import floored_axes, molecule_sizes
from femphase.model.spellings import matching
from femphase.model.time_course import TIME, TimeCourse, time_course, time_of_stimulus
from femphase.runtime import checks
from femphase.runtime.errors import InputError, collected_warnings, quoted

Expression = str | float
Drift = Mapping[str, Expression] | Callable[..., Any]
Row = Expression | Sequence[Expression]
Noise = Expression | Mapping[str, Row] | Sequence[Row] | np.ndarray | Callable[..., Any]


class Parts(NamedTuple):
    """A model's graphs, with its parameters as symbols."""

    drift: list[Node]
    noise: list[list[Node]]
    events: tuple[Event, ...]

    @property
    def roots(self) -> list[Node]:
        in_events = (root for event in self.events for root in event.roots)
        return [*self.drift, *(g for row in self.noise for g in row), *in_events]


class Model:
    """A stochastic differential equation, dX = f dt + g dW. It cannot be changed once it is made.

    Each argument is also an attribute. All results are in the units of time and state that the equations use.

    Args:
        drift: The rates of change f, as a dict from each variable to an expression. The order of the keys
            is the order of the variables. A NumPy function of one array per variable works too.
        noise: The noise strength g, in the variable's unit per square root of time. A number or an
            expression gives every variable its own noise of that strength. A list, or a dict from
            variable to expression, gives each its own strength. For noise that variables share, give
            the rows of g, of shape (variables, sources), as a matrix, a dict of lists or a function. By
            default there is no noise.
        parameters: The values of the names in the expressions. A function gets those that it names.
        variables: The variables' names, if the drift is a function. They are x and y by default.
        coordinates: "cartesian", or "polar" for the variables r and theta.
        calculus: "ito" or "stratonovich". It matters only if the noise depends on the state.
        definitions: A dict of named expressions, in any order, that other expressions may use.
        periodic: The period of a variable that is an angle, as in {"x": 3.14159}. It is needed only
            where the equations do not show it.
        threshold: For an integrate-and-fire model, a comparison, as in "v > 1" or "a + b > 3". The model
            spikes when it turns true.
        reset: The new values after a spike, as in {"v": "0", "a": "a + jump"}. The expressions all
            use the state from before the spike.
        refractory: The time for which the whole state is held after a spike.
        sources: A name for each noise source, which `noise_budget` uses.
        copies: For each species of a reaction network, an expression for its number of molecules. Such a
            variable is kept from going negative, and `solve` warns if it has few. `reactions` fills this in.
        events: A list of pairs of a condition and its changes, as in [("m > 2", {"m": "m/2"})]. The changes
            are made each time that the condition turns true. Events that are due together take place in
            their order, and each may set off others.
        forcing_period: The expressions may hold the time `t`. This is the time after which they repeat, as a
            number or an expression of the parameters. By default femphase finds it, and the attribute is then
            the number, or None if the model is not forced.

    Examples:
        >>> model = fp.Model({"x": "y", "y": "mu*(1 - x^2)*y - x"}, noise={"y": 0.3}, parameters={"mu": 1})
        >>> model.variables
        ('x', 'y')
        >>> model.with_parameters(mu=2).parameters["mu"]
        2.0
    """

    drift: Drift
    noise: Noise
    parameters: Mapping[str, float]
    variables: tuple[str, ...]
    coordinates: str
    calculus: str
    definitions: Mapping[str, Expression]
    periodic: Mapping[str, float]
    threshold: str | None
    reset: Mapping[str, Expression] | None
    refractory: Expression
    sources: tuple[str, ...]
    copies: Mapping[str, Expression]
    events: tuple[tuple[Any, ...], ...]
    forcing_period: Expression | None
    _event_graphs: tuple[Event, ...]
    _drift_graphs: list[Node]
    _noise_graphs: list[list[Node]]
    _course = TimeCourse({}, None)
    _timed_parts: Parts | None = None
    _stated_period: Expression | None = None
    _ignores_case = False
    _derived: Mapping[str, str] = MappingProxyType({})

    def __init__(
        self,
        drift: Drift,
        noise: Noise = 0,
        *,
        parameters: Mapping[str, float] | None = None,
        variables: Sequence[str] | None = None,
        coordinates: str = "cartesian",
        calculus: str = "ito",
        definitions: Mapping[str, Expression] | None = None,
        periodic: Mapping[str, float] | None = None,
        threshold: str | None = None,
        reset: Mapping[str, Expression] | str | None = None,
        refractory: Expression = 0,
        sources: Sequence[str] | None = None,
        copies: Mapping[str, Expression] | None = None,
        events: Sequence[Sequence[Any] | Mapping[str, Any]] | None = None,
        forcing_period: Expression | None = None,
    ) -> None:
        checks.choice("coordinates", coordinates, ("cartesian", "polar"))
        checks.choice("calculus", calculus, ("ito", "stratonovich"))
        drift, noise, parameters, variables, definitions = map(
            plain, (drift, noise, parameters, variables, definitions)
        )
        drift, variables = drift_by_variable(drift, variables, coordinates)
        names = variable_names(drift, variables, coordinates)
        noise = noise_by_variable(noise, names)
        given = checks.table("parameters", {} if parameters is None else parameters)
        values = {name: checks.finite(f"Parameter {quoted(name)}", value) for name, value in given.items()}
        defined = frozen(checks.table("definitions", {} if definitions is None else definitions))
        require_distinct([*names, *values, *defined])
        listed = listed_events([] if events is None else plain(events), names)
        require_few_operations(entries([defined, drift, noise, plain_events(listed)]))
        graph = graph_builder([*names, *values], defined)
        drift, noise = frozen(drift), frozen(noise)
        drift_graphs = [] if callable(drift) else [graph(f"drift of {x}", drift[x]) for x in names]
        # Only now, since a delay is the better thing to tell of a model with one variable.
        require_room_to_turn(names, threshold is not None or bool(listed))
        if (threshold is None) != (reset is None) or threshold is None and refractory != 0:
            raise InputError(
                'A threshold and a reset go together, as in threshold="v > 1", reset={"v": "0"}.'
            )
        if coordinates == "polar" and (threshold is not None or listed):
            raise InputError("A polar model can have no threshold and no events. Write it in x and y.")
        jumps = None if reset is None else frozen(assignments(plain(reset), names))
        firing = (
            []
            if jumps is None
            else [threshold_graphs(graph, names, plain(threshold), jumps, plain(refractory))]
        )
        noise_graphs = [] if callable(noise) else noise_rows(graph, noise, names)
        counted = frozen(checks.table("copies", plain(copies or {}), [*names, *values, *defined]))
        for name, expression in counted.items():
            graph(f"copies of {name}", expression)
        vars(self).update(
            sources=source_labels(sources, len(noise_graphs[0]) if noise_graphs else None),
            copies=counted,
            threshold=threshold,
            reset=jumps,
            refractory=plain(refractory),
            events=listed,
            _event_graphs=(*firing, *(event_graphs(graph, names, *event) for event in listed)),
            drift=drift,
            noise=noise,
            parameters=MappingProxyType(values),
            variables=names,
            coordinates=coordinates,
            calculus=calculus,
            definitions=defined,
            periodic=declared_periods({} if periodic is None else periodic, names, coordinates),
            _drift_graphs=drift_graphs,
            _noise_graphs=noise_graphs,
            forcing_period=None,
        )
        stated = plain(forcing_period)
        self._settle(stated, None if stated is None else graph("forcing period", stated))

    def _settle(self, stated: Expression | None, period: Node | None) -> None:
        """From here on, the graphs are those of the long run."""
        drift, noise, events = parts = parts_of(self)
        roots = parts.roots
        has_own_time = TIME in (*self.variables, *self.parameters, *self.definitions)
        if period is None and (has_own_time or TIME not in symbols(roots)):
            return
        if TIME in self.parameters:  # It has been frozen.
            return
        require_room_for_time(self._arguments())
        course = time_course(roots, self.parameters, period)
        late = (event.substituted(course.settled) for event in events)
        vars(self).update(
            _course=course,
            _timed_parts=parts,
            _stated_period=stated,
            _drift_graphs=course.in_the_long_run(drift),
            _noise_graphs=[course.in_the_long_run(row) for row in noise],
            _event_graphs=tuple(event for event in late if event.condition.op != "number"),
        )
        vars(self)["forcing_period"] = stated if stated is not None else period_of_forcing(self)

    def with_forcing(self, period: Expression, /, **inputs: Expression) -> Model:
        """Return a copy with a periodic input added to each of some parameters.

        Args:
            period: The forcing period.
            **inputs: For each parameter, an expression in the time `t`.

        Examples:
            >>> neuron = fp.example("fitzhugh-nagumo").model
            >>> neuron.with_forcing(35, I="0.05*cos(2*pi*t/35)").forcing_period
            35
        """
        named = {self._parameter_named(name): text for name, text in inputs.items()}
        formulas = derived_graphs(self._derived, self.parameters)
        for name in named:
            if followers := [
                one for one in self.parameters if one in formulas and name in symbols([formulas[one]])
            ]:
                raise InputError(f"{followers[0]} follows {name}, but would miss its input. Force that one.")
            if name in symbols(event.refractory for event in self._event_graphs):
                raise InputError(
                    f"{name} sets the refractory time, which cannot vary. Force another parameter."
                )
            if name in self._unused:
                raise InputError(f"Nothing in the model uses {name}, so forcing it does nothing.")
        return _rebuilt(with_inputs(self._arguments(), period, named), self._ignores_case, self._derived)

    def with_parameters(self, /, **values: float) -> Model:
        """Return a copy with some parameters changed.

        Args:
            **values: The new value of each, by name.
        """
        changes = {
            self._parameter_named(name): checks.finite(f"Parameter {quoted(name)}", plain(value))
            for name, value in values.items()
        }
        derived, parameters = with_changes(self._derived, self.parameters, changes)
        return _rebuilt(self._arguments() | {"parameters": parameters}, self._ignores_case, derived)

    def frozen(self, /, **values: float) -> Model:
        """Return a copy in which some variables are held fixed. Each loses its equation, and is a parameter.

        Args:
            **values: The value of each variable or definition, by name.

        Examples:
            >>> fp.example("hodgkin-huxley").model.frozen(h=0.4, m=0.1).variables
            ('v', 'n')
        """
        known = [*self.variables, *self.definitions, *self.parameters]
        held = {self._spelled(name, known): value for name, value in values.items()}
        derived = {name: formula for name, formula in self._derived.items() if name not in held}
        changed = {name: held.pop(name) for name in self.parameters if name in held}
        model = _rebuilt(frozen_arguments(self._arguments(), held), self._ignores_case, derived)
        return model.with_parameters(**changed) if changed else model

    def _spelled(self, name: str, known: Sequence[str]) -> str:
        by_case = {one.lower(): one for one in known} if self._ignores_case else {}
        return by_case.get(name.lower(), matching(name, known))

    def _parameter_named(self, name: str) -> str:
        if name in self.definitions:
            raise InputError(
                f"{name} is a definition, or a constant that the model was built round, and not a parameter. "
                "Change it in the model, or with «parameters» as its file is read."
            )
        if name in self.variables:
            raise InputError(f"{name} is a variable, not a parameter. Give its start with «initial».")
        return checks.choice("parameter", self._spelled(name, list(self.parameters)), self.parameters)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("A Model is immutable. Use with_parameters(), or build a new one.")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._arguments() == other._arguments()

    def __hash__(self) -> int:
        return hash((self.variables, frozenset(self.parameters.items())))

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuilt, (self._arguments(), self._ignores_case, dict(self._derived))

    def __repr__(self) -> str:
        shown = {name: value for name, value in self._arguments().items() if value != {}}
        return f"Model({', '.join(f'{name}={value!r}' for name, value in shown.items())})"

    def _arguments(self) -> dict[str, Any]:
        """What rebuilds this model, as plain dicts."""
        names = ("drift", "noise", "parameters", "variables", "coordinates", "calculus", "definitions")
        values = {name: getattr(self, name) for name in names}
        values |= {
            name: getattr(self, name) for name in ("periodic", "sources", "copies") if getattr(self, name)
        }
        if self.threshold is not None:
            values |= {"threshold": self.threshold, "reset": self.reset, "refractory": self.refractory}
        if self.events:
            values["events"] = plain_events(self.events)
        if self._stated_period is not None:
            values["forcing_period"] = self._stated_period
        return {name: dict(v) if isinstance(v, Mapping) else v for name, v in values.items()}

    @cached_property
    def _unused(self) -> list[str]:
        """The parameters that no expression or function takes."""
        used = set(symbols([*self._drift_graphs, *(g for row in self._noise_graphs for g in row)]))
        used.update(parameters_in_reset(self), symbols([self._course.period or ZERO]))
        for given in filter(callable, (self.drift, self.noise)):
            taken = keywords(given, len(self.variables), self.parameters)
            used.update(matching(name, self.parameters) for name in taken)
        used.update(parameters_followed(self))
        return [name for name in self.parameters if name not in used]

    @cached_property
    def _graphs(self) -> list[Node]:
        """The drift and noise that are expressions, with the parameters' values put in."""
        values = numbers_for(self.parameters)
        roots = [*self._drift_graphs, *(g for row in self._noise_graphs for g in row)]
        return substituted(roots, values)

    @cached_property
    def _sde(self) -> Sde:
        return self._sde_with(self.parameters)

    def _sde_with(self, parameters: Mapping[str, float]) -> Sde:
        if self._course.period is not None:
            raise InputError(
                f"The model is forced, with the period {period_of_forcing(self):.6g}. «entrain» gives its "
                "response. For the rhythm that it has by itself, switch the input off with «parameters», or "
                "hold the time with «frozen=t=0»."
            )
        sde = self._equation(self.coordinates == "polar", parameters)
        values = numbers_for(parameters)
        if self.copies:
            copies = dict(zip(self.copies, substituted(self._copies_graphs, values)))
            sde.nonnegative, sde.molecules = self._floored_axes, molecule_sizes(copies, self.variables)
        if self._event_graphs:
            sde.events = tuple(event.substituted(values) for event in self._event_graphs)
            refractory = checks.finite("The refractory time", sde.events[0].refractory.value)
            if refractory < 0:
                raise InputError(f"The refractory time must not be negative, but is {refractory:g}.")
            sde.firing = self._reset(sde.events[0], values) if _has_one_level(self) else None
            sde.reset = sde.firing if fires_at_a_level(self) else None
        return sde

    @cached_property
    def _copies_graphs(self) -> list[Node]:
        graph = graph_builder([*self.variables, *self.parameters], self.definitions)
        return [graph(f"copies of {name}", text) for name, text in self.copies.items()]

    @cached_property
    def _floored_axes(self) -> tuple[int, ...]:
        return floored_axes(dict(zip(self.copies, self._copies_graphs)), self.variables, self._drift_graphs)

    def _reset(self, event: Event, values: Mapping[Node, Node]) -> Reset:
        names = self.variables
        axis, sense, level = cast(tuple[int, int, Node], level_of(self._event_graphs[0].condition, names))
        noise = self._noise_graphs[axis] if self._noise_graphs else []
        return Reset(
            axis,
            checks.finite("The threshold", substitute(level, values).value),
            sense,
            event.refractory.value,
            [event.changes.get(k, symbol(name)) for k, name in enumerate(names)],
            names,
            is_noisy=any(g is not ZERO for g in substituted(noise, values)),
        )

    def _equation(self, polar: bool, parameters: Mapping[str, float]) -> Sde:
        """Without `polar`, a polar model stays in r and theta."""
        return equation(
            self.variables,
            self.drift if callable(self.drift) else self._drift_graphs,
            self.noise if callable(self.noise) else self._noise_graphs,
            parameters,
            names=("r", "theta") if self.coordinates == "polar" else self.variables,
            polar=polar,
            stratonovich=self.calculus == "stratonovich",
        )


def _rebuilt(
    arguments: dict[str, Any], ignores_case: bool, derived: Mapping[str, str] | None = None
) -> Model:
    model = Model(**arguments)
    vars(model).update(_ignores_case=ignores_case, _derived=MappingProxyType(dict(derived or {})))
    return model


# What the other layers may ask of a model.


def sde_of(model: Model) -> Sde:
    """Its equation in Ito's sense and in Cartesian coordinates."""
    return model._sde


def native_sde_of(model: Model) -> Sde:
    """The same, but a polar model stays in r and theta."""
    return model._equation(False, model.parameters)


def sde_with(model: Model, name: str, value: float) -> Sde:
    """With one parameter changed, and nothing parsed or warned of again."""
    with collected_warnings():
        return model._sde_with(with_changes(model._derived, model.parameters, {name: value})[1])


def graph_of(model: Model, role: str, expression: object) -> Node:
    """Of another expression in the model's names. The parameters stay as symbols."""
    names = [*model.variables, *model.parameters]
    graph = model._course.in_the_long_run([graph_builder(names, model.definitions)(role, expression)])[0]
    if TIME in symbols([graph]) - set(names) and model._course.period is None:
        raise InputError(
            f"In the {role}: it depends on the time t, but the model is not forced. Leave t out."
        )
    return graph


def parameters_in_steps(model: Model) -> set[str]:
    """Those that move a jump of the drift or the noise."""
    nodes = ordered([*model._drift_graphs, *(g for row in model._noise_graphs for g in row)])
    steps = [symbols([node]) for node in nodes if node.op in STEPS]
    return {name for names in steps if names & set(model.variables) for name in names} & set(model.parameters)


def parameters_in_reset(model: Model) -> set[str]:
    return symbols(root for event in model._event_graphs for root in event.roots) & set(model.parameters)


def has_events(model: Model) -> bool:
    """A threshold is one."""
    return bool(model._event_graphs)


def fires_at_a_level(model: Model) -> bool:
    """Whether its only event is a threshold that the side of a box can stand for, as a mesh needs."""
    return _has_one_level(model) and not model.periodic and len(model.variables) <= 3


def _has_one_level(model: Model) -> bool:
    return (
        model.threshold is not None
        and len(model._event_graphs) == 1
        and level_of(model._event_graphs[0].condition, model.variables) is not None
        and TIME not in symbols(model._event_graphs[0].roots) - {*model.variables, *model.parameters}
    )


def has_noise(model: Model) -> bool:
    """A function is taken at its word, unless it gives zeros at some states of no meaning."""
    if not callable(model.noise):
        values = numbers_for(model.parameters)
        return any(g is not ZERO for row in model._noise_graphs for g in substituted(row, values))
    points = np.random.default_rng(0).normal(size=(len(model.variables), 70)) * np.geomspace(1e-2, 1e3, 70)
    try:
        return bool(sde_of(model).drift_and_noise(points, np.ones(len(points)))[1].any())
    except InputError:
        return True


def without_noise(model: Model) -> Model:
    """With the same drift, but quicker to build. Noise that adds to the drift has to stay."""
    if model.calculus == "stratonovich" or model.coordinates == "polar":
        return model
    arguments = {key: value for key, value in model._arguments().items() if key != "sources"}
    return _rebuilt(arguments | {"noise": 0}, model._ignores_case, model._derived)


def period_of_forcing(model: Model) -> float | None:
    values = numbers_for(model.parameters)
    return None if model._course.period is None else substitute(model._course.period, values).value


def stimulus_time(model: Model) -> float | None:
    """When a stimulus that comes once, or a step that stays on, differs most from the long run. Or None."""
    if not model._course.settled or model._timed_parts is None:
        return None
    return time_of_stimulus(model._timed_parts.roots, model._course, model.parameters)


def parts_of(model: Model) -> Parts:
    """In the long run."""
    return Parts(model._drift_graphs, model._noise_graphs, model._event_graphs)


def timed_parts_of(model: Model) -> Parts | None:
    """With every stimulus, if the model holds the time."""
    return model._timed_parts


def forcing_graph(model: Model) -> Node | None:
    """The forcing period, in the parameters."""
    return model._course.period


def with_further_parameters(model: Model, values: Mapping[str, float]) -> Model:
    arguments = model._arguments() | {"parameters": {**model.parameters, **values}}
    return _rebuilt(arguments, model._ignores_case, model._derived)


def axes_of(model: Model) -> tuple[str, ...]:
    """The names of the coordinates in which domains and results are given."""
    return ("x", "y") if model.coordinates == "polar" else model.variables


def in_ito_form_on_axes(model: Model, parts: Parts) -> Parts:
    is_polar = model.coordinates == "polar"
    names = ("r", "theta") if is_polar else model.variables
    order = [model.variables.index(name) for name in names]
    drift, noise = [parts.drift[k] for k in order], [parts.noise[k] for k in order]
    return Parts(*in_ito_form(drift, noise, names, is_polar, model.calculus == "stratonovich"), parts.events)


def graphs_of(model: Model) -> list[Node]:
    return model._graphs


def unused_parameters(model: Model) -> list[str]:
    return model._unused


def arguments_of(model: Model) -> dict[str, Any]:
    return model._arguments()


def parameter_named(model: Model, name: str) -> str:
    """The declared spelling of a parameter's name."""
    return model._parameter_named(name)


def name_in(model: Model, name: str) -> str:
    """The declared spelling of the name of a variable or a parameter."""
    spelled = model._spelled(name, [*model.variables, *model.parameters])
    if spelled in model.definitions:
        return model._parameter_named(spelled)
    return checks.choice("variable or parameter", spelled, [*model.variables, *model.parameters])


def caseless(model: Model) -> Model:
    """A copy whose parameters may be named in any letter case, as those of an .ode file are."""
    return _rebuilt(model._arguments(), True)


def deriving(model: Model, formulas: Mapping[str, str]) -> Model:
    """A copy in which these parameters, and these variables' first values, follow the other parameters."""
    derived_graphs(formulas, model.parameters)
    copy = object.__new__(Model)
    vars(copy).update(vars(model), _derived=MappingProxyType(dict(formulas)))
    vars(copy).pop("_unused", None)
    return copy


def derived_of(model: Model) -> Mapping[str, str]:
    return model._derived


def parameters_followed(model: Model) -> set[str]:
    """Those from which other parameters or first values are worked out."""
    return symbols(derived_graphs(model._derived, model.parameters).values())


def derived_starts(model: Model) -> dict[str, float]:
    """The first values that follow the parameters."""
    values = derived_values(model._derived, model.parameters)
    return {name: values[name] for name in model.variables if name in values}
