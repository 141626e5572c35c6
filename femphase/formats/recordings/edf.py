"""EDF and BDF files. edfio scales the signals; the time of each record is read here."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from femphase.formats.recordings.arrays import damage_reported
from femphase.formats.recordings.sheet import (
    Column,
    Interval,
    Sheet,
    positions,
    require_few_enough,
    require_room,
)
from femphase.runtime.errors import InputError

_ONSET = re.compile(rb"[-+]\d+(?:\.\d*)?(?=[\x14\x15])")


class _Records(NamedTuple):
    """How the header lays out the data records."""

    start: int  # in bytes
    number: int
    duration: float
    sample_bytes: int
    labels: list[str]
    sizes: list[int]  # each signal's samples in one record
    may_pause: bool

    @property
    def annotations(self) -> list[int]:
        return [k for k, label in enumerate(self.labels) if label.endswith("DF Annotations")]


def _edfio() -> Any:
    try:
        import edfio
    except ImportError:
        raise InputError(
            "EDF and BDF files need edfio. In femphase's folder, run: pip install '.[recordings]'"
        ) from None
    return edfio


def read_edf(path: Path, wanted: Sequence[str], is_bdf: bool) -> Sheet:
    """The channels at the rate of the first one wanted, or else at the highest rate."""
    edfio = _edfio()
    with damage_reported("a BDF file" if is_bdf else "an EDF file"):
        records = _records(path, 3 if is_bdf else 2)
        channels = [k for k in range(len(records.labels)) if k not in records.annotations]
        if not channels:
            raise InputError("It has only annotations, and no signal.")
        if not records.duration > 0:
            raise InputError("Its records have no duration, so it has no rate. Export it with its times.")
        labels = [(records.labels[k], records.labels[k]) for k in channels]
        chosen = [k for name in wanted for k in positions(name, labels)]
        sizes = [records.sizes[k] for k in channels]
        require_few_enough(records.number * max(sizes[k] for k in chosen or range(len(sizes))))
        edf = (edfio.read_bdf if is_bdf else edfio.read_edf)(path, header_encoding="latin-1")
        lead = chosen[0] if chosen else int(np.argmax(sizes))
        rate, length = edf.signals[lead].sampling_frequency, sizes[lead] * edf.num_data_records
        require_room(length * len(chosen or sizes))
        columns = []
        for k, signal in enumerate(edf.signals):
            column = Column(signal.label, np.broadcast_to(np.nan, length), "unread", name=signal.label)
            if signal.sampling_frequency != rate:
                column.remark = "another sampling rate"
                column.fault = (
                    f"Its rate is {signal.sampling_frequency:g} Hz, not {rate:g} Hz. Take it alone."
                )
            elif is_bdf and signal.label == "Status" and not chosen:
                column.remark = "triggers"
            elif not chosen or k in chosen:
                column.kind, column.values = "number", np.asarray(signal.data, float)
            columns.append(column)
        sheet = Sheet(
            columns, Interval(1 / rate, "s", "the sampling rate in the file"), has_only_signals=True
        )
        _mark_pauses(sheet, _first_samples(path, records, sizes[lead]), sizes[lead])
    return sheet


def _records(path: Path, sample_bytes: int) -> _Records:
    with path.open("rb") as file:
        fixed = file.read(256)
        count = int(fixed[252:])
        header = file.read(256 * max(count, 0)).decode("latin-1")
    labels = [header[16 * k : 16 * k + 16].strip() for k in range(count)]
    sizes = [int(header[216 * count + 8 * k :][:8]) for k in range(count)]
    start = 256 * (count + 1)
    number = (path.stat().st_size - start) // (sample_bytes * sum(sizes))
    may_pause = fixed[192:236].lstrip().upper().startswith((b"EDF+D", b"BDF+D"))
    return _Records(start, number, float(fixed[244:252]), sample_bytes, labels, sizes, may_pause)


def _onsets(path: Path, records: _Records) -> np.ndarray:
    """In seconds, or NaN. The first annotation in each record says when that record starts."""
    if not records.annotations or not records.number:
        return np.full(records.number, np.nan)
    edges, k = records.sample_bytes * np.cumsum([0, *records.sizes]), records.annotations[0]
    data = np.memmap(path, np.uint8, "r", records.start, (records.number, int(edges[-1])))
    texts = np.array(data[:, edges[k] : edges[k + 1]][:, :64])
    return np.array(
        [float(found[0]) if (found := _ONSET.match(text.tobytes())) else np.nan for text in texts]
    )


def _first_samples(path: Path, records: _Records, size: int) -> np.ndarray:
    """Of each record, counted as if the sampling had gone on through the pauses."""
    onsets = _onsets(path, records)
    # Records that all lie half a step off must all be rounded the same way.
    firsts = np.floor((onsets - onsets[:1]) * size / records.duration + 0.501)
    is_in_order = np.diff(firsts) >= size
    if is_in_order.all():
        return np.nan_to_num(firsts)
    if records.may_pause:
        raise InputError(
            f"It is discontinuous (EDF+D or BDF+D), and the start of record {is_in_order.argmin() + 2} is "
            "missing or lies before the end of the last. Export one unbroken part of it."
        )
    return size * np.arange(records.number)


def _mark_pauses(sheet: Sheet, firsts: np.ndarray, size: int) -> None:
    resumed = np.flatnonzero(np.diff(firsts) > size) + 1
    if not len(resumed):
        return
    sheet.counts = (firsts[:, None] + np.arange(size)).ravel()
    missing = firsts[resumed] - firsts[resumed - 1] - size
    # No rhythm can be followed across a pause that is far longer than the parts, and it would fill memory.
    is_long = missing > 2 * size * len(firsts) / (len(resumed) + 1)
    sheet.breaks = (size * resumed[is_long]).tolist()
    remark = f"It is discontinuous, with {len(resumed)} pause{'s' * (len(resumed) > 1)}."
    if is_long.any():
        remark += f" It was read as {len(sheet.breaks) + 1} trials."
    sheet.remarks.append(remark + " A brief pause is read as a gap." * (not is_long.all()))
