"""The phase from recordings, against the mesh's."""

import numpy as np
import pytest
from scipy.signal import lfilter

import femphase as fp
from benchmarks.recordings import DT, SHEARED, record, rms_difference


@pytest.fixture(scope="module")
def mesh():
    return fp.solve(SHEARED, fp.Annulus(fp.Circle(1.6), fp.Circle(0.3)), tol=1e-3)


@pytest.fixture(scope="module")
def trials():
    return record(2000)


def test_a_sheared_oscillator(mesh, trials):
    truth = mesh.phase(*trials[0].T)
    few, many = fp.estimate(trials[0], DT), fp.estimate(list(trials), DT)
    error = rms_difference(many.phases[0], truth)
    assert error < min(0.05, rms_difference(few.phases, truth), 2 * np.pi * many.error.phase)
    assert many.period == pytest.approx(mesh.period, rel=1.5 * many.error.period)
    assert many.phase_diffusion == pytest.approx(mesh.phase_diffusion, rel=0.2)
    assert many.reduced(np.arange(6))[1].mean() == pytest.approx(mesh.phase_diffusion, rel=0.25)
    assert many.direction == 1


def test_gaps_glitches_and_archives(mesh, trials):
    series = [trials[0].copy(), trials[1, :4000].copy(), trials[2]]
    series[0][1000:1500, 1], series[1][77] = np.nan, 999
    found = fp.estimate(series, DT, variables=["u", "v"])
    assert [len(phases) for phases in found.phases] == [len(trial) for trial in series]
    assert np.flatnonzero(np.isnan(found.phases[0])).tolist() == list(range(1000, 1500))
    assert rms_difference(found.phases[2], mesh.phase(*trials[2].T)) < 0.15
    loaded = fp.load(found.save("found.femphase"))
    np.testing.assert_array_equal(loaded.phases[0], found.phases[0])
    assert loaded.plot() and loaded.plot_response() and loaded.export("found.vtu")
    with pytest.raises(fp.FemphaseError, match="recording"):
        fp.simulate(loaded.model, None, (1, 0), 1)


def test_one_signal(mesh, trials):
    signals = trials[:5, :, 0].copy()
    signals[0, 500:700] = signals[0, 900] = np.nan
    found = fp.load(fp.estimate(list(signals), DT).save("signal.femphase"))
    assert (np.isnan(found.phases[0]) == np.isnan(signals[0])).all()
    assert found.period == pytest.approx(mesh.period, rel=0.03)
    assert rms_difference(found.unwrapped_phase(trials[9, :, 0]), mesh.phase(*trials[9].T)) < 0.6


@pytest.mark.parametrize("shape", [(300,), (20_000,), (300, 2), (20_000, 2), (20_000, 3)])
@pytest.mark.parametrize("memory", [0, 0.9, 0.99, 1])
def test_noise_has_no_rhythm(shape, memory):
    noise = lfilter([1], [1, -memory], np.random.default_rng(0).standard_normal(shape), axis=0)
    with pytest.raises(fp.FemphaseError, match="no rhythm|too few cycles"):
        fp.estimate(noise, 1)


@pytest.mark.parametrize("series", [np.ones(999), np.arange(999), np.full(999, np.nan), [], [1, 2]])
def test_nor_has_a_constant_or_a_ramp(series):
    with pytest.raises(fp.FemphaseError, match="no rhythm"):
        fp.estimate(series, 1)


def test_too_little_data(trials):
    for series in (trials[0, :600], trials[0, :600, 0]):
        with pytest.raises(fp.FemphaseError, match="too few cycles"):
            fp.estimate(series, DT)
    with pytest.raises(fp.FemphaseError, match="Sample it faster"):
        fp.estimate(trials[0, ::16], 16 * DT)


def test_a_perfect_clock():
    angles = 2 * np.pi * np.arange(3000) / 50
    for series in (np.cos(angles), np.column_stack([np.cos(angles), np.sin(angles)])):
        found = fp.estimate(series, 1)
        assert found.period == pytest.approx(50, rel=1e-4) and rms_difference(found.phases, angles) < 0.02


@pytest.mark.parametrize("seed", range(4))
def test_a_noisy_focus_is_doubted(seed):
    kicks = np.random.default_rng(seed).standard_normal((30_000, 2)) @ [1, 1j]
    spiral = lfilter([1], [1, -0.99 * np.exp(0.2j)], kicks)
    with pytest.warns(fp.FemphaseWarning, match="fades"):
        assert not fp.estimate(np.column_stack([spiral.real, spiral.imag]), 1).converged


@pytest.mark.parametrize("every", [5, 10])
def test_a_spiking_neuron_is_within_its_stated_error(every):
    """Its angle is very uneven in time, which coarse bases all miss alike."""
    drift = {
        "v": "10 - 8*(v + 80) - 20*(v - 60)/(1 + exp((-20 - v)/15)) - 10*n*(v + 90)",
        "n": "1/(1 + exp((-25 - v)/5)) - n",
    }
    model = fp.Model(drift, {"v": 1})
    states = fp.simulate(model, None, (-60, 0.01), 1500, dt=0.01, seed=1).points[0, ::every]
    found = fp.estimate(states, 0.01 * every)
    error = rms_difference(found.phases, fp.solve(model).phase(*states.T))
    assert error < min(0.04, 1.2 * 2 * np.pi * found.error.phase)
