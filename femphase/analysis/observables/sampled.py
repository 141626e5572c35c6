"""An output's curves from series of its values, which paths or a recording give."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from femphase.analysis.observables.source import Estimate, Source
from femphase.analysis.observables.variation import Variation
from femphase.analysis.observables.welch import Welch
from femphase.analysis.recorded_signal import signal_graph, stretches
from femphase.model.program import Program
from femphase.runtime.errors import InputError

if TYPE_CHECKING:
    from femphase.fitting.recordings.analysis import Analysis

# The channels of a series: the output's mean since the last sample, its value, and any input.
MEANS, VALUES, INPUTS = 0, 1, 2
# A segment lasts so many coherence times, which blunts a line by 2%. A recording has at least so many.
COHERENCE_TIMES, _FEWEST_SEGMENTS = 32, 8


class SampledSource(Source):
    is_spikes: bool
    is_averaged: bool  # whether the first channel holds means, or values once more
    remedy: str

    @abstractmethod
    def _measured(self, highest: float, measure: Callable[[Welch], Estimate]) -> Estimate | None:
        """On series that reach this frequency."""

    def _measured_briefly(self, measure: Callable[[Welch], Estimate]) -> Estimate | None:
        """On series that need not resolve a line."""
        return self._measured(0.0, measure)

    def moments(self) -> Estimate | None:
        def measure(series: Welch) -> Estimate:
            mean, missed = series.mean(MEANS)
            if self.is_spikes:
                return Estimate(np.array([mean, np.inf]), np.full(2, missed / mean), self.remedy)
            (variance,), (error,) = series.autocorrelation(np.zeros(1), VALUES)
            errors = np.array([missed / np.sqrt(variance), error / variance])
            return Estimate(np.array([mean, variance]), errors, self.remedy)

        return self._measured_briefly(measure)

    def spectrum(self, frequencies: np.ndarray) -> Estimate | None:
        def measure(series: Welch) -> Estimate:
            values, errors = series.spectrum(frequencies, MEANS)
            # Averaging dims all but the flat part, which each spike's impulse gives.
            flat, gain = series.mean(MEANS)[0] * self.is_spikes, self._gain(series, frequencies)
            return Estimate(flat + (values.real - flat) / gain, errors / (values.real + 1e-300), self.remedy)

        return self._measured(frequencies.max(), measure)

    def _gain(self, series: Welch, frequencies: np.ndarray) -> np.ndarray:
        return np.sinc(self.is_averaged * frequencies * series.dt / (2 * np.pi)) ** 2

    def autocorrelation(self, lags: np.ndarray) -> Estimate | None:
        def measure(series: Welch) -> Estimate:
            rate, channel = (float(series.mean(MEANS)[0]), MEANS) if self.is_spikes else (0.0, VALUES)
            values, errors = series.autocorrelation(np.append(0, lags), channel, rate / series.dt)
            return Estimate(values[1:], errors[1:] / max(rate**2, np.abs(values).max()), self.remedy)

        return self._measured(0.0, measure)


class RecordingSource(SampledSource):
    method = "recording"
    remedy = "Only a longer recording can lower that, or resolve a narrow peak."

    def __init__(self, recording: Analysis, text: str, width: float) -> None:
        self.is_spikes = self.is_averaged = text == "spikes" != recording.name
        self.highest, dt = np.pi / recording.dt, recording.dt
        if self.is_spikes:
            trials = [
                np.where(
                    np.isnan(phases),
                    np.nan,
                    np.histogram(times - start, len(phases), (0, len(phases) * dt))[0] / dt,
                )
                for times, phases, start in zip(recording.turn_times, recording.phases, recording.starts)
            ]
        else:
            program = Program([signal_graph(recording, "output", text)], ["x"])
            trials = [
                np.where(np.isnan(signal), np.nan, program(signal)[0]) for signal in recording.signal or ()
            ]
        series = [
            np.broadcast_to(one[part], (2, part.stop - part.start))
            for one in trials
            for part in stretches(np.isfinite(one))
        ]
        sizes = np.array([one.shape[1] for one in series] or [0])
        # Shorter stretches are left out, so the length is one that most samples can serve.
        usual = np.quantile(sizes, 0.25, weights=sizes + 1e-9, method="inverted_cdf")
        length = (
            int(min(COHERENCE_TIMES / (width * dt + 1e-300), sizes.sum() / _FEWEST_SEGMENTS, usual)) // 2 * 2
        )
        if length < 8:
            raise InputError(
                "The output is finite for too few samples in a row. Choose another, or record for longer."
            )
        self._series, self._waves = Welch(series, dt, length), (trials, recording.phases)

    def carrier(self) -> float:
        values, phases = map(np.concatenate, self._waves)
        return float(abs(np.nanmean((values - np.nanmean(values)) * np.exp(1j * phases))) ** 2)

    def _measured(self, highest: float, measure: Callable[[Welch], Estimate]) -> Estimate:
        return measure(self._series)

    def susceptibility(self, frequencies: np.ndarray, variation: Variation) -> None:
        return None
