"""Pipes and exit statuses."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from reference import ROOT

from femphase.cli.main import main

MISSED = ["stuart-landau", "--tol", "1e-12", "--max-dofs", "3000"]


def run_unread(*words, with_errors=False):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "w") as pipe:
        errors = pipe if with_errors else subprocess.PIPE
        result = subprocess.run([sys.executable, "-m", "femphase", *words], stdout=pipe, stderr=errors)
    return result.returncode, result.stderr


@pytest.mark.parametrize("words", [["--help"], ["examples"]])
def test_a_listing_that_nobody_reads(words):
    assert run_unread(*words) == (0, b"")


def test_results_are_written_though_nobody_reads():
    assert run_unread("solve", "stuart-landau", "--tol", "1e-2") == (0, b"")
    assert Path("results/stuart-landau.femphase").exists()
    assert run_unread("solve", *MISSED, "--out", "missed", with_errors=True)[0] == 3
    assert Path("missed/stuart-landau.json").exists()


@pytest.mark.parametrize(
    "words", [["solve"], ["spectrum"], ["sweep", "--vary", "omega=1"], ["verify", "--starts=2", "--paths=20"]]
)
def test_a_missed_tolerance_is_strict(words):
    assert main([*words, *MISSED, "--strict"]) == 3


@pytest.mark.parametrize(("turns", "jitter", "status"), [(400, 0.001, 0), (25, 0.1, 3)])
def test_an_estimate_is_strict_only_if_asked(turns, jitter, status):
    rng = np.random.default_rng(0)
    phase = np.cumsum(2 * np.pi / 40 + jitter * rng.standard_normal(40 * turns))
    np.savetxt("signal.dat", np.cos(phase) + 0.01 * rng.standard_normal(len(phase)))
    words = ["estimate", "signal.dat", "--dt", "1"]
    assert (main(words), main([*words, "--strict"])) == (0, status)


def test_the_intervals_of_a_sweep_are_strict_only_if_asked(monkeypatch):
    from femphase.analysis.intervals import on_mesh

    large = on_mesh.IntervalError(1.0, 1.0, 1.0)
    monkeypatch.setattr(on_mesh, "IntervalError", lambda *errors: large)
    # A daemon solves the points itself, and so with that change.
    monkeypatch.setattr("multiprocessing.process.BaseProcess.daemon", True)
    words = ["sweep", str(ROOT / "tests/formats/data/problem-v2.toml"), "--vary", "mu=1"]
    assert (main(words), main([*words, "--strict"])) == (0, 3)


def test_the_solve_behind_a_mesh_is_strict_only_if_asked():
    Path("a.toml").write_text(
        '[model]\nnoise = 0.3\ndrift = { x = "x*(1 - x^2 - y^2) - y*(1 + x^2)", y = "y*(1 - x^2 - y^2) + x" }'
        "\n[solve]\ntol = 1e-10\nmax_dofs = 3000"
    )
    assert (main(["mesh", "a.toml"]), main(["mesh", "a.toml", "--strict"])) == (0, 3)
