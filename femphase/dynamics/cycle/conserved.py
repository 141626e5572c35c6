"""Sums of variables that never change, such as a protein's total. Each would be one more multiplier of 1."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.linalg import qr

from femphase.dynamics.cycle.vector_field import vector_field
from femphase.model.events import Event
from femphase.model.expression import symbol
from femphase.model.model import Model, arguments_of, sde_of
from femphase.model.program import Program
from femphase.model.sde import Sde

# Against the rates of its terms, a sum that changes more slowly than this changes only by rounding.
_ROUNDING = 1e-11
# A state whose sums are off by more than this share belongs to another cycle.
_MISMATCH = 1e-4


@dataclass(frozen=True, eq=False)
class ConservedSums:
    """All the variables follow from those that are `kept`: states = kept states @ basis + offset."""

    kept: np.ndarray
    basis: np.ndarray
    offset: np.ndarray

    @classmethod
    def none(cls, dim: int) -> ConservedSums:
        return cls(np.arange(dim), np.eye(dim), np.zeros(dim))

    @cached_property
    def removed(self) -> np.ndarray:
        return np.setdiff1d(np.arange(len(self.offset)), self.kept)

    def expanded(self, kept_states: np.ndarray) -> np.ndarray:
        return kept_states @ self.basis + self.offset if len(self.removed) else kept_states

    def reduced(self, states: np.ndarray) -> np.ndarray:
        """NaN for a state with other sums."""
        kept = states[..., self.kept]
        allowed = _MISMATCH * (np.abs(kept) @ np.abs(self.basis) + np.abs(self.offset))
        return np.where(
            (np.abs(self.expanded(kept) - states) <= allowed).all(axis=-1, keepdims=True), kept, np.nan
        )

    def covectors(self, gradients: np.ndarray) -> np.ndarray:
        """Only a kick that keeps the sums has a response, so this is the shortest vector that gives those."""
        return gradients @ np.linalg.pinv(self.basis).T if len(self.removed) else gradients

    def described(self, names: Sequence[str]) -> list[str]:
        """Each sum, as text."""
        sums = []
        for axis in self.removed:
            weights = dict(zip(self.kept, -self.basis[:, axis])) | {axis: 1.0}
            terms = [f"{weights[k]:.6g}*{names[k]}" for k in sorted(weights) if weights[k]]
            sums.append(" + ".join(term.removeprefix("1*") for term in terms).replace("+ -", "- "))
        return sums

    def are_moved_by_noise(self, sde: Sde, state: np.ndarray) -> bool:
        noise = (
            np.nan_to_num(sde.drift_and_noise(_probes(state, 3).T, np.abs(state) + 1)[1])
            .reshape(sde.dim, -1)
            .T
        )
        return not self.are_kept_by(noise)

    def are_kept_by(self, moves: np.ndarray) -> bool:
        follows, sizes = moves[:, self.kept] @ self.basis, np.abs(moves[:, self.kept]) @ np.abs(self.basis)
        return not (np.abs(follows - moves) > 1e-6 * sizes).any()

    def reduced_model(self, model: Model) -> Model:
        """In the variables that are kept."""
        if not len(self.removed):
            return model
        names, arguments = [model.variables[k] for k in self.kept], arguments_of(model)
        periodic = {name: period for name, period in model.periodic.items() if name in names}
        if callable(model.drift) or callable(model.noise):
            drift, noise = (partial(_kept_part, self, model, part) for part in (0, 1))
            return Model(drift, noise, variables=names, periodic=periodic)
        for axis in self.removed:
            terms = [
                f"({weight!r})*{name}" for weight, name in zip(self.basis[:, axis].tolist(), names) if weight
            ]
            arguments["definitions"][model.variables[axis]] = " + ".join(
                [repr(float(self.offset[axis])), *terms]
            )
        for key in ("drift", "noise"):
            if isinstance(arguments[key], Mapping):
                arguments[key] = {name: entry for name, entry in arguments[key].items() if name in names}
        for changes in [arguments.get("reset", {}), *(event[1] for event in arguments.get("events", ()))]:
            for axis in self.removed:
                changes.pop(model.variables[axis], None)
        arguments.update(variables=names, periodic=periodic)
        return Model(**arguments)


def _kept_part(sums: ConservedSums, model: Model, part: int, *coordinates: Any) -> np.ndarray:
    points = sums.expanded(np.stack(coordinates, axis=-1)).T
    return sde_of(model).drift_and_noise(points, np.abs(points) + 1)[part][sums.kept]


def _probes(state: np.ndarray, count: int) -> np.ndarray:
    """States of the same signs, from near to far, so that a term which is switched off here shows too."""
    rng = np.random.default_rng(0)
    factors = np.exp(rng.normal(size=(count, len(state))) * np.geomspace(0.03, 2, count)[:, None])
    return np.where(state == 0, 0.01, state) * factors


def _moves(sde: Sde, event: Event, states: np.ndarray) -> np.ndarray:
    landings = [event.changes.get(axis, symbol(name)) for axis, name in enumerate(sde.names)]
    return Program(landings, sde.names)(*states.T).T - states


def conserved_sums(sde: Sde, state: np.ndarray) -> ConservedSums:
    """Those that the drift and every event keep, with their values at this state."""
    probes = _probes(state, 4 * sde.dim + 40)
    moves = [_moves(sde, event, probes[: sde.dim + 4]) for event in sde.events]
    rates = np.vstack([vector_field(sde).drift(probes, np.abs(state) + 1), *moves])
    rates = rates[np.isfinite(rates).all(axis=1)]
    if len(rates) < 2 * sde.dim:
        return ConservedSums.none(sde.dim)
    typical = np.quantile(np.abs(rates), 0.75, axis=0)
    typical = np.where(typical > 0, typical, np.abs(rates).max(axis=0) + 1e-300)
    rates = rates / typical
    rates /= np.abs(rates).max(axis=1, keepdims=True) + 1e-300
    singular_values, directions = np.linalg.svd(rates, full_matrices=False)[1:]
    null = directions[singular_values <= _ROUNDING * singular_values[0]]
    if not len(null):
        return ConservedSums.none(sde.dim)
    # The largest terms are removed, since a small one would be the difference of large ones.
    sums = np.where(np.abs(null) > 1e-9, null, 0) / typical
    weighted = np.linalg.qr((sums * (np.abs(state) + 1e-3 * np.abs(state).max() + 1e-300)).T)[0].T
    removed = qr(weighted, pivoting=True)[2][: len(null)]
    kept = np.setdiff1d(np.arange(sde.dim), removed)
    weights = -np.linalg.solve(null[:, removed], null[:, kept])
    weights = np.where(np.abs(weights) > 1e-8, weights, 0) * typical[removed, None] / typical[kept]
    basis = np.eye(sde.dim)[kept]
    # Most weights are simple numbers, which rounding would spoil.
    basis[:, removed] = np.where(np.isclose(weights, weights.round(3), 1e-8, 0), weights.round(3), weights).T
    return ConservedSums(kept, basis, state - state[kept] @ basis)
