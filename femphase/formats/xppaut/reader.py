"""A model from an XPPAUT .ode file."""

import math
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from femphase.dynamics.survey.hints import State
from femphase.formats.changes import Changes
from femphase.formats.files import read_text
from femphase.formats.xppaut import options as options_of_file
from femphase.formats.xppaut import resets
from femphase.formats.xppaut.formulas import Formulas, place_of
from femphase.formats.xppaut.syntax import Formula, OdeFile, read_statements, value_of
from femphase.model import expression as graphs
from femphase.model.expression import ZERO, Node, number, symbol
from femphase.model.model import Model, caseless
from femphase.model.parser import require_finite
from femphase.model.printer import to_text
from femphase.model.switches import switches, symbols_left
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
        event = resets.event_formulas(file)
        if event:
            _freeze(file, _constants(file, event, changes))
        _require_few_enough(file)
        values = _parameter_values(file, changes.parameters)
        added = {
            checks.choice("variable", name.lower(), file.equations): Formula(name, str(strength), 0)
            for name, strength in changes.noise.items()
        }
        formulas = Formulas(file, values, [*file.equations.values(), *added.values(), *event[:1]], event[1:])
        used = graphs.symbols(formulas.graphs.values())
        resets.require_constant(file, (used | formulas.counts) - frozen)
        held = {name: values[name] for name in _switches(formulas, values) | formulas.counts}
        # Only now, since a delay is the better thing to tell of a file with one equation.
        _require_enough(file, least=1 if event else 2)
        resolved = {formula: _with_values(root, held) for formula, root in formulas.graphs.items()}
        firing = resets.firing(file, event, resolved, values) if event else None
        _drop_unused_wieners(file, used)
        drift, columns = _drift_and_noise(file, resolved, added)
        if firing:
            _require_noise(file, columns, values)
            resets.warn_of_start(file, firing, _start(file, firing.variable), values)
        model = _model(file, drift, columns, firing, values, held.keys(), changes)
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


def _constants(file: OdeFile, event: list[Formula], changes: Changes) -> dict[str, float]:
    """The variables written as x'=0 that nothing moves. The mesh of a model with a reset cannot hold them."""
    moved = {name.lower() for name in (*changes.noise, *(target.name for target in event))}
    return {
        key: _start(file, key)
        for key, equation in file.equations.items()
        if re.fullmatch(r"0+\.?0*", equation.text.strip()) and key not in moved
    }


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
    return graphs.substitute(root, {symbol(name): number(value) for name, value in values.items()})


def _switches(formulas: Formulas, values: Mapping[str, float]) -> set[str]:
    """The parameters that must keep their values for the time, and all else unsolvable, to drop out."""
    roots = list(formulas.graphs.values())
    held = switches(roots, values, formulas.obstacles)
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


def _require_noise(file: OdeFile, columns: list[list[Node]], values: dict[str, float]) -> None:
    """A model with a reset is solved on a mesh, which needs noise."""
    entries = [g for column in columns for g in column if g is not ZERO]
    if any(_with_values(g, values) is not ZERO for g in entries):
        return
    if zeros := [file.parameters[name] for name in sorted(graphs.symbols(entries)) if values.get(name) == 0]:
        raise InputError(
            f"line {zeros[0].line}: the noise strength {zeros[0].name} is zero, so there is no noise. Give "
            f"it a value, with «parameters={zeros[0].name}=0.1»."
        )
    first = next(iter(file.equations.values()))
    raise InputError(
        f"line {first.line}: the noise is zero in {first.name} and in every other equation, and a model with "
        f"a global event needs noise. Use a wiener variable, or add noise with "
        f"«noise={first.name}=0.1»."
    )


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
    at_spike = [firing.level, *firing.new_values.values()] if firing else []
    roots = [
        graphs.substitute(options_of_file.folded(root, file, values, angles), symbols)
        for root in (*at_spike, *drift, *noise)
    ]
    texts, definitions = to_text(roots, set(spelling.values()))
    spiking: dict[str, Any] = {}
    if firing:
        level, *new_values = texts[: len(at_spike)]
        spiking["threshold"] = f"{spelling[firing.variable]} {firing.comparison} {level}"
        spiking["reset"] = {spelling[key]: text for key, text in zip(firing.new_values, new_values)}
    texts = texts[len(at_spike) :]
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
        **spiking,
    )
