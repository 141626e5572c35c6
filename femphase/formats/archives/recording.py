"""What an archive holds of a recording: its phases and turns, and what finds the phase of a new signal."""

from dataclasses import asdict
from typing import Any

import numpy as np

from femphase.fitting.recordings.analysis import Analysis
from femphase.fitting.recordings.clocks import Resonator, Stopwatch
from femphase.fitting.recordings.counting import Recipe
from femphase.fitting.recordings.delays import Delays
from femphase.fitting.recordings.drift import Levelling
from femphase.fitting.recordings.events import BANDS, EventFinder
from femphase.fitting.recordings.fit import zero_crossings
from femphase.fitting.recordings.forecast import Forecast
from femphase.fitting.recordings.one_signal import SignalPhase
from femphase.fitting.recordings.turns import TurnFinder
from femphase.fitting.recordings.waves import WaveFinder
from femphase.formats.archives.container import ArchiveReader, ArchiveWriter
from femphase.runtime import checks
from femphase.runtime.angles import TURN

# No levelled signal comes near this.
_LARGE = 1e30


def describe_recording(writer: ArchiveWriter, recording: Analysis) -> dict[str, Any]:
    # An archive's numbers are finite, so -1 stands for a gap, and no array is empty.
    entry: dict[str, Any] = {
        "dt": recording.dt,
        "is_list": recording.is_list,
        "starts": recording.starts,
        "lengths": [len(trial) for trial in recording.phases],
        "phases": writer.array("phases", np.nan_to_num(np.concatenate(recording.phases), nan=-1.0)),
        "turns": [len(times) for times in recording.turn_times],
        "turn_times": writer.array("turn_times", np.concatenate([*recording.turn_times, [0.0]])),
        "column": recording.column,
        "name": recording.name,
        "other_periods": recording.other_periods,
        "remarks": recording.remarks,
    }
    if recording.signal is not None:
        signal = np.concatenate(recording.signal)
        entry["signal"] = writer.array("signal", np.nan_to_num(signal))
        entry["is_missing"] = writer.array("is_missing", np.isnan(signal).astype(np.int8))
    if recording.rows is not None:
        entry["rows"] = writer.array("rows", np.nan_to_num(recording.rows, nan=-1.0))
    if isinstance(reader := recording.reader, Delays):
        entry["delays"] = {"spacing": reader.spacing, "weights": writer.array("delays", reader.weights)}
    elif reader is not None:
        entry["signal_phase"] = settings = asdict(reader)
        settings["forecast"] |= {
            name: writer.array(name, getattr(reader.forecast, name)) for name in ("hinges", "table")
        }
    return entry


def read_recording(archive: ArchiveReader, entry: dict[str, Any]) -> Analysis:
    lengths = [checks.whole("A trial's length", length, 0) for length in entry["lengths"]]
    dt, size = checks.positive("dt", entry["dt"]), sum(lengths)

    def split(values: np.ndarray, lengths: list[int]) -> list[np.ndarray]:
        values.flags.writeable = False
        return np.split(values, np.cumsum(lengths))[:-1]

    phases, signal, rows = archive.array(entry["phases"], "f", (size,)), None, None
    trials = split(np.where(phases < 0, np.nan, phases), lengths)
    if "turn_times" in entry:
        counts = [checks.whole("A trial's turns", count, 0) for count in entry["turns"]]
        turn_times = split(archive.array(entry["turn_times"], "f", (sum(counts) + 1,)), counts)
    else:
        turn_times = [dt * zero_crossings(_unwrapped(trial)) for trial in trials]
    if "signal" in entry:
        is_missing = archive.array(entry["is_missing"], "i", (size,)) != 0
        signal = split(np.where(is_missing, np.nan, archive.array(entry["signal"], "f", (size,))), lengths)
    if "rows" in entry:
        rows = archive.array(entry["rows"], "f", (-1,))
        rows[rows == -1] = np.nan
    return Analysis(
        dt=dt,
        is_list=bool(entry["is_list"]),
        starts=list(checks.point("starts", entry.get("starts", [0.0] * len(lengths)), len(lengths))),
        phases=trials,
        turn_times=turn_times,
        signal=signal,
        column=checks.whole("The signal's column", entry.get("column", 0), 0),
        name=str(entry.get("name", "")),
        other_periods=tuple(map(float, entry.get("other_periods", ()))),
        reader=_read_reader(archive, entry, size),
        rows=rows,
        remarks=tuple(map(str, entry.get("remarks", ()))),
    )


def _unwrapped(phases: np.ndarray) -> np.ndarray:
    known = np.isfinite(phases)
    unwrapped = np.full(len(phases), np.nan)
    unwrapped[known] = np.unwrap(phases[known]) / TURN
    return unwrapped


def _read_reader(archive: ArchiveReader, entry: dict[str, Any], size: int) -> SignalPhase | Delays | None:
    if "delays" in entry:
        spacing = checks.whole("The delays' spacing", entry["delays"]["spacing"], 1, size)
        return Delays(spacing, archive.array(entry["delays"]["weights"], "f", (-1, 3)))
    if (saved := entry.get("signal_phase")) is None:
        return None
    forecast, clock, level = saved["forecast"], saved["forecast"]["clock"], saved["levelling"]
    period = min(_within(forecast["period"], 1, np.inf), size)
    hinges = archive.array(forecast["hinges"], "f", (-1,))
    return SignalPhase(
        recipe=Recipe(
            _finder(saved["recipe"]["finder"], size),
            tuple(
                (_within(f, 0, 1), _within(half, 1 / _LARGE / size, 1))
                for f, half in saved["recipe"]["stopped"]
            ),
        ),
        thinning=_power_of_two(saved["thinning"], size),
        levelling=Levelling(
            period,
            checks.finite("mean", level["mean"]),
            checks.positive("deviation", level["deviation"]),
            bool(level["follows_baseline"]),
            bool(level["follows_amplitude"]),
            (_within(level["bounds"][0], -np.inf, _LARGE), _within(level["bounds"][1], -_LARGE, np.inf)),
        ),
        forecast=Forecast(
            period,
            Stopwatch(_within(clock["longest"], 1 / size, size))
            if "longest" in clock
            else Resonator(
                _within(clock["memory"], 1 / size, size),
                (_within(clock["center"][0], -_LARGE, _LARGE), _within(clock["center"][1], -_LARGE, _LARGE)),
            ),
            hinges,
            archive.array(forecast["table"], "f", (-1, -1)),
            int(forecast["unknowns"]),
            float(forecast["variance"]),
        ),
        smoothing=_within(saved["smoothing"], 1e-3, 1),
        hilbert_weight=_within(saved["hilbert_weight"], 0, 1),
        origin=_within(saved["origin"], -size, size),
    )


def _finder(saved: dict[str, Any], size: int) -> TurnFinder:
    if "frequency" in saved:
        return WaveFinder(
            float(np.clip(saved["frequency"], 1 / size, 0.5)), float(np.clip(saved["width"], 0.01, 1))
        )
    return EventFinder(
        _power_of_two(saved["scale"], size),
        checks.choice("band", saved["band"], BANDS),
        -1 if saved["sign"] < 0 else 1,
        checks.whole("block", saved["block"], 1, 8 * size),
        _within(saved["threshold"], 1e-3, 1),
        _within(saved["silence"], 0, size),
    )


def _within(value: Any, low: float, high: float) -> float:
    """The limits hold all that a fit can give. The archive is called damaged otherwise."""
    if not low <= (number := float(value)) <= high:
        raise ValueError(f"a setting of the signal's phase is {number:g}")
    return number


def _power_of_two(value: object, most: int) -> int:
    if (number := checks.whole("A thinning", value, 1, most)).bit_count() != 1:
        raise ValueError("a thinning is no power of 2")
    return number
