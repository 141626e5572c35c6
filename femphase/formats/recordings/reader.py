"""A recording from a file of any kind."""

import re
from collections.abc import Sequence
from pathlib import Path

from femphase.formats.files import reading
from femphase.formats.recordings import abf, arrays, edf, octave, variables
from femphase.formats.recordings.assembly import Request, Window, assemble
from femphase.formats.recordings.calendar_times import unfold_months
from femphase.formats.recordings.lines import MOST_BYTES
from femphase.formats.recordings.sheet import Sheet
from femphase.formats.recordings.table import RecordingTable
from femphase.formats.recordings.text import read_table
from femphase.runtime import checks
from femphase.runtime.errors import InputError, located

_REFUSED = {
    b"PK\x03\x04": "a workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "a workbook",
    b"\x89HDF": "an HDF5 file",
    b"RIFF": "a sound or video file",
    b"PAR1": "a Parquet file",
}


def read_recording(
    path: Path,
    dt: float | None = None,
    columns: Sequence[str] = (),
    time: str | None = None,
    window: Window | None = None,
) -> RecordingTable:
    """`columns` and `time` are names, or numbers from 1. `window` is in the table's own times."""
    request = Request(None if dt is None else checks.positive("--dt", dt), columns, time, window)
    with reading(path, MOST_BYTES), located(str(path)):
        return assemble(read_sheet(path, columns), request)


def read_sheet(path: Path, columns: Sequence[str]) -> Sheet:
    """A file is known by how it begins, since its name may be anything."""
    with path.open("rb") as file:
        start = file.read(256)
    suffix = path.suffix.lower()
    if start.startswith(b"\x93NUMPY"):
        return arrays.read_npy(path)
    if start.startswith(b"PK\x03\x04") and re.match(rb"[^\0]+?\.npy", start[30:]):
        return variables.read_npz(path, columns)
    if start.startswith(b"Octave-1-"):
        raise InputError("It is in Octave's own binary format. Save it with save -v7, or with save -text.")
    if b"\0" in start and (start.startswith((b"MATLAB 5", b"MATLAB 7")) or suffix == ".mat"):
        return variables.read_mat(path, columns)
    if b"\0" in start and start.startswith((b"ABF ", b"ABF2")):
        return abf.read_abf(path)
    if start.startswith(b"\xffBIOSEMI") or (
        start.startswith(b"0       ")
        and b"\n" not in start
        and (start[168:176].count(b".") == 2 or suffix == ".edf")
    ):
        return edf.read_edf(path, columns, is_bdf=start[0] == 0xFF)
    for mark, kind in _REFUSED.items():
        if start.startswith(mark):
            raise InputError(f"It is {kind}, which cannot be read. Save the table as CSV or .npy.")
    if octave.is_octave_text(path):
        return octave.read_octave(path, columns)
    return unfold_months(read_table(path))
