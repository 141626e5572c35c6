"""Tables of recordings as laboratories save them."""

import gzip
from pathlib import Path

import numpy as np
import pytest

from femphase.formats.recordings import lines, sheet
from femphase.formats.recordings.reader import read_recording
from femphase.runtime.errors import FileError, InputError

ROWS = np.arange(200)
T = np.round(0.02 * ROWS, 2)
X = np.round(np.sin(2 * np.pi * T + 1), 4)
STAMPS = [str(s) for s in np.datetime64("2024-03-01T23:59:58") + (20 * ROWS).astype("timedelta64[ms]")]


def table(head, *columns, sep=",", tail=""):
    rows = (sep.join(c if isinstance(c, str) else f"{c:.14g}" for c in row) for row in zip(*columns))
    return head + "\n" * bool(head) + "\n".join(rows) + "\n" + tail


def read(text, **options):
    Path("data.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
    return read_recording(Path("data.csv"), **options)


PLAIN = table("time,x", T, X)
AXON = 'ATF\t1.0\n2\t2\n"AcquisitionMode=Gap Free"\n"Signals="\t"x"\n"Time (s)"\t"Trace #1 (mV)"'
LAYOUTS = {
    "plain": PLAIN,
    "gzip": gzip.compress(PLAIN.encode()),
    "utf-16": PLAIN.replace("\n", "\r\n").encode("utf-16"),
    "r": table('"time" "x"', [f'"{k + 1}"' for k in ROWS], T, X, sep=" "),
    "r-csv": table('"","time","x"', [f'"{k + 1}"' for k in ROWS], T, X),
    "r-unquoted": table("time,x", ROWS + 1, T, X),
    "physionet": table("'Elapsed time','x'\n'hh:mm:ss.mmm','mV'", [f"'0:{t:06.3f}'" for t in T], X),
    "labchart": table("Interval=\t0.02 s\nChannelTitle=\tx\nRange=\t2.000 V", T, X, sep="\t"),
    "broken-label": table("time,x,subject", T, X, ['"A\nB"'] + ["A"] * 199),
    "one-zone": table("time,x", [f"{s}+05:30" for s in STAMPS], X),
    "pandas": table(",time,x", ROWS, T, X),
    "pandas-times": table(",x", T, X),
    "counter-first": table("Frame,Elapsed (s),x", ROWS, T, X),
    "time-last": table("x,TimeSec", X, T),
    "unknown-time": table("x,when", X, T),
    "dates": table("datetime,x", STAMPS, X),
    "zones": table(
        "at,x", [f"{s}Z" if "T23" in s else s.replace("T00", "T02") + "+02:00" for s in STAMPS], X
    ),
    "clock": table("Time,x", [s[11:] for s in STAMPS], X),
    "date-and-clock": table("Date;Time;x", [s[:10] for s in STAMPS], [s[11:] for s in STAMPS], X, sep=";"),
    "date-and-space": table("time x", [s.replace("T", " ") for s in STAMPS], X, sep=" "),
    "month-first": table("Date,x", [f"3/{s[9]}/2024 {s[11:]}" for s in STAMPS], X),
    "unix": table("timestamp,x", 1.7e9 + T, X),
    "jitter": table("time,x", T + np.random.default_rng(0).uniform(-0.004, 0.004, 200), X),
    "settings": table("Sampling rate,50\nGain,1000\nSubject,A\ntime,x", T, X),
    "numbers-above": table("2,200\ntime,x", T, X),
    "rate": table("Sampling rate (kHz): 0.05\nx", X),
    "rate-and-counter": table("Heart rate,60\nSample rate,50 Hz\nSample,x", ROWS, X),
    "interval": table("Interval=\t0.02 s\nx\tnote", X, ["a"] * 200, sep="\t"),
    "units": table("Report,\n,\nTime,x\ns,furlongs", T, X),
    "units-in-cells": table("time,x", T, [f"{x} mV" for x in X]),
    "spaced-units": table("Time (s) x (mV)", T, X, sep=" "),
    "axon": table(AXON, T, X, sep="\t"),
    "labels": table("subject,time,x,gain", ['"A, b"'] * 200, T, X, [5] * 200),
    "cut-off": table("time x", T, X, sep=" ", tail="4.0"),
    "cut-in-the-time": PLAIN + "1",
    "total": PLAIN + "Total,3.5\n",
    "decimal-commas": table("time;x", T, X, sep=";").replace(".", ","),
    "spaced-decimal-commas": table("time x", T, X, sep=" ").replace(".", ","),
    "latest-first": table("time,x", T[::-1], X[::-1]),
    "swapped": table("time,x", *np.array([T, X])[:, [*range(50), 51, 50, *range(52, 200)]]),
    "written-twice": table("time,x", *np.array([T, X])[:, [*range(51), *range(50, 200)]]),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_one_recording_in_many_layouts(name):
    found = read(LAYOUTS[name])
    assert found.names == ["x"] and len(found.trials) == 1
    np.testing.assert_array_equal(found.trials[0][:, 0], X)
    assert found.dt == pytest.approx(0.02, rel=1e-3 if name == "jitter" else 1e-7)


@pytest.mark.parametrize(
    "text",
    [
        "t,v\n0,1.5\n0.5,-2\n1,\n1.5,1\n",
        "My cell\n\nTime (s);v [mV]\n0;1,5\n0,5;-2\n1;NA\n1,5;1\n",
        "# note\nv\ttime\nmV\ts\n1.5\t0\n-2\t0.5\n1\t1.5\n",
        ",time,v\n0,0,1.5\n1,0.5,-2\n2,1,\n3,1.5,1\n",
        "0 1.5 \n0.5 -2 \n1.5 1 \n",
        ",0\n0,1.5\n0.5,-2\n1,inf\n1.5,1\n",
    ],
)
def test_short_tables_with_a_gap(text):
    found = read(text)
    np.testing.assert_array_equal(found.trials, [[[1.5], [-2], [np.nan], [1]]])
    assert found.dt == 0.5


@pytest.mark.parametrize(
    "text, options, message",
    [
        ("T,v\n1,2\n3,1\n2,2\n", {}, "--dt"),
        ("t,v\n0,2\n1,1\n2,2\n", {"dt": 0.1}, "steps of 1"),
        ("t,v\n0,2\n1,oops\n2,2\n", {}, "Line 3"),
        ("t,v\n0,oops\n1,1\n2,2\n3,1\n", {}, "Line 2"),
        ("time,v\n0,2\n1,1\n0,2\n1,1\n", {}, "does not rise"),
        (PLAIN.replace("\n1,", "\n100,"), {}, "does not rise after 100"),
        (PLAIN.replace("\n1,", "\n1,1,"), {}, "Line 52 has 3 cells"),
        (PLAIN.replace(".", ","), {}, "semicolons"),
        (PLAIN + "1e9,1\n", {}, "jumps by"),
        (PLAIN, {"columns": ["w"]}, "Unknown column"),
        (PLAIN, {"window": (9, None)}, "from 0 to 3.98"),
        (PLAIN, {"time": "x"}, "--time"),
        (table("time,a,a", T, X, X), {"columns": ["a"]}, "Several"),
        (table("Sample #,x", ROWS, X), {}, "only counts the samples.*--dt"),
        (table("", ROWS, X), {}, "only counts the samples.*--time"),
        (table("Sampling rate: 50 MHz\nx", X), {}, "--dt"),
        (table("time;x", ROWS, ["0", "5,000"] * 100, sep=";"), {}, "between thousands"),
        (
            table("date,x", [f"01/{k:02}/2024" for k in range(1, 13)], X),
            {},
            "day first or the month first.*--dt",
        ),
        ("time,x\n", {}, "no rows"),
        (b"PK\x03\x04", {}, "workbook"),
        (bytes(range(8)) * 100, {}, "not a text file"),
        (gzip.compress(PLAIN.encode())[:-30], {}, "cut off"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 50 else "",
)
def test_refusals(text, options, message):
    with pytest.raises(InputError, match=f"^data.csv: .*{message}"):
        read(text, **options)


def test_a_missing_file():
    with pytest.raises(FileError, match="does not exist"):
        read_recording(Path("none.csv"))


@pytest.mark.parametrize("mark, decimal", [(",", "."), (".", ","), ("\xa0", ","), ("'", ".")])
@pytest.mark.parametrize("digits", [0, 1])
def test_thousands(mark, decimal, digits):
    values = np.round(1000 * X + 500, digits)
    cells = [f"{v:,.{digits}f}".translate({44: mark, 46: decimal}) for v in values]
    np.testing.assert_array_equal(read(table("time\tx", ROWS, cells, sep="\t")).trials[0][:, 0], values)


def test_three_decimals_after_a_comma():
    found = read(table("time;x", ROWS, [f"{x + 36:.3f}".replace(".", ",") for x in X], sep=";"))
    assert found.trials[0][:, 0] == pytest.approx(X + 36, abs=1e-3) and "either way" in found.remarks[0]


@pytest.mark.parametrize("head", ["x", ""])
def test_a_lone_column_with_decimal_commas(head):
    np.testing.assert_array_equal(read(table(head, X).replace(".", ","), dt=1).trials[0][:, 0], X)


def test_empty_lines_are_gaps_in_a_lone_column():
    np.testing.assert_array_equal(read("1\n2\n\n1\n3\n", dt=1).trials[0][:, 0], [1, 2, np.nan, 1, 3])
    np.testing.assert_array_equal(read("1\n\n2\n\n1\n\n3\n", dt=1).trials[0][:, 0], [1, 2, 1, 3])


def test_counters():
    found = read(table("Sample #,x", ROWS, X), dt=0.02)
    assert (found.names, found.dt, found.time_column, found.time_source) == (["x"], 0.02, None, "--dt")
    assert read(table("", ROWS, X), time="1").dt == read(table("", ROWS, X, [""] * 200, sep=" ")).dt == 1
    assert read(table("", ROWS, T, X)).dt == 0.02
    assert read(table("", 1700 + ROWS, X)).starts == [1700]
    dropped = read(table("frame,x", np.delete(ROWS, 7), np.delete(X, 7)), dt=1)
    np.testing.assert_array_equal(dropped.trials[0][:, 0], np.where(ROWS == 7, np.nan, X))
    assert len(read(table("Sample Index,x", ROWS % 64, X), dt=1).trials) == 1


def test_a_sawtooth_is_no_time():
    saw = np.cumsum(np.random.default_rng(0).uniform(0.02, 0.03, 200)) % 1
    assert read(table("T,x", saw, X), dt=1).names == ["T", "x"]


def test_choice_of_columns_and_times():
    text = table("Time (ms),Channel (1),Channel (2),clock_s", 20 * ROWS, X, -X, T)
    assert (read(text).names, read(text).time_unit) == (["Channel (1)", "Channel (2)"], "ms")
    for columns in (["channel (2)"], ["3"]):
        found = read(text, columns=columns, time="clock_s", window=(1, 2))
        assert (found.starts, found.dt, found.time_unit) == ([1], 0.02, "s")
        np.testing.assert_array_equal(found.trials[0][:, 0], -X[50:101])
    assert read(text, dt=0.5, columns=["2"], window=(None, 2)).trials[0].shape == (5, 1)


HALF = table("time,x", T[:100], X[:100]), table("time,x", T[:100], X[100:])


@pytest.mark.parametrize(
    "text, options",
    [
        (table("trial,time,x", 1 + ROWS // 100, T[ROWS % 100], X), {}),
        (table("Trial,x", ["first"] * 100 + ["second"] * 100, X), {"dt": 0.02}),
        (table("frame,x", ROWS % 100, X), {"dt": 0.02}),
        (table("time,current,x", T[ROWS % 100], 0.5 + ROWS // 100, X), {}),
        (f"Trial 1\n{HALF[0]}\nTrial 2\n{HALF[1]}", {}),
        (table("time,cell,x", T[ROWS // 2], ["a", "b"] * 100, X.reshape(2, -1).T.ravel()), {}),
        (table("time,Sweep 1,Sweep 2", T[:100], X[:100], X[100:]), {}),
    ],
    ids=range(7),
)
def test_trials(text, options):
    found = read(text, **options)
    np.testing.assert_array_equal(found.trials, X.reshape(2, 100, 1))
    assert (found.dt, found.starts) == (0.02, [0, 0])


def test_axon_sweeps_of_two_signals():
    head = 'ATF\t1.0\n1\t5\n"Signals="\t"V"\t"I"\t"V"\t"I"\n"Time (s)"'
    head += "".join(f'\t"Trace #{k} ({unit})"' for k in (1, 2) for unit in ("mV", "pA"))
    text = table(head, T, X, 2 * X, 3 * X, 4 * X, sep="\t")
    assert read(text).names == ["V", "I"]
    assert np.array(read(text).trials)[:, 0] == pytest.approx(X[0] * np.array([[1, 2], [3, 4]]))
    assert np.array(read(text, columns=["I"]).trials)[:, 0, 0] == pytest.approx([2 * X[0], 4 * X[0]])


YEAR, MONTH = 1950 + ROWS // 12, 1 + ROWS % 12
NAMES = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]


@pytest.mark.parametrize(
    "text",
    [
        table("date,x", [f"{y}-{m:02}-15" for y, m in zip(YEAR, MONTH)], X),
        table("date,x", [f"01/{m:02}/{y}" for y, m in zip(YEAR, MONTH)], X),
        table("date,x", [f"{NAMES[m - 1]} {y}" for y, m in zip(YEAR, MONTH)], X),
        table("date,x", 100 * YEAR + MONTH, X),
        table("Year,Month,x", YEAR, MONTH, X),
        table("Month,Year,x", NAMES * 17, YEAR, X),
        table(",".join(["YEAR", *NAMES]), YEAR[::12], *X[:192].reshape(-1, 12).T),
    ],
    ids=range(7),
)
def test_months(text):
    found = read(text)
    assert (found.dt, found.starts, found.time_unit) == (pytest.approx(1 / 12), [1950], "years")
    np.testing.assert_array_equal(found.trials[0][:192, 0], X[:192])


def test_days_and_hours():
    found = read(table("day,hour,x", 1 + ROWS // 24, ROWS % 24, X))
    assert (found.dt, found.time_unit, found.trials[0].shape) == (3600, "s", (200, 1))


def test_a_file_of_many_blocks(monkeypatch):
    monkeypatch.setattr(lines, "_BLOCK", 100)
    for name in ("settings", "dates", "month-first", "labels", "decimal-commas", "total"):
        np.testing.assert_array_equal(read(LAYOUTS[name]).trials[0][:, 0], X)
    with pytest.raises(InputError, match="Line 52"):
        read(PLAIN.replace("\n1,", "\n1,x"))


def test_limits(monkeypatch):
    monkeypatch.setattr(sheet, "RECORDING_SAMPLES", 100)
    for text in (PLAIN, "never parsed\n" * 2000):
        with pytest.raises(InputError, match="limit of 100 samples"):
            read(text)
    monkeypatch.setattr(lines, "_HARMLESS_INFLATION", 0)
    with pytest.raises(InputError, match="unpacks"):
        read(gzip.compress(b"0" * 10**6))
