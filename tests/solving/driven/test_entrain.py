"""Check values: on the ring, spectral collocation; with no noise, SciPy's integrators at 1e-10."""

import json
import math

import numpy as np
import pytest
from reference import PUSHED_RING, ROOT, TURN, clock_with_rate, rotating

import femphase as fp
from femphase.cli.main import main

DATA = ROOT / "tests" / "formats" / "data" / "driven"


def turning(rate):
    return PUSHED_RING.with_forcing(TURN / rate, push=f"0.3*cos({rate}*t)", lift=f"0.3*sin({rate}*t)")


@pytest.mark.parametrize(
    ("rate", "tol", "rotation", "diffusion", "mean"),
    [
        (1.7, 1e-4, 0.98832522, 0.0553804, (0.353144, -0.786809)),
        (2, 1e-6, 0.81762036, 0.1875740, (-0.024169, -0.385959)),
    ],
)
def test_the_ring_under_a_turning_push(rate, tol, rotation, diffusion, mean):
    response = fp.entrain(turning(rate), tol=tol)
    assert response.converged and response.method == "mesh" and response.locking is None
    assert response.rotation_number == pytest.approx(rotation, rel=response.error + 1e-8)
    assert response.period == pytest.approx(TURN / rate / rotation, rel=tol)
    assert response.phase_diffusion == pytest.approx(diffusion, rel=response.diffusion_error + 1e-6)
    assert [response.mean(name, 0) for name in "xy"] == pytest.approx(mean, abs=2 * tol)
    assert response.mean(f"x*cos({rate}*t) + y*sin({rate}*t)", [0.7]) == pytest.approx([mean[0]], abs=2 * tol)


@pytest.mark.parametrize(
    ("period", "rotation", "diffusion"), [(4, 0.9846959, 0.060810), (4.8, 1.0589535, 0.122151)]
)
def test_the_ring_under_a_square_wave(period, rotation, diffusion):
    response = fp.entrain(PUSHED_RING.with_forcing(period, push=f"0.5*(mod(t, {period}) < {period / 2})"))
    assert response.converged and response.rotation_number == pytest.approx(rotation, rel=response.error)
    assert response.phase_diffusion == pytest.approx(diffusion, rel=response.diffusion_error + 1e-5)


@pytest.mark.parametrize("method", ["mesh", "paths"])
def test_adlers_equation(method):
    """The angle less the drive's obeys φ' = 0.3 - 0.5 sin φ, for which Stratonovich gives these."""
    model = fp.Model({"a": "1.3 - 0.5*sin(a - t)", "z": "-z"}, {"a": "sqrt(0.5)", "z": 0.5})
    response = fp.entrain(model, method=method, tol=1e-4 if method == "mesh" else 3e-3)
    assert response.rotation_number == pytest.approx(1.1224816617, rel=2 * response.error)
    length = np.hypot(response.mean("cos(a - t)", 1), response.mean("sin(a - t)", 1))
    assert length == pytest.approx(0.5877910222, abs=1e-3 if method == "mesh" else 0.04)


def test_marching_in_time_gives_the_same(monkeypatch):
    swept = fp.entrain(leaky(0.3), tol=1e-3)
    monkeypatch.setattr("femphase.fem.periodic_in_time._MOST_SWEEPS", 1)
    assert fp.entrain(leaky(0.3), tol=1e-3).rotation_number == pytest.approx(swept.rotation_number, rel=1e-4)
    response = fp.entrain(turning(1.7), tol=1e-3)
    assert response.method == "mesh" and response.rotation_number == pytest.approx(0.98832522, rel=1e-4)
    assert response.phase_diffusion == pytest.approx(0.0553804, rel=3e-3)


def test_noise_that_varies_in_time():
    """The angle's variance grows by the mean square of its noise."""
    noise = {"a": "0.5*(1 + 0.8*cos(t))", "z": 0.5}
    response = fp.entrain(fp.Model({"a": "1", "z": "-z"}, noise, periodic={"a": TURN}))
    assert response.method == "mesh" and response.rotation_number == pytest.approx(1, rel=1e-4)
    assert response.phase_diffusion == pytest.approx(0.25 * (1 + 0.8**2 / 2) / 2, rel=1e-3)


def test_a_polar_model():
    """It is the ring under the turning push, whose noise of sqrt(0.1) on x and y adds 0.05/r to the drift."""
    drift = {
        "r": "r*(1 - r^2) + 0.05/r + 0.3*cos(theta - 1.7*t)",
        "theta": "2 - r^2/2 - 0.3*sin(theta - 1.7*t)/r",
    }
    model = fp.Model(drift, {"r": "sqrt(0.1)", "theta": "sqrt(0.1)/r"}, coordinates="polar")
    response = fp.entrain(model, PUSHED_RING.domain, initial=(1, 0))
    assert response.rotation_number == pytest.approx(0.98832522, rel=1e-4)
    assert response.mean("r*cos(theta)", 0) == pytest.approx(0.353144, abs=1e-3)


def test_a_weak_input_gives_the_susceptibility():
    w, shear, rate = np.random.default_rng(0).uniform([2, -0.5, 1], [3, 0.5, 4])
    problem = fp.Problem(rotating(f"w + {shear}*r^2 + 0.3*x", 0.1, w=w), PUSHED_RING.domain)
    response = fp.entrain(problem.with_forcing(TURN / rate, w=f"1e-3*cos({rate}*t)"), tol=1e-5)
    angles = np.arange(16) * TURN / 16
    measured = 2e3 * np.mean(response.mean("x", angles / rate) * np.exp(-1j * angles))
    assert measured == pytest.approx(problem.solve().observe("x").susceptibility(rate, "w"), abs=1e-3)


def test_a_sine_locks_or_does_not():
    problem = fp.read_problem(DATA / "sine.ode")
    locked, free = fp.entrain(problem), fp.entrain(problem.with_parameters(w=0.2), tol=1e-6)
    assert (locked.locking, locked.method, locked.phase_diffusion) == ((1, 1), "cycle", 0)
    assert locked.mean("v", 33.91798) == pytest.approx(1, abs=1e-4)
    assert (
        locked.vector_strength("v > 1") == pytest.approx(1, abs=1e-4) and free.vector_strength("v > 1") < 0.5
    )
    assert (
        free.locking is None and free.converged and free.rotation_number == pytest.approx(0.8709653, abs=1e-6)
    )


def test_a_slow_beat_is_waited_for():
    """By Adler's equation. The beat takes 900 cycles, in which the rate of slipping changes fivefold."""
    detuning, pull = 1.5e-3, 1e-3
    model = fp.Model({"a": f"1 + {detuning} - {pull}*sin(a - t)", "z": "cos(a) - z"})
    response = fp.entrain(model, initial=(0, 0))
    assert response.converged and response.locking is None
    assert response.rotation_number == pytest.approx(1 + np.sqrt(detuning**2 - pull**2), abs=1e-4)


def test_a_neuron_that_fires_only_when_it_is_driven():
    assert fp.entrain(fp.read_problem(DATA / "pulse-train.ode")).locking == (1, 3)


def test_a_clock_whose_light_is_switched():
    response = fp.entrain(fp.read_problem(DATA / "light-switch.ant", system_size=math.inf))
    assert response.locking == (1, 1)
    assert response.mean("M", [0, 6, 12, 18]) == pytest.approx(
        [1.469422, 2.902347, 2.268897, 0.437058], abs=2e-6
    )


@pytest.mark.parametrize("refractory", [0, 0.4])
def test_the_clock_runs_on_through_a_refractory_time(refractory):
    """A perfect integrator gains the input's mean in each unit of time that it is not refractory."""
    spike = {"threshold": "v > 1", "reset": {"v": 0}, "refractory": refractory}
    response = fp.entrain(fp.Model({"v": "1 + 1e-3*cos(sqrt(2)*t)"}, **spike))
    assert response.period == pytest.approx(1 + refractory, rel=1e-4)


def leaky(refractory):
    spike = {"threshold": "v > 1", "reset": {"v": 0}, "refractory": refractory}
    return fp.Model({"v": "1.2 - v + 0.3*sin(2*pi*t/2.2)"}, 0.1, **spike)


@pytest.mark.parametrize(
    "problem",
    [
        lambda: fp.example("adapting-lif").with_forcing(2, mu="0.8*cos(pi*t)"),
        lambda: leaky(0.3),
        lambda: fp.Model({"v": "0.6 - v + 1.2*sin(2*t)"}, 0.1, threshold="v > 1", reset={"v": 0}),
        lambda: fp.example("fitzhugh-nagumo").with_forcing(33.5, I="0.05*cos(2*pi*t/33.5)"),
    ],
    ids=["adapting", "refractory", "only when driven", "edge"],
)
def test_the_mesh_agrees_with_paths(problem):
    mesh, paths = (fp.entrain(problem(), method=method, tol=2e-3) for method in ("mesh", "paths"))
    assert mesh.rotation_number == pytest.approx(paths.rotation_number, rel=2.5 * paths.error + mesh.error)
    assert mesh.phase_diffusion == pytest.approx(paths.phase_diffusion, rel=3 * paths.diffusion_error)
    times = np.arange(32) * mesh.forcing_period / 32
    assert mesh.mean("v", times) == pytest.approx(
        paths.mean("v", times), abs=0.1 * np.ptp(mesh.mean("v", times))
    )
    if mesh.model.threshold:
        rates = mesh.mean("spikes", times)
        assert rates.mean() == pytest.approx(1 / mesh.period, rel=5e-3)
        strength = abs(np.mean(rates * np.exp(1j * TURN * times / mesh.forcing_period))) / rates.mean()
        assert paths.vector_strength() == pytest.approx(strength, abs=0.04)


def test_a_noisy_clock_keeps_step():
    response = fp.entrain(clock_with_rate().with_forcing(24, rate="0.1*(mod(t, 24) < 12)"))
    assert response.method == "paths" and response.converged and response.locking == (1, 1)
    assert response.rotation_number == pytest.approx(1, abs=2 * response.error)


def test_the_commands(capsys):
    assert main(["solve", str(DATA / "sine.ode")]) == 0 and "1:1" in capsys.readouterr().out
    words = ["entrain", "stuart-landau", "--force", "D=0.01*cos(t)", "--json", "--tol", "0.01"]
    assert main(words) == 2 and "--forcing-period" in capsys.readouterr().err
    assert main(["entrain", str(DATA / "pulse-train.ode"), "--threshold", "v > 1", "--json"]) == 0
    summary = json.loads(capsys.readouterr().out)
    assert summary["locking"] == [1, 3] and summary["vector_strength"] == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda response: response.vector_strength(), "must be a comparison"),
        (lambda response: response.vector_strength("v > 9"), "No path reaches"),
        (lambda response: response.mean("nothing", 0), "nothing"),
        (lambda response: fp.entrain(response.model, method="mesh"), "noise is zero"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(fp.FemphaseError, match=message):
        call(fp.entrain(fp.read_problem(DATA / "sine.ode")))
