"""Short or interrupted recordings, each built from known turns."""

import numpy as np
import pytest
from scipy.signal import lfilter

import femphase as fp
from benchmarks.signals import has_rhythm
from femphase.fitting.recordings.pauses import are_pauses


def bumps(times, events, width, height=1.0):
    return height * np.exp(-0.5 * ((times[:, None] - events) / width) ** 2).sum(axis=1)


def short_ecg(rng, mains, dt=0.002):
    beats = np.cumsum(0.8 * np.exp(0.12 * rng.standard_normal(15))) - 0.4
    times = np.arange(0, beats[-1] + 0.45, dt)
    waves = [(-0.17, 0.025, 0.12), (0, 0.01, 1), (0.03, 0.012, -0.25), (0.27, 0.045, 0.3)]
    signal = sum(bumps(times, beats + delay, width, height) for delay, width, height in waves)
    return signal + 0.04 * np.sin(2 * np.pi * mains * times) + 0.005 * rng.standard_normal(len(times)), beats


@pytest.mark.parametrize("mains, unit", [(60, 1), (50, 1 / 60)])
def test_faint_hum_is_not_the_rhythm_of_a_short_ecg(mains, unit):
    """In minutes it is not known for hum, but it is still too faint to stand in for the heart."""
    signal, beats = short_ecg(np.random.default_rng(mains), mains)
    with pytest.raises(fp.FemphaseError, match=r"too few cycles: about 1[456] .*period="):
        fp.estimate(signal, 0.002 * unit)
    found = fp.estimate(signal, 0.002 * unit, period=0.9 * unit)
    assert found.period == pytest.approx(np.diff(beats).mean() * unit, rel=0.005)


def test_hum_in_noise_is_doubted_and_is_no_answer_to_another_period():
    signal = 0.9 * np.sin(2 * np.pi * 0.05 * np.arange(4000)) + np.random.default_rng(0).normal(size=4000)
    with pytest.warns(fp.FemphaseWarning, match="may be hum"):
        assert not fp.estimate(signal, 0.001).converged
    with pytest.raises(fp.FemphaseError, match="no rhythm with a period near 0.1"):
        fp.estimate(signal, 0.001, period=0.1)


def activity(rng, step, period=24.4, depth=1.0):
    """Twelve days of counts in bouts, with the time in hours."""
    times = np.arange(0, 12 * 24, step)
    bouts = lfilter([1], [1, -np.exp(-step / 0.7)], rng.standard_normal(len(times)))
    is_asleep = (times / period + rng.random()) % 1 > 0.6
    rates = 300 * step * (1 - 0.95 * depth * is_asleep) * np.exp(0.8 * bouts / bouts.std())
    return rng.poisson(rates).astype(float)


@pytest.mark.filterwarnings("ignore:The rhythm fades")
@pytest.mark.parametrize("step", [0.25, 1.0])
def test_twelve_days_of_activity(step):
    found = fp.estimate(activity(np.random.default_rng(round(10 * step)), step), step, period=24)
    assert found.period == pytest.approx(24.4, rel=max(0.03, found.error.period))
    assert 10 <= len(found.turn_times) <= 13


@pytest.mark.filterwarnings("ignore::femphase.FemphaseWarning")
def test_activity_with_no_daily_rhythm_is_refused():
    rng = np.random.default_rng(0)
    assert sum(has_rhythm(activity(rng, 0.5, depth=0), period=48) for _ in range(8)) <= 1


@pytest.mark.parametrize("seed", range(2))
def test_thirteen_irregular_spikes(seed):
    rng = np.random.default_rng(seed)
    spikes = np.cumsum([0.05, *rng.permutation(np.linspace(0.055, 0.145, 12))])
    times = np.arange(0, 1.3, 2e-4)
    signal = -65 + bumps(times, spikes, 6e-4, 100) + rng.standard_normal(len(times))
    found = fp.estimate(signal, 2e-4, period=0.12)
    np.testing.assert_allclose(found.turn_times, spikes, atol=1e-3)
    assert found.period == pytest.approx(0.1, rel=0.002)


def test_thirteen_spikes_that_slow_down_in_a_quiet_sweep():
    spikes, times = 0.3 + np.cumsum([0, *np.linspace(0.02, 0.07, 12)]), np.arange(0, 1.75, 2e-4)
    signal = bumps(times, spikes, 6e-4, 90) + 0.3 * np.random.default_rng(0).standard_normal(len(times))
    assert fp.estimate(signal, 2e-4, period=0.055).period == pytest.approx(0.045, rel=0.002)


def stimulus_steps(rng, rates):
    """Steps of 0.4 s in every 1.2 s. Returns the voltage, and the mean interval within the steps."""
    times, trains = np.arange(0, 1.2 * len(rates), 1e-3), []
    for k, rate in enumerate(rates):
        intervals = np.exp(0.12 * rng.standard_normal(round(0.4 * rate) - 1)) / rate
        trains.append(1.2 * k + 0.4 + np.cumsum([0, *intervals]))
    voltage = bumps(times, np.concatenate(trains), 1.2e-3, 90) + 0.5 * rng.standard_normal(len(times))
    return voltage, np.concatenate([np.diff(train) for train in trains]).mean()


@pytest.mark.parametrize("rates", [[25] * 6, [15, 20, 25, 30, 35, 40]])
def test_pauses_between_stimulus_steps_are_reported(rates):
    voltage, interval = stimulus_steps(np.random.default_rng(0), rates)
    with pytest.warns(fp.FemphaseWarning, match="pauses, or is lost, in 5 places"):
        found = fp.estimate(voltage, 1e-3, period=0.04)
    assert found.period == pytest.approx(interval, rel=0.01) and not found.converged


def test_steps_that_are_counted_as_turns_say_so():
    voltage, _ = stimulus_steps(np.random.default_rng(0), [25] * 24)
    with pytest.warns(fp.FemphaseWarning, match="stimulus.* burst of about 10 events"):
        found = fp.estimate(voltage, 1e-3)
    assert (found.period, found.spikes_per_burst) == pytest.approx((1.2, 10), rel=0.01)


@pytest.mark.parametrize("cv", [0.05, 0.3, 0.6, 1.0])
def test_ordinary_intervals_are_seldom_pauses(cv):
    rng = np.random.default_rng(0)
    assert sum(are_pauses(rng.gamma(cv**-2, 1, 200)).any() for _ in range(100)) <= 2
