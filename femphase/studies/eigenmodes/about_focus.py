"""`spectrum` for a model too large for a mesh, by the linear-noise approximation about its stable rest."""

from __future__ import annotations

import heapq
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from femphase.analysis.focus import Focus, FocusSource
from femphase.analysis.free_paths import FreePaths
from femphase.analysis.observables.by_paths import PathSource, Scales
from femphase.analysis.observables.observable import ROUGH_TOL, Observable, Peak
from femphase.analysis.observables.output import Output
from femphase.analysis.observables.variation import Variation
from femphase.dynamics.survey.backbone import find_backbone
from femphase.dynamics.survey.equilibria import find_equilibria
from femphase.dynamics.survey.hints import Hints
from femphase.fitting.paths.cloud import StatePhase, direction_of
from femphase.fitting.paths.on_sums import on_sums
from femphase.fitting.paths.timed_phase import refuse_response
from femphase.model.model import Model, has_noise, sde_of
from femphase.model.options import Options
from femphase.runtime import checks
from femphase.runtime.angles import TURN, centered
from femphase.runtime.errors import InputError, warn
from femphase.solving.results.state_fields import StateFields
from femphase.studies.eigenmodes.result import Spectrum, SpectrumError, why_not_robust

_DEFAULT_TOL, _POINTS_PER_LEVEL = 1e-2, 100


@dataclass(frozen=True, eq=False)
class _LinearPhase(StatePhase):
    """The argument of one left eigenvector."""

    focus: Focus
    row: np.ndarray

    @cached_property
    def states(self) -> np.ndarray:  # type: ignore[override]
        return self.focus.point + self.focus.deviations * self.focus.units

    @property
    def weights(self) -> np.ndarray:  # type: ignore[override]
        return np.full(len(self.states), 1 / len(self.states))

    def q(self, states: np.ndarray) -> np.ndarray:
        return (states - self.focus.point) / self.focus.units @ self.row

    @property
    def phases(self) -> np.ndarray:
        return self(self.states) % TURN

    @property
    def direction(self) -> int:
        return direction_of(self.states[:, :2], self.phases, self.weights)

    def __call__(self, states: np.ndarray) -> np.ndarray:
        return np.angle(self.q(states))

    def gradient(self, states: np.ndarray) -> np.ndarray:
        return np.outer(1 / self.q(states), self.row / self.focus.units).imag

    def with_gradient(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self(states), self.gradient(states)

    def _where(self, values: np.ndarray) -> np.ndarray:
        """The likeliest states at which Q has these values."""
        rows = np.array([self.row.real, self.row.imag])
        spread = rows @ self.focus.covariance
        moves = np.column_stack([values.real, values.imag]) @ np.linalg.pinv(spread @ rows.T) @ spread
        return self.focus.point + moves * self.focus.units

    def mean_cycle(self) -> np.ndarray:
        return self._where(np.exp(1j * np.linspace(0, TURN, 257)))

    def level_points(self, level: float) -> np.ndarray:
        points = self.states[np.argsort(np.abs(centered(self.phases - level)))[:_POINTS_PER_LEVEL]]
        own = self.q(points)
        return points + self._where(np.abs(own) * np.exp(1j * level) - own) - self.focus.point


class _FocusFields(StateFields):
    method = "focus"

    @property
    def _label(self) -> str:
        return "asymptotic phase"


@dataclass(frozen=True, eq=False, repr=False)
class _FocusSpectrum(Spectrum):
    _phase: _LinearPhase
    _real_mode: np.ndarray | None  # the row of the isostable, if that is linear
    _options: Options

    def _reduced(self, coordinates: tuple[ArrayLike, ...]) -> np.ndarray:
        return self._phase.focus.sums.reduced(checks.coordinates(coordinates, len(self.model.variables)))

    def q(self, *coordinates: ArrayLike) -> np.ndarray:
        return self._phase.q(self._reduced(coordinates))

    def isostable(self, *coordinates: ArrayLike) -> np.ndarray:
        if self._real_mode is None:
            return np.abs(self.q(*coordinates)) ** 2 - 1
        return _LinearPhase(self._phase.focus, self._real_mode).q(self._reduced(coordinates)).real

    def isostable_curves(self, level: float) -> list[np.ndarray]:
        raise InputError(
            "With four or more variables, a level of the isostable is no curve. Use isostable()."
        )

    def mean_cycle(self) -> np.ndarray:
        return self._phase.focus.sums.expanded(self._phase.mean_cycle())

    def _observable(self, output: str) -> Observable:
        (states, weights), focus, tol = (
            self._fields.visited,
            self._phase.focus,
            self._options.tol or ROUGH_TOL,
        )
        observed, rhythm = (
            Output.of(self.model, output, states[:0], None),
            Peak(abs(self.leading), -self.leading.real),
        )

        def response(variation: Variation) -> float:
            return float(abs(focus.at(observed).push(variation)[0][0] @ self._phase.row))

        scales = Scales(rhythm.frequency, rhythm.width, -1 / focus.modes[0][0].real)
        paths = PathSource(observed, FreePaths(self.model, states, weights), scales, response, tol, 0)
        return Observable(observed.text, self.model, rhythm, [FocusSource(observed, focus), paths], tol)


def about_focus(model: Model, hints: Hints, options: Options, count: int) -> Spectrum:
    focus = _focus_of(model, hints)
    rates, rows = focus.modes
    if not len(turning := np.flatnonzero(rates.imag > 1e-9 * np.abs(rates))):
        raise InputError(
            "The model comes to rest with no oscillation, so it has no asymptotic phase. Change a parameter "
            "with «parameters», or take the spectrum of paths from «simulate»."
        )
    leading, row = complex(rates[turning[0]]), rows[turning[0]]
    # By default the phase is zero where the first variable is highest.
    origin = options.origin_state
    aim = focus.covariance[0] if origin is None else (origin[focus.sums.kept] - focus.point) / focus.units
    phase = _LinearPhase(focus, row * np.exp(-1j * np.angle(row @ aim)))
    real = np.flatnonzero((rates.imag == 0) & (rates.real > 2 * leading.real))[:1]
    eigenvalues, tol = _slowest_sums(rates, max(count, 8)), options.tol or _DEFAULT_TOL
    # An eigenvalue that is a product of n modes feels about n² times as much of what is not linear.
    shifts = max(focus.rate_error(k) / abs(rates[k]) for k in (*turning[:1], *real))
    shift = focus.rate_error(turning[0])
    orders = np.maximum(eigenvalues[1 : max(count, 2)].real / leading.real, 1)
    value_error = float(max(shifts, (orders**2 * shift / np.abs(eigenvalues[1 : max(count, 2)])).max()))
    bend = np.sqrt(np.mean(np.abs(focus.remainders.sum(axis=0) @ row) ** 2)) / abs(leading)
    error = SpectrumError(value_error, float(max(bend, shift / -leading.real) / TURN))
    if not (converged := max(error.eigenvalues, error.phase) <= tol):
        warn(
            f"tol={tol:g} was not met: the linear-noise approximation may leave out {error.eigenvalues:.1e} "
            "of an "
            f"eigenvalue, and {shift / -leading.real:.1e} of the leading one's decay. Lower the noise or "
            "«count». observe() turns to paths where it needs them."
        )
    if doubt := why_not_robust(leading, eigenvalues[1:][eigenvalues[1:].imag >= 0]):
        warn(doubt.partition(" Prefer")[0])
    return _FocusSpectrum(
        model=model,
        domain=None,
        mesh=None,
        eigenvalues=eigenvalues[:count],
        leading=leading,
        isostable_rate=float(rates[real[0]].real) if len(real) else 2 * leading.real,
        robust=doubt is None,
        error=error,
        converged=bool(converged),
        dofs=len(focus.point),
        _fields=_FocusFields(model.variables, on_sums(phase, focus.sums), refuse_response),
        _accuracy=None,
        _phase=phase,
        _real_mode=rows[real[0]] if len(real) else None,
        _options=options,
    )


def _focus_of(model: Model, hints: Hints) -> Focus:
    if not has_noise(model):
        raise InputError(
            "The noise is zero, so there is no stochastic phase and no spectrum. Add some «noise»."
        )
    backbone = find_backbone(model, hints)
    rest = backbone.attractor
    found = find_equilibria(sde_of(backbone.model), rest.points[:1]) if rest and rest.kind == "rest" else []
    if not found or not found[0].stable:
        raise InputError(
            f"With {len(model.variables)} variables, spectrum covers only a model that comes to a stable "
            "rest, since a mesh would not fit in memory. This one does not. Use «solve», and its observe()."
        )
    first = Focus(model, backbone.sums, found[0].point, found[0].size)
    deviations = np.sqrt(np.diag(first.covariance).clip(1e-6))
    return Focus(model, backbone.sums, first.point, first.units * deviations)


def _slowest_sums(rates: np.ndarray, count: int) -> np.ndarray:
    """Of any number of the rates, with repeats. Of those that decay alike, the slowest to turn come first."""
    waiting: list[tuple[float, float, tuple[int, ...]]] = [(0.0, 0.0, ())]
    found: list[complex] = []
    while len(found) < count:
        members = heapq.heappop(waiting)[2]
        found.append(rates[list(members)].sum())
        for k in range(members[-1] if members else 0, min(len(rates), count)):
            total = found[-1] + rates[k]
            heapq.heappush(
                waiting, (float(f"{-total.real:.10e}"), abs(total.imag) - 1e-9 * total.imag, (*members, k))
            )
    return np.array(found)
