"""Spectra from a cycle, from paths, from a recording and about a focus: against formulas, and the mesh."""

import json
import warnings
from functools import cache

import numpy as np
import pytest
from reference import PUSHED_RING, TURN, rotating

import femphase as fp
from benchmarks.weak_spectra import SHEARED
from femphase.cli.main import main

TANK = fp.Model(
    {"V": "(0.002*V - 0.005*V^3 - V/1e5 - I)/1e-9", "I": "V/1e-6"},
    {"V": "sqrt(2*1.380649e-23*300/1e5)/1e-9"},
)


def within(observable, found, exact, size=None):
    return (np.abs(found - exact) <= observable.error * np.abs(exact if size is None else size)).all()


@pytest.mark.parametrize("method", ["mesh", "cycle"])
def test_a_tank_circuit(method):
    solution = fp.solve(TANK, method=method)
    voltage, width = solution.observe("V"), solution.phase_diffusion
    offsets = np.array([0, width / TURN, 1, 1e3])
    assert voltage.phase_noise(1e3) == pytest.approx(-147.04, abs=0.006) and voltage.method == "cycle"
    assert voltage.phase_noise(offsets) == pytest.approx(
        10 * np.log10(2 * width / (width**2 + (TURN * offsets) ** 2)), abs=0.003
    )


def test_the_unit_cycle_to_the_lowest_order():
    w, noise = np.random.default_rng(0).uniform(2, 3), 1e-5
    solution, lags = fp.solve(rotating("w", noise, w=w), method="cycle"), np.array([0, 0.4, 1, 3.3, 1e5])
    x, places = solution.observe("x"), np.array([0, 1, w, w + noise, 7])
    deviation = x.autocorrelation(lags) - np.cos(w * lags) * np.exp(-noise * lags) / 2
    assert deviation / noise == pytest.approx(np.cos(w * lags) * np.exp(-2 * lags) / 4, abs=0.01)
    lines = [
        size * rate / (rate**2 + (places + w * side) ** 2)
        for size, rate in ((0.5, noise), (noise / 4, 2))
        for side in (1, -1)
    ]
    assert x.power_spectrum(places) == pytest.approx(sum(lines), rel=1e-3)
    # This one is constant on the cycle, and is an Ornstein-Uhlenbeck process.
    assert solution.observe("r").power_spectrum(places) == pytest.approx(
        2 * noise / (4 + places**2), rel=1e-3
    )


@pytest.mark.filterwarnings("ignore:tol=0.0001 was not met. the estimated errors")
@pytest.mark.parametrize(
    ("model", "output"),
    [
        (fp.Model({"x": "y", "y": "(1 - x^2)*y - x + p"}, {"y": 0.08}, parameters={"p": 0.3}), "x"),
        (fp.Model({"v": "p - v"}, 0.04, parameters={"p": 2}, threshold="v > 1", reset={"v": 0}), "spikes"),
        (
            fp.Model(
                {"v": "p - v - a", "a": "-a/2"},
                {"v": 0.03},
                parameters={"p": 2},
                threshold="v > 1",
                reset={"v": 0, "a": "a + 0.3"},
            ),
            "v",
        ),
    ],
)
def test_the_cycle_agrees_with_the_mesh(model, output):
    solution = fp.solve(model, tol=1e-3)
    exact, linear = solution.observe(output), fp.solve(model, method="cycle").observe(output)
    places = TURN / solution.period * np.array([0, 0.3, 0.99, 1, 1.6, 2.01])
    assert within(linear, linear.power_spectrum(places), exact.power_spectrum(places))
    response = exact.susceptibility(places, "p")
    assert within(
        linear,
        linear.susceptibility(places, "p"),
        response,
        np.abs(response).clip(np.abs(response).max() / 50),
    )
    assert linear.method == "cycle" and linear.converged
    assert linear.phase_noise([0.01]) == pytest.approx(exact.phase_noise([0.01]), abs=0.2)
    if output != "spikes":
        assert within(linear, linear.autocorrelation(places), exact.autocorrelation(places), exact.variance)


@cache
def loud():
    model = PUSHED_RING.model
    return fp.solve(model, fp.Annulus(fp.Circle(2), fp.Circle(0.05)), tol=1e-3).observe("x")


@pytest.mark.filterwarnings("ignore:tol=0.0001 was not met. the estimated errors")
def test_the_error_covers_a_faint_harmonic_that_the_noise_raises():
    model = fp.Model(SHEARED, {"x": 0.05}, parameters={"p": 0}, definitions={"s": "x^2 + y^2"})
    solution = fp.solve(model, tol=1e-3)
    linear, third = fp.solve(model, method="cycle").observe("x"), np.array([3 * TURN / solution.period])
    found, exact = linear.power_spectrum(third), solution.observe("x").power_spectrum(third)
    assert linear.method == "cycle" and found == pytest.approx(exact, rel=linear.error)


def test_paths_agree_with_the_mesh(monkeypatch):
    # With some seeds, the susceptibility needs more samples than are allowed by default.
    monkeypatch.setattr("femphase.analysis.observables.by_paths._MOST_SAMPLES", 5e7)
    monkeypatch.setattr("femphase.analysis.observe._on_cycle", lambda *_: None)
    with warnings.catch_warnings(action="ignore"):
        solution = fp.solve(PUSHED_RING.model, method="cycle")
    x, exact, places = solution.observe("x"), loud(), np.array([0.7, 1.3, 1.5, 3])
    assert x.method == "paths" and x.variance == pytest.approx(exact.variance, rel=2 * x.error)
    assert x.autocorrelation(places) == pytest.approx(exact.autocorrelation(places), abs=0.02)
    assert x.power_spectrum(places) == pytest.approx(exact.power_spectrum(places), rel=1.5 * x.error)
    response = exact.susceptibility(1.4, "push")
    assert (
        x.susceptibility(1.4, "push") == pytest.approx(response, abs=x.error * abs(response)) and x.converged
    )


def test_a_recording():
    points = fp.simulate(rotating("2", 0.02, gamma=10), None, (1, 0), 8000, dt=0.1, seed=0).points[0, :, 0]
    x, places = fp.estimate(points, dt=0.1).observe("x"), np.array([1.7, 1.95, 2.3])
    assert x.power_spectrum(places) == pytest.approx(0.01 / (4e-4 + (places - 2) ** 2), rel=1.5 * x.error)
    assert x.autocorrelation(np.pi) == pytest.approx(np.exp(-0.02 * np.pi) / 2, abs=0.02)
    with pytest.raises(fp.FemphaseError, match="samples reach only"):
        x.power_spectrum(40)


def damped(noise, bend):
    drift = {"x": f"-0.1*x - y + {bend}*(x^2 - x^3) + p", "y": "x - 0.1*y"}
    return [
        fp.Model(drift | more, noise, parameters={"p": 0}) for more in ({"z": "x - z", "u": "z - 2*u"}, {})
    ]


def test_a_linear_focus_is_exact():
    with pytest.raises(fp.FemphaseError, match=r"spectrum\(\) gives"):
        fp.solve(damped(0.05, 0)[0])
    modes, places = fp.spectrum(damped(0.05, 0)[0], count=6), np.array([0, 1, 2.5])
    assert modes.eigenvalues == pytest.approx([0, -0.1 + 1j, -0.1 - 1j, -0.2, -0.2 + 2j, -0.2 - 2j])
    assert modes.converged and modes.phase(0, 1, 0, 0) == pytest.approx(np.pi / 2)
    x = modes.observe("x")
    assert x.autocorrelation(places) == pytest.approx(0.0125 * np.exp(-0.1 * places) * np.cos(places))
    assert x.power_spectrum(places) == pytest.approx(
        sum(1.25e-3 / (0.01 + (places + side) ** 2) for side in (1, -1))
    )
    assert x.susceptibility(places, "p") == pytest.approx(
        (1j * places + 0.1) / ((1j * places + 0.1) ** 2 + 1), rel=1e-6
    )
    assert (
        abs(modes.q(0.1, 0.1, 0, 0)) == pytest.approx(np.sqrt(0.02 / 0.025))
        and len(modes.export("focus.vtu")) == 2
    )


def test_what_a_focus_leaves_out_is_within_its_estimate():
    large, planar = damped(0.012, 1)
    with pytest.warns(fp.FemphaseWarning, match="linear-noise approximation may leave out"):
        modes = fp.spectrum(large, count=3)
    exact, places = fp.spectrum(planar, count=3, tol=1e-3), np.array([0, 0.9, 1, 2])
    assert modes.error.eigenvalues / 20 < abs(modes.leading / exact.leading - 1) < modes.error.eigenvalues
    x = modes.observe("x")
    assert (
        within(x, x.power_spectrum(places), exact.observe("x").power_spectrum(places)) and x.method == "focus"
    )


def test_the_command_draws_phase_noise(capsys):
    assert main(["observe", "stuart-landau", "--set", "D=1e-8", "--phase-noise", "1e-4,1e-3", "--json"]) == 0
    summary = json.loads(capsys.readouterr().out)
    assert summary["levels"] == pytest.approx(
        10 * np.log10(2e-8 / (TURN * np.array([1e-4, 1e-3])) ** 2), abs=0.01
    )
    assert summary["jitter"][0] == pytest.approx(np.sqrt(2e-8 * TURN), rel=1e-3)


def test_the_steps_do_not_pass_for_a_tanks_jitter():
    """The amplitude does not move a zero crossing, so the intervals have the long-run CV."""
    solution = fp.solve(TANK, method="cycle", tol=0.03)
    intervals = solution.intervals("V > 0")
    assert intervals.cv == pytest.approx(solution.cv, rel=0.1, abs=0)
