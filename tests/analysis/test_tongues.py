"""Check values are Adler's, or from shooting with SciPy's integrators at 1e-10."""

import csv
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from multiprocessing import get_context

import numpy as np
import pytest
from reference import TURN, clock_with_rate

import femphase as fp
from benchmarks import large
from femphase.cli.main import main

# A push in x of amplitude A gives Adler's equation, with the strength A/2.
CIRCLE = {"x": "5*x*(1 - x^2 - y^2) - y + push", "y": "5*y*(1 - x^2 - y^2) + x"}
RATES = np.array([0.9, 0.96, 0.99, 1.0, 1.01, 1.04, 1.1])


@cache
def circle(noise=0):
    return fp.solve(fp.Model(CIRCLE, noise, parameters={"push": 0}), method="cycle", tol=1e-2)


@pytest.mark.parametrize(
    ("problem", "parameter", "amplitude", "edges"),
    [
        (lambda: fp.example("fitzhugh-nagumo"), "I", 0.05, (35.09341, 37.97885)),
        (clock_with_rate, "rate", 0.03, (23.13692, 24.20472)),
    ],
)
def test_the_edges_of_a_square_waves_tongue(problem, parameter, amplitude, edges):
    found = large.without_noise(problem()).solve().locking_range(parameter, amplitude, waveform="square")
    assert found == pytest.approx(edges, abs=1e-5)


def test_a_weak_tongue_has_adlers_width():
    edges = circle().locking_range("push", 0.01, waveform="sin(angle + 1)")
    assert TURN / np.array(edges) - 1 == pytest.approx([0.005, -0.005], rel=0.01)


@pytest.mark.parametrize("reduced", [False, True])
def test_rotation_numbers_are_adlers(reduced):
    amplitudes = np.array([0, 0.05])
    tongues = circle().arnold_tongues("push", TURN / RATES, amplitudes, reduced=reduced)
    slips = np.sign(1 - RATES) * np.sqrt(((1 - RATES) ** 2 - (amplitudes[:, None] / 2) ** 2).clip(0))
    assert tongues.converged and tongues.rotation_numbers == pytest.approx(1 + slips / RATES, abs=4e-3)
    assert not tongues.phase_diffusion.any() and (tongues.trusted_amplitude < 1) == reduced
    assert "1:1" in [text.get_text() for text in tongues.plot().texts] and "1:1" in repr(tongues)


@pytest.mark.parametrize("reduced", [False, True])
def test_locking_quenches_the_phase_diffusion(reduced):
    tongues = circle(0.05).arnold_tongues(
        "push", TURN / np.linspace(0.98, 1.02, 8), [0, 0.15], reduced=reduced
    )
    free, locked = tongues.phase_diffusion.mean(axis=1)
    assert free == pytest.approx(0.05**2 / 2, rel=0.4) and locked < free / 10


def test_a_polar_model():
    model = fp.Model({"r": "1 - r", "theta": "w"}, parameters={"w": 1}, coordinates="polar")
    numbers = fp.solve(model).arnold_tongues("w", 5, [0, 0.4], waveform="square").rotation_numbers
    assert numbers[:, 0] == pytest.approx(5 * np.array([1, 1.2]) / TURN, rel=3e-3)


def test_other_processes_give_the_same_digits():
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        far, near = (circle().arnold_tongues("push", [5, 7], 0.2, executor=one) for one in (pool, None))
    assert np.array_equal(far.rotation_numbers, near.rotation_numbers)


def test_a_point_that_fails_leaves_the_rest():
    model = fp.Model({"x": "y", "y": "(1 - x^2)*y - x + k*x^5"}, parameters={"k": 0})
    with pytest.warns(fp.FemphaseWarning, match="1 of the 2 points.*amplitude is 50"):
        numbers = fp.solve(model).arnold_tongues("k", 10, [0, 50], waveform="square").rotation_numbers
    assert numbers[:, 0] == pytest.approx([10 / 6.6632868593, np.nan], rel=2e-3, nan_ok=True)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda one: one.arnold_tongues("pull", 6, 0.1), "Did you mean 'push'"),
        (lambda one: one.arnold_tongues("push", -6, 0.1), "positive"),
        (lambda one: one.arnold_tongues("push", 6000, 0.1), "Check their unit"),
        (lambda one: one.arnold_tongues("push", 6, []), "one or more"),
        (lambda one: one.arnold_tongues("push", 6, 0.1, waveform="cos(t)"), "expression in angle"),
        (lambda one: one.locking_range("push", 0.1, waveform="2"), "must change"),
        (lambda one: one.locking_range("push", 0.1, ratio=2), "turns, cycles"),
        (lambda one: one.locking_range("push", 0), "locks nothing"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(fp.FemphaseError, match=message):
        call(circle())


def test_the_command():
    words = [
        "--parameter",
        "I",
        "--amplitudes",
        "0,0.02",
        "--periods",
        "30,36.3",
        "--reduced",
        "--tol",
        "0.01",
    ]
    assert main(["tongues", "fitzhugh-nagumo", *words]) == 0
    with open("results/fitzhugh-nagumo_tongues.csv") as file:
        rows = list(csv.DictReader(file))
    assert [float(row["rotation_number"]) for row in rows[::3]] == pytest.approx([30 / 36.29, 1], abs=0.01)


def test_a_burst_of_resets_is_one_turn():
    model = fp.Model(
        {"v": "0.04*v^2 + 5*v + 140 - u + I", "u": "0.02*(0.2*v - u)"},
        parameters={"I": 10},
        threshold="v > 30",
        reset={"v": -50, "u": "u + 2"},
    )
    solution = fp.solve(model)
    tongues = solution.arnold_tongues("I", [solution.period], [0])
    assert solution.spikes_per_burst == 5 and tongues.rotation_numbers == pytest.approx(1, abs=2e-3)
