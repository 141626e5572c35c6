"""Recordings whose unbroken stretches hold about one cycle each."""

import numpy as np
import pytest
from scipy.signal import lfilter

import femphase as fp

PERIOD = 31.3
SHAPES = {
    "wave": np.sin,
    "spikes": lambda angles: np.exp(15 * (np.cos(angles) - 1)),
    "strong harmonic": lambda angles: 0.5 * np.sin(angles) + np.sin(2 * angles + 1),
}


def parts(shape, known, missing, count=45, cv=0.02):
    """Rows of a signal that each end in a gap, and its true phase."""
    kicks, noise = np.random.default_rng(0).standard_normal((2, count * (known + missing)))
    angles = 2 * np.pi * np.cumsum(1 / PERIOD + cv / np.sqrt(PERIOD) * kicks)
    rows = (SHAPES[shape](angles) + 0.02 * noise).reshape(count, -1)
    rows[:, known:] = np.nan
    return rows, angles


@pytest.mark.parametrize(
    "shape, known, missing, period",
    [
        ("wave", 35, 10, None),
        ("wave", 22, 30, 36),
        ("wave", 103, 10, None),
        ("spikes", 35, 10, None),
        ("spikes", 66, 20, 28),
        ("strong harmonic", 66, 20, None),
    ],
)
def test_the_rhythm_is_followed_across_the_gaps(shape, known, missing, period):
    rows, angles = parts(shape, known, missing)
    found = fp.estimate(rows.ravel(), 1, period=period)
    assert found.period == pytest.approx(2 * np.pi / np.diff(angles).mean(), rel=0.004)
    np.testing.assert_array_equal(np.isnan(found.phases), np.isnan(rows.ravel()))
    assert abs(np.nanmean(np.exp(1j * (found.phases - angles)))) > 0.98 and found.other_periods == ()


@pytest.mark.parametrize("shape, known", [("wave", 35), ("spikes", 35), ("strong harmonic", 70)])
@pytest.mark.parametrize("period", [None, PERIOD])
def test_trials_that_are_too_short(shape, known, period):
    with pytest.raises(fp.FemphaseError, match="stretches .*short"):
        fp.estimate(list(parts(shape, known, 10)[0][:, :known]), 1, period=period)


@pytest.mark.parametrize("period", [None, PERIOD])
def test_a_harmonic_does_not_win_by_fitting_short_trials_better(period):
    rows, _ = parts("spikes", 104, 21, cv=0.005)
    assert fp.estimate(list(rows[:, :104]), 1, period=period).period == pytest.approx(PERIOD, rel=0.004)


def test_gaps_that_could_hide_any_number_of_turns():
    with pytest.raises(fp.FemphaseError, match="45 unbroken stretches of about 35"):
        fp.estimate(parts("wave", 35, 100)[0].ravel(), 1)


@pytest.mark.parametrize("memory", [0, 0.9, 0.99])
def test_gaps_make_no_rhythm_of_noise(memory):
    noise = lfilter([1], [1, -memory], np.random.default_rng(0).standard_normal(2000))
    with pytest.raises(fp.FemphaseError):
        fp.estimate(np.where(np.arange(2000) % 45 < 35, noise, np.nan), 1)
