"""The phase of one signal against the whole state's, and the errors that it states."""

import numpy as np
import pytest
from scipy.signal import lfilter

import femphase as fp
from benchmarks.signals import distances, recorded, with_intervals
from femphase.fitting.recordings.long_run import long_run


def test_against_hilberts_phase():
    """The stated error is 0.8 to 3 times the true one in nine trials of ten."""
    bounds = {"stuart-landau": 1.15, "sheared": 1.15, "fitzhugh-nagumo": 0.6, "sodium-potassium": 0.6}
    bounds |= {"hodgkin-huxley": 0.6, "hindmarsh-rose-2": 0.6}
    rng, shares = np.random.default_rng(0), []
    for name, most in bounds.items():
        solution, (states,), dt = recorded(name, 1, seed=0)
        for noise in np.linspace(0, 0.1, 5):
            signal = states[:, 0] + noise * states[:, 0].std() * rng.standard_normal(len(states))
            own, hilberts, stated = distances(signal, dt, solution.phase(*states.T))
            assert own < most * hilberts, name
            shares.append(stated / own)
    assert min(shares) > 0.8 and np.mean(np.less(shares, 3)) >= 0.9


@pytest.mark.parametrize("memory, jitter", [(0, 0), (0.5, 0), (-0.4, 0), (0, 1)])
def test_the_long_run_errors_cover(memory, jitter):
    """An AR(1) series has the long-run variance 1/(1 - memory)², and differences add nothing to it."""
    rng, variance, covered, ratios = np.random.default_rng(0), 1 / (1 - memory) ** 2, [], []
    for _ in range(60):
        series = lfilter([1], [1, -memory], rng.standard_normal(400)) + jitter * np.diff(
            rng.standard_normal(401)
        )
        found = long_run(10 + series)
        covered.append(
            [abs(series.mean()) < found.mean_error, abs(variance / found.variance - 1) < found.error]
        )
        ratios.append(found.variance / variance)
    assert np.mean(covered, axis=0).min() > 0.84 and np.median(ratios) == pytest.approx(1, abs=0.15)


def test_the_cv_is_for_the_long_run():
    rng = np.random.default_rng(0)
    intervals = 1 + 0.05 * lfilter([np.sqrt(0.75)], [1, -0.5], rng.standard_normal(3000))
    assert fp.estimate(with_intervals(intervals, rng), 0.04).cv == pytest.approx(0.05 * np.sqrt(3), rel=0.15)


@pytest.mark.parametrize("cv, power", [(0.03, 1), (0.3, 41)])
def test_an_archive_finds_the_same_phase(cv, power):
    """For a wave, and for irregular spikes, which have different clocks."""
    rng = np.random.default_rng(0)
    turns = np.interp(
        np.arange(0, 90, 0.002), np.cumsum(np.exp(cv * rng.standard_normal(110))) - 3, np.arange(110)
    )
    signal = np.cos(np.pi * turns) ** (2 * power) + 0.01 * rng.standard_normal(len(turns))
    signal[9000:9900] = np.nan
    found = fp.estimate(signal, 0.002)
    loaded = fp.load(found.save("signal.femphase"))
    assert isinstance(loaded, fp.RecordedSolution) and not isinstance(loaded.model, fp.Model)
    np.testing.assert_array_equal(loaded.turn_times, found.turn_times)
    np.testing.assert_allclose(np.cos(loaded.unwrapped_phase(signal)), np.cos(found.phases), atol=1e-9)
    assert loaded.plot() and loaded.plot_turns() and loaded.export("signal.vtu")
    for ask in (lambda: loaded.phase_response([0.0]), loaded.plot_response):
        with pytest.raises(fp.FemphaseError, match="one signal.*whole state"):
            ask()
    assert np.isfinite(loaded.phase(*loaded.samples.T)).all() and len(loaded.isochrons(4)[0].points)
