"""The intervals of a recording. None spans a gap."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from femphase.analysis.intervals.sampled import SampledLaw
from femphase.analysis.intervals.section import gap_from
from femphase.analysis.recorded_signal import signal_graph, stretches
from femphase.model.program import Program
from femphase.runtime.angles import TURN
from femphase.runtime.errors import InputError

if TYPE_CHECKING:
    from femphase.fitting.recordings.analysis import Analysis

_FEWEST = 4


def of_recording(recording: Analysis, threshold: str | None) -> SampledLaw:
    times = turn_trains(recording) if threshold is None else _crossings(recording, threshold)
    trains = [np.diff(train) for train in times if len(train) > 1]
    if sum(map(len, trains)) < _FEWEST:
        remedy = "Record for longer." if threshold is None else "Choose a threshold that the signal crosses."
        raise InputError(f"The recording has fewer than {_FEWEST} such intervals. {remedy}")
    return SampledLaw(trains, "recording", "That is two standard errors, which only more turns can lower.")


def turn_trains(recording: Analysis) -> Iterator[np.ndarray]:
    for times, phases, start in zip(recording.turn_times, recording.phases, recording.starts):
        unknown = np.append(0, np.cumsum(np.isnan(phases)))
        places = np.rint((times - start) / recording.dt).astype(int).clip(0, len(phases))
        yield from np.split(times, 1 + np.flatnonzero(np.diff(unknown[places])))


def _crossings(recording: Analysis, threshold: str) -> Iterator[np.ndarray]:
    """The first on each sheet of the phase. A sheet begins amid the longest arc that has no crossings."""
    program = Program([gap_from(threshold, signal_graph(recording, "threshold", threshold), ("x",))], ["x"])
    found = []
    for signal, phases in zip(recording.signal or (), recording.phases):
        for part in stretches(np.isfinite(signal) & np.isfinite(phases)):
            gaps = program(signal[part])[0]
            k = np.flatnonzero((gaps[:-1] <= 0) & (gaps[1:] > 0))
            angles = np.unwrap(phases[part], discont=1.5 * np.pi)
            found.append((k + gaps[k] / (gaps[k] - gaps[k + 1]), angles[k + 1], angles[0]))
    seen = np.sort(np.concatenate([[], *(angles % TURN for _, angles, _ in found)]))
    arcs = np.diff(seen, append=seen[:1] + TURN)
    start = seen[arcs.argmax()] + arcs.max() / 2 if len(seen) else 0.0
    for places, angles, first in found:
        # The stretch may have begun after its first sheet's spike.
        sheets = np.maximum.accumulate((np.append(first, angles) - start) // TURN)
        yield recording.dt * places[np.diff(sheets) > 0]
