"""Where a recording's phase is zero."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from femphase.fitting.recordings.units import Units
from femphase.fitting.recordings.waveform import mean_waveform
from femphase.runtime import checks
from femphase.runtime.errors import InputError, quoted

# The middle of this top share of the waveform is its peak, since the highest point of a flat one is chance.
_TOP = 0.05
# Events that point down and last less than this share of a turn are what a person would count.
_SHARP = 0.06
_LANDMARKS = ("peak", "trough", "rise", "fall")


@dataclass(frozen=True)
class Origin:
    """At most one of the first four is given."""

    landmark: str | None = None
    sample: float | None = None  # the moment, counted in samples of the first trial
    state: np.ndarray | None = None  # in the recording's own units
    events: np.ndarray | None = None  # the user's own, in samples
    units: Units | None = None  # of the signals that it is shown, if those are standard values

    @classmethod
    def of(cls, given: object, names: Sequence[str], start: float, dt: float) -> "Origin":
        if given is None:
            return cls()
        if isinstance(given, str):
            return cls(landmark=checks.choice("origin", given, _LANDMARKS))
        if isinstance(given, Mapping):
            if set(given) != set(names):
                raise InputError(
                    f"origin must give a value to each of {', '.join(names)}, not {quoted(given)}."
                )
            given = [given[name] for name in names]
        if np.ndim(given) == 0:  # type: ignore[arg-type]
            return cls(sample=(checks.finite("origin", given) - start) / dt)
        return cls(state=np.array(checks.point("origin", given, len(names))))

    @property
    def is_default(self) -> bool:
        return self.landmark is None and self.sample is None and self.state is None and self.events is None

    @property
    def standard_state(self) -> np.ndarray | None:
        return self.state if self.state is None or self.units is None else self.units.standard(self.state)

    def phase_in(self, signal: np.ndarray, phases: np.ndarray, period: float, column: int = 0) -> float:
        """Its phase, in cycles like `phases`. Of a state, only the signal's own value counts, on its rise."""
        if self.events is not None:
            return mean_phase_at(self.events, phases)
        if self.sample is not None:
            nearest = round(self.sample)
            if not 0 <= nearest < len(phases) or np.isnan(phases[nearest]):
                raise InputError(
                    "origin is a time at which the recording has no phase. Choose one within it."
                )
            return float(phases[nearest] + (self.sample - nearest) / period)
        waveform = mean_waveform(signal, phases, period)
        middle = (waveform.max() + waveform.min()) / 2
        if self.state is not None:
            waveform = waveform if self.units is None else self.units.own(waveform, column)
            if not waveform.min() < self.state[column] < waveform.max():
                raise InputError(
                    "origin is a level that the mean cycle does not cross. It runs from "
                    f"{waveform.min():.4g} to {waveform.max():.4g}."
                )
            return _rise(waveform - self.state[column])
        landmark = self.landmark or ("trough" if np.mean(waveform < middle) < _SHARP else "peak")
        shape = (waveform - middle) * (1 if landmark in ("peak", "rise") else -1)
        return _peak(shape) if landmark in ("peak", "trough") else _rise(shape)


def mean_phase_at(times: np.ndarray, phases: np.ndarray) -> float:
    """The circular mean, in cycles, of the samples' phases at these times."""
    before = np.floor(times).astype(int).clip(0, len(phases) - 2)
    steps = phases[before + 1] - phases[before]
    at_times = phases[before] + (times - before) * (steps - np.rint(steps))
    return float(np.angle(np.nansum(np.exp(2j * np.pi * at_times))) / (2 * np.pi))


def _peak(waveform: np.ndarray) -> float:
    half, highest = len(waveform) // 2, int(waveform.argmax())
    top = np.roll(np.maximum(waveform - waveform.max() + _TOP * np.ptp(waveform), 0), half - highest)
    # Not a second peak of about the same height.
    parts = np.cumsum(top == 0)
    top *= parts == parts[half]
    return float(highest + top @ (np.arange(len(top)) - half) / top.sum()) / len(waveform)


def _rise(waveform: np.ndarray) -> float:
    """The last crossing of zero before the peak."""
    backward = np.roll(waveform, -int(waveform.argmax()) - 1)[::-1]
    below = int((backward < 0).argmax())
    return float(waveform.argmax() - below + backward[below] / (backward[below] - backward[below - 1])) / len(
        waveform
    )
