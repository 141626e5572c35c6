"""A forced model by its paths: many with noise, and with none one that may lead to a locked orbit."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from femphase.dynamics.driven.locked import locked_near, repeats_after, settled_by_lsoda, simplest_ratio
from femphase.dynamics.driven.paths import (
    FEWEST_SLIPS,
    DrivenPaths,
    Turning,
    TurnRates,
    diffusion_from,
    unfinished_slip,
    weights_along,
)
from femphase.dynamics.survey.explorer import attractors_with_no_noise
from femphase.dynamics.survey.hints import Hints
from femphase.model.clock import with_drive
from femphase.model.model import Model, has_noise, period_of_forcing
from femphase.runtime.angles import TURN
from femphase.runtime.errors import FemphaseError, InputError, collected_warnings
from femphase.runtime.parallel import AnyExecutor, in_order
from femphase.runtime.progress import progress
from femphase.solving.driven.outcome import Observed, Response

# A run lasts so many forcing cycles or turns, whichever are longer; and paths first settle for so many.
_RUN, _SETTLING = 128, 64
_SCOUTS, _PATHS_PER_JOB, _MOST_JOBS, _MOST_WORK = 64, 128, 256, 4e10
# With no noise, the run is lengthened or the steps are halved at most so often. A ratio this near is tried.
_MOST_ROUNDS, _LONGEST_RUN, _NEAR = 10, 32_768, 2e-3
# Under noise a ratio of up to so many cycles is locked if it slips, either way, less often than this.
_NOISY_CYCLES, _RARE = 8, 0.01
# In turns, between the quartiles of the paths' counts.
_SPREAD = 0.3
# A variable that moves by less than this share of its size makes no turns.
_STILL = 1e-6
# The stepper's first guess at a variable's range, against its size.
_FIRST_RANGE = 1e-2
# With more variables the stepper has no stiff scheme, so LSODA first looks for a locked orbit.
_LARGE = 30
_STATES_PER_CYCLE, _RECORDED_CYCLES, _RECORDED_ENTRIES, _BINS = 256, 32, 1.2e7, 64
_SPENT = "That is the paths' standard error, twice over, when their work was spent. Relax «tol»."
_SLOW_BEAT = "The rhythm beats against the input more slowly than the paths last. Relax «tol»."


@dataclass(frozen=True, eq=False)
class Driven:
    """Paths of a forced model that have forgotten their start."""

    paths: DrivenPaths
    period: float
    states: np.ndarray
    extremes: np.ndarray  # of the counted variable
    unit: float  # the forcing period, or that of a turn if it is longer
    seed: int

    @classmethod
    def of(cls, model: Model, hints: Hints, turn: str | None, seed: int) -> Driven:
        clocked, period, rng = with_drive(model), period_of_forcing(model), np.random.default_rng([seed, 0])
        assert period is not None
        if model.coordinates == "polar":
            hints, turn = _in_the_plane(model, hints), None
        start, unit = _start(clocked, hints, period)
        starts = np.tile(start, (_SCOUTS if has_noise(model) else 1, 1))
        scale = np.append(_FIRST_RANGE * np.abs(start[:-1]) + 1e-6, 1)
        counted = Turning(
            None if model.threshold and not turn else (model.variables.index(turn) if turn else 0)
        )
        paths = DrivenPaths(clocked, 1, counted, start[None], scale)
        paths = replace(paths, counted=_angle_or(counted, paths, starts[:1], unit, turn is None))
        if _needs_lsoda(clocked):
            cycles = round(_SETTLING * unit / period / 2)
            states, extremes = settled_by_lsoda(clocked, start, scale / _FIRST_RANGE, cycles, counted.axis)
        else:
            states, extremes = paths.settled(starts, _SETTLING * unit, rng, 1.0)
        if np.isnan(states).any():
            raise InputError(
                "Under this input, paths could not be followed. They run away, or reach states where the "
                "model is not finite, or it is too stiff for its size. Weaken the input, or start elsewhere "
                "with «initial»."
            )
        low, high = np.median(extremes, axis=1)
        extremes = np.array([low, high if high - low > _STILL * abs(high) else np.inf])
        paths = replace(
            paths, states=states, scale=np.append((_FIRST_RANGE * np.abs(states).max(axis=0) + 1e-6)[:-1], 1)
        )
        return cls(paths, period, states, extremes, unit, seed)

    def rates(self, count: int, length: float, coarseness: float, key: int) -> TurnRates:
        """In turns per forcing cycle, over a run of so many units."""
        rng, duration = np.random.default_rng([self.seed, 1, key]), length * self.unit
        starts = self.states[np.arange(count) % len(self.states)]
        found = self.paths.rates(starts, duration, self.extremes, rng, coarseness)
        if np.isnan(found.whole).any():
            raise InputError(
                "Under this input, some paths run away in the long run. Weaken the input or the noise."
            )
        return found._replace(whole=self.period * found.whole, halves=self.period * found.halves)

    @cached_property
    def record(self) -> tuple[np.ndarray, np.ndarray]:
        """States (paths, cycles, shares, variables), and the times of any spikes."""
        is_noisy, dim = has_noise(self.paths.model), self.states.shape[1]
        cycles = round(_RECORDED_CYCLES * (1 if is_noisy else 8) * min(self.unit / self.period, 4))
        count = (
            int(np.clip(_RECORDED_ENTRIES / (cycles * _STATES_PER_CYCLE * dim), 1, 256)) if is_noisy else 1
        )
        starts, rng = self.states[np.arange(count) % len(self.states)], np.random.default_rng([self.seed, 2])
        return self.paths.recorded(
            starts, self.period, cycles, _STATES_PER_CYCLE, rng, 1.0 if is_noisy else 0.25
        )

    def weights_at(self, times: np.ndarray) -> np.ndarray:
        """Of moments of the record, whose ends count for little."""
        cycles = self.record[0].shape[1]
        return np.interp(times / self.period, np.arange(cycles) + 0.5, weights_along(cycles))

    def mean(self, observed: Observed, shares: np.ndarray) -> np.ndarray:
        from scipy.interpolate import CubicSpline

        states, spikes = self.record
        if observed is None:
            counts = np.histogram(spikes / self.period % 1, _BINS, (0, 1), weights=self.weights_at(spikes))[0]
            rates = counts * _BINS / (self.period * len(states))
            return np.interp(shares, (np.arange(_BINS) + 0.5) / _BINS, rates, period=1)
        grid = np.arange(_STATES_PER_CYCLE + 1) / _STATES_PER_CYCLE
        means = weights_along(states.shape[1]) @ observed(
            np.moveaxis(states[..., :-1], -1, 0), grid[:-1]
        ).mean(axis=0)
        return CubicSpline(grid, np.append(means, means[0]), bc_type="periodic")(shares)


def _needs_lsoda(clocked: Model) -> bool:
    return len(clocked.variables) > _LARGE and not has_noise(clocked)


def _in_the_plane(model: Model, hints: Hints) -> Hints:
    given = hints.initial or {}
    given = given if isinstance(given, Mapping) else dict(zip(model.variables, given))
    angle = given.get("theta", 0.0)
    return Hints((given["r"] * np.cos(angle), given["r"] * np.sin(angle)) if "r" in given else None)


def _start(clocked: Model, hints: Hints, period: float) -> tuple[np.ndarray, float]:
    """What is not given comes from the model with its input held. Also the longer of the two periods."""
    names, given = clocked.variables[:-1], hints.initial or {}
    given = dict(given) if isinstance(given, Mapping) else dict(zip(names, given))
    state, unit = np.full(len(names), 0.1), period
    with suppress(FemphaseError), collected_warnings():
        held = clocked.frozen(**{clocked.variables[-1]: 0.0})
        for found in attractors_with_no_noise(held, Hints(given or None).checked(held), is_quick=True)[:1]:
            state, unit = found.points[0], max(period, found.orbit.period if found.orbit else 0)
    return np.array([*(given.get(name, value) for name, value in zip(names, state)), 0.0]), unit


def _angle_or(
    counted: Turning, paths: DrivenPaths, start: np.ndarray, unit: float, may_choose: bool
) -> Turning:
    """An angle that advances counts its own turns."""
    if counted.axis is None or not paths.periods[:-1].any():
        return counted
    end = paths.settled(start, _SETTLING * unit, np.random.default_rng(0), 1.0)[0]
    advancing = np.flatnonzero((paths.periods > 0)[:-1] & (np.abs(end - start)[0] > paths.periods)[:-1])
    axis = int(advancing[0]) if may_choose and len(advancing) else counted.axis
    return Turning(axis, float(paths.periods[axis]))


def _forward(parts: list[TurnRates]) -> list[TurnRates]:
    """Turns count in the sense that they have in all the parts together."""
    sense = np.sign(sum(part.whole.sum() for part in parts)) or 1
    return [part._replace(whole=sense * part.whole, halves=sense * part.halves) for part in parts]


def with_no_noise(driven: Driven, tol: float) -> Response:
    if _needs_lsoda(driven.paths.model) and (locked := _orbit(driven, 1)):
        return locked
    length, coarseness = _RUN, 0.5
    rough = _forward([driven.rates(1, length, 2 * coarseness, 0)])[0]
    for _ in range(_MOST_ROUNDS):
        found = _forward([driven.rates(1, length, coarseness, 0)])[0]
        rotation, by_run, by_steps = (
            found.whole[0],
            np.ptp(found.halves),
            abs(found.whole[0] - rough.whole[0]),
        )
        driven = replace(driven, states=found.ends)
        if locked := _locked(driven, rotation, max(_NEAR, 2 * by_run)):
            return locked
        # Beside a tongue a slip is slow for most of its way, so only its count bounds the mean.
        cycles = length * driven.unit / driven.period
        gap = float(unfinished_slip(rotation, cycles)) if rotation else 0.0
        by_run = max(by_run, gap + 1 / cycles) if gap else by_run
        error = (by_run + 2 * by_steps) / rotation if rotation else 0.0
        if error <= tol:
            break
        if by_run > 2 * by_steps:
            if length >= _LONGEST_RUN:
                break
            length = min(length * (FEWEST_SLIPS if gap else 2), _LONGEST_RUN)
            rough = _forward([driven.rates(1, length, 2 * coarseness, 0)])[0]
        else:
            rough, coarseness = found, coarseness / 2
    shortfall = "The motion may be chaotic, or slip very slowly at the edge of a tongue."
    return Response(
        "paths", float(rotation + (rotation - rough.whole[0]) / 3), error, 0.0, 0.0, None, shortfall=shortfall
    )


def _locked(driven: Driven, rotation: float, margin: float) -> Response | None:
    if (ratio := simplest_ratio(rotation, margin)) is None:
        return None
    if found := _orbit(driven, ratio.denominator):
        return found
    # Newton's method fails on some kinks, and where a variable is free to rest anywhere.
    paths, locking = driven.paths, (ratio.numerator, ratio.denominator)
    repeats = repeats_after(paths.model, driven.states[0], paths.scale / _FIRST_RANGE, ratio.denominator)
    return Response("paths", float(ratio), 0.0, 0.0, 0.0, locking) if repeats else None


def _orbit(driven: Driven, cycles: int) -> Response | None:
    paths = driven.paths
    if (locked := locked_near(paths.model, driven.states[0], paths.scale / _FIRST_RANGE, cycles)) is None:
        return None

    def mean(observed: Observed, shares: np.ndarray) -> np.ndarray | None:
        states = np.moveaxis(locked.states(shares)[..., :-1], -1, 0)
        return None if observed is None else observed(states, shares).mean(axis=0)

    turns = locked.turns(paths.counted, driven.extremes)
    return Response("cycle", turns / locked.cycles, 0.0, 0.0, 0.0, (turns, locked.cycles), mean)


def with_noise(driven: Driven, tol: float, executor: AnyExecutor | None) -> Response:
    """Every fourth job has steps twice as long, which shows their bias."""
    parts: list[TurnRates] = []
    with progress("entrain") as bar:
        while True:
            keys = range(len(parts), max(4, 2 * len(parts)))
            for part in in_order(executor, partial(_job, driven), keys):
                parts.append(part)
                bar.update()
            found = _from_jobs(driven, _forward(parts))
            is_spent = 2 * sum(part.work for part in parts) > _MOST_WORK or len(parts) >= _MOST_JOBS
            if found.error <= tol or is_spent:
                return found


def _job(driven: Driven, key: int) -> TurnRates:
    return driven.rates(_PATHS_PER_JOB, _RUN, 1.0 if key % 4 == 3 else 0.5, key)


def _from_jobs(driven: Driven, parts: list[TurnRates]) -> Response:
    coarse = np.concatenate([part.whole for part in parts[3::4]])
    fine = [part for key, part in enumerate(parts) if key % 4 < 3]
    rates, halves = np.concatenate([part.whole for part in fine]), np.hstack([part.halves for part in fine])
    rotation, duration = float(rates.mean()), _RUN * driven.unit
    # With no slip among all the paths' turns, three might still have been expected.
    unseen = 3 * driven.period / (len(rates) * duration / 2)
    scatter, drift = 2 * rates.std() / np.sqrt(len(rates)), np.diff(halves, axis=0)[0]
    # Only what is beyond chance counts as the steps' bias, or as a start that is not yet forgotten.
    biases = [
        max(abs(coarse.mean() - rotation) - 2 * np.hypot(coarse.std() / np.sqrt(len(coarse)), scatter / 2), 0)
        / 2,
        max(abs(drift.mean()) - 3 * drift.std() / np.sqrt(len(drift)), 0),
    ]
    # Paths that have not spread over the phases are all at one stage of any slow beat.
    cycles, (low, usual, high) = duration / driven.period, np.quantile(rates, [0.25, 0.5, 0.75])
    biases.append(float(unfinished_slip(usual, cycles)) * ((high - low) * cycles < _SPREAD))
    whole, half = (
        float(diffusion_from(one.var() / driven.period**2, length))
        for one, length in ((rates, duration), (halves, duration / 2))
    )
    spread = 2 * np.std((rates - rotation) ** 2) / np.sqrt(len(rates)) / (rates.var() + 1e-300)
    return Response(
        "paths",
        rotation,
        float(max(scatter, unseen) + sum(biases)) / max(rotation, unseen),
        whole,
        float(spread + abs(half / (whole + 1e-300) - 1) / 2),
        noisy_locking(rotation, whole, driven.period),
        shortfall=_SLOW_BEAT if biases[-1] > scatter else _SPENT,
    )


def noisy_locking(rotation: float, diffusion: float, period: float) -> tuple[int, int] | None:
    """The variance of the count grows by the rate of slips, in either direction."""
    for cycles in range(1, _NOISY_CYCLES + 1):
        turns, slips = round(rotation * cycles), 2 * diffusion * period * cycles**3 / TURN**2
        if max(cycles**2 * abs(rotation - turns / cycles), slips) < _RARE:
            return turns, cycles
    return None
