"""Spectra and responses against simulated paths, and the commands that print them."""

import json
from pathlib import Path

import numpy as np
import pytest

import femphase as fp
from benchmarks.response import simulated_response, simulated_spectrum
from femphase.cli.main import main


@pytest.mark.parametrize(
    "name, output, parameter, size, frequency, duration, paths",
    [
        ("fitzhugh-nagumo", "v", "I", 0.02, 0.1, 800, 400),
        ("adapting-lif", "spikes", "mu", 0.2, 3.0, 80, 1000),
    ],
)
def test_a_neuron(name, output, parameter, size, frequency, duration, paths):
    problem = fp.example(name)
    solution = problem.solve(tol=1e-3)
    found, start = solution.observe(output), (0.0, 1.0)
    frequencies, spectrum, errors = simulated_spectrum(
        problem.model, output, start, duration, 300, found, seed=0
    )
    assert np.abs((spectrum[0] - spectrum[1]) / errors).max() < 4.5 and len(frequencies) > 3
    response, error = simulated_response(
        problem.model, output, parameter, size, frequency, start, duration, paths, seed=0
    )
    expected = found.susceptibility(frequency, parameter)
    assert abs(response - expected) < 4 * error + 0.01 * abs(expected) and error < 0.05 * abs(expected)


def test_the_commands(capsys):
    assert main(["solve", "stuart-landau", "--tol", "1e-3", "--sensitivity", "--budget"]) == 0
    lines = capsys.readouterr().out.splitlines()
    first = lines[next(k for k, line in enumerate(lines) if line.startswith("sensitivity")) + 1].split()
    assert (
        first[0] == "omega"
        and float(first[1]) == pytest.approx(-1)
        and sum("50.0%" in line for line in lines) == 2
    )
    words = [
        "observe",
        "results/stuart-landau.femphase",
        "--parameter",
        "omega",
        "--output",
        "x^2",
        "--lags",
        "0,1",
    ]
    tables = []
    for more in (["--frequencies", "0,0.25", "--hertz"], ["--frequencies", "0,pi/2"]):
        assert main([*words, *more]) == 0
        tables.append(np.genfromtxt("results/stuart-landau_observe_spectrum.csv", delimiter=",", names=True))
    assert tables[0]["cycles_per_time"] == pytest.approx(tables[1]["angular_frequency"] / (2 * np.pi))
    assert tables[0]["two_sided_spectrum"] == pytest.approx(tables[1]["two_sided_spectrum"])
    summary = json.loads(Path("results/stuart-landau_observe.json").read_text())
    assert summary["autocorrelation"][0] == summary["variance"] and summary["gain"] == pytest.approx(
        [0, 0], abs=1e-4
    )
