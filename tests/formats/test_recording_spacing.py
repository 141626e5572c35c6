"""Even times from jittered, rounded and broken ones."""

import numpy as np
import pytest

from femphase.formats.recordings.spacing import evenly, find_spacing

ROWS = np.arange(5000)
JITTER = np.random.default_rng(0).uniform(-1, 1, 5000)


@pytest.mark.parametrize(
    "times, step, dropped",
    [
        (0.02 * ROWS, 0.02, [7, *range(100, 150)]),
        (0.02 * ROWS, 0.02, ROWS[1:-1][JITTER[1:-1] > 0.6]),
        (0.02 * ROWS, 0.02, ROWS[25::50]),
        (0.02 * (ROWS + 0.2 * JITTER), 0.02, [7, 900, *range(100, 150)]),
        (0.02 * (ROWS + 0.45 * JITTER), 0.02, range(100, 150)),
        (np.round(ROWS / 360, 3), 1 / 360, [7, *range(100, 150)]),
        (np.round(ROWS / 80, 2), 1 / 80, range(100, 150)),
        (np.floor(ROWS / 50), 0.02, range(2000, 2500)),
        (np.floor(ROWS * 0.64) / 64, 0.01, []),
    ],
    ids=range(9),
)
def test_samples_stay_as_they_are(times, step, dropped):
    is_kept = ~np.isin(ROWS, dropped)
    spacing = find_spacing(times[is_kept])
    assert spacing.step == pytest.approx(step, rel=1e-3)
    even = evenly(1.0 * ROWS[is_kept, None], spacing)
    np.testing.assert_array_equal(even[:, 0], np.where(is_kept, ROWS, np.nan))


@pytest.mark.parametrize(
    "steps",
    [1 + 0.3 * JITTER, 1 + 0.2 * np.sin(ROWS / 30), np.random.default_rng(0).exponential(size=5000)],
    ids=["wandering", "adaptive", "random"],
)
def test_uneven_times_are_resampled(steps):
    times = np.cumsum(0.01 * steps)
    times = times[(times < 20) | (times > 21)]
    spacing = find_spacing(times)
    even = evenly(np.sin(times)[:, None], spacing)[:-1, 0]
    grid = times[0] + spacing.step * np.arange(len(even))
    assert np.nanmax(np.abs(even - np.sin(grid))) < 1e-3
    assert np.isnan(even[(grid > 20) & (grid < 21)]).all() and np.isnan(even).mean() < 0.03
