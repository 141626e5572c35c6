"""The phase of one signal whose turns have been counted. Phases are in cycles here.

The forecast uses only the past. But the next samples tell more about the present, where a variable is hidden
or the measurement is noisy, so it is smoothed backward in time.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import gaussian_filter1d

from femphase.fitting.recordings.band_stop import without
from femphase.fitting.recordings.clocks import Stopwatch
from femphase.fitting.recordings.counting import Recipe, too_short
from femphase.fitting.recordings.drift import Levelling
from femphase.fitting.recordings.forecast import Forecast, fit_forecast, looking_ahead
from femphase.fitting.recordings.gaps import HARMLESS_GAP, Bridged, within
from femphase.fitting.recordings.turns import Turns
from femphase.fitting.recordings.waveform import mean_waveform, waveform_at
from femphase.fitting.recordings.waves import analytic_signal

# More samples in a cycle than this add nothing, and the fit sees this many from the middle of the signal.
_MOST_SAMPLES, _FITTED_SAMPLES = 256, 2**19
# In periods, the past that the filters need after a gap.
LEAD_IN = 0.9
# In periods: the least smoothing, and the most. Measurement noise adds to the least.
_SMOOTHING, _MOST_SMOOTHING = 0.02, 0.1
# A sinusoid hides its other variable for a quarter of a cycle at a time, and Hilbert's phase sees past that.
# It gets this weight, which falls to 0 as the harmonics' share of the amplitude rises between these.
_HILBERT_WEIGHT, _HARMONICS = 0.5, (0.04, 0.08)
# The squared error against the whole state's phase, per unit of the diffusion in a period and of the jitter
# from measurement noise. One signal cannot show it, so these are 1.5² times what simulated models gave.
_HIDDEN, _JITTER = 0.045, 1.45
# A penalised fit has about as much bias as scatter, so its variance counts this many times.
_FITTED = 3.0


@dataclass(frozen=True, eq=False)
class SignalPhase:
    """It finds the phase of any signal like the one that it was fitted to."""

    recipe: Recipe
    thinning: int
    levelling: Levelling
    forecast: Forecast
    smoothing: float = 0.0  # in periods
    hilbert_weight: float = 0.0
    origin: float = 0.0

    @property
    def period(self) -> float:
        return self.forecast.period * self.thinning

    @property
    def window(self) -> int:
        """The fewest samples that give a phase."""
        return math.ceil(LEAD_IN * self.forecast.period + 1) * self.thinning

    def __call__(self, signal: Bridged) -> np.ndarray:
        """Unwrapped within each stretch; NaN in the longer gaps."""
        level = self.levelling
        # First to a size whose squares cannot overflow.
        signal = replace(signal, values=(signal.values - level.mean) / level.deviation)
        signal = without(signal, self.recipe.stopped)
        return replace(self, levelling=replace(level, mean=0.0, deviation=1.0)).of_counted(
            signal, self.recipe.finder(signal) if isinstance(self.forecast.clock, Stopwatch) else None
        )

    def of_counted(self, signal: Bridged, turns: Turns | None) -> np.ndarray:
        period, coarse = self.forecast.period, signal.thinned(self.thinning)
        turns = None if turns is None else turns.moved(thinning=self.thinning)
        values = self.levelling(coarse.values, _is_known(coarse, period))
        has_past = _has_past(coarse, period, turns if isinstance(self.forecast.clock, Stopwatch) else None)
        phases = np.where(has_past, self.forecast(values, turns), np.nan)
        phases = looking_ahead(phases, period, self.smoothing * period)
        if self.hilbert_weight:
            phases += self.hilbert_weight * _hilbert_lead(values, phases, coarse, period)
        times = np.arange(len(signal.values))
        result = np.full(len(times), np.nan)
        for start, stop in signal.stretches(HARMLESS_GAP * self.period):
            own = np.arange(-(-start // self.thinning), -(-stop // self.thinning))
            if len(own := own[np.isfinite(phases[own])]):
                # Before the filters have a past, count back at the mean rate.
                held = times[start:stop].clip(own[0] * self.thinning, own[-1] * self.thinning)
                result[start:stop] = np.interp(held / self.thinning, own, phases[own])
                result[start:stop] += (times[start:stop] - held) / self.period - self.origin
        return result


def fit_phase(
    recipe: Recipe, signal: Bridged, turns: Turns, rng: np.random.Generator
) -> tuple[SignalPhase, float]:
    """For a signal and turns as the recipe gave them. Also the phase's likely RMS error."""
    thinning = 2 ** max(0, math.ceil(math.log2(turns.period / _MOST_SAMPLES)))
    coarse, turns = signal.thinned(thinning), turns.moved(thinning=thinning)
    start = int(
        np.clip(
            np.median(turns.times) - _FITTED_SAMPLES // 2, 0, max(0, len(coarse.values) - _FITTED_SAMPLES)
        )
    )
    coarse, turns, period = (
        coarse.part(start, min(start + _FITTED_SAMPLES, len(coarse.values))),
        turns.moved(start),
        turns.period,
    )
    is_known, has_past = _is_known(coarse, period), _has_past(coarse, period, turns)
    levelling = Levelling.fitted(coarse.values, is_known, period)
    values = levelling(coarse.values, is_known)
    if (forecast := fit_forecast(values, turns, has_past)) is None:
        raise too_short()
    phases = np.where(
        has_past & np.isfinite(turns.phase(np.arange(len(values)))), forecast(values, turns), np.nan
    )
    waveform = mean_waveform(values, phases, period)

    # A Kalman smoother looks ahead for as long as the phase takes to diffuse by the filter's error,
    # of which half is jitter and half is lag.
    noise = _measurement_noise(values - waveform_at(waveform, phases)) * rng.standard_normal(len(values))
    jitter = _mean_square(forecast(values + noise, turns) - phases)
    half = round(period / 2)
    diffusion = _mean_square(phases[half:] - phases[:-half] - half / period) * period / half
    smoothing = min(_SMOOTHING + 2 * jitter / diffusion, _MOST_SMOOTHING)

    power = np.abs(np.fft.rfft(waveform)[1:]) ** 2
    weight = float(np.interp(np.sqrt(power[1:].sum() / power.sum()), _HARMONICS, [_HILBERT_WEIGHT, 0]))
    phase = SignalPhase(recipe, thinning, levelling, forecast, smoothing, weight)
    error = math.sqrt(_HIDDEN * diffusion + _JITTER * jitter + _FITTED * forecast.variance)
    return phase, error


def _mean_square(differences: np.ndarray) -> float:
    """Of differences in phase, up to whole turns."""
    return float(np.nanmean(((differences + 0.5) % 1 - 0.5) ** 2)) + 1e-18


def _measurement_noise(residuals: np.ndarray) -> float:
    """Noise in the dynamics spreads twice as far in two steps as in one. Noise of measurement does not."""
    one, two = ((1.48 * np.nanmedian(np.abs(residuals[lag:] - residuals[:-lag]))) ** 2 for lag in (1, 2))
    return math.sqrt(max(one - two / 2, 0))


def _is_known(signal: Bridged, period: float) -> np.ndarray:
    return within(len(signal.values), signal.stretches(HARMLESS_GAP * period))


def _has_past(signal: Bridged, period: float, turns: Turns | None) -> np.ndarray:
    """With `turns`, only after one of them."""
    starts, stops = signal.stretches(HARMLESS_GAP * period).T
    first = starts if turns is None else np.append(turns.times, np.inf)[np.searchsorted(turns.times, starts)]
    return within(len(signal.values), np.column_stack([np.maximum(starts + LEAD_IN * period, first), stops]))


def _hilbert_lead(values: np.ndarray, phases: np.ndarray, signal: Bridged, period: float) -> np.ndarray:
    """How far Hilbert's phase is ahead, less its mean lead. It is 0 near the gaps."""
    smooth = gaussian_filter1d(values, _SMOOTHING * period)
    angles = np.angle(analytic_signal(smooth)) / (2 * np.pi)
    lead = angles - phases
    lead -= np.angle(np.nansum(np.exp(2j * np.pi * lead[:: len(lead) // 100_000 + 1]))) / (2 * np.pi)
    lead -= np.rint(lead)
    stretches = signal.stretches(HARMLESS_GAP * period)
    knots = np.column_stack([stretches[:, 0], stretches.mean(axis=1), stretches[:, 1]])
    clearance = np.interp(np.arange(len(values)), knots.ravel(), (np.diff(stretches) * [0, 0.5, 0]).ravel())
    return np.nan_to_num(lead) * (clearance / period - 1).clip(0, 1)
