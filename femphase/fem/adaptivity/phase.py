"""A posteriori estimates for the period and the phase, and the error indicators that go with them.

Each mesh is solved at the orders p and p + 1. Under the saturation assumption, that the higher order
removes a fixed share of the error, the distance between the two bounds the lower order's error
(Bank and Smith, SIAM J. Numer. Anal. 30, 1993).

The indicators are dual-weighted residuals (Becker and Rannacher, Acta Numerica 10, 2001). With r the
residual of the lower order, and z the dual solution of a quantity, that quantity errs by

    Σ over the cells of  r(z - I z),      where I interpolates at the lower order.

The dual solution of the frequency is the stationary density, so it needs no solve of its own.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from femphase.fem.adaptivity.data_oscillation import misplaced, missed_flow, missed_source, total_size
from femphase.fem.adaptivity.loop import SAFETY, Attempt, both_orders
from femphase.fem.adaptivity.marking import Indicator, dual_weighted_residuals, indicator
from femphase.fem.adaptivity.metastability import mixing_time
from femphase.fem.assembly import Generator, assemble, mass_times
from femphase.fem.phase import (
    Phase,
    Stationary,
    diffusion_moments,
    dual_solution,
    likely_vertex,
    residual_of,
    solve_phase,
    stationary,
)
from femphase.fem.space import Space
from femphase.meshing import simplex
from femphase.meshing.triangulation import Triangulation
from femphase.model.sde import Sde
from femphase.runtime.errors import NoRotationError

# A frequency this far below the model's own rates cannot be told from rounding. Empirical.
_NO_ROTATION = 1e-9
# The phase diffusion is no part of the promise, so it gets limited digits and a few extra steps. Empirical.
_FINEST_DIFFUSION, _EXTRA_STEPS = 1e-7, 3
# The share of the cells' scatter that counts as error even if their sum cancels. Empirical: the
# accuracy tests hold the estimate above the true error with it.
_SCATTER = 0.3
# Ratios of the orders' difference after a refinement to that before it: below the first, convergence is as
# fast as for a smooth solution; within the second, nothing has changed. Empirical, as are the next two.
_SATURATED, _UNCHANGED = 0.2, (0.9, 1.1)
# With SAFETY, this share leaves a margin of 1.5 on an extrapolated error.
_BEFORE_SAFETY, _MOST_EXTRAPOLATION = 0.6, 30
# The phase diffusion is the energy of Θ under the density. If the orders differ on it by this share, then
# neither resolves the gradient where the paths go, and saturation has no basis.
_UNRESOLVED = 0.1


class Tolerances(NamedTuple):
    period: float
    phase: float
    diffusion: float

    @classmethod
    def of(cls, tol: float) -> "Tolerances":
        return cls(tol, tol, max(tol, _FINEST_DIFFUSION))


@dataclass(frozen=True)
class PhasePair:
    """Solutions of two successive orders. The errors are the lower one's, in the units of `tol`."""

    low: Phase
    high: Phase
    period_error: float
    phase_error: float
    pin: int
    extra_steps: int  # taken since tol was met
    extrapolation: float  # the factor on the period's estimate where saturation fails
    diffusion: float  # the higher order's
    diffusion_error: float
    misplaced: float  # probability, through what quadrature misses
    mixing_time: float
    is_rough: bool  # whether what quadrature misses is much of the error

    @property
    def has_unresolved_layer(self) -> bool:
        return self.diffusion_error > _UNRESOLVED

    @property
    def period_gap(self) -> float:
        return 2 * np.pi * (1 / self.high.frequency - 1 / self.low.frequency)


@dataclass(frozen=True)
class _TwoOrders:
    """Both solutions, with the higher order's equations and their factorisation. Arrays are cellwise."""

    sde: Sde
    low: Phase
    high: Phase
    generator: Generator
    state: Stationary

    @property
    def space(self) -> Space:
        return self.generator.space

    def raised(self, cellwise: np.ndarray) -> np.ndarray:
        """A function of the lower order, written in the higher."""
        return cellwise @ simplex.regrading(self.space.mesh.dim, self.low.space.degree, self.space.degree).T

    @cached_property
    def residual(self) -> np.ndarray:
        """Of the lower order's phase, in the higher order's equations."""
        return residual_of(self.generator, self.raised(self.low.values), self.low.frequency)

    @cached_property
    def diffusion_moments(self) -> np.ndarray:
        return diffusion_moments(self.high, self.sde)

    @cached_property
    def diffusion(self) -> float:
        return float((self.diffusion_moments * self.high.density).sum())

    @cached_property
    def diffusion_error(self) -> float:
        lower = float((diffusion_moments(self.low, self.sde) * self.low.density).sum())
        # With no noise along the phase its diffusion is zero, and has no relative error.
        return abs(lower - self.diffusion) / max(abs(self.diffusion), 1e-8 * self.generator.noise_rate)

    @cached_property
    def missed_flow(self) -> np.ndarray:
        return missed_flow(self.generator, self.sde)

    @cached_property
    def missed_source(self) -> np.ndarray:
        return missed_source(self.generator, self.missed_flow, self.high.values)

    @cached_property
    def missed_frequency(self) -> np.ndarray:
        """Each cell's share in the frequency's error from quadrature."""
        return (self.missed_source * self.high.density).sum(axis=1)


class _PeriodEstimate(NamedTuple):
    error: float
    cell_errors: np.ndarray
    extrapolation: float
    is_rough: bool


class _PhaseEstimate(NamedTuple):
    error: float
    dual_load: np.ndarray


def attempt_phase(
    sde: Sde, tol: Tolerances, order: int, mesh: Triangulation, last: PhasePair | None
) -> Attempt[PhasePair]:
    """Solve, estimate, and say how to find the indicators."""
    solved = _solve_two_orders(sde, order, mesh, last.pin if last else likely_vertex(mesh, sde))
    period, phase = _estimate_period_error(solved, last), _estimate_phase_error(solved)
    excess = max(period.error / tol.period, phase.error / tol.phase)
    pair = PhasePair(
        low=solved.low,
        high=solved.high,
        period_error=period.error,
        phase_error=phase.error,
        pin=solved.state.pin,
        extra_steps=(last.extra_steps if last else 0) + (excess <= 1),
        extrapolation=period.extrapolation,
        diffusion=solved.diffusion,
        diffusion_error=solved.diffusion_error,
        misplaced=misplaced(solved.generator, solved.missed_flow, solved.state).probability,
        mixing_time=mixing_time(solved.generator, solved.state),
        is_rough=period.is_rough,
    )

    def indicators() -> list[Indicator]:
        if excess > 1:
            return [
                _period_indicator(solved, period, min(period.error, 1) / tol.period),
                _phase_indicator(solved, phase, min(phase.error, 1) / tol.phase),
            ]
        diffusion_excess = pair.diffusion_error / tol.diffusion
        if diffusion_excess <= 1 or pair.extra_steps > _EXTRA_STEPS:
            return []
        return [
            _diffusion_indicator(solved, diffusion_excess / 2),
            _period_indicator(solved, period, diffusion_excess / 2),
        ]

    return Attempt(pair, excess, indicators, _is_closing_in(last, pair))


def _is_closing_in(last: PhasePair | None, pair: PhasePair) -> bool:
    """Beside a saddle, the period gains the same amount each time that the cells in a layer are halved. The
    estimate then stands still until the layer is reached. Where the gains grow, or the phase is off by whole
    cycles, there is no period to reach.
    """
    if last is None or not pair.has_unresolved_layer or not last.period_gap or pair.phase_error > 1:
        return False
    gain = 2 * np.pi * (1 / pair.low.frequency - 1 / last.low.frequency) / last.period_gap
    return bool(gain > _SATURATED and 0 < pair.period_gap / last.period_gap < _UNCHANGED[1])


def _solve_two_orders(sde: Sde, order: int, mesh: Triangulation, pin: int) -> _TwoOrders:
    lower, higher = Space(mesh, order), Space(mesh, order + 1)

    def solve(space: Space) -> tuple[Phase, Generator, Stationary]:
        generator = assemble(space, sde)
        state = stationary(generator, pin)
        return solve_phase(generator, state), generator, state

    low, solved = both_orders(lambda: solve(lower)[0], lambda: solve(higher), higher, sde)
    high, generator, state = solved
    if max(abs(low.frequency), abs(high.frequency)) < _NO_ROTATION * generator.rate:
        raise NoRotationError(
            "There is no net rotation round the hole, or it is too rare to resolve, so there is no period. "
            "Put the hole at the centre of the oscillation; an excitable model may need more noise."
        )
    return _TwoOrders(sde, low, high, generator, state)


def _estimate_period_error(solved: _TwoOrders, last: PhasePair | None) -> _PeriodEstimate:
    """The relative change of the frequency between the orders, plus rounding and data oscillation."""
    low, high = solved.low, solved.high
    cell_errors = (
        dual_weighted_residuals(solved.space, solved.residual, high.density) + solved.missed_frequency
    )
    change = high.frequency - low.frequency
    extrapolation = _extrapolation(last, low.frequency, change)
    factor = _MOST_EXTRAPOLATION if solved.diffusion_error > _UNRESOLVED else extrapolation
    # Two orders can agree on one number by chance, which the scatter among the cells exposes.
    discretisation = max(factor * abs(change), _SCATTER * np.linalg.norm(cell_errors))
    quadrature = total_size(solved.missed_frequency)
    total = discretisation + low.rounding + high.rounding + quadrature
    frequency = max(min(abs(low.frequency), abs(high.frequency)), 1e-16 * solved.generator.rate)
    return _PeriodEstimate(
        float(SAFETY * total / frequency), cell_errors, extrapolation, quadrature > 0.3 * total
    )


def _extrapolation(last: PhasePair | None, frequency: float, change: float) -> float:
    """How far the `change` between the orders understates the frequency's error, by Aitken's argument.

    At a singularity saturation fails: the higher order is hardly better, and both move steadily as the
    cells shrink. The error e then shrinks by the same `ratio` as the change. The frequency moved by
    e (1 - ratio) in that step, so e is `moved / (1 - ratio)` times the change.
    """
    earlier_change = last.high.frequency - last.low.frequency if last else 0.0
    if last is None or earlier_change == 0:
        return 1.0
    ratio, moved = change / earlier_change, (frequency - last.low.frequency) / earlier_change
    if _UNCHANGED[0] <= ratio <= _UNCHANGED[1]:  # The last refinement was elsewhere, and tells nothing new.
        return last.extrapolation
    if _SATURATED < ratio < _UNCHANGED[0] and moved > 1:
        return float(np.clip(_BEFORE_SAFETY * moved / (1 - ratio), 1, _MOST_EXTRAPOLATION))
    return 1.0


def _estimate_phase_error(solved: _TwoOrders) -> _PhaseEstimate:
    """The RMS distance between the orders, in cycles and up to a constant, with more weight on pollution.

    A singularity shifts the solution in whole cells round it, so this shows in the gap's means over cells.
    Such an error falls only like 1 / p with the order p, which makes it p times the gap.
    """
    space, generator = solved.space, solved.generator
    missed_load = solved.missed_source - solved.missed_frequency.sum() * generator.weights
    correction = solved.state.factors.solve(space.summed(missed_load))[space.dofs]
    gap, volume = solved.high.values + correction - solved.raised(solved.low.values), generator.volumes.sum()
    gap -= (gap * generator.volumes).sum() / volume
    pollution = (gap * generator.volumes).sum(axis=1) / generator.volumes.sum(axis=1)
    load = mass_times(space, solved.sde, gap)
    load += solved.low.space.degree**2 * pollution[:, None] * generator.volumes
    return _PhaseEstimate(float(SAFETY * np.sqrt(abs((load * gap).sum()) / volume) / (2 * np.pi)), load)


def _period_indicator(solved: _TwoOrders, estimate: _PeriodEstimate, excess: float) -> Indicator:
    return indicator(solved.space, estimate.cell_errors, excess, solved.high.values, solved.high.density)


def _phase_indicator(solved: _TwoOrders, estimate: _PhaseEstimate, excess: float) -> Indicator:
    """The dual problem of the mean square error has that error itself as its load."""
    space = solved.space
    dual = dual_solution(solved.generator, solved.state, space.summed(estimate.dual_load))
    cell_errors = dual_weighted_residuals(space, solved.residual, dual) + (solved.missed_source * dual).sum(
        axis=1
    )
    return indicator(space, cell_errors, excess, solved.high.values, dual)


def _diffusion_indicator(solved: _TwoOrders, excess: float) -> Indicator:
    """The mean of q errs by the density's residual, weighted by the solution of -L w = q - ⟨q⟩."""
    space, generator = solved.space, solved.generator
    load = space.summed(solved.diffusion_moments - solved.diffusion * generator.weights)
    dual = solved.state.factors.solve(load)[space.dofs]
    residual = generator.apply(solved.raised(solved.low.density), transposed=True)
    return indicator(space, dual_weighted_residuals(space, residual, dual), excess, solved.high.density, dual)
