"""How archives of version 2 find the phase of one signal: by its delays, X(t) = Σ_j w_j s(t - j h).

Here s is the signal's mean over h samples, and the delays span about one period.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from femphase.fitting.recordings.trials import Recording, runs


@dataclass(frozen=True, eq=False)
class Delays:
    spacing: int  # h, in samples
    weights: np.ndarray  # (lags, 3), the latest first

    @property
    def window(self) -> int:
        return self.spacing * len(self.weights)

    def __call__(self, recording: Recording) -> np.ndarray:
        """The states (times, 3); NaN until a whole window has passed."""
        means = _trailing_means(recording, self.spacing)
        states = np.full((len(means), 3), np.nan)
        reach = self.window - self.spacing
        for start in range(reach, len(means), 2**16):
            stop = min(start + 2**16, len(means))
            past = [means[start - lag : stop - lag] for lag in range(0, reach + 1, self.spacing)]
            states[start:stop] = np.array(past).T @ self.weights
        return states

    def with_lead_in(self, phases: np.ndarray, recording: Recording, step: float) -> np.ndarray:
        """Where the window was not yet full, count back by the mean `step` of the phase in one sample."""
        for start, stop in runs(np.isfinite(_bridged(recording, self.spacing))):
            if (first := start + self.window - 1) < stop:
                phases[start:first] = phases[first] - step * np.arange(first - start, 0, -1)
        return np.where(np.isnan(recording.values[:, 0]), np.nan, phases)


def _bridged(recording: Recording, longest: int) -> np.ndarray:
    """With straight lines across short gaps, each of which would otherwise cost a whole window."""
    signal = recording.values[:, 0].copy()
    for trial in recording.trials(signal):
        for start, stop in runs(np.isnan(trial)):
            if start > 0 and stop < len(trial) and stop - start <= longest:
                trial[start - 1 : stop + 1] = np.linspace(trial[start - 1], trial[stop], stop - start + 2)
    return signal


def _trailing_means(recording: Recording, count: int) -> np.ndarray:
    signal = _bridged(recording, count)
    return np.convolve(np.append(np.full(count - 1, np.nan), signal), np.full(count, 1 / count), "valid")
