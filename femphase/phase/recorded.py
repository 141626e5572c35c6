"""The result of `estimate`."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from femphase import checks
from femphase.errors import InputError
from femphase.fem.phase_field import TURN, centered
from femphase.model.recorded import RecordedVariables
from femphase.phase.fields import HasPoints
from femphase.phase.solution import Solution
from femphase.phase.state_fields import state_fields_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from femphase.recordings.analysis import Analysis


@dataclass(frozen=True, eq=False, repr=False)
class RecordedSolution(Solution):
    """The phase of a recorded rhythm. It comes from `estimate`, and is a `Solution` with no equations.

    Its `model` holds only the names, as `model.variables`. For one signal x they are x_cos and x_sin, which
    are its amplitude times the cosine and the sine of its phase, and x_rest, which is x less its mean
    waveform.

    Examples:
        >>> signal = np.cos(2 * np.pi * np.arange(3000) / 50) ** 3
        >>> found = fp.estimate(signal, dt=0.02)
        >>> print(np.diff(found.turn_times)[3:6].round(2), found.other_periods)
        [1. 1. 1.] ()
        >>> ax = found.plot_turns(window=(0, 10))
    """

    model: RecordedVariables  # type: ignore[assignment]
    _recording: Analysis

    @cached_property
    def phases(self) -> np.ndarray | list[np.ndarray]:
        """The phase in radians at each time of the recording, of shape (times,).

        It is NaN in the gaps. A list of trials gives a list of arrays, and a pandas object one phase for each
        row.
        """
        if (rows := self._recording.rows) is None:
            return self._as_given(self._recording.phases)
        phases = np.append(np.concatenate(self._recording.phases), np.nan)
        nearest = np.nan_to_num(np.rint(rows), nan=-1).astype(int).clip(max=len(phases) - 1)
        return (phases[nearest] + (rows - nearest) * TURN * self._recording.dt / self.period) % TURN % TURN

    @property
    def turn_times(self) -> np.ndarray | list[np.ndarray]:
        """The time of each counted turn, at the point of the cycle where the phase is zero on average.

        The first sample is at time 0, unless a pandas index gives its time. A list of trials gives a list of
        arrays.
        """
        return self._as_given(self._recording.turn_times)

    @property
    def other_periods(self) -> tuple[float, ...]:
        """The rough periods of the recording's other rhythms. Harmonics and mains hum are not among them."""
        return self._recording.other_periods

    def _as_given(self, trials: list[np.ndarray]) -> np.ndarray | list[np.ndarray]:
        return list(trials) if self._recording.is_list or len(trials) > 1 else trials[0]

    def plot_turns(
        self, ax: Axes | None = None, *, window: tuple[float, float] | None = None, trial: int = 0
    ) -> Axes:
        """Draw the signal with a mark at each counted turn.

        Args:
            window: The first and the last time to show. By default it shows about 20 turns.
            trial: The number of the trial, from 0.
        """
        from femphase.post.turns import draw_turns

        recording = self._recording
        trial = checks.whole("trial", trial, 0, len(recording.phases) - 1)
        name, trials = (
            ("phase", recording.phases) if recording.signal is None else (recording.name, recording.signal)
        )
        span = None if window is None else checks.point("window", window, 2)
        return draw_turns(
            ax,
            trials[trial],
            recording.starts[trial],
            recording.dt,
            recording.turn_times[trial],
            name,
            span,
        )

    def unwrapped_phase(self, points: ArrayLike | HasPoints) -> np.ndarray:
        """The phase along a new recording, counting whole turns but for those that a gap hides.

        Args:
            points: The same columns as before, with the same time step. One signal has the shape (times,).
        """
        from femphase.recordings import gaps
        from femphase.recordings.delays import Delays
        from femphase.recordings.trials import Recording

        if (reader := self._recording.reader) is None:
            return super().unwrapped_phase(points)
        recording, period = Recording.of(points), self.period / self._recording.dt
        width, column = recording.values.shape[1], self._recording.column
        if 1 < width <= column or len(set(recording.lengths)) > 1:
            raise InputError("This phase was estimated from one signal. Give one signal, of shape (times,).")
        if recording.lengths[0] < reader.window:
            raise InputError(f"The signal is too short for a phase. Give at least {reader.window} samples.")
        signal = recording.values[:, column if width > 1 else 0]
        if isinstance(reader, Delays):
            phases = reader.with_lead_in(
                state_fields_of(self).state_phase(reader(recording)), recording, TURN / period
            )
        else:
            signal[np.isin(signal, gaps.missing_codes(signal))] = np.nan
            phases = np.where(np.isnan(signal), np.nan, TURN * reader(gaps.Bridged.of(signal, recording)))
        trials = [_counted_from_zero(trial, isinstance(reader, Delays)) for trial in recording.trials(phases)]
        return np.array(trials) if recording.is_list else trials[0]


def _counted_from_zero(phases: np.ndarray, is_wrapped: bool) -> np.ndarray:
    known = np.flatnonzero(np.isfinite(phases))
    steps = np.diff(phases[known], prepend=phases[known[:1]])
    # An early spike may advance an unwrapped phase by more than half a turn at once.
    steps = np.where(is_wrapped | (np.diff(known, prepend=0) > 1), centered(steps), steps)
    phases[known] = phases[known[:1]] % TURN + np.cumsum(steps)
    return phases


def recording_of(solution: RecordedSolution) -> Analysis:
    return solution._recording
