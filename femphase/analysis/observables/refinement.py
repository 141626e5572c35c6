"""Refining the mesh for an output's quantities, as fem/adaptivity/phase.py does for the period.

Two orders give the estimate, and the higher is kept. A value errs through u, weighted by its dual solution,
and through the density. Each cell's part is a product of what the lower order misses of the two.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from femphase.analysis.observables.krylov import KrylovModel
from femphase.analysis.observables.output import Output
from femphase.analysis.observables.quantities import Quantity
from femphase.analysis.observables.system import ResponseSystem, ShiftedSystem
from femphase.fem.adaptivity.budget import Orders
from femphase.fem.adaptivity.loop import Attempt, Stop, adapt, both_orders
from femphase.fem.adaptivity.marking import Indicator, indicator, lower_interpolant
from femphase.fem.phase import likely_vertex
from femphase.fem.space import Space
from femphase.meshing.triangulation import Triangulation
from femphase.model.model import sde_of

# The Krylov model may have this share of the tolerance.
_KRYLOV_SHARE = 0.1


class Accuracy(NamedTuple):
    order: int
    tol: float
    max_dofs: int  # 0 for a mesh that is used as it is


class Band(NamedTuple):
    """The shift of a Krylov model, and the highest frequency that it serves."""

    shift: float
    highest: float


class _Level:
    """One order on one mesh, with the Krylov model of the band that was last asked for."""

    def __init__(self, space: Space, output: Output, pin: int) -> None:
        self.system = ResponseSystem(space, output, pin)
        self._band: Band | None = None

    def evaluate(
        self, quantity: Quantity, band: Band, tol: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The values, the sizes that their errors are measured against, and the Krylov model's errors."""
        if band != self._band:
            self.shifted = ShiftedSystem(self.system, band.shift, self.system.line_for(band.highest))
            self.model, self._band = KrylovModel(self.shifted, self.shifted.load), band
        shifted, model = self.shifted, self.model
        self.readings = readings = quantity.readings(shifted)
        floor = quantity.floor(shifted, model, readings)
        values, errors = model.converged(
            lambda size: quantity.values(shifted, model, size, readings),
            lambda rough, fine: np.abs(rough - fine) / np.maximum(np.abs(fine), floor),
            _KRYLOV_SHARE * tol,
        )
        return values, np.maximum(np.abs(values), floor), errors


@dataclass(frozen=True)
class Measured:
    values: np.ndarray
    error: float
    system: ResponseSystem
    stop: Stop = "done"
    is_limited_by_model: bool = False  # rather than by the mesh


class Refiner:
    """It keeps its mesh and its factorisations from one request to the next."""

    def __init__(self, mesh: Triangulation, output: Output, accuracy: Accuracy) -> None:
        self._mesh, self._output, self._accuracy = mesh, output, accuracy
        self._sde, self._levels = sde_of(output.model), list[_Level]()
        self._pin = likely_vertex(mesh, self._sde)

    def measure(self, quantity: Quantity, band: Band) -> Measured:
        order, _, max_dofs = self._accuracy
        with np.errstate(all="ignore"):
            adapted = adapt(
                "observe",
                self._mesh,
                Orders(order, order),
                lambda mesh, _: self._attempt(quantity, band, mesh),
                max_dofs,
            )
        best: Measured = adapted.result
        self._mesh = best.system.space.mesh
        return Measured(best.values, best.error, best.system, adapted.stop, best.is_limited_by_model)

    def _attempt(self, quantity: Quantity, band: Band, mesh: Triangulation) -> Attempt[Measured]:
        order, tol, _ = self._accuracy
        known = self._levels if self._levels and self._levels[0].system.space.mesh is mesh else []
        spaces = [level.system.space for level in known] or [Space(mesh, order), Space(mesh, order + 1)]
        self._levels = []

        def at(k: int) -> tuple[_Level, tuple[np.ndarray, np.ndarray, np.ndarray]]:
            level = known[k] if known else _Level(spaces[k], self._output, self._pin)
            return level, level.evaluate(quantity, band, tol)

        (low, (rough, _, rough_errors)), (high, (values, sizes, errors)) = both_orders(
            lambda: at(0), lambda: at(1), spaces[1], self._sde
        )
        self._levels, self._pin = [low, high], high.system.pin
        distances = np.nan_to_num(np.abs(values - rough) / sizes, nan=np.inf)
        worst, error = int(distances.argmax()), float(max(distances.max(), errors.max()))
        is_limited = bool(max(errors.max(), rough_errors.max()) > max(tol, error / 3))

        def indicators() -> list[Indicator]:
            if error <= tol or is_limited:
                return []
            return _indicators(high, quantity.frequency_of(worst, band.shift), min(error, 1) / tol)

        return Attempt(
            Measured(values, error, high.system, is_limited_by_model=is_limited), error / tol, indicators
        )


def _indicators(level: _Level, frequency: float, excess: float) -> list[Indicator]:
    system, space = level.system, level.system.space
    dual_model = KrylovModel(level.shifted, level.readings[0], transposed=True)
    # A reading may have a part along the density, which has a pole at 0.
    frequency, dual_model.size = max(frequency, 0.05 * level.shifted.shift), level.model.size
    u, dual = (model.solution(frequency)[space.dofs] for model in (level.model, dual_model))
    matrices = (system.generator.matrices, system.masses)
    return [
        _surplus_indicator(space, matrices, frequency, u, weight, excess / 2)
        for weight in (dual, system.density)
    ]


def _surplus_indicator(
    space: Space,
    matrices: tuple[np.ndarray, ...],
    frequency: float,
    u: np.ndarray,
    dual: np.ndarray,
    excess: float,
) -> Indicator:
    """From A and M, between the parts of u and of its dual that the next lower order misses."""
    missed, missed_dual = u - lower_interpolant(space, u), dual - lower_interpolant(space, dual)
    images = sum(
        factor * (_times(matrix, missed.real) + 1j * _times(matrix, missed.imag))
        for factor, matrix in zip((1, 1j * frequency), matrices)
    )
    return indicator(space, np.abs((images * missed_dual).sum(axis=1)), excess, u, dual)


def _times(matrices: np.ndarray, cellwise: np.ndarray) -> np.ndarray:
    return (matrices @ cellwise[:, :, None])[:, :, 0]
