"""The command, on a file of a recording."""

import json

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
