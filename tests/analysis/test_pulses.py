"""Check values are exact, or from SciPy's integrators at 1e-10, or from spectral collocation on the ring."""

import csv
from functools import cache

import numpy as np
import pytest
from reference import PUSHED_RING, TURN, centered, clock_with_rate, rotating

import femphase as fp
from benchmarks import large
from femphase.cli.main import main

QUARTERS = np.arange(4) * TURN / 4
SHEARED = fp.Model(
    {"x": "x*(1 - s) - (3 - 2*s)*y", "y": "y*(1 - s) + (3 - 2*s)*x"}, definitions={"s": "x^2 + y^2"}
)
LEAKY = fp.Model({"v": "mu - v"}, parameters={"mu": 1.2}, threshold="v > 1", reset={"v": 0}, refractory=0.5)


@cache
def sheared():
    return fp.solve(SHEARED)


@pytest.mark.parametrize(("kick", "kind"), [(0.5, 1), (0.97, 1), (1.03, 0), (1.6, 0)])
def test_a_kick_to_a_sheared_circle(kick, kind):
    phases = np.random.default_rng(0).uniform(0, TURN, (3, 4))
    response, landed = sheared().pulse_response(phases, {"x": kick}), np.exp(1j * phases) + kick
    misses = centered(response.new_phases - np.angle(landed) + 2 * np.log(np.abs(landed)))
    assert response.converged and np.abs(misses).max() <= response.error and response.resetting_type == kind
    assert response.time_shifts == pytest.approx(response.shifts) and np.abs(response.shifts).max() <= np.pi


def test_the_phaseless_point():
    with pytest.warns(fp.FemphaseWarning, match="1 of the 4 phases, such as 3.14.*phaseless point"):
        response = sheared().pulse_response(QUARTERS, {"x": 1})
    assert (
        np.isnan(response.shifts).tolist() == [False, False, True, False] and response.resetting_type is None
    )
    assert "the rhythm stops" in [line.get_label() for line in response.plot().lines]


def test_a_kick_into_the_basin_of_a_rest():
    model = fp.Model(
        {"x": "x*g - y", "y": "y*g + x"}, definitions={"g": "-(1 - 4*(x^2 + y^2))*(1 - x^2 - y^2)"}
    )
    with pytest.warns(fp.FemphaseWarning, match="stops the rhythm"):
        shifts = fp.solve(model, initial=(1, 0)).pulse_response([0, np.pi], {"x": 0.7}).shifts
    assert shifts == pytest.approx([0, np.nan], abs=1e-3, nan_ok=True)


@pytest.mark.parametrize(
    ("problem", "change", "duration", "shifts"),
    [
        (lambda: fp.example("hodgkin-huxley"), {"I": 5}, 1, [-0.000136, -0.025960, -0.339743, 0.476265]),
        (clock_with_rate, {"rate": 0.5}, 2, [-0.598897, -0.069054, 0.787116, -0.260126]),
    ],
)
def test_published_models_with_no_noise(problem, change, duration, shifts):
    response = large.without_noise(problem()).solve(tol=1e-5).pulse_response(QUARTERS, change, duration)
    assert response.converged and response.shifts == pytest.approx(shifts, abs=response.error)


@pytest.mark.parametrize("tol", [1e-4, 1e-6])
def test_the_noisy_ring(tol):
    response = PUSHED_RING.solve(tol=tol).pulse_response(QUARTERS, {"push": 0.8}, 0.7)
    assert response.converged and response.resetting_type == 1
    assert response.shifts == pytest.approx([-0.400825, -0.500522, 0.597757, 0.219557], abs=tol)


def test_a_reset_with_a_refractory_time():
    solution, period = fp.solve(LEAKY), np.log(6) + 0.5
    times = np.array([0.4, 1.5])
    voltages = 1.2 * (1 - np.exp(-times))
    phases = solution.phase(voltages)
    # The second kick passes the threshold, so the spike comes at once.
    expected = [np.log((1.2 - voltages[0]) / (1 - voltages[0])), np.log(6) - 1.5]
    assert solution.pulse_response(phases, {"v": 0.2}).time_shifts == pytest.approx(expected, abs=1e-3)
    waiting = phases[0] - TURN * 0.8 / period
    assert solution.pulse_response([waiting], {"mu": 1}, 0.3).shifts == pytest.approx([0], abs=1e-3)


@pytest.mark.parametrize("seed", range(2))
def test_a_weak_pulse_is_the_phase_response(seed):
    rng = np.random.default_rng(seed)
    w, shear, lean = rng.uniform([2, -0.5, -0.3], [3, 0.5, 0.3])
    solution = fp.solve(rotating(f"w + {shear}*r^2 + {lean}*x", rng.uniform(0.005, 0.02), w=w))
    phases = rng.uniform(0, TURN, 5)
    kicked, pulsed = (
        solution.pulse_response(phases, {"y": 1e-3}),
        solution.pulse_response(phases, {"w": 1}, 1e-3),
    )
    assert kicked.shifts / 1e-3 == pytest.approx(solution.phase_response(phases)[1], abs=1e-2)
    assert pulsed.shifts / 1e-3 == pytest.approx(solution.phase_response(phases, "w"), abs=1e-2)


@pytest.mark.parametrize(("change", "duration"), [({"mu": 0.5}, 0.3), ({"v": 0.3}, 0)])
def test_paths_agree_with_the_mesh_of_a_neuron(change, duration):
    """A refractory time, however short, leaves the pulse to paths."""
    model = fp.example("adapting-lif").model
    spike = {"threshold": model.threshold, "reset": model.reset, "refractory": 1e-9}
    twin = fp.Model(model.drift, model.noise, parameters=model.parameters, **spike)
    mesh = fp.solve(model, tol=1e-3).pulse_response(QUARTERS + 0.5, change, duration)
    with pytest.warns(fp.FemphaseWarning, match="shifts are rough"):
        paths = fp.solve(twin, tol=1e-3).pulse_response(QUARTERS + 0.5, change, duration)
    assert not paths.converged
    assert 0 < paths.error < 0.06 and (np.abs(mesh.shifts - paths.shifts) < 2.5 * paths.errors + 5e-3).all()


@pytest.mark.parametrize("method", ["cycle", "paths"])
def test_with_no_mesh_the_noisy_shifts_are_the_meshs(method):
    model, options = rotating("w - 0.5*r^2", 0.002, w=2.5), {"tol": 1e-2, "origin": (1, 0)}
    mesh, other = (
        fp.solve(model, method=one, **options).pulse_response(QUARTERS, {"x": 0.4})
        for one in ("mesh", method)
    )
    assert other.converged and (np.abs(other.shifts - mesh.shifts) < 2.5 * other.errors + mesh.error).all()


def test_a_kick_must_keep_a_conserved_sum():
    model = fp.Model({"x": "y", "y": "(1 - x^2)*y - x", "a": "b - a*x^2", "b": "a*x^2 - b"})
    solution = fp.solve(model, initial=[2, 0, 1, 1])
    with pytest.raises(fp.FemphaseError, match="conserves a \\+ b"):
        solution.pulse_response([1], {"a": 0.1})
    assert solution.pulse_response([1], {"a": 0.1, "b": -0.1}).shifts == pytest.approx([0], abs=1e-2)


@pytest.mark.parametrize(
    ("phases", "change", "duration", "message"),
    [
        ([1], {"nu": 1}, 1, "Did you mean 'mu'"),
        ([1], {"mu": 1}, 0, "needs a duration"),
        ([1], {"v": 1}, 1, "a kick takes no time"),
        ([1], {"mu": 1}, -1, "not be negative"),
        ([1], {}, 0, "names what the pulse acts on"),
        ([1], {"v": 0}, 0, "changes nothing"),
        ([np.nan], {"v": 1}, 0, "must be finite"),
    ],
)
def test_bad_input(phases, change, duration, message):
    with pytest.raises(fp.FemphaseError, match=message):
        fp.solve(LEAKY).pulse_response(phases, change, duration)


def test_the_command(capsys):
    assert main(["pulse", "stuart-landau", "--change", "x=0.1", "--phases", "4"]) == 0
    assert "resetting type    1" in capsys.readouterr().out
    with open("results/stuart-landau_pulse.csv") as file:
        shifts = [float(row["shift"]) for row in csv.DictReader(file)]
    assert shifts == pytest.approx([0, -0.1, 0, 0.1], abs=0.02)
