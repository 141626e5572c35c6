"""The period, the phase and their errors from one signal."""

from dataclasses import replace

import numpy as np

from femphase.fitting.paths.cloud import KEPT_STATES
from femphase.fitting.recordings.clocks import Resonator
from femphase.fitting.recordings.counting import Recipe, require_enough, too_short
from femphase.fitting.recordings.drift import slow_mean
from femphase.fitting.recordings.fit import RecordedFit, means_on_isochrons
from femphase.fitting.recordings.gaps import HARMLESS_GAP, Bridged, within
from femphase.fitting.recordings.one_signal import fit_phase
from femphase.fitting.recordings.origin import Origin, mean_phase_at
from femphase.fitting.recordings.reconstruction import PolarPhase
from femphase.fitting.recordings.timing import timing_of
from femphase.fitting.recordings.turns import Turns
from femphase.fitting.recordings.waveform import mean_waveform, waveform_at
from femphase.runtime.angles import TURN

# The samples from which the origin and the states are taken.
_SHOWN = 2**20
_HARMONICS = 12


def fit_signal(
    signal: Bridged,
    is_missing: np.ndarray,
    recipe: Recipe,
    fewest: int,
    origin: Origin,
    column: int,
    seed: int,
) -> RecordedFit:
    rng = np.random.default_rng(seed)
    signal, turns = recipe(signal)
    if len(turns.intervals) < 3:
        raise too_short()
    period = _mean_interval(turns, signal)
    require_enough(
        (np.count_nonzero(~is_missing) - np.diff(turns.times)[turns.is_pause].sum()) / period, period, fewest
    )
    signal_phase, phase_error = fit_phase(recipe, signal, turns, rng)
    phases = signal_phase.of_counted(signal, turns)
    shown = _middle(turns, len(phases))
    turn_times = turns.times + _lag(origin, turns, signal, shown, column)
    turn_times = turn_times[signal.is_unbroken(turn_times, turn_times, HARMLESS_GAP * period)]
    turn_times = turn_times[(turn_times >= 0) & (turn_times < len(phases) - 2)]
    if origin.sample is None:
        zero = mean_phase_at(turn_times, phases)
    else:
        zero = origin.phase_in(signal.values, phases, period)
    phases -= zero
    is_missing = is_missing | _is_silent(turns, len(phases))
    phases[is_missing] = np.nan

    timing = timing_of(turns, period)
    state_phase, steps = _reconstructed(signal.values[shown], phases[shown], period, rng)
    return RecordedFit(
        phases=TURN * phases,
        turn_times=turn_times,
        period=period,
        diffusion=timing.diffusion,
        errors=(timing.period_error, phase_error, timing.diffusion_error),
        state_phase=state_phase,
        means=means_on_isochrons(
            state_phase.phases, state_phase.gradient(state_phase.states), steps, timing.diffusion, _HARMONICS
        ),
        unknowns=signal_phase.forecast.unknowns,
        degree=1,
        signal_phase=replace(signal_phase, origin=zero),
        doubts=timing.doubts,
    )


def _lag(origin: Origin, turns: Turns, signal: Bridged, shown: slice, column: int) -> float:
    """From a counted event to the origin, on the mean of the signal round the events."""
    if origin.events is not None:
        return 0.0
    if origin.sample is not None:
        return float(min(origin.sample - turns.times, key=abs))
    times = np.arange(shown.start, shown.stop)
    nearest = np.searchsorted((turns.times[:-1] + turns.times[1:]) / 2, times)
    lags = (times - turns.times[nearest]) / turns.period
    lag = origin.phase_in(
        signal.values[shown], np.where(np.abs(lags) < 0.5, lags, np.nan), turns.period, column
    )
    return (lag - round(lag)) * turns.period


def _mean_interval(turns: Turns, signal: Bridged) -> float:
    """A long interval is less likely to fit between two gaps, and so counts for more."""
    lengths = np.sort(np.diff(signal.stretches(HARMLESS_GAP * turns.period))[:, 0])
    if len(lengths) == 1:
        return turns.period
    first = np.searchsorted(lengths, turns.intervals)
    room = np.append(np.cumsum(lengths[::-1])[::-1], 0)[first] - (len(lengths) - first) * turns.intervals
    return float(np.average(turns.intervals, weights=1 / np.maximum(room, lengths.sum() / 4)))


def _is_silent(turns: Turns, length: int) -> np.ndarray:
    """In the pauses, and long before the first turn or after the last, there is no phase."""
    reach = 1.5 * turns.intervals.max()
    before, after = [0, turns.times[0] - reach], [turns.times[-1] + reach, length]
    return within(length, np.vstack([before, turns.pauses, after]))


def _middle(turns: Turns, length: int) -> slice:
    half = max(_SHOWN // 2, round(20 * turns.period))
    middle = int(turns.times[:-1][turns.is_whole][len(turns.intervals) // 2])
    return slice(max(0, middle - half), min(length, middle + half))


def _reconstructed(
    values: np.ndarray, phases: np.ndarray, period: float, rng: np.random.Generator
) -> tuple[PolarPhase, np.ndarray]:
    """Some states, and the steps that their phases take next, less the mean step."""
    values = values - slow_mean(values, np.isfinite(phases), period)
    waveform, stride = mean_waveform(values, phases, period), max(1, round(period / 24))
    known = np.flatnonzero(np.isfinite(phases[:-stride]))
    kept = np.sort(rng.choice(known, min(len(known), KEPT_STATES), replace=False))
    amplitudes = 4 * np.abs(Resonator(0.5).response(values, period)[kept]) + 1e-9 * np.ptp(waveform)
    angles, rest = TURN * phases[kept], values[kept] - waveform_at(waveform, phases[kept])
    states = np.column_stack([amplitudes * np.cos(angles), amplitudes * np.sin(angles), rest])
    return PolarPhase(states), TURN * (phases[kept + stride] - phases[kept] - stride / period)
