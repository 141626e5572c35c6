"""`femphase estimate`, from a file to its results."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

from femphase.cli.main import main


def test_the_command(capsys):
    times = np.arange(2000) / 10
    signal = np.cos(np.pi * times / 2) + 0.05 * np.random.default_rng(0).standard_normal(2000)
    np.savetxt("output.dat", np.delete(np.column_stack([times, signal]), slice(900, 1000), axis=0))
    assert main(["estimate", "output.dat", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["period"] == pytest.approx(4, rel=1e-3)
    table = np.genfromtxt("results/output_estimate_phase.csv", delimiter=",", skip_header=1)
    assert table[:, 0] == pytest.approx(times) and np.isnan(table[:, 1]).sum() == 100


def test_trials_a_window_and_a_chosen_rhythm(capsys):
    times = np.arange(0, 6000, 2.0)
    signal = np.cos(2 * np.pi * times / 50) + 0.5 * np.cos(2 * np.pi * times / 183)
    rows = [f"{value:.5f};{time:g};{trial}" for trial in (1, 2) for time, value in zip(times, signal)]
    Path("cell.csv").write_text("\n".join(["v;Elapsed (ms);trial", *rows]))
    assert main(["estimate", "cell.csv", "--time", "Elapsed", "--window", "1000:"]) == 0
    printed = capsys.readouterr()
    assert re.search(r"period +(50|49\.9)[\d.]* ms", printed.out) and "--period" in printed.err
    assert main(["estimate", "cell.csv", "--period", "200", "--origin", "trough"]) == 0
    turns = np.loadtxt("results/cell_estimate_turns.csv", delimiter=",", skiprows=1)
    assert set(turns[:, 1]) == {1, 2} and np.median(turns[:, 0] % 183) == pytest.approx(91.5, abs=3)
    assert not capsys.readouterr().err


def test_events_alone(capsys):
    times = np.cumsum(np.random.default_rng(0).gamma(25, 0.004, 100))
    np.savetxt("spikes.txt", times)
    assert main(["estimate", "spikes.txt"]) == main(["estimate"]) != 0
    assert capsys.readouterr().err.count("--events") == 2
    assert main(["estimate", "--events", "spikes.txt", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["period"] == pytest.approx(np.diff(times).mean())
    assert main(["estimate", "spikes.txt", "--events", "--window", ":5"]) == 0
    assert np.loadtxt("results/spikes_estimate_turns.csv", skiprows=1) == pytest.approx(times[times <= 5])


def test_events_in_another_unit_than_the_signal(capsys):
    times = np.arange(0, 30, 0.05)
    np.savetxt(
        "wave.csv", np.c_[times, np.cos(np.pi * times)], delimiter=",", header="time (s),v", comments=""
    )
    np.savetxt("marks.csv", np.arange(500, 30_000, 2000), header="time (ms)", comments="")
    assert main(["estimate", "wave.csv", "--events", "marks.csv", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["period"] == pytest.approx(2)
    assert np.loadtxt("results/wave_estimate_turns.csv", skiprows=1) == pytest.approx(np.arange(0.5, 30, 2))
