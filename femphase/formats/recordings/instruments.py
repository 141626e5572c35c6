"""Axon's ABF files, and EDF and BDF files, through the libraries that know them."""

import importlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from femphase.errors import InputError
from femphase.formats.recordings.arrays import damage_reported
from femphase.formats.recordings.sheet import (
    Column,
    Interval,
    Sheet,
    positions,
    require_few_enough,
    require_room,
)

_SOURCE = "the sampling rate in the file"


def _library(name: str, kind: str) -> Any:
    try:
        # pyabf changes how NumPy prints.
        with np.printoptions():
            return importlib.import_module(name)
    except ImportError:
        raise InputError(
            f"{kind} files need {name}. In femphase's folder, run: pip install '.[recordings]'"
        ) from None


def read_abf(path: Path) -> Sheet:
    pyabf = _library("pyabf", "ABF")
    with damage_reported("an ABF file"):
        header = pyabf.ABF(path, loadData=False)
        require_few_enough(header.dataPointCount // header.channelCount)
        require_room(header.dataPointCount)
        abf = pyabf.ABF(path)
        lengths = []
        for sweep in abf.sweepList:
            abf.setSweep(sweep)
            lengths.append(len(abf.sweepY))
        names = [name.strip("\0 ?") for name in abf.adcNames]
        columns = [Column(name, values.astype(float)) for name, values in zip(names, abf.data)]
        interval = Interval(_abf_step(abf), "s", _SOURCE)
    return Sheet(columns, interval, np.cumsum(lengths[:-1], dtype=int).tolist(), has_only_signals=True)


def _abf_step(abf: Any) -> float:
    """pyabf cuts the rate to whole hertz, so the header's own interval is better where it can be had."""
    first = getattr(getattr(abf, "_headerV1", None), "fADCSampleInterval", 0) * abf.channelCount
    second = getattr(getattr(abf, "_protocolSection", None), "fADCSequenceInterval", 0)
    return float(f"{(first or second) / 1e6:.7g}") or 1 / abf.dataRate


def read_edf(path: Path, wanted: Sequence[str], is_bdf: bool) -> Sheet:
    """The channels at the rate of the first one wanted, or else at the highest rate."""
    edfio = _library("edfio", "EDF and BDF")
    with damage_reported("a BDF file" if is_bdf else "an EDF file"):
        require_few_enough(_samples_in_edf(path, 3 if is_bdf else 2, wanted))
        edf = (edfio.read_bdf if is_bdf else edfio.read_edf)(path, header_encoding="latin-1")
        if not edf.signals:
            raise InputError("It has only annotations, and no signal.")
        if edf.reserved.endswith("+D") and not edf.is_continuous:
            raise InputError("It was recorded with pauses (EDF+D). Export one unbroken part of it.")
        labels = [(signal.label, signal.label) for signal in edf.signals]
        chosen = [edf.signals[k] for name in wanted for k in positions(name, labels)]
        lead = chosen[0] if chosen else max(edf.signals, key=lambda signal: signal.sampling_frequency)
        rate, length = lead.sampling_frequency, lead.samples_per_data_record * edf.num_data_records
        require_room(length * len(chosen or edf.signals))
        columns = []
        for signal in edf.signals:
            column = Column(signal.label, np.broadcast_to(np.nan, length), "unread", name=signal.label)
            if signal.sampling_frequency != rate:
                column.remark = "another sampling rate"
                column.fault = (
                    f"Its rate is {signal.sampling_frequency:g} Hz, not {rate:g} Hz. Take it alone."
                )
            elif is_bdf and signal.label == "Status" and not chosen:
                column.remark = "triggers"
            elif not chosen or any(signal is other for other in chosen):
                column.kind, column.values = "number", np.asarray(signal.data, float)
            columns.append(column)
        return Sheet(columns, Interval(1 / rate, "s", _SOURCE), has_only_signals=True)


def _samples_in_edf(path: Path, sample_bytes: int, wanted: Sequence[str]) -> int:
    """In the fastest channel that is wanted, from the header alone."""
    with path.open("rb") as file:
        count = int(file.read(256)[252:])
        header = file.read(256 * max(count, 0)).decode("latin-1")
    labels = [header[16 * k : 16 * k + 16].strip() for k in range(count)]
    sizes = [int(header[216 * count + 8 * k :][:8]) for k in range(count)]
    records = (path.stat().st_size - 256 * (count + 1)) // (sample_bytes * sum(sizes))
    channels = [(label, size) for label, size in zip(labels, sizes) if not label.endswith("DF Annotations")]
    chosen = [k for name in wanted for k in positions(name, [(label, label) for label, _ in channels])]
    return records * max((channels[k][1] for k in chosen or range(len(channels))), default=0)
