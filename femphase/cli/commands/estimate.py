"""`femphase estimate`: the phase at each time of a recording."""

import argparse
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path

import numpy as np

import femphase as fp
from femphase.cli.run import Run
from femphase.cli.values import constant
from femphase.fitting.recordings.analysis import Analysis
from femphase.formats.files import as_path, replacing
from femphase.formats.recordings.event_times import is_list_of_times, read_event_times
from femphase.formats.recordings.reader import read_recording
from femphase.runtime.display import digits_for, verdict
from femphase.runtime.errors import InputError, quoted
from femphase.solving.estimate import PERIOD_TOL, estimate_from_events, estimate_from_table
from femphase.solving.results.recorded import recording_of

_ROWS, _HOUR = 100_000, 3600


def settle_files(arguments: argparse.Namespace) -> None:
    """With events alone, their file names the run. A bare --events says that FILE holds them."""
    if not (arguments.problem or arguments.events):
        raise InputError("Give the FILE of a recording, or a file with the times of events after --events.")
    arguments.has_signal = bool(arguments.problem) and arguments.events != ""
    arguments.problem = arguments.problem or arguments.events
    arguments.events = arguments.problem if arguments.events == "" else arguments.events


def execute(run: Run) -> bool:
    solution, time_unit = (_from_signal if run.arguments.has_signal else _from_events)(run)
    recording, unit = recording_of(solution), f" {_printable(time_unit)}" if time_unit else ""
    _report(run, solution, time_unit)
    _write_columns(run.file("_phase.csv"), "time,phase", "{:.14g},{:.6f}\n", _phase_columns(recording))
    _write_columns(run.file("_turns.csv"), "time", "{:.14g}\n", ([times] for times in recording.turn_times))
    _draw(run, solution, f"time ({unit.strip()})" if unit else "time")
    solution.save(run.file(".femphase"))
    run.has_converged = solution.converged
    return True


def _from_signal(run: Run) -> tuple[fp.RecordedSolution, str | None]:
    """Also the unit of time."""
    arguments, window, events = run.arguments, _window(run.arguments.window), None
    path = as_path(arguments.problem)
    columns = [name for word in arguments.columns for name in word.split(",")]
    try:
        table = read_recording(path, arguments.dt, columns, arguments.time, window)
    except InputError as error:
        if arguments.events or not is_list_of_times(path):
            raise
        raise InputError(
            f"{error.message} If it lists the times of spikes or other events, add --events."
        ) from None
    if arguments.events:
        events = read_event_times(as_path(arguments.events)).beside_signal(table.time_unit).within(window)
    run.require_folder()
    unit = f" {_printable(table.time_unit)}" if table.time_unit else ""
    run.say("signals", _printable(", ".join(table.names)))
    run.say("time step", f"{table.dt:.6g}{unit} (from {_printable(table.time_source)})")
    for remark in table.remarks:
        run.say("note", _printable(remark))
    run.summary |= {"columns": table.names, "time_column": table.time_column, "notes": list(table.remarks)}
    origin = _origin(arguments.origin)
    solution = estimate_from_table(table, table.names, arguments.period, origin, arguments.seed, events)
    return solution, table.time_unit


def _from_events(run: Run) -> tuple[fp.RecordedSolution, str | None]:
    arguments = run.arguments
    if arguments.columns:
        raise InputError("--columns chooses signals. Choose the column of the events' times with --time.")
    events = read_event_times(as_path(arguments.events), arguments.time).within(_window(arguments.window))
    run.require_folder()
    run.summary |= {"columns": [], "time_column": arguments.time, "notes": []}
    origin = _origin(arguments.origin)
    return estimate_from_events(
        events, arguments.dt, None, arguments.period, origin, arguments.seed
    ), events.unit


def _window(text: str | None) -> tuple[float | None, float | None] | None:
    if text is None:
        return None
    if text.count(":") != 1:
        raise InputError(
            f"--window is START:STOP in the file's times, as in 10:60 or 10:, not {quoted(text)}."
        )
    start, stop = (constant("--window", end) if end.strip() else None for end in text.split(":"))
    return start, stop


def _origin(text: str | None) -> str | float | None:
    return text if text is None or text.isalpha() else constant("--origin", text)


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else "?" for letter in text)


def _report(run: Run, solution: fp.RecordedSolution, time_unit: str | None) -> None:
    unit = f" {_printable(time_unit)}" if time_unit else ""
    recording, error = recording_of(solution), solution.error
    samples, turns = sum(map(len, recording.phases)), sum(map(len, recording.turn_times))
    count = sum(int(np.isfinite(phases).sum()) for phases in recording.phases)
    run.summary |= {
        "dt": recording.dt,
        "time_unit": time_unit,
        "trials": len(recording.phases),
        "turns": turns,
    }
    run.summary |= {
        "samples": samples,
        "samples_with_phase": count,
        "cycles": count * recording.dt / solution.period,
    }
    keys = (
        "period",
        "phase_diffusion",
        "period_variance",
        "cv",
        "dofs",
        "order",
        "converged",
        "tol",
        "other_periods",
    )
    run.summary |= {key: getattr(solution, key) for key in keys} | {"error": asdict(error)}
    run.summary["notes"] += recording.remarks
    for remark in recording.remarks:
        run.say("note", _printable(remark))
    trials = f" in {len(recording.phases)} trials" * (len(recording.phases) > 1)
    if recording.signal is None:
        run.say("events", f"{turns}{trials}")
    else:
        run.say("samples", f"{samples}{trials}, of which {count} have a phase; {turns} turns")
    run.say(
        "period", f"{solution.period:.{digits_for(error.period)}g}{unit}   (long-run CV {solution.cv:.2g})"
    )
    if time_unit == "s" and solution.period > _HOUR:
        length, name = (_HOUR, "hours") if solution.period < 72 * _HOUR else (24 * _HOUR, "days")
        run.say("", f"which is {solution.period / length:.4g} {name}")
    if solution.other_periods:
        run.say("other rhythms", ", ".join(f"{period:.3g}{unit}" for period in solution.other_periods))
    run.say("phase diffusion", f"{solution.phase_diffusion:.3g} (to within {error.phase_diffusion:.0%})")
    run.say(
        "estimated error", f"{error.period:.1e} (period, relative), {error.phase:.1e} (phase, RMS cycles)"
    )
    run.say(
        "converged",
        f"{verdict(solution.converged)}: it needs errors below {PERIOD_TOL:g} and {solution.tol:g}, and no "
        "turns in doubt",
    )


def _phase_columns(recording: Analysis) -> Iterator[list[np.ndarray]]:
    for start, phases in zip(recording.starts, recording.phases):
        yield [start + recording.dt * np.arange(len(phases)), phases]


def _write_columns(path: Path, header: str, row: str, trials: Iterator[list[np.ndarray]]) -> None:
    """With several trials, their number from 1 is the last column."""
    listed = list(trials)
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        file.write(header + ",trial" * (len(listed) > 1) + "\n")
        for number, columns in enumerate(listed, 1):
            form = row.replace("\n", f",{number}\n") if len(listed) > 1 else row
            for start in range(0, len(columns[0]), _ROWS):
                lines = map(form.format, *(column[start : start + _ROWS].tolist() for column in columns))
                file.write("".join(lines).replace("nan", ""))


def _draw(run: Run, solution: fp.RecordedSolution, time_label: str) -> None:
    recording = recording_of(solution)
    trial = int(np.argmax([len(times) for times in recording.turn_times]))
    start, phases, turns = recording.starts[trial], recording.phases[trial], recording.turn_times[trial]
    if recording.signal is None:
        with run.figure(".png", 10.0, 6.0) as figure:
            above, below = figure.subplots(2)
            solution.plot_turns(above, trial=trial).set_title(
                f"{run.title}: a dot at each event", parse_math=False
            )
            for ax in (above, solution.plot(below)):
                ax.set_xlabel(time_label, parse_math=False)
        return
    with run.figure(".png", 13.0, 7.0) as figure:
        grid = figure.add_gridspec(4, 2, width_ratios=(2, 1))
        detail, whole = figure.add_subplot(grid[0, 0]), figure.add_subplot(grid[2, 0])
        solution.plot_turns(detail, trial=trial).set_xlabel("")
        detail.set_title(
            f"{run.title}: period {solution.period:.4g}, with a dot at each turn", parse_math=False
        )
        first, last = ((np.array(detail.get_xlim()) - start) / recording.dt).clip(0, len(phases)).astype(int)
        shown = np.arange(first, last, (last - first) // 5000 + 1)
        below = figure.add_subplot(grid[1, 0], sharex=detail)
        below.plot(start + recording.dt * shown, phases[shown], ".", markersize=2)
        below.set(ylabel="phase", yticks=[0, np.pi, 2 * np.pi], yticklabels=["0", "π", "2π"])
        solution.plot_turns(
            whole, window=(start, start + recording.dt * len(phases)), trial=trial
        ).set_xlabel("")
        intervals = figure.add_subplot(grid[3, 0], sharex=whole)
        intervals.plot(turns[1:], np.diff(turns), ".", markersize=3)
        intervals.set(ylabel="interval", ylim=(0, 2.5 * solution.period))
        intervals.set_xlabel(time_label, parse_math=False)
        solution.plot(figure.add_subplot(grid[1:3, 1]))
