"""Times that are spread over the columns of a calendar, and times with the names of zones."""

from datetime import UTC, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas
import pytest

from femphase.formats.recordings.frames import from_pandas
from femphase.formats.recordings.reader import read_recording
from femphase.runtime.errors import InputError

X = np.round(np.sin(np.arange(400) / 2), 3)
HOUR, DAY = 3600, 86400


def read(head, form, step, start=datetime(1999, 12, 24), zone=None, **options):
    """`form` is for strftime, with {k} for the row's number and {t} for its seconds."""
    moments = [start + timedelta(seconds=step * k) for k in range(len(X))]
    moments = [moment.astimezone(ZoneInfo(zone)) if zone else moment for moment in moments]
    rows = [m.strftime(form).format(k=k, t=step * k, x=x) for k, (m, x) in enumerate(zip(moments, X))]
    Path("a.txt").write_text("\n".join([head] * bool(head) + rows) + "\n")
    return read_recording(Path("a.txt"), **options)


def assert_whole(found, step):
    assert (found.dt, found.time_unit) == (step, "s")
    np.testing.assert_array_equal(found.trials, [X[:, None]])


@pytest.mark.parametrize(
    "head, form, step",
    [
        ("", "{t} %Y %m %d %H {x}", HOUR),
        ("", "%Y %m %d %H {x}", HOUR),
        ("", "{t} %Y %m %d %H {x} ", HOUR),
        ("", "%Y %m %d %H {x} ", HOUR),
        ("", "%y %m %d %H {x}", HOUR),
        ("", "%d,%m,%Y,%H,%M,{x}", 1800),
        ("", "%m %d %Y %H %M %S {x}", 20),
        ("", "{x} %Y %m %d", DAY),
        ("", "7 %Y %j %H {x}", 6 * HOUR),
        ("", "%Y,%j,%H%M,{x}", 600),
        ("", "%Y %m %d %H:%M {x}", 900),
        ("", "%Y-%m-%d %H {x}", HOUR),
        ("", "%d/%m/%Y %H %M {x}", 1800),
        ("", "%Y%m%d,%H,{x}", HOUR),
        ("#YY MM DD hh mm WVHT", "%Y %m %d %H %M {x}", 600),
        ("YY MM DD hh WVHT", "%y %m %d %H {x}", HOUR),
        ("Jahr;Monat;Tag;Stunde;Pegel", "%Y;%m;%d;%H;{x}", HOUR),
        ("year,month,day,hhmm,level", "%Y,%m,%d,%H%M,{x}", 1800),
        ("year,month,day,doy,hour,level", "%Y,%m,%d,%j,%H,{x}", 3 * HOUR),
        ("time_s,year,month,day,hour,level", "{t},%Y,%m,%d,%H,{x}", 3 * HOUR),
        ("date,weekday,week,month,dom,level", "%Y-%m-%d,%u,%V,%m,%d,{x}", DAY),
    ],
)
def test_calendar_columns(head, form, step):
    assert_whole(read(head, form, step), step)


@pytest.mark.parametrize("form", ["%d %m %Y %H {x}", "%m %d %Y %H {x}"])
def test_the_order_of_day_and_month_is_that_with_no_jumps(form):
    assert_whole(read("", form, 1800 * 2, datetime(2001, 3, 1)), HOUR)
    assert_whole(read("", form.replace("%H", "%H %M"), 600, datetime(2001, 3, 1)), 600)


@pytest.mark.parametrize("start", [datetime(2001, 3, 1), datetime(2001, 3, 25), datetime(2001, 12, 25)])
def test_a_month_and_a_day_that_fall_once_or_never(start):
    assert_whole(read("x,hour,day,month,year", "{x},%H,%d,%m,%Y", HOUR, start), HOUR)


def test_any_start_and_step_of_untitled_columns():
    rng = np.random.default_rng(0)
    for form in ("%Y %m %d %H %M", "%d %m %Y %H %M", "%m %d %Y %H %M {t}", "%Y %j %H %M", "%m/%d/%Y %H %M"):
        for step in (600, HOUR, 3 * HOUR):
            start = datetime(1950, 1, 1) + timedelta(days=int(rng.integers(30_000)))
            assert_whole(read("", form + " {x}", step, start), step)


@pytest.mark.parametrize("form", ["%m %d %H", "%d %m %H %M", "%j %H", "%H %M"])
@pytest.mark.parametrize("hours, kept", [(1, 0.8), (1.5, 1), (5, 1), (12, 1)])
def test_a_calendar_with_no_year_holds_no_signal(form, hours, kept):
    rows = np.flatnonzero(np.random.default_rng(0).random(len(X)) < kept).tolist()
    moments = (datetime(2001, 1, 24, 7) + timedelta(hours=hours * k) for k in rows)
    Path("a.txt").write_text("".join(f"{k * hours} {m:{form}} {X[k]}\n" for k, m in zip(rows, moments)))
    assert read_recording(Path("a.txt"), time="1").names == [f"column{len(form.split()) + 2}"]


def test_the_numbers_of_trials_and_their_seconds_are_no_calendar():
    k = np.arange(400)
    np.savetxt("a.txt", np.c_[2000 + 0 * k, 1 + 0 * k, 1 + k // 100, k % 100 / 10, X], "%g")
    found = read_recording(Path("a.txt"))
    assert found.dt == 0.1 and np.array_equal(found.trials, X.reshape(4, 100, 1))


def test_a_plain_time_beside_a_calendar_keeps_its_unit():
    found = read("", "{t} %Y %m %d %H {x}", HOUR, time="1")
    assert (found.dt, found.names) == (HOUR, ["column6"])
    rows = [f"{k / 4} 2001 1 {1 + k // 96} {k // 4 % 24} {15 * (k % 4)} {x}" for k, x in enumerate(X)]
    Path("b.txt").write_text("\n".join(rows))
    found = read_recording(Path("b.txt"))
    assert (found.dt, found.time_unit, found.names) == (0.25, "h", ["column7"])


def test_untitled_years_and_months():
    k = np.arange(len(X))
    found = from_pandas(pandas.DataFrame(np.c_[1950 + k // 12, 1 + k % 12, X]), None)
    assert (found.dt, found.time_unit) == (pytest.approx(1 / 12), "years")
    np.testing.assert_array_equal(found.trials, [X[:, None]])


def test_signals_of_small_whole_numbers_are_no_calendar():
    k, rng = np.arange(400), np.random.default_rng(0)
    signals = np.c_[np.rint(2000 + 5 * X), np.rint(6 + 5 * X), rng.poisson(9, 400) + 1, k // 10 % 2]
    np.savetxt("a.txt", signals, "%d", header="a hr min light")
    np.testing.assert_array_equal(read_recording(Path("a.txt"), dt=1).trials, [signals])


@pytest.mark.parametrize("start", [datetime(2021, 3, 27, tzinfo=UTC), datetime(2021, 10, 30, tzinfo=UTC)])
@pytest.mark.parametrize("step", [HOUR, 600])
@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d %H:%M:%S.400%z [Europe/London]",
        "%Y-%m-%dT%H:%M%z[Europe/London][u-ca=iso8601]",
        "%Y-%m-%d %H:%M:%S Europe/London",
        "%d/%m/%Y %H:%M [Europe/London]",
        "%Y-%m-%d %H:%M:%S %z %Z",
        "%Y-%m-%d %H:%M:%S (%Z)",
        "%a %b %d %Y %H:%M:%S GMT%z (British Time)",
        "%a %b %d %H:%M:%S %Z %Y",
        "%Y-%m-%d %H:%M,%Z",
    ],
)
def test_zones_across_a_change_of_the_clocks(form, step, start):
    head = "time,zone,x" if "," in form else "time,x"
    assert_whole(read(head, form + ",{x}", step, start, "Europe/London"), step)


def test_an_unknown_zone():
    with pytest.raises(InputError, match="Europe/Atlantis is not known.*offset"):
        read("time,x", "%Y-%m-%d %H:%M Europe/Atlantis,{x}", HOUR)
