"""Recordings as pandas objects."""

import numpy as np
import pandas as pd
import pytest

from femphase.formats.recordings.frames import from_pandas, is_pandas
from femphase.runtime.errors import InputError

ROWS = np.arange(200)
X = np.sin(ROWS / 5)


def test_is_pandas():
    assert is_pandas(pd.Series(X)) and is_pandas(pd.DataFrame(X)) and not is_pandas(X)


@pytest.mark.parametrize(
    "index, dt, unit",
    [
        (pd.date_range("2024-03-30", periods=200, freq="h", tz="Europe/Berlin"), 3600, "s"),
        (pd.date_range("2024-03-30", periods=200, freq="250ns"), 2.5e-7, "s"),
        (pd.date_range("2000-01-01", periods=200, freq="MS", tz="Europe/Berlin"), 1 / 12, "years"),
        (pd.period_range("2000", periods=200, freq="Q"), 0.25, "years"),
        (pd.to_timedelta(20 * ROWS, "ms"), 0.02, "s"),
        (pd.Index(0.02 * ROWS), 0.02, None),
        (pd.Index(ROWS, name="time_ms"), 1, "ms"),
    ],
)
def test_time_indices(index, dt, unit):
    found = from_pandas(pd.Series(X, index, name="v").drop(index[50:60]), None)
    assert (found.names, found.dt, found.time_unit) == (["v"], pytest.approx(dt), unit)
    np.testing.assert_array_equal(found.rows, np.delete(ROWS, range(50, 60)))
    np.testing.assert_array_equal(found.trials[0][:, 0], np.where(ROWS // 10 == 5, np.nan, X))


def test_a_counter_needs_dt_or_a_time_column():
    for series in (pd.Series(X), pd.Series(X)[::2], pd.Series(X).drop([3, 9])):
        with pytest.raises(InputError, match="only counts.*dt="):
            from_pandas(series, None)
    found = from_pandas(pd.DataFrame({"x": X, "who": "A", "t": ROWS / 4}), None)
    assert (found.names, found.dt) == (["x"], 0.25)


@pytest.mark.parametrize(
    "index",
    [
        None,
        pd.date_range("2024", periods=200),
        np.random.default_rng(0).permutation(200),
        [f"r{k}" for k in ROWS],
        ROWS % 50,
        ROWS**2,
        np.append(ROWS[:-1] / 10, 1e12),
        np.zeros(200),
        pd.MultiIndex.from_arrays([ROWS // 50, ROWS % 50]),
    ],
    ids=range(9),
)
def test_dt_has_the_last_word(index):
    found = from_pandas(pd.DataFrame(np.c_[X, -X], index), 0.1)
    assert found.dt == 0.1 and np.array_equal(found.trials, [np.c_[X, -X]])
    np.testing.assert_array_equal(found.rows, ROWS)


def test_rows_of_trials_and_of_uneven_times():
    found = from_pandas(pd.Series(X, ROWS % 100 / 4), None)
    assert len(found.trials) == 2 and np.array_equal(found.rows, ROWS)
    times = ROWS + 5 * np.sin(ROWS / 20)
    found = from_pandas(pd.Series(X, times), None)
    assert found.rows * found.dt == pytest.approx(times)
