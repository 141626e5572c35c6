"""From a model's graphs or functions to the equation that the methods evaluate."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from femphase.model.expression import (
    Node,
    numbers_for,
    substituted,
)
from femphase.model.functions import ArrayFunction, keywords, require_elementwise, require_order
from femphase.model.program import Program
from femphase.model.sde import Field, FunctionSde, Sde, SymbolicSde
from femphase.runtime.errors import InputError, warn


def equation(
    variables: tuple[str, ...],
    drift: list[Node] | Callable[..., Any],
    noise: list[list[Node]] | Callable[..., Any],
    parameters: Mapping[str, float],
    *,
    names: tuple[str, ...],
    polar: bool,
    stratonovich: bool,
) -> Sde:
    """The drift and the noise are in the order of the `variables`, and the result in that of the `names`."""
    order, values = [variables.index(name) for name in names], numbers_for(parameters)
    rates = [] if callable(drift) else substituted([drift[k] for k in order], values)
    rows = [] if callable(noise) else [substituted(noise[k], values) for k in order]
    if rates and rows:
        sde = SymbolicSde(rates, rows, names, polar, stratonovich)
        if sde.noise_may_jump:
            warn(
                "The noise contains a step (heav, sign, floor or a comparison). Results hold only if "
                "the noise is continuous; write a true jump as a tanh, no steeper than it needs to be."
            )
        return sde

    def field(given: Any, graphs: list[Node], has_rows: bool) -> Field:
        if callable(given):
            require_order(given, variables)
            function = ArrayFunction(given, keywords(given, len(names), parameters), has_rows, order)
            _try_out("noise" if has_rows else "drift", function, len(names))
            return function
        return partial(_run, Program(graphs, names), has_rows)

    drift_field = field(drift, rates, False)
    noise_field = field(noise, [g for row in rows for g in row], True)
    mixed = FunctionSde(drift_field, noise_field, names, polar, stratonovich)
    mixed.noise_graphs = rows if rows and not polar else None
    return mixed


def _try_out(role: str, function: ArrayFunction, dim: int) -> None:
    """At points of no meaning. A function may refuse those, and is tried again on the domain."""
    points = np.random.default_rng(0).uniform(0.1, 0.9, (dim, 70))
    try:
        with np.errstate(all="ignore"):
            function(points)
    except InputError:
        return
    require_elementwise(role, function, points)


def _run(program: Program, rows: bool, points: np.ndarray) -> np.ndarray:
    values = program(*points)
    return values.reshape(len(points), len(values) // len(points), *points.shape[1:]) if rows else values
