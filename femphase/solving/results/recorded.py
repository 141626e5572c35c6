"""The result of `estimate`."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from femphase.analysis.answer import Answer
from femphase.analysis.fields import HasPoints
from femphase.fitting.recordings.reconstruction import PolarPhase
from femphase.model.recorded import RecordedVariables
from femphase.runtime import checks
from femphase.runtime.angles import TURN, centered
from femphase.runtime.errors import InputError
from femphase.solving.results.solution import Solution
from femphase.solving.results.state_fields import EventFields, StateFields

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from femphase.fitting.paths.cloud import StatePhase
    from femphase.fitting.recordings.analysis import Analysis


@dataclass(frozen=True, eq=False, repr=False)
class RecordedSolution(Solution):
    """The phase of a recorded rhythm. It comes from `estimate`, and is a `Solution` with no equations.

    Its `model` holds only the names, as `model.variables`. For one signal x they are x_cos and x_sin, which
    are its amplitude times the cosine and the sine of its phase, and x_rest, which is x less its mean
    waveform. One signal, like events alone, has no `phase_response`. With events alone, `plot` draws their
    intervals.

    Examples:
        >>> signal = np.cos(2 * np.pi * np.arange(3000) / 50) ** 3
        >>> found = fp.estimate(signal, dt=0.02)
        >>> print(np.diff(found.turn_times)[3:6].round(2), found.other_periods)
        [1. 1. 1.] ()
        >>> ax = found.plot_turns(window=(0, 10))
    """

    model: RecordedVariables  # type: ignore[assignment]

    @property
    def _recording(self) -> Analysis:
        assert self._answer.recording is not None
        return self._answer.recording

    @property
    def _state_phase(self) -> StatePhase:
        assert isinstance(self._fields, StateFields)
        return self._fields.state_phase

    @cached_property
    def phases(self) -> np.ndarray | list[np.ndarray]:
        """The phase in radians at each time of the recording, of shape (times,).

        It is NaN in the gaps. A list of trials gives a list of arrays, and a pandas object one phase for each
        row. With events alone, the times run from the first event in steps of `dt`.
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

    @property
    def dt(self) -> float:
        """The time between the samples. With events alone, it is by default 1/32 of their median interval."""
        return self._recording.dt

    @property
    def period_variance(self) -> float:
        """The variance of the time that n turns take, divided by n, for large n. Its unit is time squared."""
        deviation = self.cv * self.period
        return deviation * deviation

    @property
    def cv(self) -> float:
        """The long-run coefficient of variation: the square root of `period_variance`, over `period`."""
        # With no power of the period, which could overflow.
        return math.sqrt(max(2 * self.phase_diffusion * self.period, 0)) / TURN

    @property
    def _is_whole_state(self) -> bool:
        return self._recording.reader is None and not isinstance(self._state_phase, PolarPhase)

    @property
    def _is_events_alone(self) -> bool:
        return isinstance(self._fields, EventFields)

    def phase_response(self, phases: ArrayLike, parameter: str | None = None) -> np.ndarray:
        """The phase response curve of each variable, of shape (variables, k). It needs a whole state.

        Args:
            phases: The k phases at which the kick comes, in radians.
            parameter: It must be None, since a recording has no parameters.
        """
        if parameter is None:
            self._require_response()
        return super().phase_response(phases, parameter)

    def _require_response(self) -> None:
        if not self._is_whole_state:
            source = "the times of events" if self._is_events_alone else f"one signal, {self._recording.name}"
            raise InputError(
                f"This phase was estimated from {source}, which cannot show the response to a kick. That "
                "needs a whole state: give estimate two or more variables that circle a centre together, or "
                "solve a model."
            )

    def reduced(self, phases: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """The arrays a and d of the equation of the phase alone, dφ = a dt + √(2d) dW. It needs a signal.

        Args:
            phases: The phases φ, in radians.
        """
        if self._is_events_alone:
            raise InputError(
                "The times of events cannot show how the diffusion varies within a turn. Its mean is "
                ".phase_diffusion. For more, give estimate a signal too."
            )
        return super().reduced(phases)

    def _as_given(self, trials: list[np.ndarray]) -> np.ndarray | list[np.ndarray]:
        return list(trials) if self._recording.is_list or len(trials) > 1 else trials[0]

    def plot_turns(
        self, ax: Axes | None = None, *, window: tuple[float, float] | None = None, trial: int = 0
    ) -> Axes:
        """Draw the signal with a mark at each counted turn. With events alone, it draws the phase.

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
        ax = draw_turns(
            ax,
            trials[trial],
            recording.starts[trial],
            recording.dt,
            recording.turn_times[trial],
            name,
            span,
        )
        if self._is_events_alone:
            # The phase jumps at each event, so a mark would land anywhere on the jump.
            ax.lines[-1].set_ydata(np.zeros(np.size(ax.lines[-1].get_xdata())))
        return ax

    def unwrapped_phase(self, points: ArrayLike | HasPoints) -> np.ndarray:
        """The phase along a new recording, counting whole turns but for those that a gap hides.

        Args:
            points: The same columns as before, with the same time step. One signal has the shape (times,).
        """
        from femphase.fitting.recordings import gaps
        from femphase.fitting.recordings.delays import Delays
        from femphase.fitting.recordings.trials import Recording

        if self._is_whole_state:
            return super().unwrapped_phase(points)
        if (reader := self._recording.reader) is None:
            raise InputError(
                "This phase rests on the events that you gave, so it cannot be found for a new signal. Call "
                "estimate again, with that signal's own events."
            )
        recording, period = Recording.of(points), self.period / self._recording.dt
        width, column = recording.values.shape[1], self._recording.column
        if 1 < width <= column or len(set(recording.lengths)) > 1:
            raise InputError("This phase was estimated from one signal. Give one signal, of shape (times,).")
        if recording.lengths[0] < reader.window:
            raise InputError(f"The signal is too short for a phase. Give at least {reader.window} samples.")
        signal = recording.values[:, column if width > 1 else 0]
        if isinstance(reader, Delays):
            phases = reader.with_lead_in(self._state_phase(reader(recording)), recording, TURN / period)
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


def published_recording(answer: Answer) -> RecordedSolution:
    return RecordedSolution._of(answer)


def recording_of(solution: RecordedSolution) -> Analysis:
    return solution._recording
