"""Sweeps and pauses in ABF, EDF and BDF files, which are laid out here by the formats' specifications."""

import struct
from pathlib import Path

import numpy as np
import pytest

import femphase as fp
from femphase.formats.recordings.reader import read_recording
from femphase.runtime.errors import InputError
from femphase.solving.estimate import estimate_from_table


def write_abf(version, sweeps, microseconds=1000.0, mode=1, starts=None, extra=()):
    """Each sweep is (times, channels), of whole numbers that stand for tenths, or of floats."""
    data, width = np.concatenate(sweeps), sweeps[0].shape[1]
    is_float = data.dtype.kind == "f"
    body = data.astype("<f4" if is_float else "<i2").tobytes()
    body += bytes(-len(body) % 512)
    starts = 10**5 * np.arange(len(sweeps)) if starts is None else starts
    synch = np.column_stack([starts, [sweep.size for sweep in sweeps]]).astype("<i4").tobytes()
    after = 4 + len(body) // 512
    if version == 1:
        fields = [(0, "4sfhi", b"ABF ", 1.5, mode, data.size), (16, "i", len(sweeps)), (40, "i", 4)]
        fields += [(92, "iih", after, len(sweeps), is_float), (120, "hf", width, microseconds / width)]
        fields += [(244, "ffi", 10, 10, 200)]
        for k in range(width):
            fields += [(410 + 2 * k, "h", 3 - k), (442 + 10 * (3 - k), "10s", b"IN %d      " % k)]
            fields += [(place + 4 * (3 - k), "f", gain) for place, gain in ((730, 1), (922, 0.25), (1050, 2))]
    else:
        names = b"SSCH".ljust(44, b"\0") + b"".join(b"IN %d\0" % k for k in range(width))
        fields = [(0, "4s4bII", b"ABF2", 0, 0, 6, 2, 512, len(sweeps)), (30, "h", is_float)]
        fields += [(76, "IIq", 1, 512, 1), (92, "IIq", 2, 128, width), (220, "IIq", 3, len(names), width)]
        fields += [(236, "IIq", 4, 4 if is_float else 2, data.size), (316, "IIq", after, 8, len(sweeps))]
        fields += [(512, "hf", mode, microseconds), (512 + 110, "ffi", 10, 10, 200), (1536, "99s", names)]
        for k, entry in enumerate(range(1024, 1024 + 128 * width, 128)):
            fields += [(entry + 2, "hhf", 1, 0, 2), (entry + 28, "f", 1), (entry + 40, "4f", 0.25, 0, 1, 0)]
            fields += [(entry + 74, "i", k + 1)]
    header = bytearray(2048)
    for place, code, *values in (*fields, *extra):
        struct.pack_into(f"<{code}", header, place, *values)
    Path("a.abf").write_bytes(header + body + synch)
    return Path("a.abf")


def random_sweeps(lengths, width=2):
    rng = np.random.default_rng(0)
    return [rng.integers(-900, 900, (length, width)) for length in lengths]


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("lengths", [[200, 900, 300, 600], [7, 31, 11], [20] * 3000, [50]], ids=len)
@pytest.mark.parametrize("microseconds", [30.0, 2e6])
def test_abf_sweeps_of_any_length_and_rate(version, lengths, microseconds):
    sweeps = random_sweeps(lengths)
    found = read_recording(write_abf(version, sweeps, microseconds))
    assert (found.names, found.dt) == (["IN 0", "IN 1"], microseconds / 1e6)
    assert list(map(len, found.trials)) == lengths
    np.testing.assert_allclose(np.concatenate(found.trials), np.concatenate(sweeps) / 10)


@pytest.mark.parametrize("version", [1, 2])
def test_abf_of_floats(version):
    sweeps = [sweep / 8 for sweep in random_sweeps([40, 40], 3)]
    np.testing.assert_array_equal(read_recording(write_abf(version, sweeps, mode=5)).trials, sweeps)


@pytest.mark.parametrize("version", [1, 2])
def test_a_gap_free_abf_is_parted_only_where_it_paused(version):
    path = write_abf(version, random_sweeps([50, 30, 40]), mode=3, starts=[0, 100, 900])
    assert list(map(len, read_recording(path).trials)) == [80, 40]


@pytest.mark.parametrize(
    "version, mode, extra, message",
    [
        (1, 5, (126, "f", 5000), "rate changes"),
        (2, 5, (518, "?3xI", True, 10), "rate changes"),
        (1, 1, (96, "i", 1), "do not add up"),
        (2, 1, (324, "q", 0), "do not add up"),
        (1, 5, (10, "i", 10**6), "cut off"),
    ],
)
def test_abf_refusals(version, mode, extra, message):
    with pytest.raises(InputError, match=message):
        read_recording(write_abf(version, random_sweeps([50, 30]), mode=mode, extra=[extra]))


def write_edf(reserved, onsets, period=0.9):
    """Records of 1 s, with a sine at 50 Hz and at 10 Hz."""
    size = 3 if reserved.startswith("BDF") else 2
    fields = [("\xffBIOSEMI" if size == 3 else 0, 8), ("X X X X", 80), ("Startdate X X X X", 80)]
    fields += [("01.01.20", 8), ("00.00.00", 8), (1024, 8), (reserved, 44), (len(onsets), 8), (1, 8), (3, 4)]
    labels, top = ("fast", f"{reserved[:3]} Annotations", "slow"), 2**15
    signals = [(16, labels), (80, [""] * 3), (8, ["V"] * 3), (8, [-2] * 3), (8, [2] * 3), (8, [-top] * 3)]
    signals += [(8, [top - 1] * 3), (80, [""] * 3), (8, (50, 10, 10)), (32, [""] * 3)]
    fields += [(value, width) for width, values in signals for value in values]
    data = b"".join(str(value).ljust(width).encode("latin-1") for value, width in fields)
    for onset in onsets:
        fast, slow = (
            np.rint(top / 2 * np.sin(2 * np.pi * (onset + np.arange(rate) / rate) / period)).astype("<i4")
            for rate in (50, 10)
        )
        fast, slow = (part.view("u1").reshape(-1, 4)[:, :size].tobytes() for part in (fast, slow))
        data += fast + f"{onset:+.4f}\x14\x14".encode().ljust(10 * size, b"\0") + slow
    Path("a.edf").write_bytes(data)
    return Path("a.edf")


@pytest.mark.parametrize("reserved", ["EDF+D", "EDF+D v1.0", "BDF+D", "EDF+C"])
@pytest.mark.parametrize("column", ["fast", "slow"])
def test_each_sample_keeps_its_time_across_pauses(reserved, column):
    pauses = np.random.default_rng(0).permutation([0] * 30 + [0.1, 0.2, 3.7, 5000.0])
    found = read_recording(write_edf(reserved, 0.25 + np.cumsum([0, *(1 + pauses)]), 4), columns=[column])
    assert len(found.trials) == 2 and "discontinuous, with 4 pauses" in found.remarks[0]
    assert sum(np.isfinite(trial).sum() for trial in found.trials) == round(35 / found.dt)
    for start, trial in zip(found.starts, found.trials):
        times = 0.25 + start + found.dt * np.arange(len(trial))
        assert np.nanmax(np.abs(trial[:, 0] - np.sin(np.pi * times / 2))) < 1e-3


def test_the_period_of_a_paused_recording():
    table = read_recording(write_edf("EDF+D", np.arange(60) + 0.3 * (np.arange(60) // 15)))
    assert estimate_from_table(table, None, None, None, 0).period == pytest.approx(0.9, rel=2e-3)


@pytest.mark.parametrize("period", [None, 0.9])
def test_a_pause_in_each_cycle(period):
    table = read_recording(write_edf("EDF+D", 1.3 * np.arange(40)))
    assert estimate_from_table(table, None, period, None, 0).period == pytest.approx(0.9, rel=2e-3)
    table = read_recording(write_edf("EDF+D", 7.3 * np.arange(40)))
    with pytest.raises(fp.FemphaseError, match="40 unbroken stretches of about 1"):
        estimate_from_table(table, None, period, None, 0)


def test_records_that_overlap():
    onsets = [0, 1, 1.5, 2.5]
    with pytest.raises(InputError, match="discontinuous.*record 3"):
        read_recording(write_edf("EDF+D", onsets))
    assert read_recording(write_edf("EDF+C", onsets)).trials[0].shape == (200, 1)
