"""The user's own times of the turns, with a signal and with none."""

from pathlib import Path

import numpy as np
import pytest

import femphase as fp
from femphase.formats.recordings.event_times import read_event_times

DT = 0.04


@pytest.fixture
def truth():
    """A diffusing phase, with a period of 1."""
    return 2 * np.pi * (0.5 + np.cumsum(DT + 0.01 * np.random.default_rng(0).standard_normal(2000)))


@pytest.fixture
def events(truth):
    return np.interp(2 * np.pi * np.arange(1, 78), np.maximum.accumulate(truth), DT * np.arange(len(truth)))


def test_events_alone():
    """Gamma intervals of shape 25 have a CV of 0.2."""
    times = 1.7e9 + np.cumsum(np.random.default_rng(0).gamma(25, 0.004, 800))
    found = fp.load(fp.estimate(events=times).save("spikes.femphase"))
    assert found.period == pytest.approx(np.diff(times).mean(), rel=1e-9)
    assert found.cv == pytest.approx(0.2, rel=0.25)
    assert found.error.period == pytest.approx(2 * 0.2 / np.sqrt(800), rel=0.6)
    np.testing.assert_array_equal(found.turn_times, times)
    turns = np.interp(found.dt * np.arange(len(found.phases)), times - times[0], np.arange(800))
    np.testing.assert_allclose(np.sin(found.phases[:-1]), np.sin(2 * np.pi * turns[:-1]), atol=1e-6)
    np.testing.assert_array_equal(found.plot().lines[0].get_ydata(), np.diff(times))
    np.testing.assert_array_equal(found.plot_turns().lines[1].get_xdata(), times[:20])
    assert f"period {found.period:.10g}" in str(found) and found.export("spikes.vtu")
    for ask in (found.phase_response, found.reduced, found.unwrapped_phase):
        with pytest.raises(fp.FemphaseError, match="events"):
            ask([0.0])


def test_trials_gaps_and_pauses():
    with pytest.warns(fp.FemphaseWarning, match="pauses, or is lost, in 1 place"):
        found = fp.estimate(events=[[0, 1, 2, np.nan, 4, 5, 6], [], [3, 4, 5, 25, 26, 27]], dt=0.25)
    found = fp.load(found.save("trials.femphase"))
    assert found.period == pytest.approx(1) and [len(times) for times in found.turn_times] == [6, 0, 6]
    assert np.flatnonzero(np.isnan(found.phases[0][:-1])).tolist() == list(range(8, 16))


@pytest.mark.parametrize("columns", [1, 2])
def test_events_with_a_signal(truth, events, columns):
    """The phase is zero at the events, which are not at the peaks."""
    noise = 0.02 * np.random.default_rng(0).standard_normal((len(truth), 2))
    series = (np.column_stack([np.cos(truth + 1), np.sin(truth + 1)]) + noise)[:, :columns]
    found = fp.load(fp.estimate(series, DT, events=events).save("both.femphase"))
    assert found.period == pytest.approx(np.diff(events).mean(), rel=1e-9 if columns == 1 else 0.01)
    np.testing.assert_array_equal(found.turn_times, events)
    assert np.nanmean(np.cos(found.phases - truth)) > 0.97 and found.plot() and found.plot_turns()
    peaks = fp.estimate(series, DT, events=events, origin="peak")
    assert np.nanmean(np.cos(peaks.phases - truth - 1)) > 0.97


def test_events_choose_the_rhythm_and_a_gap_hides_them(truth, events):
    signal = np.cos(2 * truth)
    signal[(np.arange(len(signal)) * DT > events[30]) & (np.arange(len(signal)) * DT < events[32])] = np.nan
    found = fp.estimate(signal, DT, events=np.delete(events, 31))
    assert found.period == pytest.approx(np.diff(events).mean(), rel=0.01)


def test_events_in_another_unit(truth, events):
    signal = np.cos(truth)
    for factor in (1000, 0.001):
        with pytest.raises(fp.FemphaseError, match="same unit of time"):
            fp.estimate(signal, DT, events=factor * events)
    with pytest.warns(fp.FemphaseWarning, match="outside the signal"):
        fp.estimate(signal, DT, events=2 * events)


@pytest.mark.parametrize(
    "arguments, cause",
    [
        ({}, "events="),
        ({"series": "spikes.txt"}, "events='spikes.txt'"),
        ({"series": np.arange(30.0) ** 1.1}, "events="),
        ({"series": np.arange(30.0) ** 1.1, "dt": 1}, "events="),
        ({"events": []}, "too few events"),
        ({"events": [1, 2, 3]}, "too few events"),
        ({"events": [1, 2, 4, 3, 5, 6, 7]}, "3 follows 4"),
        ({"events": [1, 2, 2, 3, 5, 6, 7]}, "twice"),
        ({"events": [True, False] * 9}, "mask"),
        ({"events": list("abcdefgh")}, "not times"),
        ({"events": 3.0}, "list of times"),
        ({"events": range(9), "period": 1}, "leave out period"),
        ({"events": range(9), "origin": "peak"}, "zero at the events"),
        ({"events": range(9), "dt": 1e-300}, "limit"),
        ({"series": np.sin(np.arange(99)), "dt": 1, "events": [range(9), range(9)]}, "1 trial"),
    ],
)
def test_bad_events(arguments, cause):
    with pytest.raises(fp.FemphaseError, match=cause):
        fp.estimate(**arguments)


TIMES = [0.5, 1.25, 2.5, 3.5, 4.25, 5.5, 6.5]


@pytest.mark.parametrize(
    "text",
    [
        "\n".join(map(str, TIMES)),
        ", ".join(map(str, TIMES)),
        "# cell 3\nspike time (s)\n" + "\n".join(map(str, TIMES[::-1])),
        "beat;Zeit;Typ\n" + "\n".join(f"{k};{t};N".replace(".", ",") for k, t in enumerate(TIMES)),
        "\n".join(f"{k} {t} {(-1.5) ** k}" for k, t in enumerate(TIMES)),
        "trial,onset\n" + "\n".join(f"{k},{t}" for t in TIMES for k in (1, 2)),
        "when\n" + "\n".join(f"2024-03-01 10:00:{t:06.3f}" for t in TIMES),
    ],
)
def test_files_of_times(text):
    Path("times.txt").write_text(text + "\n")
    assert fp.estimate(events="times.txt").period == pytest.approx(1)


@pytest.mark.parametrize("title", ["A12", "oops", "25 trials"])
def test_a_title_that_names_no_time_is_reported(title):
    Path("times.txt").write_text("\n".join([title, *map(str, TIMES)]))
    found = read_event_times(Path("times.txt"))
    assert found.trials[0].tolist() == TIMES and title in found.remarks[0]


@pytest.mark.parametrize(
    "text, cause",
    [
        ("time,unit\n" + "\n".join(f"{t},{k % 2}" for k, t in enumerate(TIMES)), "2 sources"),
        ("\n".join(f"{t},{2 * t + 0.1}" for t in TIMES), "could each hold"),
        ("time\n" + "\n".join(map(str, TIMES)).replace("3.5", "3.x"), "Line 5"),
        *(
            (f"{head}{first}\n" + "\n".join(map(str, TIMES)), "Line .* an event with a flaw")
            for head in ("", "time\n", "# cell 3\n")
            for first in ("0.1x", "O.125", "0.1.2")
        ),
        ("0.1,7x\n" + "\n".join(f"{t},{(-1.5) ** k}" for k, t in enumerate(TIMES)), "Line 1"),
        ("2024-03-01 1O:00:00\n" + "\n".join(f"2024-03-01 10:00:{t:06.3f}" for t in TIMES), "Line 1"),
    ],
)
def test_files_that_are_no_list_of_times(text, cause):
    Path("times.txt").write_text(text + "\n")
    with pytest.raises(fp.FemphaseError, match=cause):
        fp.estimate(events=Path("times.txt"))
