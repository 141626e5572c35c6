"""Axon's ABF files, of versions 1 and 2.

pyabf cuts the rate to whole hertz, so it fails below 1 Hz, and it passes over the sweeps' lengths in
version 1. The few fields that are needed are read here instead; the comments give Axon's names for them.
"""

import struct
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from femphase.formats.recordings.arrays import damage_reported
from femphase.formats.recordings.sheet import Column, Interval, Sheet, require_few_enough, require_room
from femphase.runtime.errors import InputError

_BLOCK, _SHORT_HEADER, _MOST_CHANNELS = 512, 2048, 64
_VARIABLE_LENGTH, _GAP_FREE, _EPISODIC = 1, 3, 5
_Fields = Callable[[int, str], Any]


class _Channel(NamedTuple):
    name: str
    gain: float
    offset: float


class _Span(NamedTuple):
    start: int  # in bytes
    entries: int


class _Header(NamedTuple):
    mode: int
    microseconds: float  # between one channel's samples
    has_two_rates: bool
    channels: list[_Channel]
    is_float: bool
    data: _Span
    sweeps: int
    synch: _Span  # each sweep's start, and its length in samples of all channels together
    synch_unit: float  # of those starts, in microseconds; 0 if they count samples too


def read_abf(path: Path) -> Sheet:
    with damage_reported("an ABF file"), path.open("rb") as file:
        fields = partial(_field, file)
        header = _version_2(fields) if fields(0, "4s") == b"ABF2" else _version_1(fields)
        if not 0 < header.microseconds < np.inf or not header.channels or header.data.entries <= 0:
            raise ValueError("it has no rate, no channel or no sample")
        if header.has_two_rates:
            raise InputError(
                "Its sampling rate changes within each sweep. Export it with its times, as ATF or CSV."
            )
        require_few_enough(header.data.entries // len(header.channels))
        require_room(header.data.entries)
        data = _array(file, header.data, "<f4" if header.is_float else "<i2")
        columns = [
            Column(name, values.astype(float) if header.is_float else gain * values + offset)
            for (name, gain, offset), values in zip(header.channels, data.reshape(-1, len(header.channels)).T)
        ]
        lengths = _sweep_lengths(file, header) // len(columns)
    interval = Interval(float(f"{header.microseconds / 1e6:.7g}"), "s", "the sampling rate in the file")
    return Sheet(columns, interval, np.cumsum(lengths[lengths > 0])[:-1].tolist(), has_only_signals=True)


def _field(file: BinaryIO, position: int, code: str) -> Any:
    file.seek(position)
    size = struct.calcsize(f"<{code}")
    if len(data := file.read(size)) < size:
        raise ValueError("it is cut off")
    values = struct.unpack(f"<{code}", data)
    return values[0] if len(values) == 1 else values


def _array(file: BinaryIO, span: _Span, dtype: str) -> np.ndarray:
    if span.start + span.entries * np.dtype(dtype).itemsize > file.seek(0, 2):
        raise ValueError("it is cut off")
    file.seek(span.start)
    return np.fromfile(file, dtype, span.entries)


def _name(text: bytes) -> str:
    return text.partition(b"\0")[0].decode("latin-1").strip(" ?")


def _version_1(at: _Fields) -> _Header:
    mode, count, is_float, data = at(8, "h"), at(120, "h"), at(100, "h") == 1, _BLOCK * at(40, "i")
    channels = []
    for k in at(410, "16h")[: max(count, 0)]:  # nADCSamplingSeq
        # fADCProgrammableGain, fInstrumentScaleFactor and fSignalGain
        divisor = at(730 + 4 * k, "f") * at(922 + 4 * k, "f") * at(1050 + 4 * k, "f")
        if data > _SHORT_HEADER and at(4, "f") > 1.59 and at(4512 + 2 * k, "h") == 1:  # nTelegraphEnable
            divisor *= at(4576 + 4 * k, "f")
        gain = at(244, "f") / at(252, "i") / divisor  # fADCRange and lADCResolution
        offset = at(986 + 4 * k, "f") - at(1114 + 4 * k, "f")  # fInstrumentOffset and fSignalOffset
        channels.append(_Channel(_name(at(442 + 10 * k, "10s")), gain, offset))
    first, second = at(122, "2f")  # fADCSampleInterval and fADCSecondSampleInterval
    return _Header(
        mode=mode,
        microseconds=first * count,
        has_two_rates=mode == _EPISODIC and second not in (0, first),
        channels=channels,
        is_float=is_float,
        data=_Span(data + at(14, "h") * (4 if is_float else 2), at(10, "i")),  # after nNumPointsIgnored
        sweeps=at(16, "i"),
        synch=_Span(_BLOCK * at(92, "i"), at(96, "i")),
        synch_unit=at(130, "f"),
    )


def _version_2(at: _Fields) -> _Header:
    def section(position: int) -> tuple[int, int, int]:
        block, size, count = at(position, "IIq")
        return _BLOCK * block, size, count

    protocol, (adc, adc_size, count), strings, data, synch = (
        section(76)[0],
        *map(section, (92, 220, 236, 316)),
    )
    # A header of 44 bytes comes before the strings, which are numbered from 1.
    texts = dict(enumerate(at(strings[0], f"{min(strings[1], 2**20)}s")[44:].split(b"\0"), 1))
    channels = []
    for entry in (adc + adc_size * k for k in range(count if count <= _MOST_CHANNELS else 0)):
        scale, instrument_offset, signal_gain, signal_offset = at(entry + 40, "4f")
        divisor = at(entry + 28, "f") * scale * signal_gain  # with fADCProgrammableGain
        if at(entry + 2, "h") == 1:  # nTelegraphEnable
            divisor *= at(entry + 6, "f")
        gain = at(protocol + 110, "f") / at(protocol + 118, "i") / divisor  # fADCRange and lADCResolution
        name = _name(texts.get(at(entry + 74, "i"), b""))
        channels.append(_Channel(name, gain, instrument_offset - signal_offset))
    mode, microseconds, is_compressed, ratio, synch_unit = at(protocol, "hf?3xIf")
    return _Header(
        mode=mode,
        microseconds=microseconds,
        has_two_rates=mode == _EPISODIC and is_compressed and ratio > 1,
        channels=channels,
        is_float=at(30, "h") == 1,
        data=_Span(data[0], data[2]),
        sweeps=at(12, "I"),
        synch=_Span(synch[0], synch[2]),
        synch_unit=synch_unit,
    )


def _sweep_lengths(file: BinaryIO, header: _Header) -> np.ndarray:
    """In samples of all channels together. A gap-free recording that was paused has a sweep for each part."""
    total, width = header.data.entries, len(header.channels)
    if header.synch.start > 0 and header.synch.entries > 0:
        starts, lengths = _array(file, header.synch, "(2,)<u4").astype(np.int64).T
        if lengths.sum() == total and not (lengths % width).any():
            if header.mode != _GAP_FREE:
                return lengths
            samples_per_tick = header.synch_unit * width / header.microseconds or 1.0
            pauses = np.diff(starts) * samples_per_tick - lengths[:-1]
            is_first = np.append(True, np.abs(pauses) >= max(width, samples_per_tick))
            return np.add.reduceat(lengths, np.flatnonzero(is_first))
    sweeps = 1 if header.mode == _GAP_FREE else max(header.sweeps, 1)
    if total % (sweeps * width) or (header.mode == _VARIABLE_LENGTH and sweeps > 1):
        raise ValueError("the lengths of its sweeps do not add up to its samples")
    return np.full(sweeps, total // sweeps)
