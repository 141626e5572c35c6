"""An equilibrium, as a point of a branch."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from femphase.dynamics.continuation.arclength import Point
from femphase.dynamics.continuation.family import ModelFamily

_MOST_ITERATIONS, _CONVERGED = 8, 1e-10
# The tangent turns by at most this cosine in a step, so that no step jumps to another branch.
_LEAST_ALIGNMENT = 0.95
_SAME = 1e-5
# A polar model's formulas are 0/0 at the origin itself.
_OFF_THE_ORIGIN = 1e-30
# Against the fastest rate, a real part below this is rounding, as at a centre.
_ROUNDING = 1e-13


@dataclass(frozen=True, eq=False)
class Rest(Point):
    """The `tangent` is in the variables' `units`, and ends with the parameter's part."""

    family: ModelFamily
    value: float
    state: np.ndarray
    sizes: np.ndarray  # the least of each variable's units
    tangent: np.ndarray
    jacobian: np.ndarray

    @classmethod
    def near(cls, family: ModelFamily, value: float, state: np.ndarray, sizes: np.ndarray) -> Rest | None:
        """At this very value, heading toward higher ones."""
        upward = np.append(0 * state, 1.0)
        return cls(family, value, state, sizes, upward, np.empty(0)).corrected(state, value)

    @property
    def slope(self) -> float:  # type: ignore[override]
        return float(self.tangent[-1])

    @cached_property
    def units(self) -> np.ndarray:
        periods = self.family.periods
        return np.where(periods > 0, periods, np.maximum(np.abs(self.state), self.sizes))

    @cached_property
    def exponents(self) -> np.ndarray:
        """The Jacobian's eigenvalues."""
        rates = np.linalg.eigvals(self.jacobian).astype(complex)
        rates -= _ROUNDING * np.abs(rates).max()
        return rates[np.argsort(-rates.real, kind="stable")]

    @property
    def is_saddle(self) -> bool:
        return 0 < self.unstable < len(self.state)

    def reversed(self) -> Rest:
        return replace(self, tangent=-self.tangent)

    def is_like(self, other: Rest) -> bool:
        return bool((np.abs(self.family.offsets(self.state, other.state)) < _SAME * self.units).all())

    def advanced(self, step: float) -> Rest | None:
        move = step * self.tangent * self._scales
        found = self.corrected(self.state + move[:-1], self.value + move[-1])
        if found is None or np.abs((found.state - self.state) / self.units).max() > 2 * step:
            return None
        return found if found.tangent @ self.tangent > _LEAST_ALIGNMENT else None

    @property
    def _scales(self) -> np.ndarray:
        return np.append(self.units, self.family.scale(self.value))

    def corrected(self, state: np.ndarray, value: float) -> Rest | None:
        """The equilibrium that Newton's method reaches from a guess, moving only across the tangent."""
        units, scales = self.units, self._scales
        for _ in range(_MOST_ITERATIONS):
            drift, jacobian, slope = self._linearised(state, value)
            rows = np.column_stack([jacobian, slope]) * scales
            sizes = np.abs(rows).max(axis=1) + 1e-300
            sides = np.column_stack([np.append(-drift / sizes, 0), np.append(0 * drift, 1)])
            try:
                move, tangent = np.linalg.solve(np.vstack([rows / sizes[:, None], self.tangent]), sides).T
            except np.linalg.LinAlgError:
                return None
            if not np.abs(move).max() < 1:
                return None
            state, value = state + move[:-1] * units, float(value + move[-1] * scales[-1])
            if np.abs(move).max() < _CONVERGED:
                found = Rest(self.family, value, state, self.sizes, tangent, jacobian)
                tangent = tangent * scales / np.append(found.units, self.family.scale(value))
                return replace(found, tangent=tangent / np.linalg.norm(tangent))
        return None

    def _linearised(self, state: np.ndarray, value: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The drift, its Jacobian, and its slope in the parameter."""
        field, (varied, step) = self.family.field(value), self.family.varied(value)
        at = state[None] + _OFF_THE_ORIGIN * (self.family.model.coordinates == "polar")
        drift, jacobian = field.drift(at, self.units)[0], field.jacobian_at_rest(at, self.units)[0]
        return drift, jacobian, (varied.drift(at, self.units)[0] - drift) / step
