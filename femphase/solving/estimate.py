"""`estimate`: the phase from a recording, with no equations."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from femphase.analysis.answer import Answer
from femphase.analysis.fields import HasPoints, SolutionError
from femphase.fem.conditional import PhaseMeans
from femphase.fitting.recordings.analysis import Analysis, Finding, analyse
from femphase.fitting.recordings.given import GivenTurns, blank_recording, fit_events, within_recording
from femphase.fitting.recordings.origin import Origin
from femphase.fitting.recordings.reconstruction import PARTS, PolarPhase
from femphase.fitting.recordings.trials import Recording
from femphase.formats.files import PathLike
from femphase.formats.recordings.event_times import EventTimes, event_times
from femphase.formats.recordings.frames import from_pandas, is_pandas
from femphase.formats.recordings.table import RecordingTable
from femphase.formats.tables.writing import unique_names
from femphase.model.options import Options
from femphase.model.recorded import RecordedVariables
from femphase.runtime import checks
from femphase.runtime.angles import TURN
from femphase.runtime.cores import single_threaded_blas
from femphase.runtime.errors import InputError, quoted, warn
from femphase.solving.results.recorded import RecordedSolution, published_recording
from femphase.solving.results.state_fields import recorded_fields

# What `converged` is judged by, since a recording cannot be asked for more data. The error of one signal's
# phase includes what the signal hides of the state, which no length of recording would bring down.
PERIOD_TOL, _STATE_TOL, _SIGNAL_TOL = 0.01, 0.01, 0.05

OriginLike = str | float | Sequence[float] | Mapping[str, float]


def estimate(
    series: ArrayLike | Sequence[ArrayLike] | HasPoints | None = None,
    dt: float | None = None,
    *,
    events: ArrayLike | Sequence[ArrayLike] | PathLike | None = None,
    period: float | None = None,
    origin: OriginLike | None = None,
    variables: Sequence[str] | None = None,
    seed: int | None = None,
) -> RecordedSolution:
    """Find the mean-return-time phase of a recorded rhythm, with no equations.

    Args:
        series: States of shape (times, variables), one signal of shape (times,), or a list of trials of
            either kind; or a pandas Series or DataFrame. NaN marks a gap, and so does a code such as -999.
        dt: The time between samples. The period has the same unit. A pandas object needs none if its index
            or one of its columns is the time; dates and clock times then count in seconds. With events alone
            it is the spacing of `phases`, and may be left out.
        events: Your own times of the turns, such as spikes or beats: an array, a list with an array for each
            trial, or the name of a file. They are in the signal's time, whose first sample is at 0 unless a
            pandas object says otherwise. NaN marks a place where events are missing. With no `series`, the
            phase rises evenly from each event to the next.
        period: The rough period of the rhythm that you mean. By default the tallest rhythm is taken, and a
            warning names any other.
        origin: Where the phase is zero: "peak", "trough", "rise" or "fall" on the first variable's mean
            cycle; a number, which is a time in the first trial; or a state, with a value for each column. One
            signal has that value as it rises. The default is the peak, or a sharp event that points down;
            with `events`, it is at those.
        variables: The names of the columns.
        seed: The seed of the resampling that gives the errors; 0 by default.

    Returns:
        A `RecordedSolution`. The errors of its period and its phase diffusion hold with about 95% confidence.

    Examples:
        >>> model = fp.example("stuart-landau").model
        >>> recording = fp.simulate(model, None, (1, 0), 600, dt=0.05, seed=1).points[0]
        >>> found = fp.estimate(recording, dt=0.05)
        >>> print(f"{found.period:.0f}", found.phases.shape)
        6 (12001,)
        >>> print(f"{fp.estimate(events=[0.0, 1.1, 2.0, 2.9, 4.1, 5.0, 6.0]).period:.2f}")
        1.00
    """
    if isinstance(series, str | os.PathLike):
        raise InputError(
            "series must hold numbers, not a file's name. If the file lists the times of spikes or other "
            f"events, write estimate(events={quoted(os.fspath(series), 200)}). If it holds a signal, read it "
            "with NumPy or pandas, or run the command femphase estimate on it."
        )
    given = None if events is None else event_times(events)
    if series is None:
        if given is None:
            raise InputError("Give a recorded series, or the times of its turns as «events», or both.")
        return estimate_from_events(given, dt, variables, period, origin, seed)
    if is_pandas(series):
        table = from_pandas(series, dt)
        # A program that gives dt knows the columns as x and y.
        names = table.names if variables is None and dt is None else variables
        return estimate_from_table(table, names, period, origin, seed, given)
    if dt is None:
        raise InputError(
            "Give the time between samples, as dt=.... Only a pandas object may bring its own. If these are "
            "the times of spikes or other events, give them as «events»."
        )
    recording, dt = Recording.of(series), checks.positive("dt", dt)
    return _estimate(recording, dt, None, variables, period, origin, seed, given)


def estimate_from_events(
    events: EventTimes,
    dt: float | None,
    variables: Sequence[str] | None,
    period: float | None,
    origin: OriginLike | None,
    seed: int | None,
) -> RecordedSolution:
    _require_no_period(period)
    if origin is not None:
        raise InputError("With no signal, the phase is zero at the events. Leave out the origin.")
    names = ["events"] if variables is None else _names(variables, 1)
    step = None if dt is None else checks.positive("dt", dt)
    blank, starts, step = blank_recording(events.trials, events.is_list, step)
    with single_threaded_blas():
        fit = fit_events(GivenTurns.of(events.trials, blank, starts, step), len(blank.values))
    finding = Finding(fit, 0, [], events.remarks)
    analysis = _analysis(finding, blank, names, starts, step, events.trials)
    return _solution(finding, names, analysis, _seed(seed))


def estimate_from_table(
    table: RecordingTable,
    variables: Sequence[str] | None,
    period: float | None,
    origin: OriginLike | None,
    seed: int | None,
    events: EventTimes | None = None,
) -> RecordedSolution:
    if variables is table.names:
        variables = unique_names([name or f"column{k}" for k, name in enumerate(table.names, 1)])
    recording = Recording.of(table.trials if len(table.trials) > 1 else table.trials[0])
    return _estimate(recording, table.dt, table, variables, period, origin, seed, events)


def _estimate(
    recording: Recording,
    dt: float,
    table: RecordingTable | None,
    variables: Sequence[str] | None,
    period: float | None,
    origin: OriginLike | None,
    seed: int | None,
    events: EventTimes | None,
) -> RecordedSolution:
    names = _names(variables, recording.values.shape[1])
    starts = [0.0] * len(recording.lengths) if table is None else table.starts
    cycle = None if period is None else checks.positive("period", period) / dt
    seed, zero = _seed(seed), Origin.of(origin, names, starts[0], dt)
    times, given, remarks = None, None, []
    if events is not None:
        _require_no_period(period)
        events = events.beside_signal(None if table is None else table.time_unit)
        times, remarks = within_recording(events.trials, recording, starts, dt), events.remarks
        given = GivenTurns.of(times, recording, starts, dt)
    with single_threaded_blas():
        finding = analyse(recording, names, dt, cycle, zero, seed or 0, given)
    fit, column, others = finding.fit, finding.column, finding.other_periods
    analysis = replace(
        _analysis(finding, recording, names, starts, dt, times if zero.is_default else None),
        signal=recording.trials(recording.values[:, column].copy()),
        rows=None if table is None else table.rows,
        remarks=(*remarks, *finding.remarks),
    )
    solution = _solution(finding, names, analysis, seed)
    if others and period is None:
        listed = " and ".join(f"{other * dt:.3g}" for other in others)
        warn(
            f"The recording has more than one rhythm. That with the period {fit.period * dt:.3g} was taken, "
            f"as the {'tallest' if len(names) == 1 else 'tallest in ' + names[column]}, and not that with "
            f"{listed}. Choose one with «period»."
        )
    return solution


def _require_no_period(period: float | None) -> None:
    if period is not None:
        raise InputError("The events say which rhythm is meant, so leave out «period».")


def _seed(seed: int | None) -> int | None:
    return None if seed is None else checks.whole("seed", seed, 0)


def _analysis(
    finding: Finding,
    recording: Recording,
    names: Sequence[str],
    starts: list[float],
    dt: float,
    events: list[np.ndarray] | None,
) -> Analysis:
    """With no signal yet. If there are `events`, they are the times of the turns."""
    fit = finding.fit
    # The second remainder is for a tiny negative phase, which the first rounds up to 2π.
    phases = fit.phases % TURN % TURN
    phases.flags.writeable = False
    if events is None:
        firsts = recording.ends - recording.lengths
        parts = np.split(fit.turn_times, np.searchsorted(fit.turn_times, firsts[1:] - 0.5))
        events = [start + dt * (times - first) for start, first, times in zip(starts, firsts, parts)]
    return Analysis(
        dt=dt,
        is_list=recording.is_list,
        starts=starts,
        phases=recording.trials(phases),
        turn_times=[times[np.isfinite(times)] for times in events],
        signal=None,
        column=finding.column,
        name=names[finding.column],
        other_periods=tuple(other * dt for other in finding.other_periods),
        reader=fit.signal_phase,
        remarks=tuple(finding.remarks),
    )


def _solution(
    finding: Finding, names: Sequence[str], analysis: Analysis, seed: int | None
) -> RecordedSolution:
    fit, dt = finding.fit, analysis.dt
    for doubt in fit.doubts:
        warn(doubt)
    is_state = not isinstance(fit.state_phase, PolarPhase)
    tol, error = _STATE_TOL if is_state else _SIGNAL_TOL, SolutionError(*fit.errors)
    axes = tuple(names if is_state else (f"{analysis.name}_{part}" for part in PARTS))
    means = PhaseMeans(np.vstack([fit.means.series[:-1], fit.means.series[-1] / dt]))
    answer = Answer(
        model=RecordedVariables(axes),  # type: ignore[arg-type]
        options=Options(tol=tol, seed=seed),
        fields=recorded_fields(axes, fit.state_phase, means, analysis, fit.period * dt),
        period=fit.period * dt,
        direction=fit.direction,
        phase_diffusion=fit.diffusion / dt,
        error=error,
        converged=bool(error.period <= PERIOD_TOL and error.phase <= tol and not fit.doubts),
        dofs=fit.unknowns,
        order=fit.degree,
        spikes_per_burst=finding.spikes,
        recording=analysis,
    )
    return published_recording(answer)


def _names(variables: Sequence[str] | None, dim: int) -> list[str]:
    if variables is None:
        return list("xyz"[:dim]) if dim <= 3 else [f"x{k + 1}" for k in range(dim)]
    names = [variables] if isinstance(variables, str) else list(variables) if np.iterable(variables) else []
    if not all(isinstance(name, str) for name in names) or not len(names) == len(set(names)) == dim:
        raise InputError(
            f"variables must give a different name to each of {dim} columns: {quoted(variables)}."
        )
    return names
