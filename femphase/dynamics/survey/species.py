"""The amounts that a model keeps from going negative, so that no search looks where they would be.

They are among its variables, and among the definitions that are linear in those, such as what is left of a
total. One counts if it does not start negative, and its rate is nowhere negative where it has run out.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from femphase.dynamics.cycle.vector_field import vector_field
from femphase.model.expression import gradients, number, substituted, symbol
from femphase.model.model import Model, graph_of, sde_of
from femphase.model.program import Program

_PROBES, _DECADES = 12, 1.5
# Against its terms, a rate or an amount that is negative by less than this is so by rounding.
_ROUNDING = 1e-9
# A start goes this share of the way to where an amount runs out.
_SHORT_OF_ZERO = 0.95


@dataclass(frozen=True, eq=False)
class Amounts:
    """At the states x, they are x @ weights.T + offsets. None is negative at the state `inner`."""

    weights: np.ndarray
    offsets: np.ndarray
    inner: np.ndarray

    def at(self, states: np.ndarray) -> np.ndarray:
        return states @ self.weights.T + self.offsets

    def allow(self, state: np.ndarray) -> bool:
        terms = np.abs(self.weights) @ (np.abs(state) + np.abs(self.inner)) + np.abs(self.offsets)
        return bool((self.at(state) >= -_ROUNDING * terms).all())

    def moved_inside(self, states: np.ndarray) -> np.ndarray:
        """Mirrored where a variable itself is an amount, and then drawn toward `inner` as far as need be."""
        is_own = (np.count_nonzero(self.weights, axis=1) == 1) & (self.offsets == 0)
        states = np.where((self.weights[is_own] > 0).any(axis=0), np.abs(states), states)
        shares = self.reach(self.inner + 0 * states, states - self.inner).min(axis=1, initial=np.inf)
        return self.inner + np.where(shares < 1, _SHORT_OF_ZERO * shares, 1)[:, None] * (states - self.inner)

    def reach(self, states: np.ndarray, moves: np.ndarray) -> np.ndarray:
        """(n, amounts): the share of each move at which each amount runs out."""
        losses = -moves @ self.weights.T
        return np.where(losses > 0, self.at(states).clip(0) / np.where(losses > 0, losses, 1), np.inf)

    def only(self, kept: np.ndarray) -> Amounts:
        return Amounts(self.weights[kept], self.offsets[kept], self.inner)


def amounts_of(model: Model, initial: np.ndarray) -> Amounts:
    names, amounts = _linear_quantities(model, initial)
    kept, is_declared = amounts.at(initial) >= 0, np.isin(names, list(model.copies))
    while True:
        refuted = np.flatnonzero(kept)[_refuted(model, amounts.only(kept))]
        if is_declared[refuted].all():
            return amounts.only(kept)
        kept[refuted] = is_declared[refuted]


def _linear_quantities(model: Model, state: np.ndarray) -> tuple[list[str], Amounts]:
    names, values = model.variables, {symbol(name): number(x) for name, x in model.parameters.items()}
    graphs = substituted(
        [graph_of(model, "definition", name) for name in (*names, *model.definitions)], values
    )
    linear = {
        name: (graph, [slopes[k].value if k in slopes else 0.0 for k in range(len(names))])
        for name, graph, slopes in zip((*names, *model.definitions), graphs, gradients(graphs, names))
        if slopes and all(slope.op == "number" for slope in slopes.values())
    }
    offsets = Program([graph for graph, _ in linear.values()], names)(*0 * state)
    return list(linear), Amounts(np.array([row for _, row in linear.values()]), offsets, state)


def _refuted(model: Model, amounts: Amounts) -> np.ndarray:
    """Those that fall at some state where they have just run out."""
    rng, inner, count = np.random.default_rng(0), amounts.inner, len(amounts.offsets)
    if not count:
        return np.empty(0, int)
    sizes = np.abs(inner) + 0.1 * np.abs(inner).mean() + 1e-300
    shape = (count * _PROBES, len(inner))
    states = amounts.moved_inside(
        sizes * rng.choice([-1, 1], shape) * 10 ** rng.uniform(-_DECADES, _DECADES, shape)
    )
    moves = -amounts.weights.repeat(_PROBES, axis=0) * (np.abs(states) + 1e-3 * sizes)
    shares = amounts.reach(states, moves)
    first, edges = shares.argmin(axis=1), states + shares.min(axis=1)[:, None] * moves
    drift = vector_field(sde_of(model)).drift
    at_edge, inside = (amounts.weights[first] * drift(points, sizes) for points in (edges, states))
    return np.unique(first[at_edge.sum(axis=1) < -_ROUNDING * (np.abs(at_edge) + np.abs(inside)).sum(axis=1)])
