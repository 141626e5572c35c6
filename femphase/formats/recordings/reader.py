"""A recording from a file of any kind."""

from collections.abc import Sequence
from pathlib import Path

from femphase.formats import recording_file
from femphase.formats.recordings.table import RecordingTable


def read_recording(
    path: Path,
    dt: float | None = None,
    columns: Sequence[str] = (),
    time: str | None = None,
    window: tuple[float | None, float | None] | None = None,
) -> RecordingTable:
    old = recording_file.read_recording(path, dt, columns)
    source = "--dt" if old.time_column is None else f"the times in {old.time_column}"
    return RecordingTable(old.names, [old.values], [old.start], old.dt, old.time_column, None, source)
