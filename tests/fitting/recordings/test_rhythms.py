"""Which rhythm is counted. Each signal is built from known turns, with a mean interval of exactly 1."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.signal import butter, sosfiltfilt

import femphase as fp
from benchmarks.signals import coloured_noise, event_train, has_rhythm
from femphase.fitting.recordings.drift import running_median

COUNT, DT = 120, 0.008
TIMES = np.arange(0, COUNT, DT)
# Each wave is a delay, a width and a height.
HEARTBEAT = [
    (-0.17, 0.025, 0.08),
    (-0.025, 0.008, -0.1),
    (0, 0.01, 1),
    (0.03, 0.012, -0.35),
    (0.27, 0.04, 0.25),
]


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def beats(cv, rng, count=COUNT):
    gaps = np.exp(cv * rng.standard_normal(count))
    return np.cumsum(gaps / gaps.mean())


def waves(events, shape, times=TIMES):
    offsets = times[:, None] - np.asarray(events)
    return sum(
        height * np.exp(-0.5 * ((offsets - delay) / width) ** 2).sum(axis=1) for delay, width, height in shape
    )


def turns(events, times=TIMES):
    return np.interp(times, [0, *events], np.arange(len(events) + 1))


def cosine(events, times=TIMES):
    return np.cos(2 * np.pi * turns(events, times))


def noisy(signal, size, rng):
    return signal + size * rng.standard_normal(len(signal))


def bursts(events, rng):
    return sum(waves(event + 0.06 * np.arange(rng.integers(3, 7)), [(0, 0.01, 1)]) for event in events)


SIGNALS = {
    "irregular heart": (0.2, lambda e, rng: waves(e, HEARTBEAT)),
    "inverted heart": (0.08, lambda e, rng: -waves(e, HEARTBEAT)),
    "tall T wave": (0.05, lambda e, rng: waves(e, [*HEARTBEAT[:4], (0.3, 0.05, 0.9)])),
    "tall extra beats": (
        0.05,
        lambda e, rng: waves(e, HEARTBEAT) + waves(e[rng.random(COUNT) < 0.2], [(0, 0.025, 2.5)]),
    ),
    "hum": (0.05, lambda e, rng: waves(e, HEARTBEAT) + 0.7 * np.sin(2 * np.pi * 50 * TIMES)),
    "wandering baseline": (
        0.05,
        lambda e, rng: waves(e, HEARTBEAT) + 0.03 * rng.standard_normal(len(TIMES)).cumsum(),
    ),
    "second wave": (0.05, lambda e, rng: waves(e, [(0, 0.08, 1), (0.45, 0.08, 0.6)])),
    "two equal sounds": (0.05, lambda e, rng: waves(e, [(0, 0.02, 1), (0.33, 0.02, 1)])),
    "irregular spikes": (0.5, lambda e, rng: 0.17 * (turns(e) % 1) + waves(e, [(0, 0.01, 1)])),
    "bursts": (0.08, bursts),
    "ramp": (0.05, lambda e, rng: cosine(e) + 6 * TIMES / COUNT),
    "damped": (0.05, lambda e, rng: cosine(e) * np.exp(-3 * TIMES / COUNT) + 4 * np.exp(-5 * TIMES / COUNT)),
    "swelling": (0.01, lambda e, rng: cosine(e) * (1 + 0.5 * np.sin(TIMES))),
    "strong harmonic": (0.05, lambda e, rng: 0.3 * cosine(e) + np.cos(4 * np.pi * turns(e) + 1)),
    "buried in noise": (0.05, lambda e, rng: noisy(cosine(e), 2, rng)),
    "band-passed": (
        0.15,
        lambda e, rng: sosfiltfilt(butter(2, (0.6, 1.5), "band", fs=1 / DT, output="sos"), cosine(e)),
    ),
}


@pytest.mark.parametrize("name", SIGNALS)
def test_the_turns_are_counted(name, rng):
    cv, build = SIGNALS[name]
    events = beats(cv, rng)
    # In other units of signal and of time, which no rule may depend on.
    found = fp.estimate(300 * noisy(build(events, rng), 0.01, rng) - 70, 1000 * DT)
    inner = np.diff(events)[1:-1]
    assert found.period == pytest.approx(1000 * inner.mean(), rel=max(0.004, cv / 30))
    # A narrow filter sees nothing within two turns of each end.
    assert COUNT - 4 <= len(found.turn_times) <= COUNT + 1
    assert found.other_periods == ()
    # The stated error is two standard deviations, which one signal in twenty must exceed.
    assert abs((inner.var() * 1e6) / found.period_variance - 1) < 2 * found.error.phase_diffusion


@pytest.mark.parametrize("sign", [1, -1])
def test_turns_lie_on_the_sharp_events(sign, rng):
    events = beats(0.2, rng)
    found = fp.estimate(sign * noisy(waves(events, HEARTBEAT), 0.01, rng), DT)
    assert np.abs(found.turn_times[:, None] - events).min(axis=1).max() < DT
    marks = found.plot_turns(window=(10, 20)).lines[1].get_xdata()
    np.testing.assert_allclose(marks, events[(events > 10) & (events < 20)], atol=DT)


def test_two_rhythms_are_named_and_period_picks_one(rng):
    breaths = 4.3 * beats(0.05, rng, 28)
    signal = noisy(waves(beats(0.05, rng), HEARTBEAT), 0.01, rng) + 0.3 * cosine(breaths)
    with pytest.warns(
        fp.FemphaseWarning, match=r"more than one rhythm.* period (1|0\.99\d) was taken.* 4\.[23]"
    ):
        assert fp.estimate(signal, DT).other_periods == pytest.approx([4.3], rel=0.02)
    assert fp.estimate(signal, DT, period=1.2).period == pytest.approx(1, rel=0.005)
    slow = fp.estimate(signal, DT, period=4)
    assert (slow.period, *slow.other_periods) == pytest.approx([4.3, 1], rel=0.02)
    with pytest.raises(fp.FemphaseError, match="no rhythm with a period near 12"):
        fp.estimate(signal, DT, period=12)


def test_a_short_wave_is_not_counted_twice(rng):
    for cycles in np.linspace(7, 14, 15):
        with pytest.raises(fp.FemphaseError, match="too few cycles.*period=") as refusal:
            fp.estimate(noisy(cosine(beats(0.03, rng))[: round(cycles / DT)], 0.05, rng), DT)
        for counted in re.findall(r"about (\d+) can be used", str(refusal.value)):
            assert int(counted) == pytest.approx(cycles, abs=1)


@pytest.mark.parametrize("name", ["damped", "inverted heart"])
@pytest.mark.parametrize("guess", [0.8, 1.25])
def test_a_known_period_needs_few_cycles(name, guess, rng):
    events = beats(0.05, rng)
    found = fp.estimate(noisy(SIGNALS[name][1](events, rng), 0.01, rng)[: round(6.5 / DT)], DT, period=guess)
    assert found.period == pytest.approx(np.diff(events[:6]).mean(), rel=0.04)


@pytest.mark.filterwarnings("ignore::femphase.FemphaseWarning")
@pytest.mark.parametrize("exponent", [0, 1, 2])
def test_a_known_period_makes_no_rhythm_of_short_noise(exponent, rng):
    lengths = np.linspace(120, 400, 40).astype(int)
    assert sum(has_rhythm(coloured_noise(exponent, length, rng), period=24) for length in lengths) <= 2


@pytest.mark.parametrize("code, level", [(-999, 0), (32767, 0), (0, 50), (0, 0), (np.nan, 0)])
def test_dropouts_are_gaps(code, level, rng):
    is_lost = (TIMES % 20 > 10) & (TIMES % 20 < 12)
    found = fp.estimate(np.where(is_lost, code, level + noisy(cosine(beats(0.02, rng)), 0.03, rng)), DT)
    assert found.period == pytest.approx(1, abs=0.004)
    np.testing.assert_array_equal(np.isnan(found.phases), is_lost)


def test_a_pause_is_reported_and_has_no_phase(rng):
    is_silent = (TIMES > 50) & (TIMES < 62)
    with pytest.warns(fp.FemphaseWarning, match="pauses"):
        found = fp.estimate(noisy(cosine(beats(0.02, rng)) * ~is_silent, 0.03, rng), DT)
    assert found.period == pytest.approx(1, abs=0.01) and not found.converged
    assert np.isnan(found.phases[(TIMES > 52) & (TIMES < 60)]).all()


def test_short_trials_of_irregular_spikes(rng):
    """Long intervals fit in a trial less often, which would shorten their plain mean by 6%."""
    events = beats(0.5, rng, 3000)
    signal = np.zeros(round(3000 / 0.02) + 1)
    signal[np.rint(events / 0.02).astype(int)] = 1
    found = fp.estimate(list(noisy(signal[:-1], 0.01, rng).reshape(-1, 250)), 0.02)
    assert found.period == pytest.approx(1, abs=0.025)


def test_signals_that_are_no_state(rng):
    events = beats(0.07, rng)
    pulse = waves(events, [(0.35, 0.12, 1), (0.62, 0.15, 0.4)]) * (1 + 0.3 * np.sin(TIMES / 17))
    both = np.column_stack([noisy(waves(events, HEARTBEAT), 0.01, rng), noisy(pulse, 0.01, rng)])
    found = fp.estimate(both, DT)
    assert found.period == pytest.approx(1, rel=0.004)
    assert np.ptp(found.unwrapped_phase(both)) / (2 * np.pi) == pytest.approx(COUNT, abs=1.5)


@pytest.mark.parametrize(
    "origin, lag", [(None, 0), ("trough", 0.5), ("rise", 0.75), ("fall", 0.25), (7.1, 0.1), ([0.5], 5 / 6)]
)
def test_origin(origin, lag, rng):
    found = fp.estimate(noisy(np.cos(2 * np.pi * TIMES[:4000]), 0.01, rng), DT, origin=origin)
    assert np.abs((found.turn_times - lag + 0.5) % 1 - 0.5).max() < 0.015


def test_origin_of_a_state(rng):
    angles = 2 * np.pi * turns(beats(0.02, rng))[::3]
    states = np.column_stack([noisy(np.cos(angles), 0.02, rng), noisy(np.sin(angles), 0.02, rng)])
    found = fp.estimate(states, 3 * DT, origin={"y": 1, "x": 0})
    assert np.cos(found.phase(0, 1)) == pytest.approx(1) and found.phase(-1, 0) == pytest.approx(
        np.pi / 2, abs=0.1
    )
    with pytest.raises(fp.FemphaseError, match="far from all samples"):
        fp.estimate(states, 3 * DT, origin=(9, 9))


def test_pandas_brings_its_time(rng):
    times = np.delete(TIMES[:6000:2], slice(1000, 1200))
    index = pd.Timestamp("2024-03-01 23:59:30", tz="Europe/Berlin") + pd.to_timedelta(times, "s")
    series = pd.Series(noisy(np.cos(2 * np.pi * times), 0.02, rng), index, name="pulse")
    found = fp.load(fp.estimate(series).save("pulse.femphase"))
    assert found.period == pytest.approx(1, rel=1e-3) and found.model.variables[0] == "pulse_cos"
    np.testing.assert_allclose(np.cos(found.phases), np.cos(2 * np.pi * times), atol=0.1)
    with pytest.raises(fp.FemphaseError, match="dt="):
        fp.estimate(series.to_numpy())


@pytest.mark.parametrize("exponent", [0, 1, 2])
def test_noise_is_refused(exponent, rng):
    assert sum(has_rhythm(coloured_noise(exponent, int(n), rng)) for n in np.geomspace(200, 5000, 40)) <= 1


def test_events_at_random_are_no_rhythm(rng):
    """About one such train in a hundred passes by chance."""
    assert sum(has_rhythm(event_train(int(n), 1.0, rng)) for n in np.geomspace(50, 400, 20)) <= 2


@pytest.mark.filterwarnings("ignore::femphase.FemphaseWarning")
def test_irregular_events_are_all_counted(rng):
    for _ in range(4):
        assert len(fp.estimate(event_train(150, 0.5, rng), 1).turn_times) == pytest.approx(150, abs=6)


@pytest.mark.parametrize("size", [7, 15, 31])
def test_the_running_median_of_few_values(size, rng):
    for count in np.repeat(np.arange(2, size + 2), 10):
        values, places = rng.random(count), np.arange(count)[:, None] + np.arange(size) - size // 2
        mirrored = count - 1 - np.abs(places % (2 * count - 2) - (count - 1))
        np.testing.assert_array_equal(running_median(values, size), np.median(values[mirrored], axis=1))


def test_too_many_samples_are_refused_before_any_work():
    with pytest.raises(fp.FemphaseError, match="limit is 50,000,000"):
        fp.estimate(np.broadcast_to(0.0, 50_000_001), 1)
