"""Check values: formulas, and for FitzHugh-Nagumo a separate simulation, with its standard errors."""

import json
from functools import cache

import numpy as np
import pytest
from reference import TURN, VAN_DER_POL
from scipy.stats import invgauss

import femphase as fp
from femphase.cli.main import main


def total_variance(intervals):
    return (intervals.mean * intervals.cv) ** 2 * (1 + 2 * intervals.serial_correlation(range(1, 9)).sum())


def without_mesh(monkeypatch):
    monkeypatch.setattr("femphase.analysis.intervals.on_mesh.on_mesh", lambda *_: None)


@pytest.mark.parametrize(
    ("changes", "mean", "cv", "correlation", "errors"),
    [
        ({}, 36.289, 0.0386, 0.042, (3e-3, 1e-4)),
        ({"I": 0.4, "sigma": 0.15}, 41.50, 0.1252, -0.001, (0.01, 4e-4)),
    ],
)
def test_a_neuron_on_its_mesh(changes, mean, cv, correlation, errors):
    solution = fp.example("fitzhugh-nagumo").with_parameters(**changes).solve(tol=1e-3)
    intervals = solution.intervals("v > 1")
    assert intervals.method == "mesh" and intervals.converged and intervals.timed == "spikes"
    assert intervals.mean == pytest.approx(mean, abs=3 * errors[0])
    assert intervals.cv == pytest.approx(cv, abs=3 * errors[1])
    assert intervals.serial_correlation(1) == pytest.approx(correlation, abs=6e-3)
    assert total_variance(intervals) == pytest.approx(solution.period_variance, rel=5e-3)


@pytest.mark.parametrize("method", ["mesh", "paths"])
@pytest.mark.parametrize(("speed", "threshold"), [(1, "a > 1"), (-1, "sin(a) > 0.3")])
def test_an_angle_has_inverse_gaussian_intervals(speed, threshold, method, monkeypatch):
    """The noise is so strong that paths often cross again, and go back by much of a turn."""
    if method == "paths":
        without_mesh(monkeypatch)
    model = fp.Model({"a": speed, "z": "-z"}, {"a": 1, "z": 0.5}, periodic={"a": TURN})
    intervals, exact = fp.solve(model).intervals(threshold), invgauss(1 / TURN, scale=TURN**2)
    error, times = intervals.error, np.linspace(0, 30, 301)
    assert intervals.method == method and intervals.mean == pytest.approx(TURN, rel=2 * error.mean + 1e-6)
    assert intervals.cv == pytest.approx(TURN**-0.5, abs=2 * error.cv + 1e-6)
    assert abs(intervals.serial_correlation(1)) < 2 * error.serial_correlation + 1e-6
    assert (
        0.1 * np.abs(intervals.density(times) - exact.pdf(times)).sum() < 2 * intervals.density_error + 1e-5
    )


def test_paths_agree_with_the_mesh_at_a_curved_threshold(monkeypatch):
    problem, threshold = fp.Problem(VAN_DER_POL, fp.Annulus(fp.Circle(4.5), fp.Circle(0.3))), "x - y^2/8 > 0"
    exact = problem.solve(tol=1e-3).intervals(threshold)
    without_mesh(monkeypatch)
    sampled = problem.solve(tol=0.02).intervals(threshold)
    assert (exact.method, sampled.method) == ("mesh", "paths")
    assert sampled.cv == pytest.approx(exact.cv, abs=2 * sampled.error.cv)
    assert sampled.serial_correlation(1) == pytest.approx(exact.serial_correlation(1), abs=0.04)


@cache
def modulated():
    """Its angle has inverse Gaussian intervals. In each turn, s has a burst of three spikes."""
    drift = {"x": "x*(1 - q) - y", "y": "y*(1 - q) + x", "z": "x - z", "u": "y - u"}
    return fp.solve(fp.Model(drift, {"x": 0.03, "y": 0.03}, definitions={"q": "x^2 + y^2"}), tol=0.02)


@pytest.mark.parametrize(
    ("threshold", "timed"),
    [("y > 0", "spikes"), ("sin(12*atan2(y, x))*max(x/sqrt(q) - 0.7, 0) > 0.01", "bursts")],
)
def test_a_large_model(threshold, timed):
    intervals = modulated().intervals(threshold)
    assert (intervals.method, intervals.timed) == ("paths", timed)
    assert intervals.mean == pytest.approx(TURN, rel=2 * intervals.error.mean)
    assert intervals.cv == pytest.approx(0.03 / TURN**0.5, abs=2 * intervals.error.cv)


def test_a_recording_with_a_gap():
    rng = np.random.default_rng(0)
    times = np.cumsum(rng.normal(1, 0.05, 500))
    assert fp.estimate(events=times).intervals().cv == pytest.approx(
        np.diff(times).std(ddof=1) / np.diff(times).mean()
    )
    clock = np.arange(times[0], times[-1], 0.02)
    signal = np.sin(TURN * np.interp(clock, times, np.arange(500))) + rng.normal(0, 0.01, len(clock))
    signal[9000:9400] = np.nan
    solution = fp.estimate(signal, dt=0.02)
    for intervals in (solution.intervals("x > 0"), solution.intervals()):
        assert intervals.method == "recording" and intervals.mean == pytest.approx(
            np.diff(times).mean(), rel=2e-3
        )
    assert solution.intervals("x > 0").cv == pytest.approx(np.diff(times).std(), rel=0.03)


def test_the_command(capsys):
    assert main(["solve", "heteroclinic", "--threshold", "x > 0", "--tol", "0.01", "--json"]) == 0
    summary = json.loads(capsys.readouterr().out)
    assert summary["intervals"]["mean"] == pytest.approx(summary["period"], rel=0.01)
    assert any(name.endswith("_waveform.png") for name in summary["files"])


@pytest.mark.parametrize(
    ("threshold", "message"),
    [
        (None, "say what counts"),
        ("x", "must compare"),
        ("x > 5", "do not cross"),
        ("x > -5", "all round"),
        (3, "comparison"),
    ],
)
def test_bad_input(threshold, message):
    with pytest.raises(fp.FemphaseError, match=message):
        modulated().intervals(threshold)
