"""A model from an XPPAUT .ode file."""

import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from femphase.dynamics.survey.hints import State
from femphase.formats.changes import Changes
from femphase.formats.files import read_text
from femphase.formats.schedules import Schedule, written_out
from femphase.formats.xppaut import options as options_of_file
from femphase.formats.xppaut import resets
from femphase.formats.xppaut.formulas import Formulas, place_of
from femphase.formats.xppaut.syntax import Formula, OdeFile, read_statements, value_of
from femphase.model import expression as graphs
from femphase.model.expression import ZERO, Node, number, numbers_for, symbol
from femphase.model.model import Model, caseless
from femphase.model.parser import require_finite
from femphase.model.printer import to_text
from femphase.model.reactions.network import NetworkEvent
from femphase.model.switches import switches, symbols_left
from femphase.model.time_course import TIME
from femphase.runtime import checks, limits
from femphase.runtime.errors import InputError, located


def read_ode(path: Path, changes: Changes) -> tuple[Model, State | None, list[str]]:
    """The model, with the changes made; its initial state, if any; and the file's own variables."""
    text = read_text(path, limits.MODEL_FILE_BYTES)
    with located(str(path)):
        changes.require_no_size()
        file = read_statements(text, path.parent)
        options_of_file.require_flow(file)
        declared = [equation.name for equation in file.equations.values()]
        frozen = _freeze(file, changes.freeze)
        resets.require_known_targets(file, frozen)
        flags = resets.flags_of(file, {name.lower() for name in changes.noise}, frozen)
        if flags:
            _freeze(file, _constants(file, flags, changes))
        values = _parameter_values(file, changes.parameters)
        switched = _as_variables(file, flags, values)
        _require_few_enough(file)
        added = {
            checks.choice("variable", name.lower(), file.equations): Formula(name, str(strength), 0)
            for name, strength in changes.noise.items()
        }
        wanted = [*file.equations.values(), *added.values(), *(flag.condition for flag in flags)]
        formulas = Formulas(file, values, wanted, [flag.assignments for flag in flags], switched)
        used = graphs.symbols(formulas.graphs.values())
        held = {name: values[name] for name in _switches(file, formulas, values) | formulas.counts}
        # Only now, since a delay is the better thing to tell of a file with one equation.
        _require_enough(file, least=1 if flags else 2)
        resolved = {formula: _with_values(root, held) for formula, root in formulas.graphs.items()}
        events = [
            NetworkEvent(
                f"on line {flag.condition.line}",
                resets.condition_of(file, flag, resolved),
                {one.name: resolved[one] for one in flag.assignments},
                {},
            )
            for flag in flags
        ]
        schedule = _schedule(
            file, events, [resolved[one] for one in (*file.equations.values(), *added.values())], values
        )
        held |= {name: values[name] for name in schedule.held}
        courses = {symbol(name): course for name, course in schedule.courses.items()}
        for name in schedule.courses:
            del file.equations[name]
            file.initial.pop(name, None)
        resolved = dict(zip(resolved, graphs.substituted(list(resolved.values()), courses)))
        flags = [flag for flag, event in zip(flags, events) if event in schedule.events]
        flags *= len(flags) == len(schedule.events)
        changes_at = [
            (
                graphs.substitute(event.condition, courses),
                {name: graphs.substitute(new, courses) for name, new in event.changes.items()},
            )
            for event in schedule.events
        ]
        firing = resets.spike_rule(flags, resolved, values)
        _drop_unused_wieners(file, used)
        drift, columns = _drift_and_noise(file, resolved, added)
        if firing:
            resets.warn_of_start(file, firing, _start(file, firing.variable), values)
        model = _model(file, drift, columns, changes_at, firing, values, held.keys(), changes)
        if changes.calculus is None:
            options_of_file.warn_of_calculus(file, columns[: len(file.wieners)], values)
        return caseless(model), _initial_state(file, model, drift), declared


def _freeze(file: OdeFile, freeze: Mapping[str, Any]) -> set[str]:
    """Turn each of these variables, or other quantities, into a parameter."""
    quantities = {key: formula for key, formula in file.formulas.items() if not formula.arguments}
    known = {"t": Formula("t", "", 0)} | quantities | file.unsolvable | file.parameters | file.equations
    for name, value in freeze.items():
        key = checks.choice("name to freeze:", name.lower(), known)
        for table in (file.equations, file.formulas, file.unsolvable, file.initial):
            table.pop(key, None)
        file.parameters[key] = known[key]._replace(text=repr(checks.finite(f"The frozen {name}", value)))
    return {name.lower() for name in freeze}


def _constants(file: OdeFile, flags: list[resets.Flag], changes: Changes) -> dict[str, float]:
    """The variables written as x'=0 that nothing moves. The mesh of a model with a reset cannot hold them."""
    moved = {name.lower() for name in changes.noise} | {
        one.name for flag in flags for one in flag.assignments
    }
    return {
        key: _start(file, key)
        for key, equation in file.equations.items()
        if resets.is_constant(equation) and key not in moved
    }


def _as_variables(file: OdeFile, flags: list[resets.Flag], values: dict[str, float]) -> set[str]:
    """A parameter that an event sets becomes a variable that only events move. It returns their names."""
    switched = [
        key for key in file.parameters if any(one.name == key for flag in flags for one in flag.assignments)
    ]
    for key in switched:
        parameter = file.parameters.pop(key)
        file.equations[key] = parameter._replace(text="0")
        file.initial[key] = parameter._replace(text=repr(values.pop(key)))
    return set(switched)


def _require_few_enough(file: OdeFile) -> None:
    equations = list(file.equations.values())
    if extra := equations[limits.VARIABLES :]:
        raise InputError(
            f"line {extra[0].line}: {extra[0].name} is variable {limits.VARIABLES + 1} of {len(equations)}; "
            f"that is too many, since the limit is {limits.VARIABLES}. "
            f"Hold slow variables fixed, as with «freeze={extra[0].name}=0.3», or reduce the model."
        )


def _require_enough(file: OdeFile, least: int) -> None:
    if (count := len(file.equations)) < least:
        raise InputError(
            f"It has {count} differential equation(s). An oscillator needs at least two, or a reset."
        )


def _parameter_values(file: OdeFile, given: Mapping[str, Any]) -> dict[str, float]:
    for name in given:
        if name.lower() in file.equations:
            raise InputError(f"{name} is a variable, not a parameter. Give its start with «initial».")
    changed = {
        checks.choice("parameter", name.lower(), file.parameters): checks.finite(name, value)
        for name, value in given.items()
    }
    return {key: changed[key] if key in changed else value_of(f) for key, f in file.parameters.items()}


def _with_values(root: Node, values: Mapping[str, float]) -> Node:
    return graphs.substitute(root, numbers_for(values))


def _schedule(
    file: OdeFile, events: list[NetworkEvent], roots: list[Node], values: Mapping[str, float]
) -> Schedule:
    starts = {
        key: number(_start(file, key))
        for key, equation in file.equations.items()
        if resets.is_constant(equation) and any(key in event.changes for event in events)
    }
    return written_out(events, starts, values, graphs.symbols(roots))


def _switches(file: OdeFile, formulas: Formulas, values: Mapping[str, float]) -> set[str]:
    """The parameters whose values switch off all that is unsolvable, and the time too if they can."""
    roots, time = list(formulas.graphs.values()), {TIME} - values.keys() - file.equations.keys()
    held = switches(roots, values, {*formulas.obstacles, *time})
    held = switches(roots, values, formulas.obstacles) if held is None else held
    if held is None:
        left = symbols_left(roots, values, values)
        raise InputError(next(refusal for name, refusal in formulas.obstacles.items() if name in left))
    return held


def _drop_unused_wieners(file: OdeFile, used: set[str]) -> None:
    file.wieners = {key: wiener for key, wiener in file.wieners.items() if key in used}
    if len(file.wieners) > limits.NOISE_SOURCES:
        raise InputError(f"It has {len(file.wieners)} wiener variables; the limit is {limits.NOISE_SOURCES}.")


def _drift_and_noise(
    file: OdeFile, resolved: Mapping[Formula, Node], added: Mapping[str, Formula]
) -> tuple[list[Node], list[list[Node]]]:
    """The noise has a column for each wiener variable, and then one for each added source."""
    drift, rows = [], []
    for key, equation in file.equations.items():
        whole = resolved[equation]
        with located(place_of(equation)):
            require_finite(whole)
        row = [graphs.derivative(whole, wiener) for wiener in file.wieners]
        row += [resolved[strength] if target == key else ZERO for target, strength in added.items()]
        if culprits := file.wieners.keys() & (graphs.symbols(row) | graphs.step_arguments([whole])):
            raise InputError(
                f"{place_of(equation)}: the wiener variable {file.wieners[min(culprits)].name} enters "
                "non-linearly, which has no meaning for white noise. Write each noise term as a factor "
                "times one wiener variable."
            )
        drift.append(_with_values(whole, dict.fromkeys(file.wieners, 0)))
        rows.append(row)
    return drift, [list(column) for column in zip(*rows)]


def _start(file: OdeFile, key: str) -> float:
    return value_of(file.initial[key]) if key in file.initial else 0.0


def _initial_state(file: OdeFile, model: Model, drift: list[Node]) -> State | None:
    for key, start in file.initial.items():
        if key not in file.unsolvable:
            with located(f"line {start.line}"):
                checks.choice("variable", key, file.equations)
    if not file.initial.keys() & file.equations.keys():
        # XPPAUT starts all at 0. That is a poor guess at the rhythm, but it is what a constant stays at.
        return {name: 0.0 for name, rate in zip(model.variables, drift) if rate is ZERO} or None
    return tuple(_start(file, key) for key in file.equations)


def _polar_spelling(
    file: OdeFile, spelling: Mapping[str, str], angles: Mapping[str, float]
) -> dict[str, str]:
    if len(file.equations) != 2:
        raise InputError("A polar model has two variables, the radius and then the angle. Freeze the others.")
    radius, angle = file.equations
    if radius in angles or not math.isclose(angles.get(angle, 2 * math.pi), 2 * math.pi, rel_tol=1e-3):
        raise InputError(
            "In polar coordinates only the second variable is an angle, and its period is 2 pi, but fold "
            "and tor_per say otherwise. Correct them, or leave coordinates out."
        )
    renamed = dict(spelling) | {radius: "r", angle: "theta"}
    for key in file.parameters:
        if renamed[key] in ("r", "theta"):
            while renamed[key] in ("r", "theta", *spelling.values()):
                renamed[key] += "_"
    return renamed


def _model(
    file: OdeFile,
    drift: list[Node],
    columns: list[list[Node]],
    events: list[tuple[Node, dict[str, Node]]],
    firing: resets.SpikeRule | None,
    values: dict[str, float],
    held: Iterable[str],
    changes: Changes,
) -> Model:
    """With every name spelled as it was declared, and without the sources that nothing uses."""
    spelling = {key: formula.name for key, formula in (file.equations | file.parameters).items()}
    angles, polar = options_of_file.periods(file), changes.coordinates == "polar"
    if polar:
        spelling = _polar_spelling(file, spelling, angles)
    noise = [g for column in columns if any(g is not ZERO for g in column) for g in column]
    symbols = {symbol(key): symbol(name) for key, name in spelling.items()}
    at_events = [firing.level] if firing else [condition for condition, _ in events]
    at_events += [value for _, new in events for value in new.values()]
    roots = [
        graphs.substitute(options_of_file.folded(root, file, values, angles), symbols)
        for root in (*at_events, *drift, *noise)
    ]
    texts, definitions = to_text(roots, set(spelling.values()))
    text, texts = dict(zip(at_events, texts)), texts[len(at_events) :]
    jumps = [{spelling[key]: text[value] for key, value in new.items()} for _, new in events]
    spiking: dict[str, Any] = (
        {
            "threshold": f"{spelling[firing.variable]} {firing.comparison} {text[firing.level]}",
            "reset": jumps[0],
        }
        if firing
        else {"events": [(text[condition], jump) for (condition, _), jump in zip(events, jumps)]}
    )
    names = [spelling[key] for key in file.equations]
    # As definitions, the held parameters stay on record but cannot be changed.
    constants = {spelling[key]: repr(values[key]) for key in sorted(held)}
    return Model(
        dict(zip(names, texts)),
        {name: texts[len(names) + k :: len(names)] for k, name in enumerate(names)} if noise else 0,
        parameters={spelling[key]: value for key, value in values.items() if spelling[key] not in constants},
        definitions=definitions | constants,
        calculus="ito" if changes.calculus is None else changes.calculus,
        coordinates="cartesian" if changes.coordinates is None else changes.coordinates,
        periodic={} if polar else {spelling[key]: period for key, period in angles.items()},
        forcing_period=changes.forcing_period,
        **spiking,
    )
